import obspy
import pytest

from monitor.formats.bulletin.reading import read_bulletin
from tests.support.files import bulletin_of, obspy_sample, picks_in

EVENT = """\
 2019  7 4 2359 55.4 L  35.709-117.497 12.2  TST  2 0.2 4.0LTST                1
 STAT SP IPHASW D HRMM SECON CODA AMPLIT PERI AZIMU VELO AIN AR TRES W  DIS CAZ7
 ABC  HZ IP   2 D 2359 58.25
 ABC  HN ES   4   2400  1.50
"""


@pytest.mark.parametrize("name", ["select.out", "03-0345-23L.S202101", "sfile_over_day"])
@pytest.mark.filterwarnings("ignore")
def test_real_files_of_both_versions_have_obspys_times(name):
    path = obspy_sample("io/nordic", name)
    picks = [p for event in obspy.read_events(path) for p in event.picks]
    direct = [p for p in picks if p.phase_hint in ("P", "S", "Pg", "Sg", "Pn", "Sn")]
    times = {round(pick.time.timestamp, 3) for pick in direct}
    assert {round(r.pick.time, 3) for r in read_bulletin([path]).readings} == times != set()


@pytest.mark.parametrize("text", [EVENT, EVENT.replace(EVENT.split("\n")[1] + "\n", "")])
def test_weights_polarities_and_midnight(tmp_path, text):
    p, s = bulletin_of(tmp_path, text.replace("\n", "\r\n"), "utf-16").readings
    assert (p.pick.uncertainty_s, p.pick.polarity, p.is_usable) == (0.12, "down", True)
    assert (s.pick.time - p.pick.time, s.is_usable) == (3.25, False)


def test_events_stay_apart_without_an_empty_line(tmp_path):
    bulletin = bulletin_of(tmp_path, EVENT + EVENT.replace(" 7 4", " 7 5"))
    assert [r.event_id for r in bulletin.readings] == ["20190704235955"] * 2 + [
        "20190705235955"
    ] * 2


@pytest.mark.parametrize("line", [" DEF  HZ IP       23x9 58.25", " DEF  HZ IP"])
def test_a_bad_line_costs_only_itself(tmp_path, caplog, line):
    assert len(picks_in(bulletin_of(tmp_path, EVENT + line))) == 2
    assert "picks, row 5: " in caplog.text
