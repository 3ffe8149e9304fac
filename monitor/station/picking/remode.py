"""Timing of S onsets with the REMODE filter, after Furuzawa, Irikura and Akamatsu (c. 1974).

The motion is rotated into P, SV and SH. The energy of SV and SH is weighted by how rectilinear the
motion is, and by how much of it is perpendicular to the P direction. The Akaike information
criterion (AIC) then finds where that weighted energy rises.
"""

import math

import numpy as np

from monitor.kernels.compiled import Floats, allocating_kernel
from monitor.station.dsp.signals import (
    amplitude_ratio,
    change_point,
    mean_square,
    rotate,
)

# How much motion to pass to `s_onset`, before and after the classifier's time.
BEFORE_S, AFTER_S = 1.5, 0.4

# The delay that the band-pass adds to an S onset. It is subtracted from the result.
_FILTER_DELAY_S = 0.03
# The onset is searched for this long before and after the classifier's time, which is that
# accurate.
_SEARCH_S = 0.12, 0.15
# The window over which rectilinearity and direction are averaged. It is about one cycle of S.
_COVARIANCE_S = 0.2
# The rotation uses only this fraction of P's measured angle of incidence. The free surface makes
# the P motion look more horizontal than the ray that P and S share.
_TILT_SHARE = 0.4


def ray_axes(direction: Floats) -> Floats:
    """Return the matrix that rotates up, north and east into P, SV and SH, given P's direction."""
    tilt = _TILT_SHARE * math.acos(min(direction[0], 1.0))
    bearing = math.atan2(direction[2], direction[1])
    up, radial = np.array([1.0, 0, 0]), np.array([0, math.cos(bearing), math.sin(bearing)])
    sine, cosine = math.sin(tilt), math.cos(tilt)
    return np.array(
        [cosine * up + sine * radial, sine * up - cosine * radial, [0, -radial[2], radial[1]]]
    )


@allocating_kernel
def weigh(rotated: Floats, span: float, energy: Floats) -> None:
    """Fill `energy` with the weighted energy of SV and SH. The rows of `rotated` are P, SV and SH.

    The weight comes from a running covariance over about the last `span` samples.
    """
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
    """Return the S onset in seconds after index `near`, and its signal-to-noise ratio.

    `waves` is band-passed ground motion. `direction` is that of the P motion, or straight up if
    unknown.
    """
    energy = np.empty(waves.shape[1])
    weigh(rotate(ray_axes(direction), waves), _COVARIANCE_S * rate + 1, energy)
    before, after = (round(seconds * rate) for seconds in _SEARCH_S)
    index = change_point(energy, max(near - before, 1), min(near + after, len(energy) - 1))
    return (index - near) / rate - _FILTER_DELAY_S, rise(waves[1:], index)


def rise(waves: Floats, index: int) -> float:
    """Return the ratio of the root mean square from `index` on to that before `index`."""
    return amplitude_ratio(mean_square(waves[:, index:]), mean_square(waves[:, :index]))
