"""A hypocenter from three stations in a layered crust (Tsumura).

P against S-P gives the origin time. For an assumed depth the tables turn each travel time into a
straight-line distance; the three spheres meet at a new depth, and the round repeats.
"""

import math
from collections.abc import Sequence

import numpy as np

from monitor.compiled import Floats
from monitor.errors import OnsetdError
from monitor.network.kernels import EAST, ELEVATION, NORTH, TIME
from monitor.network.locator import Frame, Locator, Use
from monitor.network.observations import P, S

FIRST_DEPTH_KM = 5.0

_MOST_ROUNDS = 12
_SETTLED_KM = 0.1
_THINNEST_TRIANGLE = 0.05


class NoConvergenceError(OnsetdError):
    """Its text says why the method gave no hypocenter."""


def three_station_sources(locator: Locator, frame: Frame, uses: Sequence[Use]) -> list[Floats]:
    """The source after each round, from the first three stations with P. The last is the answer."""
    p_uses = sorted((use for use in uses if use.wave == P), key=lambda use: use.observation.time)
    s_uses = {use.observation.site: use for use in uses if use.wave == S}
    p_uses = sorted(p_uses, key=lambda use: use.observation.site not in s_uses)[:3]
    paired = [n for n, use in enumerate(p_uses) if use.observation.site in s_uses]
    if len(p_uses) < 3 or not paired:
        raise NoConvergenceError("it needs P at three stations, and S at one of them")
    rows = locator.rows(frame, p_uses)
    s_rows = locator.rows(frame, [s_uses[p_uses[n].observation.site] for n in paired])
    s_minus_p = s_rows[:, TIME] - rows[paired, TIME]
    places, heights = rows[:, [EAST, NORTH]], rows[:, ELEVATION]
    sides = places[1:] - places[0]
    if abs(np.linalg.det(sides)) <= _THINNEST_TRIANGLE * (sides**2).sum(axis=1).max():
        raise NoConvergenceError("the three stations stand in a line")

    source, sources = np.array([*places.mean(axis=0), FIRST_DEPTH_KM, 0.0]), []
    for _ in range(_MOST_ROUNDS):
        p_travel, s_travel = (locator.predict(source, r)[:, 0] for r in (rows[paired], s_rows))
        origin = float(np.mean(rows[paired, TIME] - s_minus_p * p_travel / (s_travel - p_travel)))
        radii = [_radius(locator, row, source[2], row[TIME] - origin) for row in rows]
        east, north, depth_squared = _meet(places, heights, np.array(radii), source[2])
        depth = math.sqrt(max(depth_squared, 0)) - heights.mean()
        moved, source = abs(depth - source[2]), np.array([east, north, depth, origin])
        source[2] = min(max(depth, locator.tables.top_km), locator.settings.max_depth_km)
        sources.append(source)
        if moved < _SETTLED_KM and depth_squared > 0:
            return sources
    if depth <= locator.tables.top_km:
        raise NoConvergenceError("the three spheres do not meet below the surface")
    raise NoConvergenceError(f"the depth did not settle in {_MOST_ROUNDS} rounds")


def _radius(locator: Locator, row: Floats, depth: float, travel_s: float) -> float:
    """The straight-line distance of a source at that depth whose P takes that long."""
    distances = locator.tables.distances_km[::2]
    ring = np.tile(row, (len(distances), 1))
    ring[:, EAST], ring[:, NORTH] = distances, 0.0
    times = locator.predict(np.array([0, 0, depth, 0.0]), ring)[:, 0]
    radii = np.hypot(distances, depth + row[ELEVATION])
    return float(np.interp(travel_s, np.append(0, times), np.append(0, radii)))


def _meet(
    places: Floats, heights: Floats, radii: Floats, depth: float
) -> tuple[float, float, float]:
    """The epicentre where the common chords cross, and the squared depth below the stations."""
    level = radii**2 - (depth + heights) ** 2 + (depth + heights.mean()) ** 2
    constants = (places**2).sum(axis=1) - level
    epicentre = np.linalg.solve(2 * (places[1:] - places[0]), constants[1:] - constants[0])
    east, north = epicentre.tolist()
    return east, north, float(level[0] - ((epicentre - places[0]) ** 2).sum())
