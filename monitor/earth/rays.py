"""Travel times of seismic phases in a one-dimensional velocity model, by the tau-p method.

The model is cut into thin cells of constant velocity, after the earth-flattening transform if the
earth is curved. The travel time of a ray of slowness p is then tau(p) + p * distance:

- For a ray that leaves the source upward, the travel time is the maximum of that over all p.
- A ray that leaves downward runs as a head wave along the top of a cell faster than all above it,
  and the earliest head wave is the arrival. A ray that turns in a gradient is the limiting case of
  such head waves. A low-velocity zone has no such cell.
"""

from typing import NamedTuple

import numpy as np

from monitor.earth.geodesy import EARTH_RADIUS_KM
from monitor.earth.models import BOTTOM_KM, Model
from monitor.errors import OnsetdError
from monitor.kernels.compiled import Floats

MAX_DEPTH_KM = 300.0
MAX_DISTANCE_KM = 1000.0

PHASES = (
    *("P", "S", "S-P", "P-direct", "P-head", "S-direct", "S-head"),
    *("pP", "sP", "PP", "pPP", "PPP"),
)

# For each surface reflection: the wave type that leaves the source, +1 if it leaves upward or -1 if
# downward, and how often the ray crosses the depths between the surface and its turning point.
_REFLECTIONS = {
    "pP": ("P", 1, 2),
    "sP": ("S", 1, 2),
    "PP": ("P", -1, 4),
    "pPP": ("P", 1, 4),
    "PPP": ("P", -1, 6),
}
_TAKE_OFF_SINES = np.sin(np.linspace(0, np.pi / 2, 160))
_CELL_EDGES_KM = np.concatenate(
    [np.arange(-10, 60, 0.25), np.arange(60, 160, 1.0), np.arange(160, BOTTOM_KM + 1, 4.0)]
)
# The smallest velocity ratio that counts as a discontinuity. A smaller step between two layers is
# taken to be rounding in the model's file.
_MIN_VELOCITY_CONTRAST = 1.005


class Crossover(NamedTuple):
    """A crossover distance, beyond which the head wave in the layer at `top_km` arrives first."""

    top_km: float
    distance_km: float


class _Refractors:
    """The cells that can carry a head wave, each with the ray that is critically refracted there.

    Each ray's delay time (tau) and horizontal distance are summed from the surface to every cell.
    """

    def __init__(self, thickness: Floats, turning: Floats, crossing: Floats) -> None:
        fastest_above = np.minimum.accumulate(np.append(np.inf, turning[:-1]))
        self.cells = np.flatnonzero(turning < fastest_above)
        self.p = turning[self.cells]
        vertical = np.sqrt(np.maximum(crossing**2 - self.p[:, None] ** 2, 1e-30))
        self._rates = np.stack([vertical, self.p[:, None] / vertical])
        self._sums = np.zeros((2, len(self.p), len(thickness) + 1))
        np.cumsum(self._rates * thickness, axis=2, out=self._sums[:, :, 1:])
        self.whole = self._sums[:, np.arange(len(self.p)), self.cells]

    def down_to(self, cell: int, inside_km: float) -> Floats:
        """Return each ray's delay time and distance from the surface to a point inside a cell."""
        return np.asarray(self._sums[:, :, cell] + self._rates[:, :, cell] * inside_km)


