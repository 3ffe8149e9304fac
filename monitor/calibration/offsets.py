"""Detection of a constant delay between a station's picks and their predicted arrivals.

A station that is later than association tolerates is not part of any event. However, its picks
still come at the same delay after each predicted arrival, whereas picks of noise and of other
earthquakes come at random times.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.calibration.estimates import MIN_EVENTS

# The accepted probability of finding a delay by chance, anywhere in the search window.
_FALSE_ALARM_CHANCE = 1e-3
# The earliest delay that has at least this share of the picks of the most common delay is taken as
# the first arrival. Where P is weak, S or a later P phase is often picked in its place.
_EARLIER_SHARE = 0.5
# If this many of the newest events share a delay, and at most one of them has the old delay, the
# station's delay has changed.
_RECENT_EVENTS = 10


class Offset(NamedTuple):
    """A station's delay, which applies to the events from index `first` on."""

    delay_s: float
    first: int = 0


def common_offset(
    delays_s: Sequence[Sequence[float]], tolerance_s: float, searched_s: float
) -> Offset | None:
    """Return the delay that the station's picks share, or None if there is no such delay.

    `delays_s` has one list for each event, oldest first. Each list has the delays of the station's
    picks within a search window that is `searched_s` long.
    """
    overall = _strongest(delays_s, tolerance_s, searched_s)
    active = [number for number, own in enumerate(delays_s) if len(own)]
    if len(active) > _RECENT_EVENTS:
        newest = delays_s[active[-_RECENT_EVENTS] :]
        recent = _strongest(newest, tolerance_s, searched_s)
        if recent is not None and sum(_has(own, overall, tolerance_s) for own in newest) <= 1:
            lead = [
                _has(own, recent, tolerance_s) - _has(own, overall, tolerance_s) for own in delays_s
            ]
            return Offset(recent, int(np.cumsum(lead[::-1])[::-1].argmax()))
    return None if overall is None else Offset(overall)


def _has(delays_s: Sequence[float], delay_s: float | None, tolerance_s: float) -> int:
    return int(delay_s is not None and any(abs(own - delay_s) <= tolerance_s for own in delays_s))


def _strongest(
    delays_s: Sequence[Sequence[float]], tolerance_s: float, searched_s: float
) -> float | None:
    from scipy.special import pdtrc  # Imported late, to save memory until a calibration runs.

    values = np.sort([delay_s for own in delays_s for delay_s in own])
    if len(values) < MIN_EVENTS:
        return None
    firsts = values.searchsorted(values - tolerance_s)
    lasts = values.searchsorted(values + tolerance_s, "right")
    counts, windows = lasts - firsts, searched_s / (2 * tolerance_s)
    chances = windows * pdtrc(counts - 1, len(values) / windows)
    is_peak = (counts >= max(MIN_EVENTS, _EARLIER_SHARE * counts.max())) & (
        chances < _FALSE_ALARM_CHANCE
    )
    if not is_peak.any():
        return None
    earliest = int(is_peak.argmax())
    best = earliest + int(counts[earliest : lasts[lasts[earliest] - 1]].argmax())
    return float(np.median(values[firsts[best] : lasts[best]]))
