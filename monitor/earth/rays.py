"""Travel times of seismic phases in a one-dimensional velocity model, by the tau-p method.

The model is cut into thin cells of constant velocity, after the earth-flattening transform if the
earth is curved. The travel time of a ray of slowness p is then tau(p) + p * distance:

- For the direct ray, the travel time is the maximum of that over all p.
- A ray that dives below both the source and the sensor runs as a head wave along the top of a cell
  faster than all on its way, and the earliest head wave is the arrival. A ray that turns in a
  gradient is the limiting case of such head waves. A low-velocity zone has no such cell.
"""

from typing import Any, NamedTuple

import numpy as np

from monitor.earth.geodesy import EARTH_RADIUS_KM
from monitor.earth.models import BOTTOM_KM, Model
from monitor.errors import OnsetdError
from monitor.kernels.compiled import Floats, Integers

MIN_DEPTH_KM, MAX_DEPTH_KM = -10.0, 300.0
MAX_DISTANCE_KM = 1000.0

BRANCHES = {"g": (0.0, 6.45), "b": (6.45, 7.5), "n": (7.5, np.inf)}
"""The range of Vp in km/s, in the rock where Pg, Pb and Pn bottom, and likewise Sg, Sb and Sn.

IASPEI defines them by the upper crust, the lower crust and the mantle, which a model does not name.
"""

CRUSTAL_PHASES = tuple(wave + branch for branch in BRANCHES for wave in "PS")
PHASES = (
    *("P", "S", "S-P", "P-direct", "P-head", "S-direct", "S-head", *CRUSTAL_PHASES),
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
    [np.arange(MIN_DEPTH_KM, 60, 0.25), np.arange(60, 160, 1.0), np.arange(160, BOTTOM_KM + 1, 4.0)]
)
# The smallest velocity ratio that counts as a discontinuity. A smaller step between two layers is
# taken to be rounding in the model's file.
_MIN_VELOCITY_CONTRAST = 1.005
# The step over which a travel time is differentiated.
_STEP_KM = 0.05


class Crossover(NamedTuple):
    """A crossover distance, beyond which the head wave in the layer at `top_km` arrives first."""

    top_km: float
    distance_km: float


class _Refractors:
    """The cells that can carry a head wave, each with the ray that is critically refracted there.

    Each ray's delay time (tau) and horizontal distance are summed from the top of the cell `first`,
    where the sensor is, to every cell. Above the sensor the sums are negative.
    """

    def __init__(self, thickness: Floats, turning: Floats, crossing: Floats, first: int) -> None:
        fastest_above = np.minimum.accumulate(np.append(np.inf, turning[first:-1]))
        self.cells = first + np.flatnonzero(turning[first:] < fastest_above)
        self.p = turning[self.cells]
        vertical = np.sqrt(np.maximum(crossing**2 - self.p[:, None] ** 2, 0))
        self._rates = np.stack([vertical, self.p[:, None] / np.where(vertical, vertical, np.inf)])
        self._sums = np.zeros((2, len(self.p), len(thickness) + 1))
        np.cumsum(self._rates * thickness, axis=2, out=self._sums[:, :, 1:])
        self._sums -= self._sums[:, :, first, None]
        self.whole = self._sums[:, np.arange(len(self.p)), self.cells]

    def down_to(self, cell: int, inside_km: float) -> Floats:
        """Return each ray's delay time and distance from the sensor to a point inside a cell."""
        return np.asarray(self._sums[:, :, cell] + self._rates[:, :, cell] * inside_km)


class _HeadWaves(NamedTuple):
    delay: Floats
    critical_distance: Floats
    p: Floats
    cells: Integers

    def earliest(self, distances: Floats, keep: Any = True) -> Floats:
        """Return the time of the first of those to `keep`, or NaN where none of them exists."""
        keep = keep & (self.critical_distance <= distances.max(initial=0))
        times = self.p[keep, None] * distances + self.delay[keep, None]
        exists = self.critical_distance[keep, None] <= distances
        earliest = times.min(axis=0, initial=np.inf, where=exists)
        return np.where(np.isfinite(earliest), earliest, np.nan)


