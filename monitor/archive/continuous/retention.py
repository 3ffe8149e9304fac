"""Deletion of the oldest day files, to keep the continuous archive within its limits."""

import logging
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from monitor.archive.continuous.sds import DayFile
from monitor.archive.ownership import OwnFiles
from monitor.config.outputs import ContinuousSettings
from monitor.core.spans import DAY_S

logger = logging.getLogger(__name__)

_BYTES_PER_DISK_BLOCK = 512
# The number of parent folders to remove if they are empty: channel, station and network.
_FOLDER_DEPTH = 3


class _Stored(NamedTuple):
    written_at: float
    size_bytes: int


class Retention:
    """Tracks the size and age of the day files in `own`, and deletes no other files.

    A file's age is counted from its last write, so a wrong time stamp in the data cannot make the
    file expire early or late. Its size is the space used on disk, including its index and summary.
    """

    def __init__(self, own: OwnFiles) -> None:
        self.size_bytes, self._has_warned, self._own = 0, False, own
        self._files: dict[DayFile, _Stored] = {}

    def measure(self, file: DayFile) -> None:
        if file.path not in self._own:
            return
        size_bytes, written_at = 0, None
        for path in (file.index_path, file.summary_path, file.path):
            try:
                status = path.stat()
            except OSError:
                written_at = None
            else:
                size_bytes += status.st_blocks * _BYTES_PER_DISK_BLOCK
                written_at = status.st_mtime
        self._note(file, _Stored(written_at or 0.0, size_bytes))

    def note_written(self, file: DayFile, size_bytes: int) -> None:
        if held := self._files.get(file):
            self._note(file, _Stored(time.time(), held.size_bytes + size_bytes))
        else:
            self.measure(file)

    def is_over(self, settings: ContinuousSettings) -> bool:
        return self.size_bytes > settings.max_size_mb * 1e6

    def prune(self, settings: ContinuousSettings) -> list[DayFile]:
        """Delete files until the limits are met, and return those files. May raise OSError."""
        now, deleted = time.time(), []
        # Among files written on the same day, as in a playback, delete the earliest data first.
        for file in sorted(self._files, key=lambda f: (self._files[f].written_at // DAY_S, f.day)):
            is_old = now - self._files[file].written_at > settings.max_age_days * DAY_S
            if is_old or self.is_over(settings):
                if file.start <= now < file.start + DAY_S and not self._has_warned:
                    logger.warning("the limits of [continuous] hold less than a day; raise them")
                    self._has_warned = True
                limit = "max_age_days" if is_old else "max_size_mb"
                file.index_path.unlink(missing_ok=True)
                file.summary_path.unlink(missing_ok=True)
                self._own.delete(file.path, f"continuous.{limit} is {getattr(settings, limit):g}")
                _remove_empty_folders(file.index_path)
                _remove_empty_folders(file.path)
                self.size_bytes -= self._files.pop(file).size_bytes
                deleted.append(file)
        return deleted

    def _note(self, file: DayFile, stored: _Stored) -> None:
        self.size_bytes += stored.size_bytes - self._files.get(file, _Stored(0.0, 0)).size_bytes
        self._files[file] = stored


def _remove_empty_folders(path: Path) -> None:
    with suppress(OSError):  # The folder is not empty.
        for folder in path.parents[:_FOLDER_DEPTH]:
            folder.rmdir()
