import numpy as np
import pytest

from monitor.station.picking.polarization import band_onset, first_swing, read_motion, split_bands
from tests.support.station import noise, with_onset

# The first motion at Tokushima in Muroi's example: up, north and east.
SWING = np.array([15.0, 22.0, 10.0])
PULSE = with_onset(3, 1000, seconds=4) - noise(4)


def ground(sign):
    return sign * np.outer(SWING, PULSE) + [noise(4, seed=seed) for seed in range(3)]


@pytest.mark.parametrize("sign", [1, -1])
def test_the_source_lies_back_along_the_upward_motion(sign):
    motion = read_motion(split_bands(ground(sign), 100), 300, 100)
    assert (motion.backazimuth_deg, 90 - motion.incidence_deg) == pytest.approx((204, 31.8), abs=1)
    assert motion.rectilinearity > 0.99
    swing = first_swing(ground(sign), 300, sign, 100)
    assert swing / abs(swing[0]) == pytest.approx(sign * SWING / 15, rel=0.01)


def test_the_bands_agree_soon_after_the_onset_and_not_across_its_direction():
    bands, along = split_bands(ground(1), 100), SWING / np.linalg.norm(SWING)
    assert 300 <= band_onset(bands, along, 250, 100) <= 305
    assert band_onset(bands, np.array([0, 10, -22]) / np.hypot(10, 22), 250, 100) is None
