"""Takes recordings, writes them as miniSEED files, and gives the messages that index them."""

import logging
import time
from collections.abc import Iterable
from pathlib import Path

from monitor.archive.database import RECORDINGS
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
    """

    def __init__(self, data_dir: Path, instance: str, settings: RecorderSettings) -> None:
        self._settings = settings
        self.failures = self.size_bytes = 0
        self.problem: str | None = None
        self._data_dir, self._instance = data_dir, instance
        # By path, oldest first, with the time of writing.
        self._files: dict[str, tuple[float, Recording]] = {}

    def configure(self, settings: RecorderSettings) -> None:
        self._settings = settings

    def reconcile(self, indexed: Iterable[Recording]) -> list[Recording]:
        """After a crash a file may lack its row, or a row its file."""
        root = self._data_dir / RECORDINGS
        for unfinished in root.rglob(f".*{UNFINISHED}"):
            unfinished.unlink()
        rows = {recording.path: recording for recording in indexed}
        messages = []
        for written_at, file in sorted((f.stat().st_mtime, f) for f in root.rglob("*.mseed")):
            path = file.relative_to(self._data_dir).as_posix()
            if (recording := rows.pop(path, None)) is None:
                try:
                    messages.append(
                        recording := self._describe(path, WaveformFiles([file]).segments)
                    )
                except OnsetdError:
                    continue
            self._note(recording, written_at)
        own = (row for row in rows.values() if row.instance == self._instance)
        return messages + [revised(row, state="deleted") for row in own] + self.prune()

    def write(self, packets: list[Packet]) -> list[Recording]:
        if not packets:
            return []
        start, station = min(packet.start for packet in packets), station_of(packets[0].stream)
        stem = f"{RECORDINGS}/{to_datetime(start):%Y/%m/%d}/{compact_time(start)}_{station}"

        path, number = f"{stem}.mseed", 1
        try:
            data = b"".join(record for packet in packets for record in encode(packet))
            # The same start comes again after a restart, perhaps with other samples.
            while (file := self._data_dir / path).exists() and not data.startswith(
                file.read_bytes()
            ):
                number += 1
                path = f"{stem}_{number}.mseed"
            write_atomically(file, data)
            recording = self._describe(path, packets)
        except Exception as error:  # No recording is worth the detection.
            self.failures += 1
            if (problem := cause(error)) != self.problem:
                logger.error("recordings cannot be written to %s: %s", self._data_dir, problem)
            self.problem = problem
            return self.prune()
        self.problem = None
        self._note(recording, time.time())
        return [recording, *self.prune()]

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

    def _describe(self, path: str, parts: list[Packet] | list[Segment]) -> Recording:
        try:
            return Recording(
                id=f"recording-{self._instance}-{Path(path).stem}",
                station=station_of(parts[0].stream),
                state="stored",
                instance=self._instance,
                path=path,
                start_time=min(part.start for part in parts),
                end_time=max(part.end for part in parts),
                streams=tuple(sorted({part.stream for part in parts})),
                size_bytes=(self._data_dir / path).stat().st_size,
            )
        except ValueError:
            raise OnsetdError(f"{path} is not a name that the recorder gives") from None
