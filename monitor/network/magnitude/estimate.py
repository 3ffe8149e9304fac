"""Takes each station's peaks, and gives the event's magnitude: the median over the sites."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from operator import attrgetter
from statistics import median
from types import MappingProxyType
from typing import NamedTuple

from monitor.config.processing import MagnitudeSettings
from monitor.network.magnitude import parameters
from monitor.network.magnitude.readings import (
    Reading,
    from_p_acceleration,
    from_pd,
    from_pgd,
    local_reading,
    on_scale,
)
from monitor.network.magnitude.rupture import is_large
from monitor.network.magnitude.scales import (
    SATURATION,
    AccelerationMagnitude,
    PeakDisplacementMagnitude,
)
from monitor.network.magnitude.windows import StationPeaks
from monitor.network.robust import SIGMA_PER_MAD


class Magnitude(NamedTuple):
    value: float
    type: str
    is_lower_bound: bool
    spread: float | None
    station_count: int
    corroborated: float | None = None
    # Those that it was made from.
    readings: Sequence[Reading] = ()
    # The most that each site has shown. A peak so far counts, since it can only grow.
    shown: Mapping[str, float] = MappingProxyType({})

    def fields(self) -> dict[str, object]:
        """As an event message has them."""
        return {
            "magnitude": self.value,
            "magnitude_type": self.type,
            "magnitude_is_lower_bound": self.is_lower_bound,
            "magnitude_spread": self.spread,
            "magnitude_station_count": self.station_count,
            "corroborated_magnitude": self.corroborated,
        }


def event_magnitude(
    stations: Sequence[StationPeaks],
    settings: MagnitudeSettings,
    witnesses: int = 1,
    is_ending: bool = False,
) -> Magnitude | None:
    """From Pd until S has passed enough sites, and then from S. None without amplitudes.

    Enough are `witnesses`. If that is more than one, a lone site must wait until the event
    `is_ending`. The result is not yet corroborated.
    """
    stations = [station for station in stations if station.amplitudes]
    read = ((station, local_reading(settings, station)) for station in stations)
    so_far = [(s, r) for s, r in read if r and r.snr >= parameters.LEAST_SNR]
    early = _per_site(stations, from_pd)
    late = _best_per_site(r for s, r in so_far if s.has_s)
    least = min(witnesses, 2)
    is_early = len(late) < witnesses and len(late) < len(early)
    chosen = _combine(early if is_early else late)
    is_under_pd = is_early and chosen and chosen.value < PeakDisplacementMagnitude.min_magnitude
    if is_ending and (chosen is None or is_under_pd or chosen.station_count < least):
        passed = [station for station in stations if station.has_s]
        options = (
            late,
            _per_site(passed, partial(on_scale, AccelerationMagnitude())),
            _per_site(stations, from_p_acceleration),
            early,
            _best_per_site(reading for _, reading in so_far),
        )
        chosen = _combine(max(options, key=lambda readings: min(len(readings), least)))
    if chosen is None or (chosen.station_count < least and not is_ending):
        return None
    displaced = _per_site(stations, from_pgd)
    chosen = _unsaturated(chosen, stations, so_far, [] if is_ending else early, witnesses)
    shown = [*early, *displaced, *(r for _, r in so_far if r.snr >= parameters.MIN_SNR)]
    by_site = {reading.site: reading.value for reading in sorted(shown, key=attrgetter("value"))}
    return chosen._replace(shown=by_site)


def _unsaturated(
    usual: Magnitude,
    stations: Sequence[StationPeaks],
    so_far: Sequence[tuple[StationPeaks, Reading]],
    early: list[Reading],
    witnesses: int,
) -> Magnitude:
    """In a large earthquake every scale errs low, at first or for good, so the largest is taken."""
    is_over = len({s.site for s in stations if s.is_complete}) >= witnesses
    used = [s for s in stations if (s.is_complete if is_over else s.has_s)]
    displaced = _per_site(used, from_pgd)
    rivals = [
        displaced if 2 * len(displaced) >= len({station.site for station in used}) else [],
        _best_per_site(reading for station, reading in so_far if is_over and station.is_complete),
        [] if is_over else early,
    ]
    enough = (readings for readings in rivals if len(readings) >= min(witnesses, 2))
    found = [usual, *(m for m in map(_combine, enough) if m and is_large(m.value))]
    best = max(found, key=attrgetter("value"))
    if not is_large(best.value):
        return usual
    is_saturated = best.value >= SATURATION[best.type] and not (displaced and best.type == "ML")
    return best._replace(is_lower_bound=best.is_lower_bound or is_saturated or not is_over)


def _per_site(
    stations: Iterable[StationPeaks], read: Callable[[StationPeaks], Reading | None]
) -> list[Reading]:
    return _best_per_site(filter(None, map(read, stations)))


def _best_per_site(readings: Iterable[Reading]) -> list[Reading]:
    return list({r.site: r for r in sorted(readings, key=attrgetter("merit"))}.values())


def _combine(readings: Sequence[Reading]) -> Magnitude | None:
    if not readings:
        return None
    clearest = sorted(readings, key=attrgetter("snr"), reverse=True)
    above_noise = sum(reading.snr >= parameters.MIN_SNR for reading in readings)
    used = sorted(clearest[: max(above_noise, parameters.MIN_CLEAREST_STATIONS)])
    nearest = used[: parameters.NEAR_STATIONS]
    values = sorted(reading.value for reading in used)
    unclipped = [reading.value for reading in used if not reading.is_clipped]
    most_near_clipped = 2 * sum(reading.is_clipped for reading in nearest) > len(nearest)
    is_lower_bound = most_near_clipped and 2 * len(unclipped) <= len(values)
    middle = median(values)
    if is_lower_bound:
        value = values[round(parameters.LOWER_BOUND_QUANTILE * (len(values) - 1))]
    else:
        value = max(middle, median(unclipped or values))
    spread = SIGMA_PER_MAD * median(abs(v - middle) for v in values) if len(values) > 1 else None
    types = [reading.type for reading in used]
    commonest = max(sorted(set(types)), key=types.count)
    value = round(value, parameters.DECIMALS)
    return Magnitude(value, commonest, is_lower_bound, spread, len(values), readings=used)
