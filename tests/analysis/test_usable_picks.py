import pytest

from monitor.analysis.usable_picks import holds_several_events, usable_readings
from tests.support.files import bulletin_of, inventory_of


def readings(tmp_path, rows):
    lines = (f"{s},{phase},{1e9 + time},{weight}" for s, phase, time, weight in rows)
    return bulletin_of(tmp_path, "\n".join(["station,phase,time,weight", *lines])).readings


def test_networks_are_filled_in_and_every_pick_that_is_left_out_is_counted(tmp_path, caplog):
    inventory = inventory_of(tmp_path, "station,lat,lon\nCI.A,1,1\nCI.B,1,2\nNC.B,1,3")
    rows = [(s, "P", 0, 0) for s in ("A", "NCB", "B", "C", "CI.D")] + [("A", "S", 1, 4)]
    kept = usable_readings(readings(tmp_path, rows), inventory)
    assert [reading.pick.station for reading in kept] == ["CI.A", "NC.B"]
    assert [line.removeprefix("picks left out as ") for line in caplog.messages] == [
        "there is no position at their date for C, CI.D: 2",
        "several networks have B: 1",
        "their weight marks them unused: 1",
    ]


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ([("A", "P", 30)], False),
        ([("A", "P", 0.1), ("B", "P", 0.1)], False),
        ([("A", "Pg", 8), ("B", "Pg", 8)], False),
        ([("A", "P", 30), ("B", "P", 30)], True),
        ([("D", "P", 1000)], True),
    ],
)
def test_a_second_event_shows_in_the_picks(tmp_path, more, expected):
    rows = [(*row, 0) for row in [(s, "P", 0) for s in "ABC"] + more]
    assert holds_several_events(readings(tmp_path, rows)) == expected
