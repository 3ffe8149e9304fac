"""Kernel parts that interpolate in a `TravelTimeTable`, and correct for a station's elevation."""

import numpy as np

from monitor.earth.travel_times import Grid
from monitor.kernels.compiled import Floats, kernel, kernel_part


@kernel_part
def cell(value: float, step: float, count: int) -> tuple[np.uint64, float, float]:
    """Return the cell of an axis that holds a value, how far into it that lies, and its size."""
    index = min(np.floor(np.sqrt(value) / step), count - 2.0)
    size = (2 * index + 1) * step**2
    return np.uint64(index if index > 0 else 0.0), (value - (index * step) ** 2) / size, size


@kernel_part
def bracket(
    times: Floats, phase: int, row: np.uint64, down: float, column: np.uint64
) -> tuple[float, float]:
    """Return the times of a column and of the next, at a depth `down` the way through a row."""
    below, beyond = row + np.uint64(1), column + np.uint64(1)
    near, far = times[phase, row, column], times[phase, row, beyond]
    return (
        near + down * (times[phase, below, column] - near),
        far + down * (times[phase, below, beyond] - far),
    )


@kernel_part
def ray_cosine(slowness: float, velocity: float) -> float:
    """Return the cosine of a ray's angle from the vertical."""
    return float(np.sqrt(max(1 - (slowness * velocity) ** 2, 0.0)))


@kernel_part
def with_elevation(time: float, cosine: float, climb: float, drop: float) -> float:
    """Return the time of a ray that goes on straight through the top layer to the station.

    `climb` and `drop` are the times straight up from the model's top to the station, and to a
    source above that top. They cancel for a direct ray, whose cosine is 0, and add for a steep one.
    """
    legs = (climb - drop) ** 2 + (2 * cosine) ** 2 * climb * drop
    return float(np.sqrt(max(time**2 + 2 * time * (climb + drop) * cosine + legs, 0.0)))


@kernel
def travel_time(
    times: Floats, grid: Grid, phase: int, distance_km: float, depth_km: float, elevation_km: float
) -> float:
    row, down, _ = cell(max(depth_km - grid.top_km, 0.0), grid.depth_step, times.shape[1])
    column, along, width = cell(distance_km, grid.distance_step, times.shape[2])
    near, far = bracket(times, phase, row, down, column)
    velocity = grid.top_vs if phase else grid.top_vp
    climb, drop = elevation_km + grid.top_km, max(grid.top_km - depth_km, 0.0)
    cosine = ray_cosine((far - near) / width, velocity)
    return with_elevation(near + along * (far - near), cosine, climb / velocity, drop / velocity)
