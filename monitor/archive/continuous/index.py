"""The index of a day file, which finds the records of a time span without reading the whole file.

Records are stored in the order in which they were received. The index has one row for each block of
records, with the block's end offset and the time span that it covers. Records after the last
indexed block are scanned, so an index may safely lag behind its file, or be deleted.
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
# The size of an indexed block. It holds half a minute of the shortest records, and takes about a
# millisecond to read.
_BLOCK_BYTES = 2**16
# The size of the read buffer. Many small reads would keep the event loop from getting the GIL, as
# `giving_way` explains.
_READ_BYTES = 2**18


class DayIndex:
    """The index of one day file. A missing file counts as empty; other failures raise OSError.

    `new_spans` are the time spans of the records that the stored index does not yet cover. About
    `most_new_bytes` of those records are scanned. If the scan reaches that limit, `is_whole` is
    False and the remaining records are not indexed.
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
        """The size of the file up to the end of the last complete record that is indexed."""
        return int(self._blocks["end_offset"][-1]) if len(self._blocks) else 0

    @property
    def end(self) -> float:
        """The latest end time of any indexed record."""
        return float(self._blocks["end"].max(initial=-math.inf))

    def bytes_between(self, start: float, end: float) -> int:
        return sum(length for _, length in self._places(start, end))

    def packets(self, start: float, end: float, most_bytes: float = math.inf) -> list[Packet]:
        """Return the packets that overlap the time span, each with its miniSEED record.

        If their blocks exceed `most_bytes`, only the last blocks that fit are read.
        """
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
        """Write the new blocks to the index file, replacing any invalid rows at its end."""
        self.file.index_path.parent.mkdir(parents=True, exist_ok=True)
        with self.file.index_path.open("ab") as index:
            index.truncate(self._stored_count * _BLOCK.itemsize)
            index.write(self._blocks[self._stored_count :].tobytes())

    def forget_untrusted_rows(self) -> None:
        """Remove any invalid rows from the end of the index file.

        Call this before the day file grows, because a row that points beyond the end of the day
        file would then look valid.
        """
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
    """Yield the end offset and the decoded packet of each complete record."""
    for base, block in FileBlocks(data, decoder):
        ends = base + block.heads["offset"] + block.heads["length"]
        yield from zip(ends.tolist(), block, strict=True)


def is_indexed(file: DayFile) -> bool:
    """Return whether the stored index covers the whole file, reading only the index's last row."""
    with suppress(OSError, ValueError), file.index_path.open("rb") as index:
        index.seek(-_BLOCK.itemsize, os.SEEK_END)
        return int(np.frombuffer(index.read(), _BLOCK)["end_offset"][0]) == file.path.stat().st_size
    return False


def _stored_blocks(file: DayFile, size_bytes: int) -> Records:
    """Return the rows of the stored index, up to the first invalid one.

    After a power cut, the last rows may be incomplete, be zeros, or point beyond the day file.
    """
    try:
        data = file.index_path.read_bytes()
    except OSError:
        data = b""
    blocks = np.frombuffer(data, _BLOCK, len(data) // _BLOCK.itemsize)
    ends = blocks["end_offset"]
    is_sound = (np.diff(ends, prepend=0) > 0) & (ends <= size_bytes)
    is_sound &= blocks["start"] < blocks["end"]
    return blocks[np.logical_and.accumulate(is_sound)]
