"""Choose the location method that the picks allow, and write the event message."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from monitor.earth.geodesy import azimuth_deg, distance_and_azimuth
from monitor.errors import OnsetdError
from monitor.messages import Arrival, Method
from monitor.network.depth_phases import Reflection, reflection_residual_s
from monitor.network.locator import DepthReading, Frame, Locator, Solution, Use
from monitor.network.observations import Observation, P, S
from monitor.network.single_station import single_station_source
from monitor.network.three_station import NoConvergenceError, three_station_sources
from monitor.times import compact_time

# The 68% contour of a normal distribution in two dimensions, in standard errors.
_ELLIPSE = 1.51


@dataclass
class Location:
    solution: Solution
    method: Method
    reason: str | None = None


def event_id(first: Observation) -> str:
    """From the earliest onset, so the same picks give the same id."""
    digest = hashlib.sha256(first.site.code.encode()).hexdigest()[:4]
    return f"{compact_time(first.time)[:-1].replace('.', '')}-{digest}"


def locate(
    locator: Locator,
    uses: Sequence[Use],
    method: Method | None = None,
    start: Solution | None = None,
    depth: DepthReading | None = None,
) -> Location:
    """With no `method`, the number of stations decides. With no `start` it searches first."""
    count = len({use.observation.site for use in uses})
    method = method or (
        "single-station" if count < 3 else "three-station" if count == 3 else "network"
    )
    if method == "single-station":
        return Location(_from_bearings(locator, uses, count), method)
    if count < 3 or len(uses) < 4:
        raise OnsetdError(f"{len(uses)} picks at {count} stations are too few for method {method}")
    reason = None
    if method == "three-station":
        frame = Frame.around(uses[0].observation)
        try:
            source = three_station_sources(locator, frame, uses)[-1]
            return Location(locator.assess(frame, uses, source), method)
        except NoConvergenceError as error:
            reason = f"no convergence of the three-station method: {error}"
    if start is None:
        return Location(locator.locate(uses), "network", reason)
    solution = locator.refine(start.frame, uses, start.source, depth, thorough=True)
    return Location(solution, "network", reason)


def _from_bearings(locator: Locator, uses: Sequence[Use], count: int) -> Solution:
    """From the first station that allows it, or from two together."""
    s_picks = {use.observation.site: use.observation for use in uses if use.wave == S}
    for p in sorted((use.observation for use in uses if use.wave == P), key=lambda o: o.time):
        s = s_picks.get(p.site)
        if s and (source := single_station_source(locator, p, s)) is not None:
            if count == 2:
                return locator.refine(Frame.around(p), uses, source)
            solution = locator.assess(Frame.around(p), [Use(p, P), Use(s, S)], source)
            solution.depth_is_resolved = False
            return solution
    raise OnsetdError("with under three stations, one needs P, S and a back-azimuth or first swing")


def describe(
    locator: Locator, location: Location, reflections: Sequence[Reflection] = ()
) -> dict[str, Any]:
    """The fields of an event message that come from its location."""
    solution = location.solution
    latitude, longitude = place = solution.place
    # North at the epicentre is not quite north on the map.
    east, north = solution.source[:2].tolist()
    twist = distance_and_azimuth(place, solution.frame.plane.place(east, north + 1))[1]
    columns = (solution.residuals_s, solution.weights, solution.offsets_km)
    arrivals = [
        _arrival(
            onset, "PS"[wave], residual, weight, math.hypot(*offset), azimuth_deg(*offset) + twist
        )
        for (onset, wave), residual, weight, offset in zip(
            solution.uses, *(column.tolist() for column in columns), strict=True
        )
    ]
    used = [arrival for arrival in arrivals if arrival.weight] or arrivals
    for reflection in reflections:
        onset, site = reflection.observation, reflection.observation.site.epoch
        residual = reflection_residual_s(locator.tables.rays, reflection, solution.depth_km)
        course = distance_and_azimuth(place, (site.latitude, site.longitude))
        arrivals.append(_arrival(onset, reflection.phase, residual, 1.0, *course))

    arrivals.sort(key=lambda arrival: (arrival.time, arrival.pick_id))
    onsets = [use.observation for use in solution.uses] + [r.observation for r in reflections]
    weak = {onset.message.id for onset in onsets if not onset.is_pick}
    azimuths = sorted(arrival.azimuth_deg for arrival in used)
    covariance = solution.posterior
    (ee, en), (_, nn) = covariance[:2, :2].tolist()
    swing = math.hypot((ee - nn) / 2, en)
    major, minor = (math.sqrt(max((ee + nn) / 2 + sign * swing, 0)) for sign in (1, -1))
    weights = solution.weights / solution.errors_s**2
    resolved = "arrivals" if solution.depth_is_resolved else "prior"

    return {
        "method": location.method,
        "reason": location.reason,
        "time": solution.time,
        "latitude": latitude,
        "longitude": longitude,
        "depth_km": solution.depth_km,
        # The 68% circle lies between one long axis, for a line, and 1.51 of them, for a circle.
        "horizontal_error_km": major * (1 + (_ELLIPSE - 1) * (minor / max(major, 1e-9)) ** 1.5),
        "error_major_km": _ELLIPSE * major,
        "error_minor_km": _ELLIPSE * minor,
        "error_azimuth_deg": (math.degrees(math.atan2(2 * en, nn - ee) / 2) + twist) % 180,
        "depth_error_km": math.sqrt(covariance[2, 2]),
        "depth_source": "depth-phases" if reflections else resolved,
        "rms_s": math.sqrt(weights @ solution.residuals_s**2 / max(weights.sum(), 1e-12)),
        "gap_deg": float(np.diff([*azimuths, azimuths[0] + 360]).max()),
        "station_count": len({arrival.stream.rsplit(".", 2)[0] for arrival in used}),
        "arrivals": [arrival for arrival in arrivals if arrival.pick_id not in weak],
        "weak_arrivals": [arrival for arrival in arrivals if arrival.pick_id in weak],
    }


def _arrival(
    onset: Observation, phase: str, residual: float, weight: float, distance: float, azimuth: float
) -> Arrival:
    return Arrival(
        pick_id=onset.message.id,
        stream=onset.message.stream,
        phase=phase,
        time=onset.time,
        residual_s=round(residual, 3),
        weight=round(weight, 2),
        distance_km=distance,
        azimuth_deg=round(azimuth, 1) % 360,
    )
