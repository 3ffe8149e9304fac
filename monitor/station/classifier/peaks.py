"""Peak finding in the classifier's probabilities. Each peak is a possible P or S onset."""

from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Records, kernel
from monitor.station.classifier.model import EARLY_LOOK, S, Singles

# A peak must be the highest value within this many hops on each side. That is narrow enough to
# separate a P and an S that are 0.3 s apart.
HALF_WIDTH_HOPS = 3
# The lowest peak that is reported. Below it, noise gives several peaks a minute, which are of no
# use even as candidates.
LEAST_PROBABILITY = 0.1
# The early look reports only S peaks, from this probability up. A P that is clear so soon has
# already caused a trigger.
LEAST_EARLY_S_PROBABILITY = 0.3

_WIDTH = 2 * HALF_WIDTH_HOPS + 1
_LOOKS, _PHASES = 3, 2

# One sensor's state: the probabilities of the newest hops for each look and phase, oldest first.
STATE = np.dtype([("recent", "f4", (_LOOKS, _PHASES, _WIDTH))])
# A peak as the kernel reports it. `lag_hops` counts back from the last hop that the look classified
# in that step.
FOUND = np.dtype(
    [("step", "i8"), ("look", "i8"), ("phase", "i8"), ("lag_hops", "f8"), ("probability", "f8")]
)


class Peak(NamedTuple):
    look: int
    phase: int
    time: float
    probability: float
    decided_at: float


@kernel
def find_peaks(
    states: Records, steps: Records, probabilities: Singles, looks: tuple[int, int], found: Records
) -> int:
    """Write the new peaks into `found`, and return their number.

    `found` needs a row for each step and look.
    """
    count, hops = 0, probabilities.shape[2]
    for step in range(len(steps)):
        recent = states[steps[step].row].recent
        for look in range(looks[0], looks[1] + 1):
            for hop in range(hops):
                for phase in range(_PHASES):
                    for i in range(_WIDTH - 1):
                        recent[look, phase, i] = recent[look, phase, i + 1]
                    recent[look, phase, _WIDTH - 1] = probabilities[step, look, hop, phase]
                phase = int(recent[look, 1, HALF_WIDTH_HOPS] > recent[look, 0, HALF_WIDTH_HOPS])
                top = recent[look, phase, HALF_WIDTH_HOPS]
                is_wanted = look != EARLY_LOOK or (phase == S and top >= LEAST_EARLY_S_PROBABILITY)
                if not (top >= LEAST_PROBABILITY and is_wanted):
                    continue
                window, is_highest = recent[look, phase], count < len(found)
                for i in range(HALF_WIDTH_HOPS):
                    is_highest &= window[i] < top >= window[_WIDTH - 1 - i]
                if is_highest:
                    # Refine the time to the vertex of a parabola through the peak and its two
                    # neighbours.
                    before, after = window[HALF_WIDTH_HOPS - 1], window[HALF_WIDTH_HOPS + 1]
                    shift = (after - before) / (2 * (2 * top - before - after))
                    peak = found[count]
                    peak.step, peak.look, peak.phase, peak.probability = step, look, phase, top
                    peak.lag_hops = hops - 1 - hop + HALF_WIDTH_HOPS - shift
                    count += 1
    return count
