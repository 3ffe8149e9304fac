"""The server's ring buffer of the newest records, numbered as ringserver numbers them."""

import asyncio
from collections import Counter
from typing import NamedTuple

from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.core.times import format_time
from monitor.formats.miniseed.records import encode

_YEAR_2211 = 7.61e9
# The timing quality to write, which is that of a locked clock. A miniSEED 2 record that states
# microseconds must state a timing quality too, and 0 would mean a bad clock.
_LOCKED_PERCENT = 100


class Record(NamedTuple):
    stream: str
    start: float
    end: float
    data: bytes

    @property
    def kind(self) -> str:
        """The record's format and subformat codes in SeedLink 4."""
        return "3D" if self.data.startswith(b"MS\x03") else "2D"


def records_of(packet: Packet, version: int = 2, length: int = 512) -> list[Record]:
    encoded = list(encode(packet, version, length, _LOCKED_PERCENT if version == 2 else None))
    if len(encoded) == 1:
        return [Record(packet.stream, packet.start, packet.end, encoded[0])]
    records, first = [], 0
    for data in encoded:
        is_v3 = data.startswith(b"MS\x03")
        count = int.from_bytes(data[24:28], "little") if is_v3 else int.from_bytes(data[30:32])
        part = packet.part(first, first + count)
        records.append(Record(part.stream, part.start, part.end, data))
        first += count
    return records


class Ring:
    """The newest records of all stations, in one series of sequence numbers.

    `oldest` is the number of the oldest record held, and `next` is the number that the next record
    will get. Each station's records are also counted, to imitate servers that number by station.
    """

    def __init__(self, capacity: int = 200_000, first: int = 1) -> None:
        self.capacity = capacity
        self.oldest = self.next = first
        self.spans: dict[str, dict[str, tuple[float, float]]] = {}
        self.kinds: dict[str, str] = {}
        self.station_counts: Counter[str] = Counter()
        self._station_ends: dict[str, tuple[int, int]] = {}
        self._records: dict[int, Record] = {}
        self._station_numbers: dict[int, int] = {}
        self._grown = asyncio.Event()
        self.shows_future = False

    def __getitem__(self, sequence: int) -> Record:
        return self._records[sequence]

    def station_number(self, sequence: int) -> int:
        """Return a record's number among the records of its own station, counting from 0."""
        return self._station_numbers[sequence]

    def station_extent(self, station: str) -> tuple[int, int]:
        """Return a station's first and last sequence numbers. With no records, first > last."""
        first, last = self._station_ends.get(station, (self.next, self.next - 1))
        return max(first, self.oldest), last

    def clear(self) -> None:
        """Drop all records and number from 1 again, as a server does when it restarts."""
        self._records.clear()
        self._station_numbers.clear()
        self._station_ends.clear()
        self.station_counts.clear()
        self.oldest = self.next = 1

    def span_text(self, span: tuple[float, float]) -> tuple[str, str]:
        return format_time(span[0]), format_time(_YEAR_2211 if self.shows_future else span[1])

    def announce(self, stream: str, start: float) -> None:
        """List a stream in INFO replies before its first record arrives."""
        self.spans.setdefault(station_of(stream), {}).setdefault(stream, (start, start))

    def append(self, record: Record) -> None:
        station = station_of(record.stream)
        self._records[self.next], self.kinds[record.stream] = record, record.kind
        self._station_numbers[self.next] = self.station_counts[station]
        self._station_ends[station] = self.station_extent(station)[0], self.next
        self.station_counts[station] += 1
        self.next += 1
        if self.next - self.oldest > self.capacity:
            del self._records[self.oldest], self._station_numbers[self.oldest]
            self.oldest += 1
        streams = self.spans.setdefault(station, {})
        streams[record.stream] = streams.get(record.stream, record[1:3])[0], record.end
        self._grown.set()

    async def wait_for(self, sequence: int) -> None:
        while self.next <= sequence:
            self._grown.clear()
            await self._grown.wait()
