"""Takes the motion around an S wave, and gives its onset (REMODE, after Furuzawa, Irikura and
Akamatsu, c. 1974).

The motion is rotated into P, SV and SH. The energy of SV and SH is weighted by how linear the
motion is and how far it lies across the P direction, and Akaike's criterion finds where that rises.
"""

import math

import numpy as np

from monitor.kernels.compiled import Floats, allocating_kernel
from monitor.station.dsp.signals import SMALLEST_ENERGY, change_point, mean_square, rotate

# The motion to give, around the time that the classifier found.
BEFORE_S, AFTER_S = 1.5, 0.4

# By which the band-pass delays an S onset.
_FILTER_DELAY_S = 0.03
# The classifier's time is right to within this, before and after.
_SEARCH_S = 0.12, 0.15
# About one cycle of S, over which its linearity and direction are read.
_COVARIANCE_S = 0.2
# The free surface makes P look flatter than the ray that S shares with it.
_TILT_SHARE = 0.4


def ray_axes(direction: Floats) -> Floats:
    """Rows that turn up, north and east into P, SV and SH."""
    tilt = _TILT_SHARE * math.acos(min(direction[0], 1.0))
    bearing = math.atan2(direction[2], direction[1])
    up, radial = np.array([1.0, 0, 0]), np.array([0, math.cos(bearing), math.sin(bearing)])
    sine, cosine = math.sin(tilt), math.cos(tilt)
    return np.array(
        [cosine * up + sine * radial, sine * up - cosine * radial, [0, -radial[2], radial[1]]]
    )


@allocating_kernel
def weigh(rotated: Floats, span: float, energy: Floats) -> None:
    """Fill `energy` with that across P, weighted by the motion of the last `span` samples."""
    covariance = np.zeros((len(rotated), len(rotated)))
    for i in range(rotated.shape[1]):
        power = squares = 0.0
        for j in range(len(rotated)):
            for k in range(len(rotated)):
                covariance[j, k] += (rotated[j, i] * rotated[k, i] - covariance[j, k]) * 2 / span
            power += covariance[j, j]
        for j in range(len(rotated)):
            for k in range(len(rotated)):
                squares += (covariance[j, k] / power) ** 2
        weight = squares * (1 - covariance[0, 0] / power) if power > 0 else 0.0
        energy[i] = (rotated[1, i] ** 2 + rotated[2, i] ** 2) * np.sqrt(max(weight, 0.0))


def s_onset(waves: Floats, near: int, direction: Floats, rate: float) -> tuple[float, float]:
    """How many seconds after index `near` S begins, and its amplitude over that before it.

    `waves` is band-passed ground motion, and `direction` that of P, or straight up if unknown.
    """
    energy = np.empty(waves.shape[1])
    weigh(rotate(ray_axes(direction), waves), _COVARIANCE_S * rate + 1, energy)
    before, after = (round(seconds * rate) for seconds in _SEARCH_S)
    index, _ = change_point(energy, max(near - before, 1), min(near + after, len(energy) - 1))
    return (index - near) / rate - _FILTER_DELAY_S, rise(waves[1:], index)


def rise(waves: Floats, index: int) -> float:
    """The amplitude from an index on, over that before it."""
    before = max(mean_square(waves[:, :index]), SMALLEST_ENERGY)
    return math.sqrt(mean_square(waves[:, index:]) / before)
