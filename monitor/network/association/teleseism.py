"""Takes a solution, and says whether its P times are rather those of a distant earthquake."""

import math

import numpy as np

from monitor.compiled import Floats
from monitor.network.association import parameters
from monitor.network.location.solution import Solution
from monitor.network.stations import P, S


def is_plane_wave(solution: Solution) -> bool:
    """Whether a plane wave, too fast for any crust, fits the P times as well as the source."""
    is_p = np.array([phase == P for _, phase in solution.arrivals])
    p_count = is_p.sum()
    s_count = sum(phase == S == onset.phase for onset, phase in solution.arrivals)
    local = max(parameters.MIN_LOCAL_S_PICKS, p_count / parameters.P_ARRIVALS_PER_LOCAL_S_PICK)
    if p_count < parameters.MIN_PLANE_WAVE_ARRIVALS or s_count >= local:
        return False
    times = np.array([onset.time - solution.time for onset, _ in solution.arrivals])[is_p]
    errors = np.maximum(solution.errors_s[is_p], parameters.MIN_TELESEISM_ERROR_S)
    design = np.column_stack([solution.offsets_km[is_p], np.ones(len(times))])
    plane, *_ = np.linalg.lstsq(design / errors[:, None], times / errors)
    east_slowness, north_slowness, _ = plane
    is_fast = math.hypot(east_slowness, north_slowness) < 1 / parameters.MAX_CRUSTAL_VELOCITY_KM_S
    point_misfit = _misfit(solution.residuals_s[is_p], errors) + parameters.POINT_SOURCE_MARGIN
    return is_fast and _misfit(times - design @ plane, errors) < point_misfit


def _misfit(residuals_s: Floats, errors_s: Floats) -> float:
    return float(np.minimum((residuals_s / errors_s) ** 2, parameters.MAX_SQUARED_RESIDUAL).sum())
