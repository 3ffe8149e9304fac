import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.archive.splicing import lacking, spliced
from monitor.core.packet import Packet
from tests.support.scenes import START

WHOLE = Packet("XX.A..HHZ", START, 100.0, np.arange(100, dtype=np.int32))
PARTS = st.lists(st.tuples(st.integers(0, 99), st.integers(1, 40)), max_size=8).map(
    lambda spans: [WHOLE.part(first, first + count) for first, count in spans]
)


def values(packets):
    assert all(round((p.start - START) * 100) == p.samples[0] for p in packets)
    return [value for packet in packets for value in packet.samples.tolist()]


@given(PARTS)
def test_each_sample_comes_once_in_as_few_packets_as_can_be(parts):
    result, expected = spliced(parts), sorted(set(values(parts)))
    assert values(result) == expected
    assert len(result) == sum(value - 1 not in expected for value in expected)


@given(PARTS, PARTS)
def test_what_is_lacking_is_exactly_that(held, new):
    expected = sorted(set(values(new)) - set(values(held)))
    assert values(lacking(spliced(held), spliced(new))) == expected


def test_samples_that_differ_are_both_kept():
    other = Packet(WHOLE.stream, START + 0.5, 100.0, -WHOLE.samples)
    assert [len(packet.samples) for packet in spliced([other, WHOLE])] == [100, 100]
    assert lacking([WHOLE], [other]) is None
