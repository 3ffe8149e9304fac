"""The origin of onsets whose phases are already named, as by a pick file or a reviewer."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from monitor.earth.depth_phases import DEPTH_PHASES
from monitor.earth.geodesy import distance_km
from monitor.earth.travel_times import ALL_BRANCHES
from monitor.messages import Method
from monitor.network.location.depth_phases import DepthPhase, are_enough, depth_from_phases
from monitor.network.location.kernels import DEPTH
from monitor.network.location.locator import Locator
from monitor.network.location.origin import origin_fields
from monitor.network.location.solution import DepthEstimate
from monitor.network.stations import Arrival, ObservedOnset

# A depth is fixed by giving it this error, which no arrival can outweigh.
_FIXED_ERROR_KM = 1e-4


def origin_of(
    locator: Locator,
    onsets: Mapping[tuple[str, str], ObservedOnset],
    method: Method | None = None,
    depth_km: float | None = None,
) -> dict[str, Any]:
    """Return an event's fields on its origin, from onsets keyed by station and phase.

    Raises OnsetdError if they are too few.
    """
    arrivals = [Arrival(o, o.phase) for (_, phase), o in onsets.items() if phase in ALL_BRANCHES]
    solution = locator.locate(arrivals, method)
    if depth_km is not None:
        start, depth = solution.source.copy(), DepthEstimate(depth_km, _FIXED_ERROR_KM)
        start[DEPTH] = depth_km
        fixed = locator.refine(solution.frame, arrivals, start, depth, robust=True)
        fields = origin_fields(locator.rays, replace(fixed, method=solution.method))
        return fields | {"depth_km": depth_km, "depth_error_km": None, "depth_source": "fixed"}
    depth_phases = []
    for (station, phase), onset in onsets.items():
        if phase in DEPTH_PHASES and (p := onsets.get((station, "P"))):
            epicentral_km = distance_km(solution.place, onset.station.place)
            depth_phases.append(DepthPhase(onset, phase, epicentral_km, onset.time - p.time))
    if solution.method != "network" or not are_enough(depth_phases):
        return origin_fields(locator.rays, solution)
    depth = depth_from_phases(locator.rays, depth_phases)
    solution = locator.locate(arrivals, "network", solution, depth)
    return origin_fields(locator.rays, solution, depth_phases)
