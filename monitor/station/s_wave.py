"""Find S in the coda of a P wave (REMODE, after Furuzawa, Irikura and Akamatsu, c. 1974).

The motion is rotated into P, SV and SH. The energy of SV and SH is weighted by how linear the
motion is and how far it lies across the P direction. The sharpest large rise of that energy is S,
and its time is refined on the unweighted energy, because the weights lag.
"""

import math
from dataclasses import dataclass

import numpy as np

from monitor.compiled import Floats, kernel
from monitor.station.onset import timing_error_s
from monitor.station.signals import change_point, rotate

FILTER_DELAY_S = 0.03
"""By which the band-pass delays an S onset."""

_EARLIEST_S = 0.25
_AFTER_S, _BEFORE_S, _REFINE_S = 0.4, 2.0, 4.0
_COVARIANCE_S = 0.2
_SHARPNESS_POWER = 0.75
# After a weak P, which may be noise itself, S must be plainer.
_MIN_RISE, _MIN_RISE_AFTER_WEAK_P, _WEAK_P_SNR = 3.5, 7.5, 7.0
_MIN_SNR = 4.0
# The free surface makes P look flatter than the ray that S shares with it.
_TILT_SHARE = 0.4


@dataclass(frozen=True)
class SOnset:
    """`index` counts samples from the P onset."""

    index: int
    uncertainty_s: float
    snr: float


def ray_axes(direction: Floats) -> Floats:
    """Rows that turn up, north and east into P, SV and SH."""
    tilt = _TILT_SHARE * math.acos(min(direction[0], 1.0))
    bearing = math.atan2(direction[2], direction[1])
    up, radial = np.array([1.0, 0, 0]), np.array([0, math.cos(bearing), math.sin(bearing)])
    sine, cosine = math.sin(tilt), math.cos(tilt)
    return np.array(
        [cosine * up + sine * radial, sine * up - cosine * radial, [0, -radial[2], radial[1]]]
    )


@kernel
def _weigh(rotated: Floats, first: int, span: float, covariance: Floats, sums: Floats) -> None:
    """From `first` on, store the energy across P, the running sum of its weighted form, and
    the running sum of its excess over the energy along P.
    """
    for i in range(rotated.shape[1]):
        power = squares = 0.0
        for j in range(3):
            for k in range(3):
                covariance[j, k] += (rotated[j, i] * rotated[k, i] - covariance[j, k]) * 2 / span
                squares += covariance[j, k] ** 2
            power += covariance[j, j]
        across = rotated[1, i] ** 2 + rotated[2, i] ** 2
        weight = squares / power**2 * (1 - covariance[0, 0] / power) if power > 0 else 0.0
        sums[0, first + i] = across
        sums[2, first + i + 1] = sums[2, first + i] + across - rotated[0, i] ** 2
        sums[1, first + i + 1] = sums[1, first + i] + across * np.sqrt(max(weight, 0.0))


@kernel
def _best_rise(
    sums: Floats, dropped: int, first: int, last: int, after: int, before: int
) -> tuple[int, float, float, float]:
    """The index, merit, energy and rise of the best place from `first` up to `last`. The sums
    lack their first `dropped` values.
    """
    index, best, energy, rise, total = first, 0.0, 0.0, 0.0, sums[1]
    for i in range(first - dropped, last - dropped):
        start = max(i - before, 0)
        loud, quiet = (total[i + after] - total[i]) / after, (total[i] - total[start]) / (i - start)
        merit = loud * (loud / quiet) ** _SHARPNESS_POWER if loud > quiet > 0 else 0.0
        # Just after P, a rise may be P itself still growing.
        merit *= min((i + dropped) / (3 * after), 1.0) ** 4
        # A later P wave raises the energy across the ray too, but less than that along it.
        if merit > best and sums[2, i + after] > sums[2, i]:
            index, best, energy, rise = i + dropped, merit, loud, loud / quiet
    return index, best, energy, rise


class SSearch:
    """Takes band-passed motion from the P onset on. `found` holds ever better onsets."""

    def __init__(self, direction: Floats, p_snr: float, noise: float, rate: float) -> None:
        self.found: list[SOnset] = []
        self.axes = ray_axes(direction)
        self._noise, self._rate = noise, rate
        self._covariance = np.zeros((3, 3))
        self._sums = np.zeros((3, round(8 * rate)))
        self._count = self._dropped = 0
        self._searched = max(round(_EARLIEST_S * rate), 3)
        self._merit = 0.0
        self._least_rise = _MIN_RISE_AFTER_WEAK_P if p_snr < _WEAK_P_SNR else _MIN_RISE

    def extend(self, motion: Floats, trusted: bool = True) -> bool:
        """True if it has found a better onset. Samples not `trusted` may hold a gap's edge."""
        first, rate = self._count, self._rate
        self._count += motion.shape[1]
        if self._count - self._dropped >= self._sums.shape[1]:
            self._make_room(first)
        rotated, span = rotate(self.axes, motion), _COVARIANCE_S * rate + 1
        _weigh(rotated, first - self._dropped, span, self._covariance, self._sums)
        after, before = round(_AFTER_S * rate), round(_BEFORE_S * rate)
        start = self._searched
        self._searched = max(self._count - after + 1 if trusted else self._count + after, start)
        if not trusted:
            return False
        index, merit, energy, rise = _best_rise(
            self._sums, self._dropped, start, self._searched, after, before
        )
        if merit <= self._merit or rise < self._least_rise or energy < _MIN_SNR * self._noise:
            return False
        self._merit = merit
        self.found.append(self._refine(index, rise))
        return True

    def _make_room(self, held: int) -> None:
        """Drop what lies too far back for any new onset to be compared with."""
        dropped = max(held - round((_REFINE_S + 1) * self._rate), self._dropped)
        kept = self._sums[:, dropped - self._dropped : held - self._dropped + 1]
        self._sums = np.empty((3, self._count - dropped + round(3 * self._rate)))
        self._sums[:, : kept.shape[1]], self._dropped = kept, dropped

    def _refine(self, index: int, rise: float) -> SOnset:
        rate = self._rate
        start = max(index // 2, index - round(_REFINE_S * rate))
        across = self._sums[
            0, start - self._dropped : index - self._dropped + round(_AFTER_S * rate)
        ]
        onset, width = change_point(across, 3, index - start + round(0.15 * rate), 6.0)
        error = math.hypot(0.06, timing_error_s(width / rate, math.sqrt(rise) / 2, rate))
        return SOnset(start + onset, error, math.sqrt(rise))

    def forget_from(self, index: int) -> None:
        """What begins there has turned out to be another earthquake's P."""
        self.found = [onset for onset in self.found if onset.index < index]
