import tracemalloc

import numpy as np
import obspy

from monitor.sources.files import WaveformFiles


def test_files_are_not_held_in_memory(tmp_path):
    samples = np.random.default_rng(0).integers(-1000, 1000, 2_000_000, dtype=np.int32)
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