class Rays:
    """Travel times to a receiver at the top of `model`, on a spherical earth unless `flat` is set.

    The time is NaN at a distance where the phase does not exist. A source depth outside the model
    raises OnsetdError.
    """

    def __init__(self, model: Model, flat: bool = False) -> None:
        self.model, self.flat, self.top_km = model, flat, model.top_km
        depths, vp, vs = np.array(model.nodes, float).T
        edges = np.union1d(_CELL_EDGES_KM, depths)
        self._edges = edges[(edges >= model.top_km) & (edges <= BOTTOM_KM)]
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        shrink = 1.0 if flat else 1 - middles / EARTH_RADIUS_KM
        self._stretch = np.ones_like(middles) / shrink
        self._thickness = np.diff(self._edges) * self._stretch
        self._slowness = {
            "P": shrink / np.interp(middles, depths, vp),
            "S": shrink / np.interp(middles, depths, vs),
        }
        self._refractors = {
            legs: _Refractors(self._thickness, self._slowness[legs[0]], self._slowness[legs[1]])
            for legs in ("PP", "SS", "PS")
        }
        contrast = np.maximum(vp[1:] / vp[:-1], vp[:-1] / vp[1:])
        self._interfaces = depths[1:][(np.diff(depths) == 0) & (contrast > _MIN_VELOCITY_CONTRAST)]

    def surface_velocity(self, wave: str) -> float:
        return float(1 / self._slowness[wave][0])

    def times(self, phase: str, depth_km: float, distances_km: Floats) -> Floats:
        if phase == "S-P":
            return self.times("S", depth_km, distances_km) - self.times("P", depth_km, distances_km)
        if phase in _REFLECTIONS:
            delay, critical_distance, p, _ = self._refracted(*_REFLECTIONS[phase], "P", depth_km)
            return _earliest(delay, critical_distance, p, distances_km)
        wave, _, branch = phase.partition("-")
        delay, critical_distance, p, layer = self._refracted(wave, -1, 2, wave, depth_km)
        keep = {"": layer >= 0, "direct": layer == 0, "head": layer > 0}[branch]
        times = _earliest(delay[keep], critical_distance[keep], p[keep], distances_km)
        if branch == "head":
            return times
        return np.fmin(times, self._upward(wave, depth_km, distances_km))

    def first_distance_km(self, phase: str, depth_km: float) -> float:
        """Return the shortest distance at which a surface reflection such as pP exists."""
        return float(self._refracted(*_REFLECTIONS[phase], "P", depth_km)[1].min(initial=np.inf))

    def crossovers(self, wave: str, depth_km: float) -> list[Crossover]:
        distances = np.arange(0, MAX_DISTANCE_KM, 0.1)
        delay, critical_distance, p, layer = self._refracted(wave, -1, 2, wave, depth_km)
        tops = self._interfaces[self._interfaces > depth_km]
        curves = [self.times(f"{wave}-direct", depth_km, distances)] + [
            _earliest(delay[layer == n], critical_distance[layer == n], p[layer == n], distances)
            for n in range(1, len(tops) + 1)
        ]
        first = np.nanargmin(curves, axis=0)
        return [
            Crossover(float(tops[n - 1]), float(distances[np.argmax(first == n)]))
            for n in np.unique(first[first > 0])
        ]

    def _source(self, depth_km: float) -> tuple[int, float]:
        """Return the index of the source's cell, and the source's flattened depth within that cell.

        A source on the boundary between two cells belongs to the upper one.
        """
        if not self.top_km <= depth_km <= MAX_DEPTH_KM:
            limits = f"{self.top_km:g} to {MAX_DEPTH_KM:g} km"
            raise OnsetdError(f"depth {depth_km:g} km is outside the model's range, {limits}")
        cell = max(int(np.searchsorted(self._edges, depth_km)) - 1, 0)
        return cell, (depth_km - self._edges[cell]) * self._stretch[cell]

    def _upward(self, wave: str, depth_km: float, distances_km: Floats) -> Floats:
        cell, inside = self._source(depth_km)
        slowness = self._slowness[wave][: cell + 1]
        p = _TAKE_OFF_SINES * slowness.min()
        vertical = np.sqrt(np.maximum(slowness**2 - p[:, None] ** 2, 0))
        delay = vertical @ np.append(self._thickness[:cell], inside)
        times: Floats = (delay[:, None] + p[:, None] * distances_km).max(axis=0)
        return times

    def _refracted(
        self, first: str, direction: int, crossings: int, wave: str, depth_km: float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return each head wave's delay time, critical distance, slowness and layer.

        Layers are counted downward from the source's, which is 0.
        """
        cell, inside = self._source(depth_km)
        rays = self._refractors[wave * 2]
        leg = self._refractors[wave + first].down_to(cell, inside)
        # In sP, the S leg can leave the source with a slowness at which P turns above the source.
        usable = (
            rays.cells > cell if first == wave else rays.p < self._slowness[first][: cell + 1].min()
        )
        delay, critical_distance = (crossings * rays.whole + direction * leg)[:, usable]
        below = self._interfaces[self._interfaces > depth_km]
        layer = np.searchsorted(below, self._edges[rays.cells[usable]], side="right")
        return delay, critical_distance, rays.p[usable], layer.astype(float)


def _earliest(delay: Floats, critical_distance: Floats, p: Floats, distances: Floats) -> Floats:
    times = delay[:, None] + p[:, None] * distances
    times[critical_distance[:, None] > distances] = np.inf
    earliest = times.min(axis=0, initial=np.inf)
    return np.where(np.isfinite(earliest), earliest, np.nan)
