import obspy
import pytest

from monitor.formats.bulletin.reading import read_bulletin
from tests.support.files import bulletin_of, obspy_sample, picks_in

EVENT = "# 2019 7 4 17 2 55.5 35.7 -117.5 12.2 0.0 0.1 0.2 0.1 {}\nA 2.75 -0.5 P\nB 4.5 0 S\n"


@pytest.mark.parametrize("name", ["example.pha", "60s_nan.pha"])
def test_it_reads_what_obspy_does(name):
    path = obspy_sample("io/hypodd", name)
    ours, theirs = read_bulletin([path]), obspy.read_events(path)
    times = [p.time.timestamp for e in theirs for p in e.picks if p.phase_hint in "PS"]
    assert [reading.pick.time for reading in ours.readings] == pytest.approx(times, abs=1e-6)
    assert [origin.latitude for origin in ours.origins] == [e.origins[0].latitude for e in theirs]


@pytest.mark.parametrize(("space", "point"), [(" ", "."), ("\t", ","), (";", ","), (",", ".")])
def test_separators_and_weights(tmp_path, space, point):
    bulletin = bulletin_of(tmp_path, EVENT.format(7).replace(".", point).replace(" ", space))
    p, s = bulletin.readings
    assert (p.event_id, p.pick.time, p.pick.uncertainty_s) == ("7", 1562259778.25, 0.1)
    assert (s.is_usable, bulletin.origins[0].magnitude) == (False, None)


def test_the_picks_under_a_bad_event_line_do_not_join_the_event_before(tmp_path, caplog):
    text = EVENT.format(1) + EVENT.format(2).replace(" 7 4", " 13 4") + EVENT.format(1)
    assert [event for event, _, _ in picks_in(bulletin_of(tmp_path, text))] == [
        "1",
        "1",
        "1-2",
        "1-2",
    ]
    assert "row 4: 2019-13-4 is not a date" in caplog.text
    assert "row 5: no readable event line comes before it" in caplog.text
