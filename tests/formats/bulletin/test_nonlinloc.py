import obspy
import pytest

from monitor.formats.bulletin.reading import read_bulletin
from tests.support.files import bulletin_of, obspy_sample, picks_in

LINE = "{} ? Z ? P d 20190704 1702 58.2500 GAU 2.00e-02 -1.00e+00 -1.00e+00 -1.00e+00\n"


@pytest.mark.parametrize("name", ["nlloc_v7.hyp", "vanua.sum.grid0.loc.hyp"])
def test_a_hypocenter_file_gives_what_obspy_reads(name):
    path = obspy_sample("io/nlloc", name)
    ours, theirs = read_bulletin([path]), obspy.read_events(path)
    times = [pick.time.timestamp for event in theirs for pick in event.picks]
    assert [reading.pick.time for reading in ours.readings] == pytest.approx(times, abs=1e-6)
    origins = [(o.latitude, o.longitude) for event in theirs for o in event.origins]
    assert [origin[1:3] for origin in ours.origins] == origins != []


def test_an_empty_line_or_an_id_begins_an_event(tmp_path):
    first, second, third = map(LINE.format, ("A", "CI_AB", "CI.A."))
    text = f"{first}\n\n{second}PUBLIC_ID smi:local/E7\n{third}"
    bulletin = bulletin_of(tmp_path, text)
    assert picks_in(bulletin) == [
        ("1", ".A..Z", "P"),
        ("2", "CI.AB..Z", "P"),
        ("E7", "CI.A..Z", "P"),
    ]
    pick = bulletin.readings[0].pick
    assert (pick.time, pick.uncertainty_s, pick.polarity) == (1562259778.25, 0.02, "down")


@pytest.mark.parametrize(("old", "new"), [("\n", " 0\n"), (" P ", " *P "), ("2.00e-02", "9999")])
def test_each_way_to_switch_a_pick_off_is_obeyed(tmp_path, old, new):
    bulletin = bulletin_of(tmp_path, LINE.format("A") + LINE.format("B").replace(old, new))
    assert [reading.is_usable for reading in bulletin.readings] == [True, False]


def test_a_cut_line_is_named(tmp_path, caplog):
    assert len(bulletin_of(tmp_path, LINE.format("A") + LINE.format("B")[:30]).readings) == 1
    assert "row 2: a pick has 11 values or more" in caplog.text
