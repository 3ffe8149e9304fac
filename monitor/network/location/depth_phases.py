"""Takes onsets in the P coda, or an analyst's delays, and gives the depth from pP and sP.

After Sagisaka and Takehana (1934). A phase exists only beyond a distance that grows with depth, so
where it is seen and where it is not both count.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from monitor.earth.depth_phases import DEPTHS_KM, DelayReading, DelayTable, delay_table
from monitor.earth.rays import Rays
from monitor.kernels.compiled import Floats
from monitor.network.location import parameters
from monitor.network.location.kernels import DEPTH, ORIGIN_TIME
from monitor.network.location.parameters import DELAY_ERROR_S
from monitor.network.location.prediction import PredictedArrivals
from monitor.network.location.solution import DepthEstimate
from monitor.network.stations import Arrival, ObservedOnset, P


class DepthPhase(NamedTuple):
    """An observed onset assigned to a depth phase, `delay_s` after its station's P."""

    onset: ObservedOnset
    phase: str
    distance_km: float
    delay_s: float


class _Coda(NamedTuple):
    p: ObservedOnset
    distance_km: float
    later: list[ObservedOnset]


class _Option(NamedTuple):
    scores: Floats  # For each depth.
    depth_phase: DepthPhase


def depth_from_readings(rays: Rays, readings: Sequence[DelayReading]) -> DepthEstimate:
    """At least one reading must have a delay."""
    misfit, residuals = np.zeros_like(DEPTHS_KM), []
    for distance_km, delay_s, phase in readings:
        table = delay_table(rays, phase)
        sigmas = _past_first_distance(table, distance_km)
        if delay_s is None:
            misfit += parameters.UNSEEN_PHASE_COST * np.clip(sigmas, 0, 1)
        else:
            misfit += np.minimum(sigmas, 0) ** 2 / 2
            residuals.append(delay_s - table.at(distance_km))
    # An error of the model shifts all delays together, so more readings do not average it away.
    shift = np.median(residuals, axis=0)
    usual_s = float(np.median([r.delay_s for r in readings if r.delay_s is not None]))
    variance = (parameters.DELAY_MODEL_ERROR * usual_s) ** 2 + DELAY_ERROR_S**2 / len(residuals)
    misfit += shift**2 / (2 * variance)
    misfit += np.log1p(((np.array(residuals) - shift) / DELAY_ERROR_S) ** 2 / 2).sum(axis=0)
    best = DEPTHS_KM[np.argmin(misfit)]
    likelihood = np.exp(misfit.min() - misfit) * np.gradient(DEPTHS_KM)
    error = math.sqrt(likelihood @ (DEPTHS_KM - best) ** 2 / likelihood.sum())
    return DepthEstimate(float(best), max(error, parameters.MIN_DEPTH_ERROR_KM))


def depth_from_phases(rays: Rays, phases: Iterable[DepthPhase]) -> DepthEstimate:
    return depth_from_readings(
        rays, [DelayReading(found.distance_km, found.delay_s, found.phase) for found in phases]
    )


def delay_residual_s(rays: Rays, found: DepthPhase, depth_km: float) -> float:
    expected_s = delay_table(rays, found.phase).at(found.distance_km)
    return found.delay_s - float(np.interp(depth_km, DEPTHS_KM, expected_s))


def are_enough(phases: Iterable[DepthPhase], min_stations: float = 0) -> bool:
    stations = {found.onset.station for found in phases}
    return len(stations) >= max(parameters.MIN_DEPTH_PHASE_STATIONS, min_stations)


def find_depth_phases(
    rays: Rays,
    predicted: PredictedArrivals,
    arrivals: Sequence[Arrival],
    is_available: Callable[[ObservedOnset], bool],
) -> list[DepthPhase]:
    """Later onsets in the P coda that agree on one depth. Empty unless enough stations do."""
    codas, depth_km = _regional_codas(predicted, arrivals, is_available), predicted.arrays.depth_km
    if sum(bool(coda.later) for coda in codas) < parameters.MIN_DEPTH_PHASE_STATIONS:
        return []
    # The depth of the arrival times keeps out a chance agreement far from it.
    tolerance_km = parameters.DEPTH_TOLERANCE_KM + 2 * math.sqrt(predicted.covariance[DEPTH, DEPTH])
    scores = -(((DEPTHS_KM - depth_km) / tolerance_km) ** 2) / 2
    choices = []
    for coda in codas:
        onsets = _without_direct_wave(rays, max(depth_km, rays.top_km), coda)
        for phase in parameters.DEPTH_PHASE_SCORES:
            table = delay_table(rays, phase)
            exists = _past_first_distance(table, coda.distance_km) > 0
            options = [_option(table, phase, exists, coda, onset) for onset in onsets]
            unseen = -parameters.MISSING_PHASE_COST * exists
            scores += np.max([unseen, *(option.scores for option in options)], axis=0)
            choices.append(options)
    best = int(np.argmax(scores))
    chosen = [max(options, key=lambda o: o.scores[best]) for options in choices if options]
    found = {
        option.depth_phase.onset: option.depth_phase
        for option in chosen
        if option.scores[best] > parameters.MIN_ONSET_SCORE
    }
    is_widely_seen = are_enough(
        found.values(), len(codas) * parameters.MIN_DEPTH_PHASE_STATION_SHARE
    )
    return (
        list(found.values()) if is_widely_seen and scores[best] > parameters.MIN_DEPTH_SCORE else []
    )


def _past_first_distance(table: DelayTable, distance_km: float) -> Floats:
    """For each depth, by how many standard errors the distance exceeds the phase's first one."""
    return (distance_km / table.first_distances_km - 1) / parameters.FIRST_DISTANCE_ERROR


def _regional_codas(
    predicted: PredictedArrivals,
    arrivals: Sequence[Arrival],
    is_available: Callable[[ObservedOnset], bool],
) -> list[_Coda]:
    codas, origin_time = [], predicted.frame.epoch + predicted.source[ORIGIN_TIME]
    for p, phase in arrivals:
        distance_km = predicted.distance_km(p.station)
        if phase == P and distance_km >= parameters.MIN_DEPTH_PHASE_DISTANCE_KM:
            longest_s = parameters.MAX_DELAY_TRAVEL_TIME_SHARE * (p.time - origin_time)
            later = p.station.onsets_between(p.time + parameters.MIN_DELAY_S, p.time + longest_s)
            # A station takes the next wave after P for S as readily as for another P.
            codas.append(_Coda(p, distance_km, list(filter(is_available, later))))
    return codas


def _without_direct_wave(rays: Rays, depth_km: float, coda: _Coda) -> list[ObservedOnset]:
    """Behind a head wave comes the direct wave, which is no depth phase."""
    distance = np.array([coda.distance_km])
    (lag_s,) = rays.times("P-direct", depth_km, distance) - rays.times("P", depth_km, distance)
    return [onset for onset in coda.later if abs(onset.time - coda.p.time - lag_s) > DELAY_ERROR_S]


def _option(
    table: DelayTable, phase: str, exists: np.ndarray, coda: _Coda, onset: ObservedOnset
) -> _Option:
    delay_s = onset.time - coda.p.time
    misfit = ((delay_s - table.at(coda.distance_km)) / DELAY_ERROR_S) ** 2 / 2
    scores = np.where(
        exists, parameters.DEPTH_PHASE_SCORES[phase] - misfit, parameters.IMPOSSIBLE_PHASE_SCORE
    )
    return _Option(scores, DepthPhase(onset, phase, coda.distance_km, delay_s))
