import pytest

from tests.support.files import bulletin_of

HEAD = "event_id,station,phase,time,weight,evaluation_mode\n"


def seconds(tmp_path, *rows):
    lines = [
        f"{e},CI.A,{phase},2020-01-01T00:00:{s:02},{w},{mode}\n" for e, phase, s, w, mode in rows
    ]
    bulletin = bulletin_of(tmp_path, HEAD + "".join(lines))
    return [reading.pick.time % 60 for reading in bulletin.readings if reading.is_usable]


@pytest.mark.parametrize("weight", [0, 4])
def test_an_analysts_pick_replaces_an_automatic_one_of_any_weight(tmp_path, caplog, weight):
    assert seconds(tmp_path, ("e", "Sg", 3, weight, "auto"), ("e", "S", 9, 0, "Manual")) == [9]
    assert "left out as an analyst has picked them anew: 1" in caplog.text


@pytest.mark.parametrize(
    "other",
    [
        ("e", "P", 4, 0, "manual"),
        ("f", "S", 4, 0, "manual"),
        ("e", "S", 4, 4, "manual"),
        ("e", "S", 4, 0, ""),
    ],
)
def test_an_automatic_pick_stays_unless_an_analyst_has_a_usable_one_of_its_onset(tmp_path, other):
    assert 3 in seconds(tmp_path, ("e", "S", 3, 0, "automatic"), other)


def test_without_events_only_a_near_pick_is_of_the_same_onset(tmp_path):
    rows = ("", "P", 3, 0, "a"), ("", "P", 4, 0, "m"), ("", "P", 30, 0, "a")
    assert seconds(tmp_path, *rows) == [4, 30]


def test_a_mode_that_is_not_understood_is_named_and_costs_no_pick(tmp_path, caplog):
    assert seconds(tmp_path, ("e", "P", 3, 0, "a"), ("e", "P", 4, 0, "by hand")) == [3, 4]
    assert "row 3: evaluation_mode 'by hand' is neither manual nor automatic" in caplog.text
