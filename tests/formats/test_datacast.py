import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.core.packet import Packet
from monitor.formats.datacast import format_datagram, parse_datagram
from tests.support.packets import PACKET, damaged
from tests.support.scenes import START


@given(st.lists(st.integers(-(2**31) + 1, 2**31 - 1), min_size=1, max_size=100))
def test_datagrams_round_trip(counts):
    channel, start, samples = parse_datagram(
        format_datagram(Packet("XX.A..EHZ", START, 100, np.array(counts)))
    )
    assert (channel, start, samples.tolist()) == ("EHZ", START, counts)


@given(damaged(format_datagram(PACKET)) | st.binary())
def test_damaged_datagrams(data):
    parsed = parse_datagram(data)
    assert parsed is None or (parsed[0].isalnum() and len(parsed[2]) > 0)
