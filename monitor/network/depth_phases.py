"""Depth from reflections at the surface near the source (Sagisaka and Takehana).

The delay of pP after P grows with depth and hardly depends on distance. The phase exists only
beyond a distance that also grows with depth, so where it is seen and where it is not both count.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.earth.depth_phases import DEPTHS_KM, DelayReading, DelayTable, delay_table
from monitor.earth.rays import Rays
from monitor.network.locator import DepthReading, Solution
from monitor.network.observations import Observation, P

LEAST_STATIONS = 3
REGIONAL_KM = 60.0

_READING_ERROR_S = 0.3
_MODEL_ERROR = 0.08
_EDGE_SHARE = 0.12
_ABSENCE_COST = 1.2
_EARLIEST_DELAY_S = 1.0


def _beyond(table: DelayTable, distance_km: float) -> Floats:
    return (distance_km / table.first_distances_km - 1) / _EDGE_SHARE


def depth_from_readings(rays: Rays, readings: Sequence[DelayReading]) -> DepthReading:
    """At least one reading must have a delay."""
    misfit, residuals = np.zeros_like(DEPTHS_KM), []
    for distance, delay, phase in readings:
        delays = delay_table(rays, phase)
        beyond = _beyond(delays, distance)
        if delay is None:
            misfit += _ABSENCE_COST * np.clip(beyond, 0, 1)
        else:
            misfit += np.minimum(beyond, 0) ** 2 / 2
            residuals.append(delay - delays.at(distance))
    # An error of the model shifts all delays together, so more readings do not average it away.
    shift = np.median(residuals, axis=0)
    usual_s = float(np.median([r.delay_s for r in readings if r.delay_s is not None]))
    misfit += shift**2 / (
        2 * ((_MODEL_ERROR * usual_s) ** 2 + _READING_ERROR_S**2 / len(residuals))
    )
    misfit += np.log1p(((np.array(residuals) - shift) / _READING_ERROR_S) ** 2 / 2).sum(axis=0)
    best = DEPTHS_KM[np.argmin(misfit)]
    likelihood = np.exp(misfit.min() - misfit) * np.gradient(DEPTHS_KM)
    error = math.sqrt(likelihood @ (DEPTHS_KM - best) ** 2 / likelihood.sum())
    return DepthReading(float(best), max(error, 0.5))


class Reflection(NamedTuple):
    observation: Observation
    phase: str
    distance_km: float
    delay_s: float


def find_reflections(rays: Rays, solution: Solution, owner: object) -> list[Reflection]:
    """Later onsets in the P coda that agree on one depth. Empty unless enough stations do."""
    stations = []
    for (first, wave), offset in zip(solution.uses, solution.offsets_km.tolist(), strict=True):
        if wave == P and (distance := math.hypot(*offset)) >= REGIONAL_KM:
            travel_s = first.time - solution.time
            later = first.site.between(first.time + _EARLIEST_DELAY_S, first.time + 0.6 * travel_s)
            later = [o for o in later if o.wave == P and o.owner in (None, owner)]
            stations.append((first, distance, later))
    if sum(bool(later) for _, _, later in stations) < LEAST_STATIONS:
        return []

    # The arrival times' own idea of the depth keeps a chance agreement far from it out.
    spread = 3 + 2 * math.sqrt(solution.covariance[2, 2])
    support = -(((DEPTHS_KM - solution.depth_km) / spread) ** 2) / 2
    options = []
    for first, distance, later in stations:
        # Behind a head wave comes the direct wave, which says nothing of the kind.
        crustal = [
            rays.times(p, solution.depth_km, np.array([distance]))[0] for p in ("P-direct", "P")
        ]
        delays = [o.time - first.time for o in later]
        for phase, worth in (("pP", 3.0), ("sP", 2.5)):
            table = delay_table(rays, phase)
            expected, exists = table.at(distance), _beyond(table, distance) > 0
            fits = [
                (
                    np.where(
                        exists, worth - ((delay - expected) / _READING_ERROR_S) ** 2 / 2, -1.0
                    ),
                    Reflection(onset, phase, distance, delay),
                )
                for onset, delay in zip(later, delays, strict=True)
                if abs(delay - (crustal[0] - crustal[1])) > _READING_ERROR_S
            ]
            support += np.max([-0.3 * exists, *(fit for fit, _ in fits)], axis=0)
            options.append(fits)
    best = int(np.argmax(support))
    chosen = [max(fits, key=lambda fit: fit[0][best]) for fits in options if fits]
    found = {r.observation: r for fit, r in chosen if fit[best] > 0.5}
    enough = are_enough(found.values(), len(stations) / 3) and support[best] > 6
    return list(found.values()) if enough else []


def are_enough(reflections: Iterable[Reflection], least: float = 0) -> bool:
    return len({r.observation.site for r in reflections}) >= max(LEAST_STATIONS, least)


def depth_from_reflections(rays: Rays, reflections: Iterable[Reflection]) -> DepthReading:
    return depth_from_readings(
        rays, [DelayReading(r.distance_km, r.delay_s, r.phase) for r in reflections]
    )


def reflection_residual_s(rays: Rays, reflection: Reflection, depth_km: float) -> float:
    expected = delay_table(rays, reflection.phase).at(reflection.distance_km)
    return reflection.delay_s - float(np.interp(depth_km, DEPTHS_KM, expected))
