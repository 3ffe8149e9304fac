"""Collection of the measurements and data spans that make up each station's archived history."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from monitor.core.spans import Span
from monitor.station.amplitude.rsam import RSAM_WINDOW_S
from monitor.station.snapshots import StationCondition, StationLevels, StationView

# The interval at which data spans are saved. It is shorter than the time by which a restart
# rewinds, so a crash does not leave a false gap in the history.
_SPANS_EVERY_S = 10.0
# Data stamped further ahead than this has a wrong time, and if stored under that time would never
# become old enough to be deleted.
_MAX_AHEAD_S = 3600.0
# The most entries to hold if nothing collects them: two for each station of the largest network.
_MAX_ENTRIES = 40_000


class HistorySample(NamedTuple):
    """One measurement of a station. For a silent station, the latency and the levels are None."""

    station: str
    checked_at: float
    latency_s: float | None
    # The end time of the data from which the levels were measured.
    data_time: float
    levels: StationLevels


class DataSpan(NamedTuple):
    """A time span for which a station has data. It replaces a shorter span with the same start."""

    station: str
    start: float
    end: float


HistoryEntry = HistorySample | DataSpan


class HistoryKeeper:
    """Measures each station once per RSAM window, and tracks the time spans of its data."""

    def __init__(self, view: StationView) -> None:
        self._view = view
        self._entries: deque[HistoryEntry] = deque(maxlen=_MAX_ENTRIES)
        self._last: dict[str, HistorySample] = {}
        self._spans: dict[str, tuple[float, set[Span]]] = {}

    def follow(self, station: str, condition: StationCondition, now: float) -> StationLevels:
        """Add any history entries that are due for the station, and return its latest levels."""
        if abs(now - self._spans.get(station, (-math.inf,))[0]) >= _SPANS_EVERY_S:
            self.note_spans([station], now)
        last = self._last.get(station)
        can_measure = condition.can_trigger and not condition.is_silent
        if (
            last is None
            or abs(now - last.checked_at) >= RSAM_WINDOW_S
            or can_measure == (last.levels.rsam_counts is None)
        ):
            latency_s = None if condition.is_silent else condition.latency_s
            time = condition.data_time if condition.data_time < now + _MAX_AHEAD_S else now
            last = HistorySample(station, now, latency_s, time, self._view.levels(station, now))
            self._last[station] = last
            self._entries.append(last)
        return last.levels

    def note_spans(self, stations: Iterable[str], now: float) -> None:
        for station in stations:
            spans = {s for s in self._view.data_spans(station) if s[1] < now + _MAX_AHEAD_S}
            _, known = self._spans.get(station, (now, set()))
            self._entries += (DataSpan(station, *span) for span in sorted(spans - known))
            self._spans[station] = now, spans

    def take_entries(self) -> list[HistoryEntry]:
        entries = list(self._entries)
        self._entries.clear()
        return entries
