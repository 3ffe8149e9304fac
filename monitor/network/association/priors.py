"""Takes a source, and gives what its place adds to its evidence.

Earthquakes come back to where others were, while chance fits wander far and deep.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from monitor.earth.geodesy import distance_km
from monitor.network.association import parameters
from monitor.network.location.solution import Solution


class Hypocenter(NamedTuple):
    time: float
    place: tuple[float, float]
    depth_km: float


class SourcePrior:
    def __init__(self) -> None:
        self._recent: deque[Hypocenter] = deque(maxlen=parameters.RECENT_EVENTS)

    def remember(self, hypocenter: Hypocenter) -> None:
        """Take note of a final event."""
        self._recent.appendleft(hypocenter)

    def greatest_log_ratio(self, time: float) -> float:
        """What a source at that time would gain in the likeliest place."""
        is_active = any(abs(recent.time - time) < parameters.SEQUENCE_S for recent in self._recent)
        return parameters.SEQUENCE_BONUS if is_active else 0.0

    def log_ratio(self, solution: Solution, usual_depth_km: float) -> float:
        """0 for a shallow source among its stations, where no recent event has been."""
        if any(
            abs(recent.time - solution.time) < parameters.SEQUENCE_S
            and abs(recent.depth_km - solution.depth_km) < parameters.SEQUENCE_KM
            and distance_km(solution.place, recent.place) < parameters.SEQUENCE_KM
            for recent in self._recent
        ):
            return parameters.SEQUENCE_BONUS
        nearest_km = float(np.hypot(*solution.offsets_km.T).min())
        aperture_km = float(np.hypot(*np.ptp(solution.offsets_km, axis=0)))
        far = math.log(max(2 * nearest_km / max(aperture_km, parameters.MIN_APERTURE_KM), 1))
        deep = math.log(max(solution.depth_km / (2 * usual_depth_km), 1))
        return -parameters.DISTANCE_PRIOR_EXPONENT * far - parameters.DEPTH_PRIOR_EXPONENT * deep
