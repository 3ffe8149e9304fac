"""An event's magnitude: one estimate of Mw from all scales, which is ML for a small earthquake.

Each station group's readings are converted to Mw and averaged, each with the weight that its error
at that size, distance and time gives it. The magnitude is the weighted median of the groups. No
step chooses between scales, so it moves smoothly as they arrive.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from monitor.config.processing import MagnitudeSettings
from monitor.kernels.compiled import Floats
from monitor.network.magnitude.readings import ScaleReading, readings_at
from monitor.network.magnitude.scales import LARGE_MAGNITUDE
from monitor.network.magnitude.windows import MIN_SNR, StationPeaks
from monitor.network.robust import SIGMA_PER_MAD
from monitor.network.stations import MIN_GROUPS

# The weights depend on the magnitude, so it is found this many times, in half steps.
_PASSES = 3
# A reading that clipped, or that the rupture may still raise, has this error and its shortfall.
_LOWER_BOUND_ERROR = 0.3
# The usual scatter between sites. It is assumed until enough of them show their own.
_SITE_ERROR = 0.25


class GroupMagnitude(NamedTuple):
    """One station group's estimate of Mw. `main` is the reading that has the most weight in it.

    `error` is the part of its error that it shares with other groups.
    """

    value: float
    variance: float
    error: float
    main: ScaleReading


class Magnitude(NamedTuple):
    value: float
    type: str
    is_lower_bound: bool
    error: float
    station_count: int
    spread: float | None = None
    corroborated: float | None = None
    scales: Mapping[str, float] = {}
    groups: Mapping[str, GroupMagnitude] = {}
    readings: Sequence[ScaleReading] = ()

    def fields(self) -> dict[str, object]:
        """Return its fields as an event message has them."""
        return {
            "magnitude": round(self.value, 2),
            "magnitude_type": self.type,
            "magnitude_is_lower_bound": self.is_lower_bound,
            "magnitude_error": round(self.error, 2),
            "magnitude_spread": self.spread,
            "magnitude_station_count": self.station_count,
            "magnitudes": {name: round(value, 2) for name, value in self.scales.items()},
            "corroborated_magnitude": self.corroborated and round(self.corroborated, 2),
        }


def event_magnitude(
    stations: Sequence[StationPeaks], settings: MagnitudeSettings, enough: int, is_ending: bool
) -> Magnitude | None:
    """Return the magnitude, or None without readings. `enough` groups can report soon.

    If that is more than one, a single group gives no magnitude.
    """
    found = [
        (station.group, reading)
        for station in stations
        if station.amplitudes
        for reading in readings_at(station, settings, is_ending)
    ]
    if len({group for group, _ in found}) < max(min(enough, 2), 1):
        return None
    is_over = len({station.group for station in stations if station.is_complete}) >= enough
    return combined_magnitude(found, is_over)


def combined_magnitude(found: Iterable[tuple[str, ScaleReading]], is_over: bool) -> Magnitude:
    """Return the magnitude from readings, each with its group. `is_over` is of the rupture."""
    by_group = _best_by_group(found)
    everything = [reading for readings in by_group.values() for reading, _ in readings]
    size = rough = median(value for readings in by_group.values() for _, value in readings)
    for _ in range(_PASSES):
        rough = (rough + size) / 2
        groups = {name: _combine(readings, rough) for name, readings in by_group.items()}
        values = np.array([group.value for group in groups.values()])
        weights = np.array([1 / (group.variance + _SITE_ERROR**2) for group in groups.values()])
        # The best few count alike, so that a faulty one is outvoted.
        weights = weights.clip(max=np.sort(weights)[-MIN_GROUPS:][0])
        weights /= weights.sum()
        size = _weighted_median(values, weights)

    shares: dict[str, float] = defaultdict(float)
    for group, weight in zip(groups.values(), weights.tolist(), strict=True):
        shares[group.main.scale.name] += weight
    main = max(shares, key=shares.__getitem__)
    spread = SIGMA_PER_MAD * _weighted_median(abs(values - size), weights)
    inverse_count = float(weights @ weights)
    scatter = math.sqrt(spread**2 * (1 - inverse_count) + _SITE_ERROR**2 * inverse_count)
    shared = float(weights @ [group.error for group in groups.values()])
    by_scale = _by_scale(everything)
    is_limited = all(_is_limited(readings, size) for readings in by_scale.values())
    return Magnitude(
        value=size,
        type=main,
        is_lower_bound=is_limited or (size >= LARGE_MAGNITUDE and not is_over),
        error=math.sqrt(shared**2 + scatter**2 * inverse_count),
        station_count=len(groups),
        spread=spread if len(groups) > 1 else None,
        # A scale that only one or two of many stations could read has mostly read noise.
        scales={
            name: _scale_value(readings)
            for name, readings in by_scale.items()
            if len(readings) >= min(MIN_GROUPS, len(groups) / 2) or name == main
        },
        groups=groups,
        readings=everything,
    )


def _best_by_group(
    found: Iterable[tuple[str, ScaleReading]],
) -> dict[str, list[tuple[ScaleReading, float]]]:
    """Return each group's best reading on each scale, with the Mw that it gives."""
    best: dict[str, dict[str, ScaleReading]] = defaultdict(dict)
    for group, reading in found:
        if reading.merit > best[group].setdefault(reading.scale.name, reading).merit:
            best[group][reading.scale.name] = reading
    return {
        group: [(r, r.scale.moment_magnitude(r.value, r.distance_km)) for r in own.values()]
        for group, own in best.items()
    }


