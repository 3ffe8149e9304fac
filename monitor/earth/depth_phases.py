"""Tables of each depth phase's delay after P, by source depth and distance.

The delay of pP grows with depth and hardly depends on distance. The phase exists only beyond a
minimum distance, called its first distance, which also grows with depth (Sagisaka and Takehana,
1934).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.earth.rays import MAX_DISTANCE_KM, Rays
from monitor.kernels.compiled import Floats

DEPTH_PHASES = ("pP", "sP", "PP", "pPP", "PPP")
# The trial source depths. In the crust, one step changes the delay by about a sixth of a second.
DEPTHS_KM = np.concatenate([np.arange(0.5, 60, 0.5), np.arange(60, 151, 2.0)])

_DISTANCE_STEP_KM = 5.0
_DISTANCES_KM = np.arange(0, MAX_DISTANCE_KM + 1, _DISTANCE_STEP_KM)
# The delay stored where the model has no such ray. It is too large to fit any reading.
_IMPOSSIBLE_DELAY_S = 1e3


class DelayReading(NamedTuple):
    """A depth phase's observed delay after P. A delay of None means looked for but not seen."""

    distance_km: float
    delay_s: float | None
    phase: str = "pP"


@dataclass(frozen=True)
class DelayTable:
    """One depth phase's delays after P, with a row for each of `DEPTHS_KM`.

    At distances too short for the phase to exist, the table repeats the delay at its first
    distance.
    """

    delays_s: Floats
    first_distances_km: Floats

    def at(self, distance_km: float) -> Floats:
        """Return the delay for each depth, interpolated to the distance."""
        column, share = divmod(min(distance_km, MAX_DISTANCE_KM - 1e-6) / _DISTANCE_STEP_KM, 1)
        left, right = self.delays_s[:, int(column)], self.delays_s[:, int(column) + 1]
        return np.asarray(left + (right - left) * share)


@lru_cache(maxsize=32)
def delay_table(rays: Rays, phase: str) -> DelayTable:
    first = np.array([rays.first_distance_km(phase, depth) for depth in DEPTHS_KM])
    first = np.clip(first, 1e-3, 10 * MAX_DISTANCE_KM)
    table = []
    for depth, nearest in zip(DEPTHS_KM, first, strict=True):
        distances = np.maximum(_DISTANCES_KM, nearest + 1e-6)
        table.append(rays.times(phase, depth, distances) - rays.times("P", depth, distances))
    return DelayTable(np.nan_to_num(np.array(table), nan=_IMPOSSIBLE_DELAY_S), first)
