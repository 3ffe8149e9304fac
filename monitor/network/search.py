"""The global search: a coarse grid over all that is in range, refined where it scores best.

The grid is even in asinh(distance), so its cells are small near the first reading's station and
large far away, and a network of any size needs the same number of them.
"""

from functools import cache
from itertools import product

import numpy as np

from monitor.compiled import Floats, kernel
from monitor.config.processing import NetworkSettings
from monitor.earth.travel_times import Tables
from monitor.network.kernels import EAST, NORTH, score_cells

_LEVELS = 5
_BEAM = 12
_SIDE, _DEPTHS = 14, 4
_DEPTH_SCALE_KM = 10.0
_CORNERS = np.array(list(product((-0.25, 0.25), repeat=3)))
_DISTANCE_COST, _DEPTH_COST = 0.7, 0.8


@cache
def _first_grid() -> Floats:
    across, down = (np.arange(_SIDE) + 0.5) * 2 / _SIDE - 1, (np.arange(_DEPTHS) + 0.5) / _DEPTHS
    return np.array(list(product(across, across, down)))


@kernel
def _cells(points: Floats, scales: Floats, shift: Floats, size: Floats) -> Floats:
    """Points of the grid as `score_cells` takes them."""
    cells = np.zeros((4, len(points)))
    for c in range(len(points)):
        for axis in range(3):
            growth = np.exp(points[c, axis])
            cells[axis, c] = (growth - 1 / growth) / 2 * scales[axis] + shift[axis]
            cells[3, c] += ((growth + 1 / growth) / 2 * scales[axis] * size[axis]) ** 2
        cells[3, c] = np.sqrt(cells[3, c]) / 4
    return cells


@kernel
def _with_priors(fits: Floats, points: Floats, usual_depth: float) -> Floats:
    """Of two cells that fit alike, the nearer and the one at the usual depth is likelier."""
    scores = np.empty(len(fits))
    for c in range(len(fits)):
        far, deep = np.sqrt(points[c, 0] ** 2 + points[c, 1] ** 2), abs(points[c, 2] - usual_depth)
        scores[c] = fits[c] - _DISTANCE_COST * far - _DEPTH_COST * deep
    return scores


def search(
    tables: Tables, settings: NetworkSettings, readings: Floats, enough: float = -np.inf
) -> tuple[Floats, float] | None:
    """The best source and its score; None as soon as no cell can score `enough`.

    `readings` are as `score_cells` takes them.
    """
    centre = readings[0, [EAST, NORTH]]
    spread = np.hypot(*(readings[:, [EAST, NORTH]] - centre).T)
    scale_km = min(max(float(spread.sum()) / len(spread) / 2, 3.0), 60.0)
    scales = np.array([scale_km, scale_km, _DEPTH_SCALE_KM])
    depth_range = settings.max_depth_km - tables.top_km
    extent = np.arcsinh(np.array([settings.max_distance_km] * 2 + [depth_range]) / scales)
    points, size = _first_grid() * extent, extent * [2 / _SIDE, 2 / _SIDE, 1 / _DEPTHS]
    shift = np.array([*centre, tables.top_km])
    usual_depth = np.arcsinh((settings.prior_depth_km - tables.top_km) / _DEPTH_SCALE_KM)
    for _ in range(_LEVELS):
        cells, out = _cells(points, scales, shift, size), np.empty((2, len(points)))
        score_cells(tables.times, tables.layout, cells, readings, settings.model_error, out)
        scores = _with_priors(out[0], points, usual_depth)
        best = (-scores).argsort()[:_BEAM]
        if out[0, best].max() < enough:
            return None
        points, size = (points[best, None] + _CORNERS * size).reshape(-1, 3), size / 2
    return np.append(cells[:3, best[0]], out[1, best[0]]), float(scores[best[0]])
