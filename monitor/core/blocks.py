"""Packet blocks: many packets stored in two arrays, one of headers and one of samples.

A block passes from a source to the station stage in one piece, without a Python object for each
packet.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from monitor.core.packet import Packet

HEAD = np.dtype(
    [
        # The packet's stream number, and the position of its samples in the block's `values`.
        *((name, "i8") for name in ("stream", "first", "count", "is_float")),
        *((name, "f8") for name in ("start", "rate")),
        # The position of its record, if any, in the block's `data`, and its sequence number on
        # the server.
        *((name, "i8") for name in ("offset", "length")),
        ("sequence", "u8"),
    ]
)


class Streams:
    """The numbering of one source's streams. A stream's number never changes."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}

    def number(self, name: str) -> int:
        if (number := self._numbers.setdefault(name, len(self.names))) == len(self.names):
            self.names.append(name)
        return number


class PacketBlock(Sequence[Packet]):
    """A sequence of packets, which must not be modified.

    `heads` has a `HEAD` row for each packet. `values` has all the samples as float64, which holds
    any count exactly, and `data` has the miniSEED records. A `Packet` object is made only when the
    block is indexed or iterated over.
    """

    __slots__ = "data", "heads", "streams", "values"

    def __init__(
        self, streams: Streams, heads: NDArray[Any], values: NDArray[np.float64], data: bytes = b""
    ) -> None:
        self.streams, self.heads, self.values, self.data = streams, heads, values, data

    @classmethod
    def of(cls, packets: Iterable[Packet]) -> "PacketBlock":
        if isinstance(packets, PacketBlock):
            return packets
        streams, packets = Streams(), list(packets)
        number, records = streams.number, [packet.record or b"" for packet in packets]
        firsts = accumulate((len(packet.samples) for packet in packets), initial=0)
        offsets = accumulate(map(len, records), initial=0)
        heads = [
            (number(p.stream), first, len(p.samples), p.is_float, p.start, p.rate, at, len(r), 0)
            for p, r, first, at in zip(packets, records, firsts, offsets, strict=False)
        ]
        values = np.concatenate(
            [packet.samples for packet in packets] or [np.empty(0)], dtype=float
        )
        return cls(streams, np.array(heads, HEAD), values, b"".join(records))

    def __len__(self) -> int:
        return len(self.heads)

    @overload
    def __getitem__(self, place: int) -> Packet: ...
    @overload
    def __getitem__(self, place: slice) -> "PacketBlock": ...
    def __getitem__(self, place: int | slice) -> "Packet | PacketBlock":
        if isinstance(place, slice):
            return PacketBlock(self.streams, self.heads[place], self.values, self.data)
        return self._packet(self.heads.item(place))

    def __iter__(self) -> Iterator[Packet]:
        return map(self._packet, self.heads.tolist())

    @property
    def size_bytes(self) -> int:
        return self.heads.nbytes + self.values.nbytes + len(self.data)

    def chosen(self, is_chosen: NDArray[np.bool_]) -> "PacketBlock":
        """Return a block of the chosen packets, with a copy of their samples and no records."""
        heads = self.heads.compress(is_chosen)
        firsts = np.cumsum(heads["count"]) - heads["count"]
        places = np.repeat(heads["first"] - firsts, heads["count"])
        heads["first"], heads["length"] = firsts, 0
        return PacketBlock(self.streams, heads, self.values[places + np.arange(len(places))])

    def stream(self, place: int) -> str:
        return self.streams.names[int(self.heads.item(place)[0])]

    def record(self, place: int) -> bytes | None:
        *_, offset, length, _ = self.heads.item(place)
        return self.data[offset : offset + length] or None

    def end(self, place: int) -> float:
        _, _, count, _, start, rate, *_ = self.heads.item(place)
        return float(start + count / rate)

    def ends(self) -> NDArray[np.float64]:
        ends: NDArray[np.float64] = self.heads["start"] + self.heads["count"] / self.heads["rate"]
        return ends

    def stream_ends(self) -> dict[str, float]:
        """Return the end time of each stream's last packet."""
        names = map(self.streams.names.__getitem__, self.heads["stream"].tolist())
        return dict(zip(names, self.ends().tolist(), strict=True))

    def _packet(self, head: tuple[Any, ...]) -> Packet:
        stream, first, count, is_float, start, rate, offset, length, _ = head
        samples = self.values[first : first + count].astype(np.float64 if is_float else np.int32)
        record = self.data[offset : offset + length] or None
        return Packet(self.streams.names[stream], start, rate, samples, record)
