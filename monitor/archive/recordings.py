"""The built-in recorder's miniSEED files: writing them, indexing them, and keeping to limits."""

import logging
import math
import re
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from heapq import heapify, heappop, heappush
from pathlib import Path

from monitor.archive.database import RECORDINGS
from monitor.archive.importance import UNIMPORTANT, Importance
from monitor.archive.journal import Journal, read_packets
from monitor.archive.ownership import OwnFiles
from monitor.archive.pre_event import Excerpt
from monitor.archive.splicing import lacking
from monitor.config.outputs import RecorderSettings
from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.core.spans import DAY_S
from monitor.core.times import compact_time, to_datetime
from monitor.errors import OnsetdError, cause
from monitor.formats.miniseed.records import encode
from monitor.messages import Recording, revised
from monitor.sources.files import Segment, WaveformFiles
from monitor.system.disk import UNFINISHED, write_atomically

logger = logging.getLogger(__name__)

_RECORDER_PATH = re.compile(rf"{RECORDINGS}/(\d{{4}})/(\d\d)/(\d\d)/\1\2\3T[\d.]+_[^/]+\.mseed")
# The total size of the recordings that may wait in memory while writes fail. It allows for about a
# thousand recordings.
_MAX_WAITING_BYTES = 100e6
# A failure is reported in `problem` for this long. A recording in progress is saved far more often,
# so a lasting failure is reported continuously.
_FAILURE_SHOWN_S = 10.0
# When the same data is processed twice, the two recordings end within this time of each other.
_SAME_END_S = 3.0


@dataclass(slots=True)
class _File:
    """A recording on disk. `importance` is from the last look-up, and may be out of date."""

    recording: Recording
    written_at: float
    may_change: bool
    importance: Importance = UNIMPORTANT


