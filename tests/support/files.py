"""Small files in outside formats, and ways to read them."""

from pathlib import Path

import obspy
from obspy.core import inventory as fdsn

from monitor.formats.bulletin.reading import read_bulletin
from tools.harness.datasets import read_inventory


def obspy_sample(package, name):
    """One of the real files that ObsPy ships, read in place."""
    return Path(obspy.__file__).parent / package / "tests" / "data" / name


def inventory_of(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "stations").write_bytes(text.encode(encoding))
    return read_inventory([path])


def bulletin_of(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "picks").write_bytes(text.encode(encoding))
    return read_bulletin([path])


def picks_in(bulletin):
    return [(r.event_id, r.pick.stream, r.phase) for r in bulletin.readings]


def write_stationxml(path, channels, elevation_m=500):
    station = fdsn.Station("A", 35, 135, elevation_m, channels)
    fdsn.Inventory([fdsn.Network("XX", [station])]).write(str(path), "STATIONXML")
    return path


def write_sac(path, samples, start=0, sac=None, **codes):
    stats = {"sampling_rate": 100, "starttime": obspy.UTCDateTime(start), "sac": sac or {}}
    obspy.Trace(samples.astype("f4"), stats | codes).write(str(path), "SAC")
