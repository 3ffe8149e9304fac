import pytest

from tests.support.tables import PAPERS
from tools.harness.processes import jsonl


def test_the_depth_command_finds_the_depths_of_the_paper():
    found = jsonl("depth", PAPERS / "sagisaka-takehana-readings.csv", "--model", "wadati-fit")
    depths = {row["event"]: row["depth_km"] for row in found}
    assert depths == pytest.approx({"noto-1933": 16, "doshi-1931-06": 30, "kii-1933": 10}, abs=4)
