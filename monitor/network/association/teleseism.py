"""Takes a hypothesis, and says whether its onsets are rather those of a distant earthquake.

Such a P wave crosses the network as a plane and faster than the crust allows, comes up steeply, has
lost its high frequencies, and has no S for minutes.
"""

import math

import numpy as np

from monitor.config.processing import NetworkSettings
from monitor.kernels.compiled import Floats
from monitor.messages import Pick
from monitor.network.association import parameters
from monitor.network.association.hypothesis import EventHypothesis
from monitor.network.location.solution import Solution
from monitor.network.stations import P, S


def is_beyond_limits(hypothesis: EventHypothesis, settings: NetworkSettings) -> bool:
    """A fit that has come to rest on the greatest depth would have gone deeper."""
    floor_km = parameters.FLOOR_DEPTH_SHARE * settings.max_depth_km
    is_on_floor = hypothesis.solution.depth_km >= floor_km > parameters.CRUST_KM
    return is_on_floor or hypothesis.nearest_km > settings.max_distance_km


def is_distant(hypothesis: EventHypothesis) -> bool:
    """A large earthquake's S is seldom picked, but its shaking shows that it is near."""
    if hypothesis.size.was_felt:
        return False
    return hypothesis.awaits_s or _is_slow_and_weak(hypothesis)


def _is_slow_and_weak(hypothesis: EventHypothesis) -> bool:
    """A near earthquake's P is as slow only if it is large, or volcanic and right below."""
    p_magnitude = hypothesis.size.p_magnitude
    is_strong = p_magnitude is not None and p_magnitude >= parameters.SLOW_P_MAGNITUDE
    is_near = math.hypot(hypothesis.nearest_km, hypothesis.solution.depth_km) < parameters.SLOW_P_KM
    is_placed_well = is_near and hypothesis.support.site_count >= parameters.MIN_STATIONS
    if is_strong or is_placed_well or not hypothesis.is_weak:
        return False
    messages = (onset.message for onset in hypothesis.p_onsets.values())
    slow = [
        pick.frequency_hz < parameters.MAX_TELESEISM_FREQUENCY_HZ
        and (pick.incidence_deg or 0) < parameters.MAX_TELESEISM_INCIDENCE_DEG
        for pick in messages
        if isinstance(pick, Pick) and pick.frequency_hz
    ]
    return 2 * sum(slow) > len(slow)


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
