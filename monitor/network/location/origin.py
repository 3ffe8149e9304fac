"""The fields of an event message that describe its origin."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from monitor import messages
from monitor.earth.geodesy import azimuth_deg, distance_and_azimuth
from monitor.earth.rays import Rays
from monitor.network.location.depth_phases import DepthPhase, delay_residual_s
from monitor.network.location.kernels import DEPTH, EPICENTRE
from monitor.network.location.solution import Solution
from monitor.network.stations import ObservedOnset, count_groups

# The 68% contour of a normal distribution in two dimensions, in standard errors.
_ELLIPSE_SIGMAS = 1.51
# The 68% circle has a radius of one long axis for a line, and 1.51 for a circle. Between them it
# follows about this power of the ratio of the axes.
_CIRCLE_EXPONENT = 1.5
# A published arrival is rounded to well under its error.
_RESIDUAL_DECIMALS, _WEIGHT_DECIMALS, _AZIMUTH_DECIMALS = 3, 2, 1


def origin_fields(
    rays: Rays, solution: Solution, depth_phases: Sequence[DepthPhase] = ()
) -> dict[str, Any]:
    convergence_deg = solution.meridian_convergence_deg
    arrivals = []
    columns = solution.residuals_s.tolist(), solution.weights.tolist(), solution.offsets_km.tolist()
    for (onset, phase), residual_s, weight, offset in zip(solution.arrivals, *columns, strict=True):
        path = math.hypot(*offset), azimuth_deg(*offset) + convergence_deg
        name = _name(rays, onset, "PS"[phase], solution.depth_km, path[0])
        arrivals.append(_arrival(onset, name, residual_s, weight, path))
    used = [arrival for arrival in arrivals if arrival.weight] or arrivals.copy()
    for found in depth_phases:
        residual_s = delay_residual_s(rays, found, solution.depth_km)
        path = distance_and_azimuth(solution.place, found.onset.station.place)
        arrivals.append(_arrival(found.onset, found.phase, residual_s, 1.0, path))
    arrivals.sort(key=lambda arrival: (arrival.time, arrival.pick_id))
    onsets = [onset for onset, _ in solution.arrivals] + [found.onset for found in depth_phases]
    weak_ids = {onset.id for onset in onsets if isinstance(onset.message, messages.Candidate)}
    used_ids = {arrival.pick_id for arrival in used}
    azimuths = sorted(arrival.azimuth_deg for arrival in used)
    depth_source = "arrivals" if solution.depth_is_resolved else "prior"
    latitude, longitude = solution.place
    return {
        "method": solution.method,
        "reason": solution.reason,
        "time": solution.time,
        "latitude": latitude,
        "longitude": longitude,
        "depth_km": solution.depth_km,
        **_error_fields(solution, convergence_deg),
        "depth_source": "depth-phases" if depth_phases else depth_source,
        "rms_s": solution.rms_s,
        "gap_deg": float(np.diff([*azimuths, azimuths[0] + 360]).max()),
        "station_count": count_groups(onset.station for onset in onsets if onset.id in used_ids),
        "arrivals": [arrival for arrival in arrivals if arrival.pick_id not in weak_ids],
        "weak_arrivals": [arrival for arrival in arrivals if arrival.pick_id in weak_ids],
    }


def _name(rays: Rays, onset: ObservedOnset, wave: str, depth_km: float, distance_km: float) -> str:
    """Return the name of the onset's branch if that arrives after the first, and else P or S."""
    if onset.branch is None:
        return wave
    path = max(depth_km, rays.top_km), np.array([distance_km])
    (delay_s,) = rays.times(onset.branch, *path) - rays.times(wave, *path)
    return onset.branch if delay_s > onset.message.uncertainty_s else wave


def _error_fields(solution: Solution, convergence_deg: float) -> dict[str, float]:
    covariance = solution.posterior_covariance
    (east_east, east_north), (_, north_north) = covariance[EPICENTRE, EPICENTRE].tolist()
    mean = (east_east + north_north) / 2
    anisotropy = math.hypot((east_east - north_north) / 2, east_north)
    major, minor = math.sqrt(max(mean + anisotropy, 0)), math.sqrt(max(mean - anisotropy, 0))
    roundness = (minor / (major or 1)) ** _CIRCLE_EXPONENT
    strike_deg = math.degrees(math.atan2(2 * east_north, north_north - east_east) / 2)
    return {
        "horizontal_error_km": major * (1 + (_ELLIPSE_SIGMAS - 1) * roundness),
        "error_major_km": _ELLIPSE_SIGMAS * major,
        "error_minor_km": _ELLIPSE_SIGMAS * minor,
        "error_azimuth_deg": (strike_deg + convergence_deg) % 180,
        "depth_error_km": math.sqrt(covariance[DEPTH, DEPTH]),
    }


def _arrival(
    onset: ObservedOnset, phase: str, residual_s: float, weight: float, path: tuple[float, float]
) -> messages.Arrival:
    (distance_km, azimuth), pick = path, onset.message
    return messages.Arrival(
        pick_id=onset.id,
        stream=onset.message.stream,
        phase=phase,
        time=onset.time,
        residual_s=round(residual_s, _RESIDUAL_DECIMALS),
        weight=round(weight, _WEIGHT_DECIMALS),
        distance_km=distance_km,
        azimuth_deg=round(azimuth, _AZIMUTH_DECIMALS) % 360,
        uncertainty_s=pick.uncertainty_s,
        polarity=pick.polarity if isinstance(pick, messages.Pick) and phase == "P" else None,
    )
