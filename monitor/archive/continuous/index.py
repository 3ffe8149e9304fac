"""Takes a day file, and gives the records of a span of time without reading all of it.

Records lie in the order in which they came. The index has a row for each block of them: where it
ends, and the times that it spans. What follows the last block is scanned, so an index may lag, or
be deleted.
"""

import io
import math
import os
from collections.abc import Iterator
from contextlib import suppress
from typing import BinaryIO

import numpy as np

from monitor.archive.continuous.sds import DayFile
from monitor.core.packet import Packet
from monitor.core.spans import Span
from monitor.formats.record_blocks import BlockDecoder, FileBlocks
from monitor.kernels.compiled import Records
from monitor.system.priority import giving_way

_BLOCK = np.dtype([("end_offset", "<i8"), ("start", "<f8"), ("end", "<f8")])
# Half a minute of the shortest records, and read in about a millisecond.
_BLOCK_BYTES = 2**16
# Many small reads would keep the GIL from the event loop, as `giving_way` explains.
_READ_BYTES = 2**18


class DayIndex:
    """A file that does not exist is empty. Otherwise each method may raise OSError.

    `new_spans` are the times of the records that the stored index lacks. Of those, at most
    `most_new_bytes` are scanned, and the rest stay unknown.
    """

    def __init__(self, file: DayFile, most_new_bytes: float = math.inf) -> None:
        self.file, self.new_spans = file, list[Span]()
        self._blocks, self._stored_count = np.empty(0, _BLOCK), 0
        self.is_whole = True
        with suppress(FileNotFoundError), file.path.open("rb", _READ_BYTES) as data:
            self._blocks = _stored_blocks(file, os.fstat(data.fileno()).st_size)
            self._stored_count = len(self._blocks)
            new = np.array(self._scan(data, self.size_bytes + most_new_bytes), _BLOCK)
            self._blocks = np.concatenate([self._blocks, new])

    @property
    def size_bytes(self) -> int:
        """Up to the end of the last whole record."""
        return int(self._blocks["end_offset"][-1]) if len(self._blocks) else 0

    @property
    def end(self) -> float:
        """Of the latest record."""
        return float(self._blocks["end"].max(initial=-math.inf))

    def bytes_between(self, start: float, end: float) -> int:
        return sum(length for _, length in self._places(start, end))

    def packets(self, start: float, end: float, most_bytes: float = math.inf) -> list[Packet]:
        """Those that reach into that span, each with its record. Over the limit, the last."""
        places, found, decoder = self._places(start, end), list[Packet](), BlockDecoder()
        lengths = np.cumsum([length for _, length in reversed(places)])
        places = places[len(places) - int(lengths.searchsorted(most_bytes, "right")) :]
        with suppress(FileNotFoundError), self.file.path.open("rb", buffering=0) as data:
            for offset, length in giving_way(places):
                block = io.BytesIO(os.pread(data.fileno(), length, offset))
                found += [
                    packet
                    for _, packet in decoded_records(block, decoder)
                    if packet.start < end and packet.end > start
                ]
        return [packet for packet in found if packet.stream == self.file.stream]

    def save(self) -> None:
        """Store the new blocks, in the place of any rows that were not to be trusted."""
        self.file.index_path.parent.mkdir(parents=True, exist_ok=True)
        with self.file.index_path.open("ab") as index:
            index.truncate(self._stored_count * _BLOCK.itemsize)
            index.write(self._blocks[self._stored_count :].tobytes())

    def forget_untrusted_rows(self) -> None:
        """Before the file grows, since a row beyond its end would then look right."""
        with suppress(FileNotFoundError):
            os.truncate(self.file.index_path, self._stored_count * _BLOCK.itemsize)

    def _places(self, start: float, end: float) -> list[tuple[int, int]]:
        ends = self._blocks["end_offset"]
        lengths = np.diff(ends, prepend=0)
        chosen = (self._blocks["start"] < end) & (self._blocks["end"] > start)
        return list(zip((ends - lengths)[chosen].tolist(), lengths[chosen].tolist(), strict=True))

    def _scan(self, data: BinaryIO, last_offset: float) -> list[tuple[int, float, float]]:
        blocks: list[tuple[int, float, float]] = []
        data.seek(full_at := self.size_bytes)
        for end_offset, packet in decoded_records(data, BlockDecoder()):
            start, end = packet.start, packet.end
            if self.new_spans and abs(start - self.new_spans[-1][1]) < 1 / packet.rate:
                self.new_spans[-1] = self.new_spans[-1][0], end
            else:
                self.new_spans.append((start, end))
            if end_offset > full_at:
                blocks.append((end_offset, start, end))
                full_at = end_offset + _BLOCK_BYTES
            else:
                blocks[-1] = end_offset, min(blocks[-1][1], start), max(blocks[-1][2], end)
            if end_offset >= last_offset:
                self.is_whole = False
                break
        return blocks


def decoded_records(data: BinaryIO, decoder: BlockDecoder) -> Iterator[tuple[int, Packet]]:
    """Each whole record's packet, with the offset of its end."""
    for base, block in FileBlocks(data, decoder):
        ends = base + block.heads["offset"] + block.heads["length"]
        yield from zip(ends.tolist(), block, strict=True)


def is_indexed(file: DayFile) -> bool:
    """Whether the stored index ends where the file does. It reads only the last row."""
    with suppress(OSError, ValueError), file.index_path.open("rb") as index:
        index.seek(-_BLOCK.itemsize, os.SEEK_END)
        return int(np.frombuffer(index.read(), _BLOCK)["end_offset"][0]) == file.path.stat().st_size
    return False


def _stored_blocks(file: DayFile, size_bytes: int) -> Records:
    """After a power cut the last rows may be cut short, be zeros, or lie beyond the file."""
    try:
        data = file.index_path.read_bytes()
    except OSError:
        data = b""
    blocks = np.frombuffer(data, _BLOCK, len(data) // _BLOCK.itemsize)
    ends = blocks["end_offset"]
    is_sound = (np.diff(ends, prepend=0) > 0) & (ends <= size_bytes)
    is_sound &= blocks["start"] < blocks["end"]
    return blocks[np.logical_and.accumulate(is_sound)]
