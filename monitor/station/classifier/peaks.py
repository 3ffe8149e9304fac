"""Takes the classifier's probabilities, and gives their peaks: the onsets that it believes in."""

from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Records, kernel
from monitor.station.classifier.model import EARLY_LOOK, S, Singles

# A peak is the highest of this many hops on each side, so P and S may be 0.3 s apart.
HALF_WIDTH_HOPS = 3
# Below this, noise gives several peaks a minute, and they are of no use even as candidates.
LEAST_PROBABILITY = 0.1
# The early look gives only a fairly likely S. A P that is clear so soon has its trigger.
LEAST_EARLY_S_PROBABILITY = 0.3

_WIDTH = 2 * HALF_WIDTH_HOPS + 1
_LOOKS, _PHASES = 3, 2

# The newest hops of each look and phase, oldest first.
STATE = np.dtype([("recent", "f4", (_LOOKS, _PHASES, _WIDTH))])
# `lag_hops` counts back from the last hop that the look judged in that step.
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
    """Fill `found`, which needs a line for each step and look, and give the number of peaks."""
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
                    # The top of a parabola through the three highest.
                    before, after = window[HALF_WIDTH_HOPS - 1], window[HALF_WIDTH_HOPS + 1]
                    shift = (after - before) / (2 * (2 * top - before - after))
                    peak = found[count]
                    peak.step, peak.look, peak.phase, peak.probability = step, look, phase, top
                    peak.lag_hops = hops - 1 - hop + HALF_WIDTH_HOPS - shift
                    count += 1
    return count
