"""A locator's record of its pickers: the messages already seen, and each picker's data time."""

import time
from collections import OrderedDict
from statistics import median_high
from typing import NamedTuple

from monitor.messages import Amplitude, Candidate, Message, Pick, Progress, Shaking, Trigger

# How many message ids are kept to detect duplicates. It is enough for a large earthquake on
# thousands of stations.
_MAX_REMEMBERED = 100_000
# A picker reports its progress twice a second, so one that is silent for this long has stopped.
_SILENT_AFTER_S = 3.0


class _Report(NamedTuple):
    received_at: float
    data_time: float


class PickerTracker:
    def __init__(self) -> None:
        self._revisions: OrderedDict[str, int] = OrderedDict()
        self._reports: dict[str, _Report] = {}

    def is_duplicate(self, message: Message) -> bool:
        """Return whether this revision of the message, or a later one, has already been received.

        A second picker or the broker may repeat a message. Duplicates that have different ids are
        left to the network stage.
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
        """Record a progress report, and return the latest data time of any active picker.

        A picker's data time is the median end of its spans, so `progress.spans_s` must not be
        empty.
        """
        now, ends = time.monotonic(), [end for _, end in progress.spans_s.values()]
        self._reports[progress.id] = _Report(now, median_high(ends))
        self._reports = {
            name: report
            for name, report in self._reports.items()
            if now - report.received_at < _SILENT_AFTER_S
        }
        return max(report.data_time for report in self._reports.values())
