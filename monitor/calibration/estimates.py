"""Robust statistics of a station's values over many events: median, error and last step change."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Floats
from monitor.network.robust import SIGMA_PER_MAD

MIN_EVENTS = 5
"""The fewest events for an estimate. A median of five values tolerates two outliers."""

# The standard error of a median divided by that of a mean, for normally distributed values.
_MEDIAN_ERROR_FACTOR = math.sqrt(math.pi / 2)
# A step counts as a change if at least this many values follow it, and it exceeds their scatter by
# this factor.
_MIN_SINCE_CHANGE, _CHANGE_SIGMAS = 8, 3.0


class Estimate(NamedTuple):
    value: float
    error: float
    events: int


def scatter(values: Floats) -> float:
    """Return a robust standard deviation, from the median absolute deviation."""
    return SIGMA_PER_MAD * float(np.median(np.abs(values - np.median(values))))


def estimate(values: Sequence[float] | Floats, least_scatter: float) -> Estimate | None:
    """Return the median and its standard error, or None if there are too few values.

    The scatter is taken to be at least `least_scatter`, because a few values may agree by chance.
    """
    if (count := len(values)) < MIN_EVENTS:
        return None
    spread = max(scatter(np.asarray(values)), least_scatter)
    return Estimate(float(np.median(values)), _MEDIAN_ERROR_FACTOR * spread / count**0.5, count)


def since_change(values: Sequence[float] | Floats, least_step: float) -> Floats:
    """Return the values after the last clear step, or all the values if there is no such step.

    Older values would otherwise hide a fault that has just begun or has just been mended.
    """
    series = np.asarray(values, float)
    if len(series) < _MIN_SINCE_CHANGE + MIN_EVENTS:
        return series
    latest = series[-_MIN_SINCE_CHANGE:]
    is_alike = np.abs(series - np.median(latest)) < least_step / 2
    # Choose the start after which the values like the latest most outnumber the others.
    first = int(np.cumsum(np.where(is_alike, 1, -1)[::-1])[::-1].argmax())
    before, after = series[:first], series[first:]
    if len(before) < MIN_EVENTS or len(after) < _MIN_SINCE_CHANGE:
        return series
    step = abs(float(np.median(after) - np.median(before)))
    return after if step > max(least_step, _CHANGE_SIGMAS * scatter(after)) else series
