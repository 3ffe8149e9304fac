"""Takes a station's picks around each event's predicted arrival, and gives the delay they share.

A station that is late by more than association allows is in no event. But its picks still come
the same time after each prediction, where those of other earthquakes and of noise fall anywhere.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.calibration.estimates import MIN_EVENTS

# The chance that a station with no such delay shows one, anywhere in the search.
_FALSE_ALARM_CHANCE = 1e-3
# Where P is weak, S or a later P is taken for it. So an earlier delay with this share of the
# strongest one's events is the first arrival.
_EARLIER_SHARE = 0.5
# So many of the newest events decide, if they share a delay and hardly one has the old delay.
_RECENT_EVENTS = 10


class Offset(NamedTuple):
    """It holds for the events from `first` on."""

    delay_s: float
    first: int = 0


def common_offset(
    delays_s: Sequence[Sequence[float]], tolerance_s: float, searched_s: float
) -> Offset | None:
    """`delays_s` has, for each event in order, those of the station's picks in a window of
    `searched_s`.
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
    from scipy.special import pdtrc  # A daemon is spared its memory until it calibrates.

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
