"""A journal of the recordings in progress, from which they are recovered after a crash.

Each recording is a file of miniSEED 3 records, named after its onset and its station. These records
have checksums, so a record that was only partly written is detected.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from monitor.archive.pre_event import Excerpt
from monitor.archive.splicing import spliced
from monitor.core.packet import Packet
from monitor.core.times import compact_time, parse_time
from monitor.formats.miniseed.plain_records import plain_records
from monitor.formats.record_blocks import BlockDecoder, FileBlocks

IN_PROGRESS = "in-progress"


class Journal:
    """The journal files below `data_dir`. Every method may raise OSError."""

    def __init__(self, data_dir: Path) -> None:
        self._folder = data_dir / IN_PROGRESS

    def append(self, part: Excerpt) -> None:
        records = [record for packet in spliced(part.packets) for record in plain_records(packet)]
        try:
            file = self._path(part).open("ab")
        except FileNotFoundError:
            self._folder.mkdir(exist_ok=True)
            file = self._path(part).open("ab")
        with file:
            file.write(b"".join(records))

    def remove(self, recording: Excerpt) -> None:
        self._path(recording).unlink(missing_ok=True)

    def left_behind(self) -> Iterator[Excerpt]:
        """Yield the unfinished recordings, oldest first. Files with other names are ignored."""
        for path in sorted(self._folder.glob("*_*.ms3")):
            time, _, station = path.stem.partition("_")
            with suppress(ValueError):
                yield Excerpt(station, parse_time(time), read_packets(path))

    def _path(self, recording: Excerpt) -> Path:
        return self._folder / f"{compact_time(recording.onset)}_{recording.station}.ms3"


def read_packets(path: Path) -> list[Packet]:
    """Return the complete records of a miniSEED file as spliced packets."""
    with path.open("rb") as file:
        return spliced(packet for _, block in FileBlocks(file, BlockDecoder()) for packet in block)
