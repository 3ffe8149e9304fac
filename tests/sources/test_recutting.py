from heapq import merge

import numpy as np
import pytest

from monitor.core.blocks import PacketBlock
from monitor.core.packet import Packet
from monitor.sources.recutting import Run, recut

WHOLE = [
    Packet("XX.A..HHZ", 1000.0, 128.0, np.arange(50_001, dtype=np.int32)),
    Packet("XX.B..BHZ", 1003.0, 16.0, np.arange(3000) / 3),
    Packet("XX.A..HHZ", 9e5, 128.0, np.arange(20, dtype=np.int32)),
]


def run_of(packet):
    records = list(packet.pieces(3.3))
    blocks = (PacketBlock.of(records[first : first + 5]) for first in range(0, len(records), 5))
    return Run(packet.stream, packet.start, packet.rate, blocks)


def facts(packets):
    return [(p.stream, p.start, p.samples.dtype, p.samples.tolist()) for p in packets]


@pytest.mark.parametrize("length_s", [0.25, 7, 1000])
@pytest.mark.parametrize("span", [(0, 1e6), (1050.3, 1301), (1001, 1001.5)])
def test_runs_come_as_a_live_feed_would_bring_them(length_s, span):
    found = [
        packet for block in recut(list(map(run_of, WHOLE)), length_s, *span) for packet in block
    ]
    flows = (packet.between(*span).pieces(length_s) for packet in WHOLE)
    assert facts(found) == facts(merge(*flows, key=lambda packet: packet.end))


def test_a_packet_keeps_the_stamp_of_the_record_that_it_begins_in():
    records = [Packet("XX.A..HHZ", start, 1.0, np.zeros(3)) for start in (0, 3.25)]
    (block,) = recut([Run("XX.A..HHZ", 0, 1.0, iter([PacketBlock.of(records)]))], 2)
    assert [packet.start for packet in block] == [0, 2, 4.25]
