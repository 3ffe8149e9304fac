import itertools

import numpy as np
import obspy
import pytest

from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.formats.miniseed.records import encode
from monitor.sources.files import WaveformFiles
from simulator.inventory_writer import write_inventory
from simulator.playback import from_files
from tests.support.scenes import START
from tools.harness.datasets import read_inventory


def test_playback_shifts_loops_and_writes_an_inventory_that_fits(data_set, tmp_path):
    inventory = read_inventory([data_set / "stations.xml"])
    recordings = WaveformFiles([data_set / "waveforms"], ["XX.S0.*.HHZ"])
    playlist = from_files(recordings, inventory, 1, 2e9, START + 10, START + 13, loop=True)
    assert [p.start - 2e9 for p in itertools.islice(playlist.packets, 5)] == [0, 1, 2, 6, 7]
    write_inventory(tmp_path / "i.xml", inventory, playlist.streams, START, playlist.shift_s)
    ours = read_inventory([tmp_path / "i.xml"]).channel("XX.S0..HHZ", 2e9).response
    assert ours.gain == pytest.approx(6e8)
    response = obspy.read_inventory(tmp_path / "i.xml").get_response(
        "XX.S0..HHZ", obspy.UTCDateTime(2e9)
    )
    assert abs(response.get_evalresp_response_for_frequencies([5.0], "VEL")[0]) == pytest.approx(
        6e8, rel=1e-3
    )


def test_recordings_days_apart_are_played_one_after_the_other(tmp_path):
    for day in (0, 2):
        packet = Packet("XX.A..HHZ", 1e9 + day * 86400, 100.0, np.arange(1000, dtype=np.int32))
        (tmp_path / f"{day}.mseed").write_bytes(b"".join(encode(packet)))

    def starts(begin_at):
        playlist = from_files(WaveformFiles([tmp_path]), Inventory(), 5, begin_at, loop=True)
        return [next(playlist.packets).start - (begin_at or 1e9) for _ in range(5)]

    assert starts(2e9) == [0, 5, 13, 18, 26]
    assert starts(None) == [0, 5, 172800, 172805, 172813]
