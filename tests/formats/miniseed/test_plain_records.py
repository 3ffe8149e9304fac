import numpy as np
import pytest

from monitor.core.packet import Packet
from monitor.formats.miniseed.plain_records import plain_records
from monitor.formats.miniseed.records import Decoder


@pytest.mark.parametrize("samples", [np.arange(-1200, 1300, dtype="i4") * 10**6, np.arange(7) / 3])
@pytest.mark.parametrize(("start", "rate"), [(1_709_251_199.999999, 100.0), (-86400.5, 0.1)])
def test_pymseed_reads_back_exactly_what_was_written(samples, start, rate):
    packet = Packet("XX.LONGNAME.00.HHZ", start, rate, samples)
    parts = [Decoder().decode(record) for record in plain_records(packet)]
    assert {(part.stream, part.rate, part.is_float) for part in parts} == {
        (packet.stream, rate, packet.is_float)
    }
    assert np.array_equal(np.concatenate([part.samples for part in parts]), samples)
    assert (parts[0].start, parts[-1].end) == pytest.approx((start, packet.end), abs=1e-6, rel=0)
