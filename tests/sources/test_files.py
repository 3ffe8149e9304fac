import gzip
import tracemalloc

import numpy as np
import obspy
import pytest

from monitor.core.packet import Packet
from monitor.formats.miniseed.records import encode
from monitor.sources.files import WaveformFiles


def test_files_are_not_held_in_memory(tmp_path):
    samples = np.random.default_rng(0).integers(-1000, 1000, 8_000_000, dtype=np.int32)
    obspy.Trace(samples, {"station": "A", "channel": "HHZ", "sampling_rate": 100}).write(
        tmp_path / "a", "MSEED"
    )
    packets = WaveformFiles([tmp_path]).packets(100)
    tracemalloc.start()
    count = sum(len(packet.samples) for packet in packets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == len(samples)
    assert peak < samples.nbytes / 10


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("channel", ["HHZ", "UD2"])
def test_compressed_miniseed_of_a_station_with_an_underscore_is_read(tmp_path, version, channel):
    samples = np.arange(1000, dtype=np.int32)
    # Version 2 is written under another name, since libmseed refuses this one there.
    packet = Packet(f"XX.{'A01' if version == 2 else 'A_1'}..{channel}", 1e9, 100.0, samples)
    parts = (part.replace(b"A01", b"A_1", 1) for part in encode(packet, version))
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"".join(parts)))
    (packet,) = WaveformFiles([tmp_path / "a.gz"]).packets(10)
    assert (packet.stream, packet.samples.tolist()) == (f"XX.A-1..{channel}", samples.tolist())
