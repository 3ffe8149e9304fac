"""The focal mechanism from the first motions of P.

After Hardebeck and Shearer (2002), BSSA 92, 2264: a grid search that allows for wrong polarities
and uncertain take-off angles, the mean of the mechanisms that fit, and a quality from the scatter.
They repeat the search with random angles. Here each first motion has a probability instead, which
is near a half if an error of its angle could take it across a nodal plane.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from monitor.core.codes import station_of
from monitor.earth.double_couples import DoubleCouple, rays_of
from monitor.earth.rays import Rays
from monitor.kernels.compiled import Floats
from monitor.messages import Arrival, Event, Mechanism

# A mechanism needs this many first motions, with no wider gap of azimuth between them. Only the
# nearest stations count, which bounds the work.
_FEWEST_MOTIONS, _WIDEST_GAP_DEG, _MOST_MOTIONS = 8, 120.0, 100
# The share of first motions that are misread, or come from a reversed sensor.
_WRONG_SHARE = 0.1
# The error of a ray's direction, and the further error that a 1-D model gives its take-off angle.
_DIRECTION_ERROR_DEG, _TAKEOFF_ERROR_DEG = 4.0, 8.0
# Neighbouring rays err together, so each first motion counts as this much of an independent one.
# The errors and qualities are then about those of the authors' program, HASH.
_INDEPENDENT_SHARE = 0.35
# The grid has this many tension axes, and this many turns about each: a step of about 10°.
_AXES, _TURNS = 200, 18
# The mean is taken this many times, each over the mechanisms whose planes lie this near the last.
_MEANS, _NEAR_DEG = 3, 45.0
# For each quality: the largest error in degrees, the largest misfit, and the least probability
# that the true mechanism is near. Anything worse is D.
_QUALITIES = {"A": (25, 0.15, 0.8), "B": (35, 0.2, 0.6), "C": (45, 0.3, 0.5)}
_RIGHT_ANGLE_DEG = 90.0
_GOLDEN_ANGLE_DEG = 137.507764


class FirstMotion(NamedTuple):
    """`sign` is 1 for up and -1 for down. `error_deg` is what the source's errors add."""

    azimuth_deg: float
    takeoff_deg: float
    sign: int
    error_deg: float = 0.0


def with_mechanism(event: Event, rays: Rays) -> Event:
    """Return an event with its arrivals' take-off angles, and its mechanism if it can have one."""
    takeoffs: dict[str, float] = {}
    for wave in "PS":
        if own := [a for a in event.arrivals + event.weak_arrivals if a.phase == wave]:
            angles = rays.takeoffs_deg(wave, event.depth_km, np.array([a.distance_km for a in own]))
            takeoffs |= zip((a.pick_id for a in own), angles.round().tolist(), strict=True)
    arrivals, weak = (
        tuple(a.model_copy(update={"takeoff_deg": takeoffs.get(a.pick_id)}) for a in own)
        for own in (event.arrivals, event.weak_arrivals)
    )
    mechanism = focal_mechanism(_first_motions(event, arrivals))
    update = {"arrivals": arrivals, "weak_arrivals": weak, "mechanism": mechanism}
    return event.model_copy(update=update)


def _first_motions(event: Event, arrivals: Sequence[Arrival]) -> list[FirstMotion]:
    """Return those of the nearest stations. A pick that does not fit the origin is left out."""
    motions = {}
    for a in sorted(arrivals, key=lambda arrival: arrival.distance_km):
        if a.polarity and a.weight and a.takeoff_deg is not None:
            moved_km = (event.depth_error_km or 0) * math.sin(math.radians(a.takeoff_deg))
            error_deg = math.degrees(
                math.atan2(moved_km, math.hypot(a.distance_km, event.depth_km))
            )
            sign = 1 if a.polarity == "up" else -1
            motions[station_of(a.stream)] = FirstMotion(
                a.azimuth_deg, a.takeoff_deg, sign, error_deg
            )
    return list(motions.values())[:_MOST_MOTIONS]


