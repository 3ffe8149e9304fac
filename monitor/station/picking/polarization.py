"""Polarization of the P wave: its back-azimuth, incidence, rectilinearity and first swing.

The particle motion is analysed in six frequency bands, after Furuzawa, Irikura and Akamatsu
(c. 1974). The first swing is that of Muroi (c. 1987). The rows of every array of motion are up,
north and east, or up and two unoriented horizontals at right angles.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from monitor.earth.geodesy import azimuth_deg
from monitor.kernels.compiled import Floats, allocating_kernel
from monitor.station.dsp.signals import (
    HIGHEST_CORNER_RATE_SHARE,
    SMALLEST_ENERGY,
    butterworth,
    filtered,
    mean_square,
)

BANDS_HZ = ((1.0, 2.5), (2.5, 5.0), (5.0, 10.0), (10.0, 16.0), (16.0, 20.0), (20.0, 25.0))

# A band's direction is measured over one cycle of its centre frequency plus this time, which allows
# for the filter's delay.
_FIRST_CYCLE_S = 0.08
# The length of the noise window before the onset.
_NOISE_S = 1.5
# A band's weight grows with its ratio of radial energy to noise energy, up to this limit.
_ENOUGH_SNR = 10.0
# The least strength for which a back-azimuth is given. The strength is the length of the weighted
# sum of the bands' horizontal directions, so it is high when clear bands agree.
_MIN_STRENGTH = 0.2
# Each pair is the error of the clearest onsets, and a term that is divided by the square root of
# the strength and added in quadrature. They were chosen on the data sets of
# docs/explanation/accuracy.md.
_BACKAZIMUTH_ERRORS_DEG, _INCIDENCE_ERRORS_DEG = (14.0, 16.0), (5.0, 3.0)
_RIGHT_ANGLE_DEG = 90.0
# The multi-band onset is the first sample at which this many bands vote for P. To vote, a band's
# energy along the P direction must be this many times its noise.
_AGREEING_BANDS, _VOTE_TIMES_NOISE = 3, 6.0
# A voting band must also have this fraction of its energy along the P direction, and its measure of
# rectilinearity must exceed the same value.
_VOTE_SHARE = 0.6
# The first swing must peak within this long of the onset, and reach this fraction of the largest
# vertical motion in that time.
_FIRST_SWING_S, _FIRST_SWING_SHARE = 0.25, 0.1
_COMPONENTS = 3


@dataclass(frozen=True)
class Polarization:
    """The P wave's particle motion. `direction` is a unit vector along it, pointing upward."""

    direction: Floats
    rectilinearity: float
    backazimuth_deg: float | None
    backazimuth_error_deg: float
    incidence_deg: float
    incidence_error_deg: float


@cache
def _bank(rate: float) -> list[tuple[float, Floats]]:
    usable = [(low, high) for low, high in BANDS_HZ if high < HIGHEST_CORNER_RATE_SHARE * rate]
    return [(math.sqrt(low * high), butterworth(low, high, rate)) for low, high in usable]


def split_bands(raw: Floats, rate: float) -> list[tuple[float, Floats]]:
    """Return the centre frequency and the filtered traces of each band that the rate allows."""
    return [(centre, filtered(sos, raw)) for centre, sos in _bank(rate)]