class Rays:
    """Travel times to a sensor, on a spherical earth unless `flat` is set.

    The sensor is at the top of `model`, unless `sensor_km` gives its depth. The top layer then
    continues upward, and there is no surface to reflect pP. The time is NaN at a distance where the
    phase does not exist. A source depth outside the model raises OnsetdError.
    """

    def __init__(self, model: Model, flat: bool = False, sensor_km: float | None = None) -> None:
        self.model, self.flat = model, flat
        self.top_km = model.top_km if sensor_km is None else MIN_DEPTH_KM
        sensor_km = model.top_km if sensor_km is None else sensor_km
        depths, vp, vs = np.array(model.nodes, float).T
        edges = np.union1d(_CELL_EDGES_KM, [*depths, sensor_km])
        self._edges = edges[(edges >= self.top_km) & (edges <= BOTTOM_KM)]
        self._sensor = int(np.searchsorted(self._edges, sensor_km))
        middles = (self._edges[1:] + self._edges[:-1]) / 2
        shrink = 1.0 if flat else 1 - middles / EARTH_RADIUS_KM
        self._stretch = np.ones_like(middles) / shrink
        self._thickness = np.diff(self._edges) * self._stretch
        self._vp = np.interp(middles, depths, vp)
        self._slowness = {"P": shrink / self._vp, "S": shrink / np.interp(middles, depths, vs)}
        self._refractors: dict[str, _Refractors] = {}
        self._interfaces = np.array(model.interfaces_km(_MIN_VELOCITY_CONTRAST))

    def times(self, phase: str, depth_km: float, distances_km: Floats) -> Floats:
        if phase == "S-P":
            return self.times("S", depth_km, distances_km) - self.times("P", depth_km, distances_km)
        if phase in _REFLECTIONS:
            return self._head_waves(*_REFLECTIONS[phase], "P", depth_km).earliest(distances_km)
        wave, branch = phase[0], phase[1:]
        heads = self._head_waves(wave, -1, 2, wave, depth_km)
        keep: Any = True
        has_direct = branch != "-head"
        if branch in BRANCHES:
            least, most = BRANCHES[branch]
            keep = (self._vp[heads.cells] >= least) & (self._vp[heads.cells] < most)
            has_direct = self._vp[self._source(depth_km)[0]] >= least
        elif branch:
            keep = (self._layers(heads, depth_km) == 0) == has_direct
        times = heads.earliest(distances_km, keep)
        return np.fmin(times, self._direct(wave, depth_km, distances_km)) if has_direct else times

    def takeoffs_deg(self, wave: str, depth_km: float, distances_km: Floats) -> Floats:
        """Return the angle from straight down at which each first arrival leaves the source."""
        depth_km = min(max(depth_km, self.top_km + _STEP_KM), MAX_DEPTH_KM)
        here, farther = np.split(
            self.times(wave, depth_km, np.append(distances_km, distances_km + _STEP_KM)), 2
        )
        # The slowness vector at the source is the gradient of the travel time.
        higher = self.times(wave, depth_km - _STEP_KM, distances_km)
        return np.asarray(np.degrees(np.arctan2(farther - here, higher - here)))

    def first_distance_km(self, phase: str, depth_km: float) -> float:
        """Return the shortest distance at which a surface reflection such as pP exists."""
        heads = self._head_waves(*_REFLECTIONS[phase], "P", depth_km)
        return float(heads.critical_distance.min(initial=np.inf))

    def crossovers(self, wave: str, depth_km: float) -> list[Crossover]:
        distances = np.arange(0, MAX_DISTANCE_KM, 0.1)
        heads = self._head_waves(wave, -1, 2, wave, depth_km)
        tops, layers = self._interfaces[self._interfaces > depth_km], self._layers(heads, depth_km)
        curves = [self.times(f"{wave}-direct", depth_km, distances)] + [
            heads.earliest(distances, layers == n) for n in range(1, len(tops) + 1)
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

    def _between(self, depth_km: float) -> tuple[slice, Floats]:
        """Return the cells from a source to the sensor, and how much of each lies between them."""
        cell, inside = self._source(depth_km)
        cells = slice(min(cell, self._sensor), max(cell + 1, self._sensor))
        thickness = self._thickness[cells].copy()
        own = cell - cells.start
        thickness[own] = inside if cell >= self._sensor else thickness[own] - inside
        return cells, thickness

    def _direct(self, wave: str, depth_km: float, distances_km: Floats) -> Floats:
        cells, thickness = self._between(depth_km)
        slowness = self._slowness[wave][cells]
        p = _TAKE_OFF_SINES * slowness.min()
        delay = np.sqrt(np.maximum(slowness**2 - p[:, None] ** 2, 0)) @ thickness
        times: Floats = (p[:, None] * distances_km + delay[:, None]).max(axis=0)
        return times

    def _head_waves(
        self, first: str, direction: int, crossings: int, wave: str, depth_km: float
    ) -> _HeadWaves:
        """Return the head waves of type `wave`, which leave the source as type `first`."""
        rays = self._refractors_of(wave, wave)
        leg = self._refractors_of(wave, first).down_to(*self._source(depth_km))
        usable = rays.p < self._slowness[first][self._between(depth_km)[0]].min()
        delay, critical_distance = (crossings * rays.whole + direction * leg)[:, usable]
        return _HeadWaves(delay, critical_distance, rays.p[usable], rays.cells[usable])

    def _refractors_of(self, turning: str, crossing: str) -> _Refractors:
        if (legs := turning + crossing) not in self._refractors:
            slownesses = self._slowness[turning], self._slowness[crossing]
            self._refractors[legs] = _Refractors(self._thickness, *slownesses, self._sensor)
        return self._refractors[legs]

    def _layers(self, heads: _HeadWaves, depth_km: float) -> Integers:
        """Return the layer of each head wave, counted downward from the source's, which is 0."""
        below = self._interfaces[self._interfaces > depth_km]
        return np.searchsorted(below, self._edges[heads.cells], side="right")
