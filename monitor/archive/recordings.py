"""Takes recordings, writes them as miniSEED files, and gives the messages that index them."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.archive.database import RECORDINGS
from monitor.archive.journal import Journal, read_packets
from monitor.archive.pre_event import Excerpt
from monitor.archive.splicing import lacking
from monitor.codes import station_of
from monitor.config.outputs import RecorderSettings
from monitor.disk import UNFINISHED, write_atomically
from monitor.errors import OnsetdError, cause
from monitor.formats.miniseed import encode
from monitor.messages import Recording, revised
from monitor.packet import Packet
from monitor.sources.files import Segment, WaveformFiles
from monitor.times import compact_time, to_datetime

logger = logging.getLogger(__name__)


class RecordingStore:
    """The miniSEED files below `data_dir`, within the age and size that `settings` allows.

    Each method returns the messages that bring the index up to date, signed by `instance`. A failed
    write raises nothing: it is logged once, counted in `failures` and named in `problem`.

    A restart goes over old data again. So a recording whose onset lies within a file of an earlier
    run is that recording, and only adds what the file lacks.
    """

    def __init__(self, data_dir: Path, instance: str, settings: RecorderSettings) -> None:
        self._settings = settings
        self.failures = self.size_bytes = 0
        self.problem: str | None = None
        self._data_dir, self._instance = data_dir, instance
        # By path, oldest first, with the time of writing.
        self._files: dict[str, tuple[float, Recording]] = {}
        self._of_earlier_runs: dict[str, list[str]] = defaultdict(list)  # Paths, by station.
        self._journal = Journal(data_dir)

    def configure(self, settings: RecorderSettings) -> None:
        self._settings = settings

    def reconcile(self, indexed: Iterable[Recording]) -> list[Recording]:
        """After a crash a file may lack its row, a row its file, and a recording its end."""
        messages: list[Recording] = []
        with self._failure_noted():
            messages += self._compare({recording.path: recording for recording in indexed})
            for station, onset, packets in self._journal.left_behind():
                parts = (p.between(p.start, onset + self._settings.max_length_s) for p in packets)
                kept = [part for part in parts if len(part.samples)]
                written = self.write(Excerpt(station, onset, kept))
                self._of_earlier_runs[station] += [m.path for m in written if m.state == "stored"]
                messages += written
        return messages + self.prune()

    def _compare(self, rows: dict[str, Recording]) -> Iterator[Recording]:
        root = self._data_dir / RECORDINGS
        for unfinished in root.rglob(f".*{UNFINISHED}"):
            unfinished.unlink()
        files = (file for file in root.rglob("*.mseed") if file.is_file())
        for written_at, file in sorted((file.stat().st_mtime, file) for file in files):
            path = file.relative_to(self._data_dir).as_posix()
            recording = rows.pop(path, None)
            if recording is None or recording.size_bytes != file.stat().st_size:
                try:
                    recording = self._describe(path, WaveformFiles([file]).segments, recording)
                except OnsetdError:
                    continue
                yield recording
            self._note(recording, written_at)
            self._of_earlier_runs[recording.station].append(path)
        yield from (
            revised(r, state="deleted") for r in rows.values() if r.instance == self._instance
        )

    def save_part(self, part: Excerpt) -> list[Recording]:
        """Of a recording in progress, so that a kill loses little of it."""
        with self._failure_noted():
            self._journal.append(part)
        return []

    def write(self, whole: Excerpt) -> list[Recording]:
        written = []
        with self._failure_noted():
            if whole.packets:
                extended = self._extend_earlier(whole)
                written = [self._write_new(whole.packets)] if extended is None else extended
                self.problem = None
            for recording in written:
                self._note(recording, time.time())
            self._journal.remove(whole)
        return written + self.prune()

    def _extend_earlier(self, whole: Excerpt) -> list[Recording] | None:
        """None if it is no earlier run's recording."""
        paths = self._of_earlier_runs.get(whole.station, ())
        longest_s = self._settings.pre_event_s + self._settings.max_length_s
        for _, earlier in filter(None, map(self._files.get, sorted(paths, reverse=True))):
            end = min(earlier.end_time, earlier.start_time + longest_s)
            if (
                earlier.start_time <= whole.onset <= end
                and (file := self._data_dir / earlier.path).is_file()
            ):
                held = read_packets(file)
                if added := lacking(held, whole.packets):
                    write_atomically(file, file.read_bytes() + _encoded(added))
                    return [self._describe(earlier.path, held + added, earlier)]
                if added is not None:
                    return []
        return None

    def _write_new(self, packets: list[Packet]) -> Recording:
        start, station = min(packet.start for packet in packets), station_of(packets[0].stream)
        stem = f"{RECORDINGS}/{to_datetime(start):%Y/%m/%d}/{compact_time(start)}_{station}"
        path, number, data = f"{stem}.mseed", 1, _encoded(packets)
        # The same start may come again with other samples.
        while (file := self._data_dir / path).exists() and not data.startswith(file.read_bytes()):
            number += 1
            path = f"{stem}_{number}.mseed"
        write_atomically(file, data)
        return self._describe(path, packets, None)

    @contextmanager
    def _failure_noted(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # No recording is worth the detection.
            self.failures += 1
            if (problem := cause(error)) != self.problem:
                logger.error("recordings cannot be written to %s: %s", self._data_dir, problem)
            self.problem = problem

    def prune(self) -> list[Recording]:
        """Delete the oldest files until the limits hold."""
        oldest_kept, messages = time.time() - self._settings.max_age_days * 86400, []
        while self._files:
            written_at, recording = next(iter(self._files.values()))
            if written_at >= oldest_kept and self.size_bytes <= self._settings.max_size_mb * 1e6:
                break
            try:
                (self._data_dir / recording.path).unlink(missing_ok=True)
            except OSError as error:
                logger.error("%s cannot be deleted: %s", recording.path, cause(error))
            else:
                messages.append(revised(recording, state="deleted"))
            self.size_bytes -= self._files.pop(recording.path)[1].size_bytes
        return messages

    def _note(self, recording: Recording, written_at: float) -> None:
        if replaced := self._files.pop(recording.path, None):
            self.size_bytes -= replaced[1].size_bytes
        self._files[recording.path] = written_at, recording
        self.size_bytes += recording.size_bytes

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


def _encoded(packets: list[Packet]) -> bytes:
    return b"".join(record for packet in packets for record in encode(packet))