def read_motion(bands: list[tuple[float, Floats]], index: int, rate: float) -> Polarization:
    """Return the polarization of the P onset at `index`.

    Each band's direction is measured over its first cycle, and the bands are averaged with most
    weight on those that are clear and rectilinear. Upward motion points away from the source, and
    downward motion towards it. So the horizontal motion that correlates with upward motion gives
    the back-azimuth, whatever the polarity.
    """
    away, weights, tilts, lines = np.zeros(2), [], [], []
    for centre, traces in bands:
        wave = traces[:, index : index + round((_FIRST_CYCLE_S + 1 / centre) * rate)]
        covariance = wave @ wave.T / wave.shape[1]
        (zz, zn, ze), (_, nn, _), (_, _, ee) = covariance.tolist()
        along = math.hypot(zn, ze)
        noise = mean_square(traces[1:, max(index - round(_NOISE_S * rate), 0) : index])
        if not (along > 0 and noise > 0):
            continue
        radial = along**2 / zz
        # Divide by the frequency, because scattering deflects short waves more than long ones.
        weight = min(radial / noise, _ENOUGH_SNR) * (radial / (nn + ee)) ** 2 / centre
        away += weight / along * covariance[0, 1:]
        weights.append(weight)
        tilts.append(math.degrees(math.atan2(2 * along, zz - radial) / 2))
        lines.append((_COMPONENTS * np.vdot(covariance, covariance) / (zz + nn + ee) ** 2 - 1) / 2)
    if not (total := sum(weights)):
        return Polarization(np.array([1.0, 0.0, 0.0]), 0.0, None, 180.0, 0.0, _RIGHT_ANGLE_DEG)
    shares, strength = np.array(weights) / total, math.hypot(*away)
    incidence = float(shares @ tilts)
    scatter = math.sqrt(shares @ (np.array(tilts) - incidence) ** 2)
    tilt = math.radians(incidence)
    return Polarization(
        direction=np.array(
            [math.cos(tilt), *(math.sin(tilt) * away / max(strength, SMALLEST_ENERGY))]
        ),
        rectilinearity=float(shares @ lines),
        backazimuth_deg=azimuth_deg(-away[1], -away[0]) if strength > _MIN_STRENGTH else None,
        backazimuth_error_deg=min(_error_deg(*_BACKAZIMUTH_ERRORS_DEG, strength), 180.0),
        incidence_deg=incidence,
        incidence_error_deg=min(
            math.hypot(scatter, _error_deg(*_INCIDENCE_ERRORS_DEG, strength)), _RIGHT_ANGLE_DEG
        ),
    )


def _error_deg(least: float, added: float, strength: float) -> float:
    return math.hypot(least, added / math.sqrt(strength + SMALLEST_ENERGY))


@allocating_kernel
def _vote(traces: Floats, direction: Floats, cycle: float, quiet: int, votes: Floats) -> None:
    """Add a vote at each sample where a band's last cycle is large, linear and along `direction`.

    The samples before index `quiet` are the noise.
    """
    covariance, noise = np.zeros((_COMPONENTS, _COMPONENTS)), 0.0
    for i in range(traces.shape[1]):
        power = squares = along = 0.0
        for j in range(_COMPONENTS):
            for k in range(_COMPONENTS):
                covariance[j, k] += (
                    (traces[j, i] * traces[k, i] - covariance[j, k]) * 2 / (cycle + 1)
                )
                squares += covariance[j, k] ** 2
                along += direction[j] * covariance[j, k] * direction[k]
            power += covariance[j, j]
        if i < quiet:
            noise += along / quiet
        elif (
            along > max(_VOTE_TIMES_NOISE * noise, _VOTE_SHARE * power)
            and squares > _VOTE_SHARE * power**2
        ):
            votes[i] += 1


def band_onset(
    bands: list[tuple[float, Floats]], direction: Floats, first: int, rate: float
) -> int | None:
    """Return the first index from `first` on at which several bands vote for P, or None."""
    votes = np.zeros(bands[0][1].shape[1])
    for centre, traces in bands:
        _vote(traces, direction, rate / centre, first, votes)
    agreed = np.flatnonzero(votes >= min(_AGREEING_BANDS, len(bands)))
    return int(agreed[0]) if len(agreed) else None


def first_swing(raw: Floats, index: int, sign: float, rate: float) -> Floats:
    """Return each component's departure from its value before the onset, at the first swing's peak.

    The first swing is found on the vertical, and `sign` is its polarity.
    """
    rest = raw[:, index - 2 : index].mean(axis=1, keepdims=True)
    swing = raw[:, index : index + max(round(_FIRST_SWING_S * rate), 2)] - rest
    size = sign * swing[0]
    highest = np.maximum.accumulate(size)
    returned = np.flatnonzero(
        (size < highest / 2) & (highest > _FIRST_SWING_SHARE * np.abs(size).max())
    )
    peak: Floats = swing[:, np.argmax(size[: returned[0]] if len(returned) else size)]
    return peak
