"""The writer of the continuous archive, which appends to, summarises and prunes its day files."""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from heapq import heappop, heappush
from pathlib import Path

from monitor.archive.continuous.appending import Appender
from monitor.archive.continuous.index import is_indexed
from monitor.archive.continuous.retention import Retention
from monitor.archive.continuous.sds import CONTINUOUS, DayFile, Selection, day_of, find_day_files
from monitor.archive.continuous.summaries import summarise
from monitor.archive.ownership import OwnFiles
from monitor.config.outputs import ContinuousSettings
from monitor.core.codes import matches
from monitor.core.packet import Packet
from monitor.core.spans import DAY_S
from monitor.errors import OnsetdError, cause
from monitor.system.disk import free_mb

logger = logging.getLogger(__name__)

# The most packets that wait in memory while writes fail: about 50 MB, or an hour of data from 20
# stations.
MAX_WAITING = 50_000
# A summary is updated this long after a write, because summarising a minute of data costs about the
# same as summarising a second. Readers compute the missing part themselves.
_SUMMARISE_AFTER_S = 60.0
# The interval between checks of the age limit. That limit is in days, so this is often enough.
_PRUNE_EVERY_S = 600.0
# The most appenders to cache, which bounds the memory that corrupt codes or times can use. A
# discarded appender is rebuilt from its file's index when it is next needed.
_MAX_APPENDERS = 100_000


class ContinuousStore:
    """The day files below `data_dir`. Only one thread may use the store, and only `prune` deletes.

    A failed write raises no exception. It is logged once, counted in `failures` and described in
    `problem`, and its packets are retried with the next write. If more than `MAX_WAITING` packets
    are waiting, the oldest are discarded and counted in `dropped`.
    """

    def __init__(self, data_dir: Path, settings: ContinuousSettings) -> None:
        self.failures = self.dropped = 0
        self.problem: str | None = None
        self._data_dir, self._settings = data_dir, settings
        self._is_kept = lru_cache(_MAX_APPENDERS)(self._is_selected)
        self._appenders: dict[DayFile, Appender] = {}
        self._own = OwnFiles(data_dir, CONTINUOUS)
        self._retention, self._pruned_at = Retention(self._own), -math.inf
        self._waiting: list[Packet] = []
        # The files whose summaries are out of date, and a heap of those files by due time.
        self._unsummarised: set[DayFile] = set()
        self._turns: list[tuple[float, DayFile]] = []
        self._is_open = self._has_failed = False

    @property
    def size_bytes(self) -> int:
        return self._retention.size_bytes

    def configure(self, settings: ContinuousSettings) -> None:
        if settings != self._settings:
            self._settings, self._pruned_at = settings, -math.inf
            self._is_kept.cache_clear()

    def write(self, packets: list[Packet]) -> None:
        packets, self._waiting, self._has_failed = self._waiting + packets, [], False
        has_room = False
        with self._failure_noted():
            self._open()
            self._check_room()
            has_room = True
        for file, own in self._by_file(packets).items():
            if not (has_room and self._append(file, own)):
                self._waiting += own
        if (excess := len(self._waiting) - MAX_WAITING) > 0:
            self._waiting.sort(key=lambda packet: packet.start)
            del self._waiting[:excess]
            self.dropped += excess
        if self.problem and not self._has_failed:
            logger.info("the continuous archive is being written again")
            self.problem = None

    def summarise(self, for_s: float = math.inf) -> None:
        """Update the summaries that are due, for about `for_s`. With no limit, update them all."""
        end = time.monotonic() + for_s
        while self._turns and not self.problem and (now := time.monotonic()) < end:
            if self._turns[0][0] > now and end < math.inf:
                break
            if (file := heappop(self._turns)[1]) in self._unsummarised:
                self._unsummarised.remove(file)
                with self._failure_noted():
                    if not summarise(file):
                        self._queue_summary(file, 0.0)
                    self._retention.measure(file)

    def _queue_summary(self, file: DayFile, after_s: float) -> None:
        if file not in self._unsummarised:
            self._unsummarised.add(file)
            heappush(self._turns, (time.monotonic() + after_s, file))

    def _is_selected(self, stream: str) -> bool:
        return any(matches(stream, pattern) for pattern in self._settings.streams)

    def _by_file(self, packets: list[Packet]) -> dict[DayFile, list[Packet]]:
        groups: dict[tuple[str, int], list[Packet]] = defaultdict(list)
        for packet in packets:
            day = day_of(packet.start)
            if not packet.record and packet.end > (midnight := (day + 1) * DAY_S):
                packet, rest = packet.part(0, cut := packet.index(midnight)), packet.part(cut)
                groups[packet.stream, day + 1] += [rest] if len(rest.samples) else []
            groups[packet.stream, day].append(packet)
        return {
            DayFile(self._data_dir, stream, day): own
            for (stream, day), own in groups.items()
            if own and self._is_kept(stream)
        }

    def _open(self) -> None:
        if not self._is_open:
            files = find_day_files(self._data_dir, Selection())
            # A folder from release 0.2.0 has no list of our files, so any indexed file is ours.
            self._own.open(file.path for file in files if file.index_path.exists())
            self._is_open = True
            for file in files:
                self._retention.measure(file)
                if not is_indexed(file):
                    self._queue_summary(file, 0.0)

    def _check_room(self) -> None:
        """Raise OnsetdError if the disk is nearly full, to leave room for events and the outbox."""
        if free_mb(self._data_dir / CONTINUOUS) < self._settings.min_free_mb:
            raise OnsetdError(
                f"under {self._settings.min_free_mb:g} MB of the disk are free; "
                "make room, or lower continuous.max_size_mb"
            )

    def _append(self, file: DayFile, packets: list[Packet]) -> bool:
        try:
            if file not in self._appenders:
                if len(self._appenders) >= _MAX_APPENDERS:
                    self._appenders.clear()
                self._appenders[file] = Appender(file, self._own)
            if size_bytes := self._appenders[file].append(packets):
                self._retention.note_written(file, size_bytes)
                self._queue_summary(file, _SUMMARISE_AFTER_S)
        except Exception as error:
            self._appenders.pop(file, None)
            self._note_failure(error)
            # Any error but OSError would recur on every retry, so the packets are dropped.
            self.dropped += 0 if isinstance(error, OSError) else len(packets)
            return not isinstance(error, OSError)
        return True

    def prune(self) -> None:
        """Delete our oldest files until the limits are met.

        This is cheap enough to call after every write.
        """
        is_time = time.monotonic() - self._pruned_at > _PRUNE_EVERY_S
        if is_time or self._retention.is_over(self._settings):
            self._pruned_at = time.monotonic()
            with self._failure_noted():
                for file in self._retention.prune(self._settings):
                    self._appenders.pop(file, None)
                    self._unsummarised.discard(file)

    @contextmanager
    def _failure_noted(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A storage failure must never stop detection.
            self._note_failure(error)

    def _note_failure(self, error: Exception) -> None:
        if not self._has_failed:
            self.failures += 1
            if (problem := cause(error)) != self.problem:
                logger.error("the continuous archive cannot be written: %s", problem)
            self.problem, self._has_failed = problem, True