def focal_mechanism(motions: Sequence[FirstMotion]) -> Mechanism | None:
    """Return the mechanism, or None if the first motions are too few or lie to one side."""
    if len(motions) < _FEWEST_MOTIONS:
        return None
    azimuths, takeoffs, signs, errors_deg = np.array(motions).T
    # A ray that leaves upward has the radiation of the opposite one, which leaves downward.
    lower = np.sort((azimuths + 180 * (takeoffs > _RIGHT_ANGLE_DEG)) % 360)
    if np.diff(lower, append=lower[0] + 360).max() > _WIDEST_GAP_DEG:
        return None
    rays, steeper = rays_of(azimuths, takeoffs), rays_of(azimuths, takeoffs + _RIGHT_ANGLE_DEG)
    steeper *= np.radians(np.hypot(errors_deg, _TAKEOFF_ERROR_DEG))[:, None]
    normals, slips = _grid()
    agreement = _sides(normals, rays, steeper) * _sides(slips, rays, steeper) * signs.astype("f")
    fits = np.log1p((1 - 2 * _WRONG_SHARE) * agreement).sum(axis=1)
    chances = np.exp(_INDEPENDENT_SHARE * (fits - fits.max()))
    chances /= chances.sum()

    is_near = np.ones(len(chances), bool)
    for _ in range(_MEANS):
        tensor = (normals.T * chances * is_near) @ slips
        best = DoubleCouple.nearest(tensor + tensor.T)
        apart_deg = _planes_apart_deg(best, normals, slips)
        is_near = apart_deg < _NEAR_DEG

    amplitudes = best.radiation(rays) * signs
    misfit = float(np.average(amplitudes < 0, weights=np.sqrt(np.abs(amplitudes))))
    error_deg, nearness = math.sqrt(chances @ apart_deg**2), chances @ is_near
    qualities = (
        name
        for name, (most_deg, most_misfit, least) in _QUALITIES.items()
        if error_deg <= most_deg and misfit <= most_misfit and nearness >= least
    )
    # The first motions cannot tell which plane is the fault, so the steeper one is given.
    strike, dip, rake = max(best.angles_deg(), best.auxiliary.angles_deg(), key=lambda own: own[1])
    return Mechanism(
        strike=round(strike) % 360,
        dip=round(dip),
        rake=round(rake),
        quality=next(qualities, "D"),
        error_deg=round(error_deg),
        polarity_count=len(motions),
        misfit=misfit,
    )


def _sides(normals: Floats, rays: Floats, steeper: Floats) -> Floats:
    """Return the expected side, from -1 to 1, of each plane on which each ray lies.

    `steeper` is how far each ray moves with one standard error of its take-off angle.
    """
    variances = (normals @ steeper.T.astype("f")) ** 2 + math.radians(_DIRECTION_ERROR_DEG) ** 2
    # This is close to the error function, and much quicker.
    return np.asarray(np.tanh(normals @ rays.T.astype("f") / np.sqrt(variances * (math.pi / 2))))


def _planes_apart_deg(one: DoubleCouple, normals: Floats, slips: Floats) -> Floats:
    """Return the mean angle between its nodal planes and each other's, with the slip's sense."""
    pairings = []
    for normal, slip in (one, one.auxiliary):
        cosines = np.array([normals @ normal, slips @ slip])
        cosines *= np.where(cosines.sum(axis=0) < 0, -1, 1)
        pairings.append(np.arccos(cosines.clip(-1, 1)).mean(axis=0))
    return np.asarray(np.degrees(np.minimum(*pairings)))


@cache
def _grid() -> tuple[Floats, Floats]:
    """Return the normals and slips of evenly spread double couples."""
    numbers = np.arange(_AXES, dtype=np.float64).repeat(_TURNS)
    azimuths = numbers * _GOLDEN_ANGLE_DEG
    takeoffs = np.degrees(np.arccos((numbers + 1 / 2) / _AXES))
    tensions, first = rays_of(azimuths, takeoffs), rays_of(azimuths, takeoffs + _RIGHT_ANGLE_DEG)
    turns = np.tile(np.linspace(0, math.pi, _TURNS, endpoint=False), _AXES)[:, None]
    pressures = np.cos(turns) * first + np.sin(turns) * np.cross(tensions, first)
    normals, slips = (np.array([tensions + pressures, tensions - pressures]) / math.sqrt(2)).astype(
        "f"
    )
    return normals, slips