def _combine(readings: Sequence[tuple[ScaleReading, float]], size: float) -> GroupMagnitude:
    """Return the weighted mean of one group's readings, for an earthquake of about that `size`.

    They err together, so its error is that of the best and no less. A lower bound loses weight the
    further it falls short, and it cannot take the mean under the readings that are no bounds.
    """
    errors = [reading.scale.error(size, reading.distance_km) for reading, _ in readings]
    weights = []
    for (reading, value), error in zip(readings, errors, strict=True):
        shortfall = reading.is_bound * (_LOWER_BOUND_ERROR + max(size - value, 0))
        weights.append(1 / math.hypot(error, shortfall, (1 / reading.snr) ** 2) ** 2)
    values = [value for _, value in readings]
    exact = [w * (not r.is_bound) for w, (r, _) in zip(weights, readings, strict=True)]
    mean = max(fmean(values, own) for own in (weights, exact) if any(own))
    main = weights.index(max(weights))
    return GroupMagnitude(mean, 1 / sum(weights), errors[main], readings[main][0])


def _weighted_median(values: Floats, weights: Floats) -> float:
    """Return a median that is continuous in the weights, which add up to 1."""
    order = values.argsort()
    return float(np.interp(1 / 2, weights[order].cumsum() - weights[order] / 2, values[order]))


def _by_scale(readings: Iterable[ScaleReading]) -> dict[str, list[ScaleReading]]:
    """Return for each scale the readings that stand clear of the noise, or the few clearest."""
    by_scale: dict[str, list[ScaleReading]] = defaultdict(list)
    for reading in sorted(readings, key=lambda reading: -reading.snr):
        if reading.snr >= MIN_SNR or len(by_scale[reading.scale.name]) < MIN_GROUPS:
            by_scale[reading.scale.name].append(reading)
    return dict(sorted(by_scale.items()))


def _scale_value(readings: Sequence[ScaleReading]) -> float:
    """Return the median. Clipped readings are lower bounds, so they may only raise it."""
    values = [reading.value for reading in readings]
    return max(median(values), median([r.value for r in readings if not r.is_clipped] or values))


def _is_limited(readings: Sequence[ScaleReading], size: float) -> bool:
    """Return whether a scale saturates at this size, or most of its stations have clipped."""
    clipped = sum(reading.is_clipped for reading in readings)
    return size >= readings[0].scale.saturation or 2 * clipped > len(readings)
