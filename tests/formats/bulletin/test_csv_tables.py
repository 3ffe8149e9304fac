import pytest

from monitor.errors import OnsetdError
from tests.support.files import bulletin_of, picks_in

TIME, SECONDS = "2019-07-04T17:02:58.250", 1562259778.25
CLEAN = f"station,phase,time\nCI.A,P,{TIME}\n"


@pytest.mark.parametrize(
    ("text", "event_id", "stream"),
    [
        (
            "file_name,begin_time,station_id,phase_index,phase_time,phase_score,phase_type\n"
            f"a.mseed,2019-07-04T17:00:00,CI.A..HH,17825,{TIME},0.9,P",
            "",
            "CI.A..HH-",
        ),
        (
            ",index,station,time,start_time,end_time,probability,phase,polarity,polarity_probability"
            f"\n0,3,CI.A.,{TIME.replace('T', ' ')},{TIME[:19]},{TIME},0.9,P,,",
            "",
            "CI.A..-",
        ),
        (f"trace_id,peak_time,phase\nCI.A.00,{TIME},P", "", "CI.A.00.-"),
        (f"id\ttimestamp\tprob\tamp\ttype\nCI.A..HH\t{TIME}\t0.9\t1e-6\tp", "", "CI.A..HH-"),
        (
            "station_id,phase_time,phase_type,id,timestamp,type,event_index,gamma_score\n"
            f"CI.A,{TIME},P,CI.A,{TIME},p,7.0,0.1",
            "7",
            "CI.A..-",
        ),
        (f"id,timestamp,type,event_index\nCI.A,{TIME},p,-1", None, "CI.A..-"),
        (
            f"event_idx,pick_idx,residual,station,phase,time\n0,4,0.1,CI.A.,P,{SECONDS}",
            "0",
            "CI.A..-",
        ),
    ],
)
def test_the_tables_of_pickers_and_associators_are_read(tmp_path, text, event_id, stream):
    bulletin = bulletin_of(tmp_path, text)
    assert picks_in(bulletin) == [(event_id, stream, "P")]
    assert bulletin.readings[0].pick.time == SECONDS


@pytest.mark.parametrize(
    "text",
    [
        f"time,latitude,longitude,depth,mag,net,id,type\n{TIME},35,-117,10.5,,ci,ci1,earthquake",
        f"time,magnitude,event_index,longitude,latitude,depth(m)\n{TIME},999,0,-117,35,10500",
        f"idx,time,x,y,z,phase_count,latitude,longitude,depth\n0,{SECONDS},1,2,10.5,9,35,-117,10.5",
    ],
)
def test_a_list_of_events_is_not_taken_for_picks(tmp_path, text):
    bulletin = bulletin_of(tmp_path, text)
    assert (bulletin.origins, bulletin.readings) == ([(SECONDS, 35, -117, 10.5, None)], [])


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (f"CI.A,P,{TIME}", "picks left out as repeated: 1"),
        (f"CI.A,Lg,{TIME}", "left out 1 readings of other phases: Lg"),
        ("CI.B,P,", "picks, row 3: time is empty; skipped"),
        (f"CI.B,,{TIME}", "picks, row 3: phase is empty; skipped"),
        (f",P,{TIME}", "picks, row 3: station is empty; skipped"),
        ("Total,,1", "picks, row 3: a row of totals"),
    ],
)
def test_a_pick_that_is_not_used_is_counted_or_named(tmp_path, caplog, row, words):
    assert len(bulletin_of(tmp_path, CLEAN + row).readings) == 1
    assert words in caplog.text


def test_a_file_without_one_good_row_is_refused_with_the_first_cause(tmp_path):
    with pytest.raises(OnsetdError, match=r"row 2: the order of day.*all 2 entries fail"):
        bulletin_of(tmp_path, "station,phase,time\nA,P,04/07/2019 17:02\nB,P,04/07/2019 17:03")


def test_names_that_differ_stay_different_events(tmp_path):
    text = f"event,station,phase,time\na b,A,P,{TIME}\na/b,A,P,{TIME}\na b,B,P,{TIME}"
    assert [r.event_id for r in bulletin_of(tmp_path, text).readings] == ["a_b", "a_b-2", "a_b"]


@pytest.mark.parametrize(("encoding", "names"), [("cp1252", "éè"), ("cp932", "東西")])
def test_event_names_in_another_encoding_are_refused_and_not_merged(tmp_path, encoding, names):
    rows = "".join(f"{name},A,P,2020-01-01T00:00:0{n}\n" for n, name in enumerate(names))
    with pytest.raises(OnsetdError, match="row 2: event_id is not UTF-8; save the file as UTF-8"):
        bulletin_of(tmp_path, "event_id,station,phase,time\n" + rows, encoding)
