"""Takes a station's values from event to event, and gives their present middle and its error."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Floats
from monitor.network.robust import SIGMA_PER_MAD

MIN_EVENTS = 5
"""The median of five still stands if two are wrong."""

# A median scatters this much more than a mean.
_MEDIAN_ERROR_FACTOR = math.sqrt(math.pi / 2)
# The values since a change must be this many, and it must be this many times their scatter.
_MIN_SINCE_CHANGE, _CHANGE_SIGMAS = 8, 3.0


class Estimate(NamedTuple):
    value: float
    error: float
    events: int


def scatter(values: Floats) -> float:
    """The robust standard deviation."""
    return SIGMA_PER_MAD * float(np.median(np.abs(values - np.median(values))))


def estimate(values: Sequence[float] | Floats, least_scatter: float) -> Estimate | None:
    """None from too few. A few values may agree by chance, so the scatter has a floor."""
    if (count := len(values)) < MIN_EVENTS:
        return None
    spread = max(scatter(np.asarray(values)), least_scatter)
    return Estimate(float(np.median(values)), _MEDIAN_ERROR_FACTOR * spread / count**0.5, count)


def since_change(values: Sequence[float] | Floats, least_step: float) -> Floats:
    """The values after the last clear step, or all. A fault that has just begun, or has just been
    mended, would otherwise be outvoted by the past.
    """
    series = np.asarray(values, float)
    if len(series) < _MIN_SINCE_CHANGE + MIN_EVENTS:
        return series
    latest = series[-_MIN_SINCE_CHANGE:]
    is_alike = np.abs(series - np.median(latest)) < least_step / 2
    # It begins where the values that are like the latest lead the others by the most.
    first = int(np.cumsum(np.where(is_alike, 1, -1)[::-1])[::-1].argmax())
    before, after = series[:first], series[first:]
    if len(before) < MIN_EVENTS or len(after) < _MIN_SINCE_CHANGE:
        return series
    step = abs(float(np.median(after) - np.median(before)))
    return after if step > max(least_step, _CHANGE_SIGMAS * scatter(after)) else series
