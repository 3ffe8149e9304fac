"""Peak finding in the classifier's outputs. Each peak is a possible P or S onset.

The curve that peaks is the probability times the closeness, which is called the height.
"""

from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Records, kernel
from monitor.station.classifier.model import (
    CLOSENESS,
    EARLY_LOOK,
    LOOKS,
    PHASES,
    PROBABILITY,
    S,
    Singles,
)

# A peak must be the highest value within this many hops on each side. That is narrow enough to
# separate a P and an S that are 0.3 s apart.
HALF_WIDTH_HOPS = 3
# The least probability that is reported. Below it, noise gives several peaks a minute, which are of
# no use even as candidates.
LEAST_PROBABILITY = 0.15
# The early look reports only S peaks, from this probability up. A P that is clear so soon has
# already caused a trigger.
LEAST_EARLY_S_PROBABILITY = 0.45
# An onset that is equally likely anywhere within reach has this closeness. A peak with less is only
# a ripple beside another.
LEAST_CLOSENESS = 0.22

_WIDTH = 2 * HALF_WIDTH_HOPS + 1

# One sensor's state: the newest hops' heights and probabilities for each look and phase, oldest
# first.
STATE = np.dtype(
    [
        ("heights", "f4", (LOOKS, PHASES, _WIDTH)),
        ("probabilities", "f4", (LOOKS, PHASES, HALF_WIDTH_HOPS + 1)),
    ]
)
# A peak as the kernel reports it. `lag_hops` counts back from the last hop that the look classified
# in that step.
FOUND = np.dtype(
    [(name, "i8") for name in ("step", "look", "phase")]
    + [(name, "f8") for name in ("lag_hops", "probability", "closeness")]
)


class Peak(NamedTuple):
    """A possible onset. `spread_s` is the classifier's standard deviation of `time`."""

    look: int
    phase: int
    time: float
    probability: float
    spread_s: float
    decided_at: float


@kernel
def find_peaks(
    states: Records, steps: Records, outputs: Singles, looks: tuple[int, int], found: Records
) -> int:
    """Write the new peaks into `found`, and return their number.

    `found` needs a row for each step and look.
    """
    count, hops = 0, outputs.shape[2]
    for step in range(len(steps)):
        state = states[steps[step].row]
        heights, probabilities = state.heights, state.probabilities
        for look in range(looks[0], looks[1] + 1):
            for hop in range(hops):
                for phase in range(PHASES):
                    for i in range(_WIDTH - 1):
                        heights[look, phase, i] = heights[look, phase, i + 1]
                    for i in range(HALF_WIDTH_HOPS):
                        probabilities[look, phase, i] = probabilities[look, phase, i + 1]
                    newest = outputs[step, look, hop, phase, PROBABILITY]
                    probabilities[look, phase, HALF_WIDTH_HOPS] = newest
                    closeness = outputs[step, look, hop, phase, CLOSENESS]
                    heights[look, phase, _WIDTH - 1] = newest * closeness
                phase = int(heights[look, 1, HALF_WIDTH_HOPS] > heights[look, 0, HALF_WIDTH_HOPS])
                top, probability = (
                    heights[look, phase, HALF_WIDTH_HOPS],
                    probabilities[look, phase, 0],
                )
                if probability < LEAST_PROBABILITY or top < LEAST_CLOSENESS * probability:
                    continue
                if look == EARLY_LOOK and (phase != S or probability < LEAST_EARLY_S_PROBABILITY):
                    continue
                window, is_highest = heights[look, phase], count < len(found)
                for i in range(HALF_WIDTH_HOPS):
                    is_highest &= window[i] < top >= window[_WIDTH - 1 - i]
                if is_highest:
                    # Refine the time to the vertex of a parabola through the peak and its two
                    # neighbours.
                    before, after = window[HALF_WIDTH_HOPS - 1], window[HALF_WIDTH_HOPS + 1]
                    shift = (after - before) / (2 * (2 * top - before - after))
                    peak = found[count]
                    peak.step, peak.look, peak.phase = step, look, phase
                    peak.probability, peak.closeness = probability, top / probability
                    peak.lag_hops = hops - 1 - hop + HALF_WIDTH_HOPS - shift
                    count += 1
    return count
