"""Many packets in two arrays, so that they pass from a source to the station stage in one piece."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray

from monitor.core.packet import Packet

HEAD = np.dtype(
    [
        # Its stream's number, and where its samples are among the values.
        *((name, "i8") for name in ("stream", "first", "count", "is_float")),
        *((name, "f8") for name in ("start", "rate")),
        # Where its record is in the data, if it has one, and the number that a server gave it.
        *((name, "i8") for name in ("offset", "length")),
        ("sequence", "u8"),
    ]
)


class Streams:
    """Numbers the streams of one source. A number, once given, keeps its meaning."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._numbers: dict[str, int] = {}

    def number(self, name: str) -> int:
        if (number := self._numbers.setdefault(name, len(self.names))) == len(self.names):
            self.names.append(name)
        return number


class PacketBlock(Sequence[Packet]):
    """A `HEAD` for each packet, over `values` of float64, which hold any count exactly.

    A `Packet` is made only when it is asked for. Nobody writes to a block.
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
        """Those packets, with a copy of only their own samples, and without their records."""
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
        """The end of each stream's last packet."""
        names = map(self.streams.names.__getitem__, self.heads["stream"].tolist())
        return dict(zip(names, self.ends().tolist(), strict=True))

    def _packet(self, head: tuple[Any, ...]) -> Packet:
        stream, first, count, is_float, start, rate, offset, length, _ = head
        samples = self.values[first : first + count].astype(np.float64 if is_float else np.int32)
        record = self.data[offset : offset + length] or None
        return Packet(self.streams.names[stream], start, rate, samples, record)
