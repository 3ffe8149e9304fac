import numpy as np
import pytest

from monitor.earth.instruments.response import Response
from monitor.station.amplitude import shaking_scan
from monitor.station.buffers.ring import SampleStore
from tests.support.scenes import START
from tests.support.station import noise, ring_of

TIMES = np.arange(4000) / 100


def stops(samples, least=(1e-9, 1e-9)):
    """For an accelerometer of 1,000 counts to 1 m/s²: each stop's time, PGV and PGA."""
    ring_of(samples, 100, store := SampleStore())
    states, zero, found = (
        shaking_scan.initial_state(Response(1e3, 2), 0, START, 100),
        np.zeros(1, int),
        [],
    )
    states["least"] = least
    while shaking_scan.scan_pool(store.extents, zero, zero, states, zero.copy()):
        found.append((states["index"][0] / 100, *states["found"][0]))
    return found


def test_it_stops_within_a_second_with_the_grounds_peaks():
    burst = 500 * np.sin(2 * np.pi * 2 * TIMES) * np.exp(-(((TIMES - 30) / 1.5) ** 2))
    times, pgv, pga = np.array(stops(noise(40) + 9810 + burst)).T
    assert (pgv.max(), pga.max()) == pytest.approx((0.5 / (4 * np.pi), 0.5), rel=0.03)
    assert 30 < times[pga.argmax()] < 31
    assert stops(noise(40) + burst, least=(1, 1)) == []


def test_neither_the_sensors_own_noise_nor_a_new_offset_after_a_gap_stands_out():
    samples = 1000 * noise(40)
    samples[2000:2100], samples[2100:] = np.nan, samples[2100:] + 1e6
    assert stops(samples) == []
