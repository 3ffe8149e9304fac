"""Bulk decoding of miniSEED records, from a file or from SeedLink frames, into packet blocks.

One kernel call decodes a whole run of usual records (see `miniseed.usual_records`). pymseed decodes
every other record. It also decodes each channel's first record, whose stream and sample rate are
then stored in a hash table for the kernel.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from monitor.core.blocks import HEAD, PacketBlock, Streams
from monitor.formats.miniseed.records import Decoder, RecordError, record_length
from monitor.formats.miniseed.usual_records import (
    HEADER,
    KEY_WORDS,
    is_float,
    read_header,
    read_samples,
)
from monitor.formats.seedlink.frames import read_usual_frame, swallows_frames
from monitor.kernels.arrays import copied, enlarged
from monitor.kernels.compiled import Floats, Integers, Records, exact_kernel, kernel_part

# The most channels in the hash table, which limits the memory that corrupt codes can take. A table
# that reaches this size is cleared, and fills again from the records that follow.
MAX_CHANNELS = 200_000

_SMALLEST_RECORD = 64
# A block's initial capacity in records and in samples. Each doubles when a record does not fit.
_FIRST_HEADS, _FIRST_VALUES = 16, 8192
_BUCKET_BITS, _GOLDEN = 15, -0x61C8864680B583EB
_UNKNOWN, _UNWANTED = -2, -1
# An entry of the hash table. `next` and the buckets hold an entry's index plus 1, or 0 for none.
_CHANNEL = np.dtype([("key", "i8", KEY_WORDS), ("next", "i4"), ("stream", "i4"), ("rate", "f8")])
# Indices into the `tally` array: the numbers of records, samples and channels in use, and of
# unwanted records. If the kernel stopped at the record of an unknown channel, the last two hold
# that channel's index and that record's offset.
_HEADS, _VALUES, _CHANNELS, _UNWANTED_COUNT, _UNKNOWN_CHANNEL, _UNKNOWN_AT = range(6)


@kernel_part
def _channel(key: Integers, buckets: Integers, channels: Records, tally: Integers) -> int:
    """Return the index of the channel with this key, adding it as unknown if it is new.

    The caller must ensure that `channels` has room for one more.
    """
    mixed = 0
    for i in range(KEY_WORDS):
        mixed = (mixed ^ (mixed >> 32) ^ key[i]) * _GOLDEN
    bucket = (mixed >> (64 - _BUCKET_BITS)) & (len(buckets) - 1)
    place = buckets[bucket] - 1
    while place >= 0:
        differences = 0
        for i in range(KEY_WORDS):
            differences |= channels[place].key[i] ^ key[i]
        if not differences:
            return int(place)
        place = channels[place].next - 1
    new = channels[tally[_CHANNELS]]
    for i in range(KEY_WORDS):
        new.key[i] = key[i]
    tally[_CHANNELS] += 1
    new.next, new.stream, buckets[bucket] = buckets[bucket], _UNKNOWN, tally[_CHANNELS]
    return int(tally[_CHANNELS] - 1)


@exact_kernel
def _take(
    data: bytes,
    position: int,
    is_framed: bool,
    headers: Records,
    buckets: Integers,
    channels: Records,
    tally: Integers,
    heads: Records,
    values: Floats,
) -> int:
    """Decode usual records, and return the offset of the first record or frame not decoded."""
    header, tally[_UNKNOWN_AT] = headers[0], -1
    while tally[_HEADS] < len(heads) and tally[_CHANNELS] < len(channels):
        at, stated, sequence = read_usual_frame(data, position) if is_framed else (position, 0, 0)
        if at < 0 or not read_header(data, at, header) or (stated and stated != header.length):
            break
        first, end = tally[_VALUES], at + header.length
        if (is_framed and not stated and swallows_frames(data, at, end)) or not (
            first + header.count <= len(values)
            and read_samples(data, at, header, values[first : first + header.count])
        ):
            break
        place = _channel(header.key, buckets, channels, tally)
        channel, head = channels[place], heads[tally[_HEADS]]
        if channel.stream == _UNKNOWN:
            tally[_UNKNOWN_CHANNEL], tally[_UNKNOWN_AT] = place, at
            break
        position = end
        if channel.stream == _UNWANTED:
            tally[_UNWANTED_COUNT] += 1
            continue
        head.stream, head.rate, head.start = channel.stream, channel.rate, header.start_ns / 1e9
        head.first, head.count, head.is_float = first, header.count, is_float(header)
        head.offset, head.length, head.sequence = at, header.length, sequence
        tally[_HEADS] += 1
        tally[_VALUES] += header.count
    return position


class BlockDecoder:
    """Collects the packets decoded from one buffer, until `finish` returns them as a block.

    Each thread needs its own. Records of streams that `is_wanted` rejects are only counted.
    `mends_codes` is passed to `Decoder`.
    """

    def __init__(self, is_wanted: Callable[[str], bool] = bool, mends_codes: bool = False) -> None:
        self._is_wanted, self._decoder = is_wanted, Decoder(mends_codes)
        self._headers, self._tally = np.zeros(1, HEADER), np.zeros(_UNKNOWN_AT + 1, np.int64)
        self._counts: Any = self._tally.data
        self._heads, self._values = np.empty(_FIRST_HEADS, HEAD), np.empty(_FIRST_VALUES)
        self._channels: Records
        self._forget()

    @property
    def unwanted_count(self) -> int:
        return int(self._counts[_UNWANTED_COUNT])

    def take_usual(self, data: bytes, position: int, is_framed: bool = True) -> int:
        """Decode the run of usual records at `position`, and return the offset at which it ends."""
        tables = self._headers, self._buckets, self._channels, self._tally
        return _take(data, position, is_framed, *tables, self._heads, self._values)

    def add(self, record: bytes, offset: int, sequence: int = 0) -> bool:
        """Decode one record of any kind with pymseed. `offset` is its position in the buffer.

        Return False if the record has no waveform. Raises RecordError if it is bad.
        """
        counts = self._counts
        self._channels = enlarged(self._channels, min(counts[_CHANNELS] + 2, MAX_CHANNELS + 1))
        if (packet := self._decoder.decode(record)) is None:
            return False
        stream = (
            self._streams.number(packet.stream) if self._is_wanted(packet.stream) else _UNWANTED
        )
        if counts[_UNKNOWN_AT] == offset:
            channel, counts[_UNKNOWN_AT] = self._channels[counts[_UNKNOWN_CHANNEL]], -1
            channel["stream"], channel["rate"] = stream, packet.rate
        if stream == _UNWANTED:
            counts[_UNWANTED_COUNT] += 1
            return True
        place, first, count = counts[_HEADS], counts[_VALUES], len(packet.samples)
        self._heads = enlarged(self._heads, place + 1)
        self._values = enlarged(self._values, first + count)
        self._values[first : first + count] = packet.samples
        where = offset, len(record), sequence
        self._heads[place] = (
            stream,
            first,
            count,
            packet.is_float,
            packet.start,
            packet.rate,
            *where,
        )
        counts[_HEADS], counts[_VALUES] = place + 1, first + count
        return True

    def finish(self, data: bytes) -> PacketBlock:
        """Return the block of all packets decoded from `data`, and start a new block."""
        counts = self._counts
        heads, values = self._heads[: counts[_HEADS]], self._values[: counts[_VALUES]]
        block = PacketBlock(self._streams, copied(heads), values.copy(), data)
        counts[_HEADS] = counts[_VALUES] = 0
        if max(counts[_CHANNELS], len(self._streams.names)) >= MAX_CHANNELS:
            self._forget()
        return block

    def _forget(self) -> None:
        self._streams, self._channels = Streams(), np.empty(2, _CHANNEL)
        self._buckets = np.zeros(1 << _BUCKET_BITS, np.int64)
        self._counts[_CHANNELS], self._counts[_UNKNOWN_AT] = 0, -1


class FileBlocks:
    """Iterates over a miniSEED file from its current position, reading `read_bytes` at a time.

    Each item is a block's offset in the file, and the block. `damaged` counts bad records, and
    stretches of bytes that are neither records nor padding.
    """

    def __init__(self, file: BinaryIO, decoder: BlockDecoder, read_bytes: int = 2**16) -> None:
        self.damaged = 0
        self._file, self._decoder, self._read_bytes = file, decoder, read_bytes
        self._is_aligned = True

    def __iter__(self) -> Iterator[tuple[int, PacketBlock]]:
        offset, data, has_more = self._file.tell(), b"", True
        while has_more:
            data += (more := self._file.read(self._read_bytes))
            position = self._decode(data, has_more := bool(more))
            if block := self._decoder.finish(data):
                yield offset, block
            offset, data = offset + position, data[position:]

    def _decode(self, data: bytes, has_more: bool) -> int:
        """Decode the complete records, and return the offset of the rest, which needs more data."""
        position = 0
        while position < len(data):
            if (after := self._decoder.take_usual(data, position, is_framed=False)) > position:
                position, self._is_aligned = after, True
                continue
            length: int | None = 0
            with suppress(RecordError):
                length = record_length(data, position)
            end = position + (length or _SMALLEST_RECORD)
            if has_more and (length is None or end > len(data)):
                break
            if length:
                try:
                    self._decoder.add(data[position:end], position)
                except RecordError:
                    self.damaged += 1
            elif self._is_aligned and data[position:end].strip(b"\0 0123456789"):
                self.damaged += 1
            position, self._is_aligned = end, bool(length)
        return position
