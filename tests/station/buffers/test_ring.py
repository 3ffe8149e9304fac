import numpy as np
import pytest

from monitor.core.packet import Packet
from monitor.station.buffers.ring import KEEP_S, SampleRing, SampleStore
from tests.support.scenes import START
from tests.support.station import VERTICAL, ring_of


def counting(seconds):
    ring = SampleRing(SampleStore(), 3, START, 10)
    for second in range(seconds):
        ring.append(Packet(VERTICAL, START + second, 10, np.arange(10.0) + 10 * second))
    return ring


def test_what_is_too_old_or_still_to_come_is_missing():
    ring = counting(100)
    first = 1000 - round(10 * KEEP_S)
    assert np.array_equal(ring.window(first, 1000), np.arange(first, 1000))
    assert np.isnan([*ring.window(0, 400), *ring.window(1000, 1005)]).all()


def test_more_room_keeps_the_samples():
    ring = counting(100)
    before = ring.window(0, 1000)
    ring.make_room(60)
    ring.skip(1500)
    assert np.array_equal(ring.window(0, 1000), before, equal_nan=True)
    assert ring.end == START + 250


def test_time_follows_the_newest_stamp():
    ring = counting(2)
    ring.append(Packet(VERTICAL, START + 2.03, 10, np.zeros(10)))
    assert (ring.time(20), ring.index(START + 2.1)) == (pytest.approx(START + 2.03, abs=1e-6), 21)


def test_impossible_values_are_counted_and_missing():
    ring = counting(0)
    assert ring.append(Packet(VERTICAL, START, 10, np.array([1, 2**31 - 1, -(2**31)], "i4"))) == 2
    assert np.isnan(ring.window(0, 3)).tolist() == [False, True, True]


def test_a_flat_stretch_is_measured():
    assert ring_of([1, 2, *[3] * 101]).flat_s == 1
