import numpy as np
import pytest

from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.response import Response
from monitor.station.audit.colocated import size_ratio
from tests.support.station import noise, ring_of


def vertical(counts, response, rate=100, dip_deg=-90):
    return ring_of(counts, rate), ChannelEpoch(code="XX.A..HHZ", dip_deg=dip_deg, response=response)


def wave(rate, derivative=1):
    """A velocity of 1 m/s at 2 Hz, or its acceleration."""
    phase = 4 * np.pi * np.arange(20 * rate) / rate
    return np.sin(phase) if derivative == 1 else 4 * np.pi * np.cos(phase)


SEISMOMETER = vertical(6e4 * wave(100), Response(6e8, 1))


@pytest.mark.parametrize(("rate", "dip_deg"), [(100, -90), (250, -90), (40, 90)])
def test_sensors_of_any_kind_rate_and_polarity_are_compared_as_ground_motion(rate, dip_deg):
    counts = 40 * wave(rate, 2) * -np.sign(dip_deg)
    accelerometer = vertical(counts, Response(4e6, 2), rate, dip_deg)
    assert size_ratio(SEISMOMETER, accelerometer, 8e6) == pytest.approx(10, rel=0.05)


def test_a_sensor_that_shows_its_own_noise_or_may_be_clipping_is_not_compared():
    assert size_ratio(SEISMOMETER, vertical(noise(20), Response(4e5, 2)), 8e6) is None
    assert size_ratio(SEISMOMETER, SEISMOMETER, 1e5) is None


def test_a_seismometer_that_clips_softly_at_few_counts_is_not_compared():
    counts = 2000 * np.tanh(5 * wave(100))
    assert size_ratio(SEISMOMETER, vertical(counts, Response(6e8, 1)), 8e6) is None
