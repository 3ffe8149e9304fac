"""Estimation of each station's P and S delays from the located events.

A delay is the median of a station's residuals, with the events located without any delays. Solving
for locations and delays alternately would fit the picks slightly better, but would let all the
events drift together away from their true positions.
"""

import math
from collections import defaultdict
from statistics import median
from typing import NamedTuple

from monitor.calibration.catalogue import Catalogue, CatalogueEvent, Slot
from monitor.calibration.estimates import Estimate, estimate
from monitor.network.stations import P, S, Station

_LEAST_SCATTER_S = 0.02
# The fewest events to use for a delay, if the station has that many. Otherwise only the
# best-located third of its events are used, because a well-located event cannot move to absorb a
# delay.
_MIN_WELL_LOCATED = 15
# An event that a person has checked counts as this many automatic ones.
_REVIEWED_WEIGHT = 2


class StationDelays(NamedTuple):
    p: Estimate | None
    s: Estimate | None
    events: int
    # The station's median P travel time. A velocity model's error grows with travel time.
    travel_s: float


def find_delays(catalogue: Catalogue) -> dict[str, StationDelays]:
    """Return each station's delays, and relocate the catalogue's events with those delays."""
    residuals_s: dict[Slot, list[float]] = defaultdict(list)
    for source in sorted(catalogue.sources, key=_rank):
        for (code, phase), pick in source.picks.items():
            predicted = source.predicted.at(catalogue.stations[code])[phase]
            weight = _REVIEWED_WEIGHT if source.event.review_status else 1
            residuals_s[code, phase] += [pick.time - predicted] * weight
    least_s = _LEAST_SCATTER_S * catalogue.scale
    estimates = {
        slot: found
        for slot, own in residuals_s.items()
        if (found := estimate(own[: max(len(own) // 3, _MIN_WELL_LOCATED)], least_s))
    }
    catalogue.locate({slot: found.value for slot, found in estimates.items()})
    return {code: _summary(catalogue, own, estimates) for code, own in catalogue.stations.items()}


def _rank(source: CatalogueEvent) -> tuple[bool, float]:
    """Sort the reviewed events first, and otherwise the best located."""
    return not source.event.review_status, source.event.horizontal_error_km or math.inf


def delays_by_slot(delays: dict[str, StationDelays]) -> dict[Slot, float]:
    pairs = (((code, phase), own[phase]) for code, own in delays.items() for phase in (P, S))
    return {slot: found.value for slot, found in pairs if isinstance(found, Estimate)}


def _summary(
    catalogue: Catalogue, station: Station, estimates: dict[Slot, Estimate]
) -> StationDelays:
    slots = (station.code, P), (station.code, S)
    seen = [source for source in catalogue.sources if not source.picks.keys().isdisjoint(slots)]
    travel_s = [source.predicted.at(station)[P] - source.solution.time for source in seen]
    p, s = map(estimates.get, slots)
    return StationDelays(p, s, len(seen), median(travel_s or [0.0]))
