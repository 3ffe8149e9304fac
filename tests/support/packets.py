"""Small runs of packets, and ways to damage their bytes."""

import numpy as np
from hypothesis import strategies as st

from monitor.core.packet import Packet
from monitor.formats.miniseed.records import encode
from tests.support.scenes import START

STREAMS = ["XX.AA..HHZ", "XX.AA..HHN", "XX.AA.10.HNZ", "XX.BB.00.HHZ", "YY.CC..EHZ"]


def seconds(first, last, streams=STREAMS):
    return [
        Packet(
            stream,
            START + second,
            100.0,
            np.arange(100 * second, 100 * second + 100, dtype=np.int32),
        )
        for second in range(first, last)
        for stream in streams
    ]


PACKET = Packet("XX.A..EHZ", START, 100.0, np.arange(25, dtype=np.int32) ** 3)
RECORD = next(encode(PACKET))
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["station", "id", "stream"]), inner)
    ),
    max_leaves=6,
)


def damaged(data, reach=None):
    def apply(edits):
        result = bytearray(data)
        for place, value in edits:
            result[place] = value
        return bytes(result)

    return st.lists(
        st.tuples(st.integers(0, (reach or len(data)) - 1), st.integers(0, 255)), max_size=4
    ).map(apply)


def keys(packets):
    return [(packet.stream, packet.start, packet.samples.tolist()) for packet in packets]
