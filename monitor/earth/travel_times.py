"""First-arrival times of P and S on a grid, built once for each model and kept on disk."""

import hashlib
import io
import logging
from functools import lru_cache
from pathlib import Path

import numpy as np

from monitor.compiled import Floats
from monitor.disk import cache_folder, write_atomically
from monitor.earth import rays as rays_module
from monitor.earth.models import Model
from monitor.earth.rays import MAX_DEPTH_KM, MAX_DISTANCE_KM, Rays

logger = logging.getLogger(__name__)

_DEPTHS, _DISTANCES = 241, 401


class Tables:
    """`times[wave, i, j]` is for the depth `top + (i * depth_step)^2` and the distance
    `(j * distance_step)^2`, so the grid is finest near the station, where times curve most.
    """

    def __init__(self, model: Model, flat: bool) -> None:
        self.rays = Rays(model, flat)
        self.top_km = model.top_km
        depth_step = np.sqrt(MAX_DEPTH_KM - self.top_km) / (_DEPTHS - 1)
        distance_step = np.sqrt(MAX_DISTANCE_KM) / (_DISTANCES - 1)
        speeds = [self.rays.surface_velocity(wave) for wave in "PS"]
        self.layout = np.array([self.top_km, depth_step, distance_step, *speeds])
        self.depths_km = self.top_km + (np.arange(_DEPTHS) * depth_step) ** 2
        self.distances_km = (np.arange(_DISTANCES) * distance_step) ** 2
        self.times = self._load_or_build()

    def _load_or_build(self) -> Floats:
        # The ray code is part of the key, so an upgrade never reads the tables of another.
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
def tables_for(model: Model, flat: bool = False) -> Tables:
    return Tables(model, flat)