class RecordingStore:
    """The recordings below `data_dir`. Call `reconcile` first. Only `prune` deletes recordings.

    The methods return the Recording messages that bring the archive's index up to date, each
    labelled with `instance`. A failed write raises no exception. It is logged once, counted in
    `failures` and described in `problem`, and its recording waits for `retry`.

    A restart or a backfill processes old data again. A recording whose onset lies within an
    existing file is therefore treated as the same recording, and adds only the samples that the
    file lacks. Files that onsetd did not write are indexed, but never changed or deleted. With
    `keeps_earlier`, the files of earlier runs are not changed or deleted either.
    """

    def __init__(
        self, data_dir: Path, instance: str, settings: RecorderSettings, keeps_earlier: bool = False
    ) -> None:
        self._settings, self._keeps_earlier = settings, keeps_earlier
        self.failures = self.size_bytes = 0
        self._problem, self._failed_at = "", -math.inf
        self._data_dir, self._instance = data_dir, instance
        self._files: dict[str, _File] = {}  # By path.
        self._by_station: dict[str, dict[str, _File]] = defaultdict(dict)
        self._waiting: deque[Excerpt] = deque()
        self._journal, self._own = Journal(data_dir), OwnFiles(data_dir, RECORDINGS)

    @property
    def problem(self) -> str | None:
        is_recent = time.monotonic() - self._failed_at < _FAILURE_SHOWN_S
        return self._problem if self._waiting or is_recent else None

    @property
    def is_over_size(self) -> bool:
        return self.size_bytes > self._settings.max_size_mb * 1e6

    def configure(self, settings: RecorderSettings) -> None:
        self._settings = settings

    def reconcile(self, indexed: Iterable[Recording]) -> list[Recording]:
        """Make the `indexed` recordings agree with the files, and finish interrupted recordings.

        A crash can leave a file that is not indexed, an indexed recording that has no file, or a
        recording that is only in the journal.
        """
        messages: list[Recording] = []
        with self._failure_noted():
            messages += self._compare({recording.path: recording for recording in indexed})
            interrupted = [] if self._keeps_earlier else self._journal.left_behind()
            for station, onset, packets in interrupted:
                parts = (p.between(p.start, onset + self._settings.max_length_s) for p in packets)
                kept = [part for part in parts if len(part.samples)]
                messages += self.write(Excerpt(station, onset, kept))
        return messages

    def _compare(self, rows: dict[str, Recording]) -> Iterator[Recording]:
        root = self._data_dir / RECORDINGS
        self._own.open(self._data_dir / path for path in rows if _RECORDER_PATH.fullmatch(path))
        for unfinished in root.rglob(f".*.mseed.[0-9]*{UNFINISHED}"):
            unfinished.unlink()
        for file in sorted(file for file in root.rglob("*.mseed") if file.is_file()):
            path, status = file.relative_to(self._data_dir).as_posix(), file.stat()
            recording = rows.pop(path, None)
            if recording is None or recording.size_bytes != status.st_size:
                try:
                    recording = self._describe(path, WaveformFiles([file]).segments, recording)
                except OnsetdError:
                    continue
                yield recording
            self._note(
                _File(recording, status.st_mtime, file in self._own and not self._keeps_earlier)
            )
        yield from (
            revised(r, state="deleted") for r in rows.values() if r.instance == self._instance
        )

    def save_part(self, part: Excerpt) -> list[Recording]:
        """Append part of a recording in progress to the journal, so that a crash loses little."""
        with self._failure_noted():
            self._journal.append(part)
        return []

    def write(self, whole: Excerpt) -> list[Recording]:
        written = []
        with self._failure_noted():
            try:
                if whole.packets:
                    extended = self._extend_earlier(whole)
                    written = [self._write_new(whole.packets)] if extended is None else extended
            except OSError:
                self._wait(whole)
                raise
            for recording in written:
                self._note(_File(recording, time.time(), may_change=True))
            if not self._keeps_earlier:
                self._journal.remove(whole)
        return written

    def retry(self) -> list[Recording]:
        """Write the waiting recordings, stopping at the first that fails again."""
        written, failures = [], self.failures
        while self._waiting and self.failures == failures:
            written += self.write(self._waiting.popleft())
        return written

    def _wait(self, whole: Excerpt) -> None:
        held = (packet.samples.nbytes for excerpt in self._waiting for packet in excerpt.packets)
        if sum(held) < _MAX_WAITING_BYTES:
            self._waiting.append(whole)
        else:
            name = f"{whole.station} at {compact_time(whole.onset)}"
            logger.error("the recording of %s is given up, since too many wait for the disk", name)

    def _extend_earlier(self, whole: Excerpt) -> list[Recording] | None:
        """Add the recording to the existing file that contains its onset, and return the messages.

        Return None if the recording needs a file of its own.
        """
        longest_s = self._settings.pre_event_s + self._settings.max_length_s
        for stored in reversed(self._by_station[whole.station].values()):
            earlier = stored.recording
            end = min(earlier.end_time, earlier.start_time + longest_s)
            if (
                earlier.start_time <= whole.onset <= end
                and (file := self._data_dir / earlier.path).is_file()
                and (added := lacking(held := read_packets(file), whole.packets)) is not None
            ):
                if added and stored.may_change:
                    write_atomically(file, file.read_bytes() + _encoded(added))
                    return [self._describe(earlier.path, held + added, earlier)]
                if all(packet.end - packet.start < _SAME_END_S for packet in added):
                    return []
        return None

    def _write_new(self, packets: list[Packet]) -> Recording:
        start, station = min(packet.start for packet in packets), station_of(packets[0].stream)
        stem = f"{RECORDINGS}/{to_datetime(start):%Y/%m/%d}/{compact_time(start)}_{station}"
        path, number = f"{stem}.mseed", 1
        # A file with the same start time but different samples may already exist.
        while (file := self._data_dir / path).exists():
            number += 1
            path = f"{stem}_{number}.mseed"
        self._own.claim(file)
        write_atomically(file, _encoded(packets))
        return self._describe(path, packets, None)

    @contextmanager
    def _failure_noted(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # A storage failure must never stop detection.
            self.failures += 1
            if (problem := cause(error)) != self.problem:
                logger.error("recordings cannot be written to %s: %s", self._data_dir, problem)
            self._problem, self._failed_at = problem, time.monotonic()

    def prune(self, importance: Callable[[Recording], Importance]) -> list[Recording]:
        """Delete our files until the age limit and the size limit are met.

        For the size limit, the least important files go first, and the oldest among equals.
        """
        settings, own = self._settings, [file for file in self._files.values() if file.may_change]
        oldest_kept, messages = time.time() - settings.max_age_days * DAY_S, list[Recording]()
        for file in own:
            if file.written_at < oldest_kept:
                messages += self._delete(file, f"max_age_days is {settings.max_age_days:g}")
        queue = [_turn(file) for file in own if file.written_at >= oldest_kept]
        heapify(queue)
        with self._failure_noted():
            while queue and self.is_over_size:
                # Looking up every file's importance would be slow, so a file's is looked up only
                # when it is next to be deleted.
                file = self._files[heappop(queue)[-1]]
                known, file.importance = file.importance, importance(file.recording)
                if file.importance > known:
                    heappush(queue, _turn(file))
                else:
                    messages += self._delete(file, f"max_size_mb is {settings.max_size_mb:g}")
        return messages

    def _delete(self, file: _File, limit: str) -> list[Recording]:
        self._forget(path := file.recording.path)
        try:
            self._own.delete(self._data_dir / path, f"recorder.{limit}")
        except OSError as error:
            logger.error("%s cannot be deleted: %s", path, cause(error))
            return []
        return [revised(file.recording, state="deleted")]

    def _note(self, file: _File) -> None:
        recording = file.recording
        self._forget(recording.path)
        self._files[recording.path] = self._by_station[recording.station][recording.path] = file
        self.size_bytes += recording.size_bytes * file.may_change

    def _forget(self, path: str) -> None:
        if file := self._files.pop(path, None):
            del self._by_station[file.recording.station][path]
            self.size_bytes -= file.recording.size_bytes * file.may_change

    def _describe(
        self, path: str, parts: list[Packet] | list[Segment], earlier: Recording | None
    ) -> Recording:
        try:
            return Recording(
                id=earlier.id if earlier else f"recording-{self._instance}-{Path(path).stem}",
                revision=earlier.revision + 1 if earlier else 1,
                station=station_of(parts[0].stream),
                state="stored",
                instance=self._instance,
                path=path,
                start_time=min(part.start for part in parts),
                end_time=max(part.end for part in parts),
                streams=tuple(sorted({part.stream for part in parts})),
                size_bytes=(self._data_dir / path).stat().st_size,
            )
        except (ValueError, IndexError):
            raise OnsetdError(f"{path} is not a name that the recorder gives") from None


def _turn(file: _File) -> tuple[Importance, float, str]:
    return file.importance, file.written_at, file.recording.path


def _encoded(packets: list[Packet]) -> bytes:
    return b"".join(record for packet in packets for record in encode(packet))
