"""Takes the parts of recordings in progress, and gives back those that a killed daemon left.

Each is a file of miniSEED 3 records, named for its onset and its station. A record has a checksum,
so the one that was being written is known for what it is.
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
    """Each method may raise OSError."""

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
        """Oldest first. A file of another name is not ours, and is left alone."""
        for path in sorted(self._folder.glob("*_*.ms3")):
            time, _, station = path.stem.partition("_")
            with suppress(ValueError):
                yield Excerpt(station, parse_time(time), read_packets(path))

    def _path(self, recording: Excerpt) -> Path:
        return self._folder / f"{compact_time(recording.onset)}_{recording.station}.ms3"


def read_packets(path: Path) -> list[Packet]:
    """All that is whole of a miniSEED file, spliced."""
    with path.open("rb") as file:
        return spliced(packet for _, block in FileBlocks(file, BlockDecoder()) for packet in block)
