"""Tables of the first-arrival times of P and S, on a grid of depth and distance.

A table is built once for each velocity model, and cached on disk.
"""

import hashlib
import io
import logging
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from monitor.earth import rays as rays_module
from monitor.earth.models import Model
from monitor.earth.rays import MAX_DEPTH_KM, MAX_DISTANCE_KM, Rays
from monitor.kernels.compiled import Floats
from monitor.system.disk import cache_folder, write_atomically

logger = logging.getLogger(__name__)

# The numbers of grid rows and columns. They give a spacing of about 0.5 km at a depth of 10 km, and
# of 0.7 km at a distance of 20 km.
_DEPTHS, _DISTANCES = 241, 401


class Grid(NamedTuple):
    """The depths and distances of a travel-time table.

    Row `i` is for the depth `top_km + (i * depth_step)^2`, and column `j` for the distance `(j *
    distance_step)^2`. So the grid is finest near the station, where travel times curve most.
    """

    top_km: float
    depth_step: float
    distance_step: float
    # The velocities at the top of the model, in km/s, used to correct for a station's elevation.
    top_vp: float
    top_vs: float


class TravelTimeTable:
    """First-arrival times as `times[phase, row, column]` on `grid`. Phase 0 is P, and 1 is S.

    With `flat`, the earth's curvature is ignored. A cached table that cannot be read is built
    again.
    """

    def __init__(self, model: Model, flat: bool) -> None:
        self.rays = Rays(model, flat)
        self.top_km = model.top_km
        depth_step = np.sqrt(MAX_DEPTH_KM - self.top_km) / (_DEPTHS - 1)
        distance_step = np.sqrt(MAX_DISTANCE_KM) / (_DISTANCES - 1)
        velocities = [self.rays.surface_velocity(wave) for wave in "PS"]
        self.grid = Grid(*map(float, (self.top_km, depth_step, distance_step, *velocities)))
        self.depths_km = self.top_km + (np.arange(_DEPTHS) * depth_step) ** 2
        self.distances_km = (np.arange(_DISTANCES) * distance_step) ** 2
        self.times = self._load_or_build()

    def _load_or_build(self) -> Floats:
        # The source of rays.py is part of the key, so tables built by other code are never reused.
        recipe = repr((self.rays.model, self.rays.flat, _DEPTHS, _DISTANCES)).encode()
        key = hashlib.sha256(recipe + Path(rays_module.__file__).read_bytes()).hexdigest()[:24]
        path = cache_folder() / f"traveltimes-{key}.npy"
        try:
            times: Floats = np.load(path)
        except (OSError, ValueError, EOFError):
            depths = np.minimum(self.depths_km, MAX_DEPTH_KM)
            times = np.array(
                [[self.rays.times(wave, z, self.distances_km) for z in depths] for wave in "PS"]
            )
            _save(path, times)
        return times


def _save(path: Path, times: Floats) -> None:
    try:
        file = io.BytesIO()
        np.save(file, times)
        write_atomically(path, file.getvalue())
    except OSError as error:
        logger.info("travel-time tables will be built at every start: %s", error)


@lru_cache(maxsize=8)
def table_for(model: Model, flat: bool = False) -> TravelTimeTable:
    return TravelTimeTable(model, flat)
