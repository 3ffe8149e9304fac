"""What a locator keeps in mind of its pickers."""

import time
from collections import OrderedDict
from statistics import median_high

from monitor.messages import Amplitude, Candidate, Message, Pick, Progress, Trigger

_MOST_REMEMBERED = 100_000
_SILENT_AFTER_S = 3.0


class Pickers:
    def __init__(self) -> None:
        self.repeats = 0
        self._revisions: OrderedDict[str, int] = OrderedDict()
        self._reached: dict[str, tuple[float, float]] = {}

    def is_repeat(self, message: Message) -> bool:
        """Whether a second picker, or the broker, has brought this before.

        The network stage catches the repeats that come under another id.
        """
        if not isinstance(message, Trigger | Pick | Amplitude | Candidate):
            return False
        if message.revision <= self._revisions.get(message.id, -1):
            self.repeats += 1
            return True
        self._revisions[message.id] = message.revision
        if len(self._revisions) > _MOST_REMEMBERED:
            self._revisions.popitem(last=False)
        return False

    def reached(self, progress: Progress) -> float:
        """The time of the data of the picker that is furthest on. The news must have spans."""
        now = time.monotonic()
        self._reached[progress.id] = now, median_high(end for _, end in progress.spans_s.values())
        self._reached = {
            name: news for name, news in self._reached.items() if now - news[0] < _SILENT_AFTER_S
        }
        return max(end for _, end in self._reached.values())
