"""A program written against a release keeps working in every later version."""

from pathlib import Path

import pytest

from tools.harness.interface import broken_promises, interface

HERE = Path(__file__).parent


@pytest.mark.usefixtures("broker_port")
def test_all_that_a_release_offered_is_still_there(tmp_path):
    released = {
        fact for file in HERE.glob("*/interface.txt") for fact in file.read_text().splitlines()
    }
    assert len(released) > 1000
    broken = broken_promises(released, interface(HERE / "scenario.toml", tmp_path))
    assert not broken, "no longer true:\n" + "\n".join(broken)


@pytest.mark.parametrize(
    ("present", "broken"),
    [
        ({"route /a", "route /new", "setting s requires: x y"}, []),
        ({"route /a", "setting s requires: nothing"}, []),
        ({"setting s requires: x y"}, ["route /a"]),
        ({"route /a", "setting s requires: x y z"}, ["setting s requires: x y"]),
        ({"route /a"}, ["setting s requires: x y"]),
    ],
)
def test_a_removal_or_a_new_requirement_is_a_break_and_an_addition_is_none(present, broken):
    assert broken_promises({"route /a", "setting s requires: x y"}, present) == broken
