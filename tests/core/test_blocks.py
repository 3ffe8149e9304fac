import numpy as np

from monitor.core.blocks import PacketBlock
from monitor.core.packet import Packet

PACKETS = [
    Packet("XX.A..HHZ", 10.0, 2.0, np.array([2**31 - 1, -(2**31)], np.int32), b"one"),
    Packet("XX.B..HHZ", 10.5, 1.0, np.array([0.1, 1e300, -3])),
    Packet("XX.A..HHZ", 11.0, 2.0, np.array([7], np.int32), b"three"),
]


def facts(packets):
    return [
        (p.stream, p.start, p.rate, p.samples.dtype, list(p.samples), p.record) for p in packets
    ]


def test_packets_come_back_as_they_were():
    block = PacketBlock.of(PACKETS)
    assert facts(block) == facts([block[0], *block[1:]]) == facts(PACKETS)
    assert (block.end(-1), block.stream_ends()) == (11.5, {"XX.A..HHZ": 11.5, "XX.B..HHZ": 13.5})
    assert list(PacketBlock.of([])) == []
