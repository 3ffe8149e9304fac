"""Takes the pickers' messages, and says which are duplicates and how far their data has got."""

import time
from collections import OrderedDict
from statistics import median_high
from typing import NamedTuple

from monitor.messages import Amplitude, Candidate, Message, Pick, Progress, Shaking, Trigger

# The messages of a large earthquake on thousands of stations.
_MAX_REMEMBERED = 100_000
# A picker reports twice a second, so one that is quiet for this long has stopped.
_SILENT_AFTER_S = 3.0


class _Report(NamedTuple):
    received_at: float
    data_time: float


class PickerTracker:
    def __init__(self) -> None:
        self._revisions: OrderedDict[str, int] = OrderedDict()
        self._reports: dict[str, _Report] = {}

    def is_duplicate(self, message: Message) -> bool:
        """Whether a second picker, or the broker, has brought this before.

        The network stage catches the duplicates that come under another id.
        """
        if not isinstance(message, Trigger | Pick | Amplitude | Shaking | Candidate):
            return False
        if message.revision <= self._revisions.get(message.id, -1):
            return True
        self._revisions[message.id] = message.revision
        if len(self._revisions) > _MAX_REMEMBERED:
            self._revisions.popitem(last=False)
        return False

    def data_time(self, progress: Progress) -> float:
        """That of the picker which is furthest on, with this report. It must have spans."""
        now, ends = time.monotonic(), [end for _, end in progress.spans_s.values()]
        self._reports[progress.id] = _Report(now, median_high(ends))
        self._reports = {
            name: report
            for name, report in self._reports.items()
            if now - report.received_at < _SILENT_AFTER_S
        }
        return max(report.data_time for report in self._reports.values())
