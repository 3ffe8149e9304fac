"""Takes the located events, and gives each station's delays of P and S.

A delay is the median of a station's residuals, in the events as they lie without any delays.
Finding events and delays in turns would fit the picks a little better, but lets all the events
drift together, away from where they are.
"""

import math
from collections import defaultdict
from statistics import median
from typing import NamedTuple

from monitor.calibration.catalogue import Catalogue, Slot
from monitor.calibration.estimates import Estimate, estimate
from monitor.network.stations import P, S, Station

_LEAST_SCATTER_S = 0.02
# A well-located event cannot move to absorb a delay. So of a station's events, only the third with
# the smallest errors count, but no fewer than this.
_MIN_WELL_LOCATED = 15


class StationDelays(NamedTuple):
    p: Estimate | None
    s: Estimate | None
    events: int
    # The median of its P waves' travel times, since a model's error grows with them.
    travel_s: float


def find_delays(catalogue: Catalogue) -> dict[str, StationDelays]:
    """It leaves the events located with them."""
    residuals_s = defaultdict(list)
    for source in sorted(catalogue.sources, key=lambda s: s.event.horizontal_error_km or math.inf):
        for (code, phase), pick in source.picks.items():
            predicted = source.predicted.at(catalogue.stations[code])[phase]
            residuals_s[code, phase].append(pick.time - predicted)
    least_s = _LEAST_SCATTER_S * catalogue.scale
    estimates = {
        slot: found
        for slot, own in residuals_s.items()
        if (found := estimate(own[: max(len(own) // 3, _MIN_WELL_LOCATED)], least_s))
    }
    catalogue.locate({slot: found.value for slot, found in estimates.items()})
    return {code: _summary(catalogue, own, estimates) for code, own in catalogue.stations.items()}


def _summary(
    catalogue: Catalogue, station: Station, estimates: dict[Slot, Estimate]
) -> StationDelays:
    slots = (station.code, P), (station.code, S)
    seen = [source for source in catalogue.sources if not source.picks.keys().isdisjoint(slots)]
    travel_s = [source.predicted.at(station)[P] - source.solution.time for source in seen]
    p, s = map(estimates.get, slots)
    return StationDelays(p, s, len(seen), median(travel_s or [0.0]))
