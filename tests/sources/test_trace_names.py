import numpy as np
import obspy
import pytest

from monitor.earth.instruments.inventory import Inventory
from monitor.sources.files import WaveformFiles
from tests.support.files import write_sac

UP, NORTH, EAST = ({"cmpinc": inc, "cmpaz": az} for inc, az in ((0, 0), (90, 0), (90, 90)))


def streams(tmp_path, *traces):
    for number, more in enumerate(traces):
        write_sac(tmp_path / f"{number}.sac", np.full(100, number), **more)
    files = WaveformFiles([tmp_path])
    inventory = files.completed(Inventory())
    found = sorted((int(p.samples[0]), p.stream) for p in files.packets(1))
    return [s[3:] + "^" * inventory.channel(s, 0).is_vertical for _, s in found]


@pytest.mark.parametrize(
    ("headers", "expected"),
    [
        ([EAST, NORTH, UP], ["A..E", "A..N", "A..Z^"]),
        ([{"cmpinc": 90, "cmpaz": az} for az in (300, 30)], ["A..2", "A..1"]),
        ([UP, UP], ["A.01.Z^", "A.02.Z^"]),
        ([{}, {}, {}], ["A..T1X", "A..T2X", "A..T3X"]),
        ([{}, UP], ["A..T0X", "A..Z^"]),
        ([{}], ["A..Z^"]),
    ],
)
def test_a_channel_is_named_by_its_direction_or_kept_apart(tmp_path, caplog, headers, expected):
    assert streams(tmp_path, *({"station": "A", "sac": dict(h)} for h in headers)) == expected
    assert ("set SAC's cmpinc and cmpaz" in caplog.text) == ({} in headers)


def test_stations_without_names_are_told_apart_by_place_or_by_overlap(tmp_path):
    places = [
        {"stla": 35, "stlo": 135},
        {"stla": 36, "stlo": 135},
        {"stla": 35, "stlo": 135},
        {},
        {},
    ]
    found = streams(
        tmp_path, *({"channel": f"HH{c}", "sac": p} for c, p in zip("ZZNZZ", places, strict=True))
    )
    first, second, third, fourth, fifth = (stream.split(".")[0] for stream in found)
    assert first == third and len({first, second, fourth, fifth}) == 4


def test_the_nameless_traces_of_one_file_never_merge(tmp_path):
    traces = [obspy.Trace(np.full(100, n, "i4"), {"sampling_rate": 100}) for n in range(3)]
    obspy.Stream(traces).write(str(tmp_path / "a.mseed"), "MSEED")
    assert len({packet.stream for packet in WaveformFiles([tmp_path]).packets(1)}) == 3


def test_one_channel_in_consecutive_files_stays_one(tmp_path):
    assert streams(tmp_path, {"start": 0}, {"start": 0.99}) == ["NONE..Z^"] * 2


def test_a_code_that_cannot_be_mended_costs_only_its_trace(tmp_path, caplog):
    assert streams(tmp_path, *({"station": s, "channel": "Z"} for s in ("A/B", "A_B"))) == [
        "A-B..Z^"
    ]
    assert "0.sac, trace 1: 'XX.A/B' is not a station code" in caplog.text
