"""Primed triggers: a lower threshold while an earthquake that was seen elsewhere is due here.

The primed detector reads the spectral ratio after the ordinary detector has, and only during a
`PrimedWindow`. It changes nothing else in the stage, so ordinary triggers and picks are the same
with and without it.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from monitor.messages import Trigger
from monitor.station.buffers.ring import SampleRing
from monitor.station.trigger import spectral_ratio
from monitor.station.trigger.spectral_ratio import Hops
from monitor.station.trigger.threshold import Threshold
from monitor.station.trigger.verdict import DEAD_S, Pending, concluded, spectrum_of

# The score must stay above this fraction of the threshold for this many hops. During those hops a
# clear onset reaches the full threshold, so it seldom triggers twice.
_THRESHOLD_SHARE, _HOPS = 0.4, 3
# The most windows and triggers that a vertical remembers.
_MOST_WINDOWS, _MOST_TRIGGERS = 16, 8


class PrimedWindow(NamedTuple):
    """The times between which a P wave is due, according to the trigger or event `cause_id`.

    `known_at` is that message's `decided_at`. No primed trigger is decided before it.
    """

    cause_id: str
    known_at: float
    earliest: float
    latest: float

    @property
    def start(self) -> float:
        return max(self.known_at, self.earliest)


class PrimedDetector:
    """Raises and judges the primed triggers of the vertical `stream`, whose samples are in `ring`.

    A window is used up once the vertical has a confirmed trigger in it, since P has then arrived.
    """

    def __init__(self, stream: str, ring: SampleRing, threshold: Threshold) -> None:
        self._stream, self._ring, self._threshold = stream, ring, threshold
        self._windows: dict[str, PrimedWindow] = {}
        self._triggers = deque[Trigger](maxlen=_MOST_TRIGGERS)
        self._pending: Pending | None = None
        self._looked_until = self._triggered_at = -math.inf

    @property
    def is_busy(self) -> bool:
        return bool(self._windows or self._pending)

    def note(self, trigger: Trigger) -> None:
        """Remember a revision of one of the vertical's own triggers."""
        self._triggers.append(trigger)

    def prime(self, window: PrimedWindow) -> None:
        """Open a window, in place of any earlier one from the same cause."""
        settings = self._threshold.settings
        if settings.priming and settings.method == "spectral" and not self._is_used(window):
            self._windows[window.cause_id] = window
            self._looked_until = max(min(self._looked_until, window.start), self._triggered_at)
            if len(self._windows) > _MOST_WINDOWS:
                del self._windows[next(iter(self._windows))]

    @property
    def hops_wanted(self) -> int:
        """How many of the newest hops `look` needs."""
        start = min((window.start for window in self._windows.values()), default=self._ring.end)
        unread_s = self._ring.end - max(start, self._looked_until)
        return math.ceil(max(unread_s, 0) / spectral_ratio.HOP_S) + _HOPS

    def look(self, hops: Hops) -> list[Trigger]:
        """Process the newest hops, and return the triggers and verdicts that they decide."""
        ring, found, run = self._ring, list[Trigger](), 0
        least = _THRESHOLD_SHARE * self._threshold.settings.base_threshold
        for end, score, ratios in zip(
            hops.ends.tolist(), hops.scores.tolist(), hops.ratios, strict=True
        ):
            time = ring.time(end - 1)
            level = _THRESHOLD_SHARE * self._threshold.at(time) if score >= least else least
            run = run + 1 if score >= level else 0
            if run < _HOPS or time <= self._looked_until:
                continue
            found += self._judge_due(end)
            if not self._pending and self._may_trigger(time):
                spectrum = spectrum_of(spectral_ratio.band_edges_hz(ring.rate), np.log(ratios))
                fields = {"method": "spectral", "score": score, "threshold": level, "primed": True}
                self._pending = Pending(self._stream, ring, end, spectrum, **fields)
                self._triggered_at = time
                self.note(self._pending.trigger)
                found.append(self._pending.trigger)
        found += self._judge_due(ring.count)
        self._looked_until = now = ring.time(ring.count - 1)
        self._windows = {
            name: w for name, w in self._windows.items() if w.latest > now and not self._is_used(w)
        }
        return found

    def abandon(self, reason: str) -> list[Trigger]:
        """Close all windows, and retract the trigger that has no verdict yet, if there is one."""
        pending, self._pending, self._windows = self._pending, None, {}
        now = self._ring.time(self._ring.count - 1)
        return [concluded(pending.trigger, now, reason)] if pending else []

    def _is_used(self, window: PrimedWindow, by: float = math.inf) -> bool:
        return any(
            t.state == "confirmed" and t.time >= window.earliest and t.decided_at <= by
            for t in self._triggers
        )

    def _may_trigger(self, time: float) -> bool:
        is_dead = any(
            t.state == "triggered" and 0 <= time - t.decided_at < DEAD_S for t in self._triggers
        )
        return not is_dead and any(
            w.start <= time <= w.latest and not self._is_used(w, time)
            for w in self._windows.values()
        )

    def _judge_due(self, end: int) -> list[Trigger]:
        while self._pending and self._pending.due <= end:
            if verdict := self._pending.judge(self._pending.due):
                self._pending = None
                self.note(verdict.trigger)
                return [verdict.trigger]
        return []
