"""Injection of the faults of real feeds into the simulator's data.

Faults of the data alter the records here. Faults of the link are only scheduled here, and the
server applies them. docs/reference/simulator.md describes each kind.
"""

import heapq
import itertools
import math
import struct
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pymseed

from monitor.config.base import Section, StreamPattern, setting
from monitor.core.codes import matches
from monitor.core.packet import Packet
from simulator.ring import Record, records_of

DataFault = Literal[
    "gap", "drop", "repeat", "overlap", "disorder", "delay", "clock-step", "stray", "drift",
    "half-rate", "zeros", "flat", "impossible", "clip", "offset", "corrupt", "log",
    "rate-in-blockette", "dashed-location", "mixed-lengths",
]  # fmt: skip
LinkFault = Literal[
    "cut", "restart", "stall", "stall-mid-packet", "mute", "split-writes", "polling",
    "refuse-unknown", "refuse-time", "refuse-info", "refuse-wildcards", "station-limit",
    "future-info", "no-stream-check", "odd-listing",
]  # fmt: skip

_RECORD_LENGTHS = (256, 512, 4096)


class FeedFault(Section):
    """A fault of the data or of the link, as given by `--fault`."""

    kind: Literal[DataFault, LinkFault] = setting(..., "What happens")
    streams: tuple[StreamPattern, ...] = setting(("*.*.*.*",), "The streams that it affects")
    at_s: float = setting(0.0, "When it begins, in seconds of data after the start", ge=0)
    duration_s: float = setting(1e12, "How long it lasts, in seconds of data", gt=0)
    size: float = setting(1.0, "Its amount: seconds, counts, a share or parts per million")

    @property
    def is_of_link(self) -> bool:
        return self.kind in get_args(LinkFault)


ScheduledItem = tuple[float, Record | tuple[FeedFault, bool]]
"""A data time and what is due then: a record, or a link fault to begin (True) or end (False)."""


class FaultInjector:
    """An encoder of packets into miniSEED records, which applies the faults as it goes."""

    def __init__(
        self, faults: Sequence[FeedFault], start: float, version: int = 2, length: int = 512
    ) -> None:
        self._faults, self._start = [f for f in faults if not f.is_of_link], start
        self._link_faults = [f for f in faults if f.is_of_link]
        self._version, self._length = version, length
        self._random = np.random.default_rng(0)
        self._already_applied: set[tuple[int, str]] = set()
        self._past: dict[str, deque[Record]] = defaultdict(lambda: deque(maxlen=2000))
        self._last: dict[str, Packet] = {}

    def schedule(self, packets: Iterable[Packet]) -> Iterator[ScheduledItem]:
        order = itertools.count()
        waiting: list[tuple[float, int, Record | tuple[FeedFault, bool]]] = []
        for fault in self._link_faults:
            begin = self._start + fault.at_s if fault.at_s else -math.inf
            heapq.heappush(waiting, (begin, next(order), (fault, True)))
            heapq.heappush(
                waiting, (self._start + fault.at_s + fault.duration_s, next(order), (fault, False))
            )
        due = -math.inf
        for packet in packets:
            due = packet.end
            for lag_s, record in self._apply_faults(packet):
                heapq.heappush(waiting, (due + lag_s, next(order), record))
            while waiting and waiting[0][0] <= due:
                yield heapq.heappop(waiting)[::2]
        yield from (
            item[::2]
            for item in sorted(waiting)
            if isinstance(item[2], Record) or item[0] < due + 600
        )

    def _apply_faults(self, original: Packet) -> list[tuple[float, Record]]:
        """Return a packet's records, each with the delay in seconds with which to send it."""
        age_s, stream = original.start - self._start + 1e-4, original.stream
        active = [
            (fault, (number, stream) not in self._already_applied)
            for number, fault in enumerate(self._faults)
            if fault.at_s <= age_s < fault.at_s + fault.duration_s
            and any(matches(stream, p) for p in fault.streams)
        ]
        packet, length = original, self._length
        for fault, is_first in active:
            self._already_applied.add((self._faults.index(fault), stream))
            if fault.kind == "gap" or (fault.kind == "drop" and self._random.random() < fault.size):
                return []
            packet = self._alter_samples(packet, fault, is_first)
            if fault.kind == "mixed-lengths":
                length = int(self._random.choice(_RECORD_LENGTHS))
        timed = [(0.0, record) for record in records_of(packet, self._version, length)]
        for fault, is_first in active:
            timed = self._alter_records(timed, packet, fault, is_first)
        if self._faults:
            self._last[stream] = packet
            self._past[stream].extend(record for _, record in timed[-1:])
        return timed

    def _alter_samples(self, packet: Packet, fault: FeedFault, is_first: bool) -> Packet:
        samples, last, size = packet.samples, self._last.get(packet.stream), fault.size
        match fault.kind:
            case "clock-step":
                return replace(packet, start=packet.start + size)
            case "stray" if is_first:
                return replace(packet, start=packet.start + size)
            case "drift":
                return replace(
                    packet,
                    start=packet.start - (packet.start - self._start - fault.at_s) * size / 1e6,
                )
            case "half-rate":
                return replace(packet, rate=packet.rate / 2, samples=samples[::2].copy())
            case "overlap" if is_first and last:
                tail = last.part(len(last.samples) // 2)
                return replace(tail, samples=np.concatenate([tail.samples, samples]))
            case "zeros" | "flat":
                level = last.samples[-1] if last and fault.kind == "flat" else 0
                return replace(packet, samples=np.full_like(samples, level))
            case "impossible":
                values = samples.astype(float)
                values[::4] = self._random.choice([np.nan, np.inf, -1e38])
                filler = np.where(np.isfinite(values), samples, -(2**31)).astype(np.int32)
                return replace(packet, samples=filler if np.isinf(values[0]) else values)
            case "clip":
                return replace(packet, samples=np.clip(samples, -size, size).astype(samples.dtype))
            case "offset":
                return replace(packet, samples=(samples + size).astype(samples.dtype))
        return packet

    def _alter_records(
        self, timed: list[tuple[float, Record]], packet: Packet, fault: FeedFault, is_first: bool
    ) -> list[tuple[float, Record]]:
        def edited(change: Callable[[bytearray], bytes]) -> list[tuple[float, Record]]:
            return [
                (lag, record._replace(data=change(bytearray(record.data)))) for lag, record in timed
            ]

        match fault.kind:
            case "delay":
                return [(lag + fault.size, record) for lag, record in timed]
            case "disorder" if is_first:
                return [
                    (lag + (fault.size + 0.5) * (packet.end - packet.start), r) for lag, r in timed
                ]
            case "repeat" if is_first:
                past = self._past[packet.stream]
                return [(0.0, r) for r in past if r.start >= packet.start - fault.size] + timed
            case "corrupt" if is_first:
                return edited(_flip_bit)
            case "log" if is_first:
                return [(0.0, _log_record(packet)), *timed]
            case "rate-in-blockette":
                return edited(lambda data: _rate_in_blockette(data, packet.rate))
            case "dashed-location":
                return edited(lambda data: bytes(data[:13] + b"--" + data[15:]))
        return timed


def _flip_bit(data: bytearray) -> bytes:
    """Flip a bit in the fifth word of the first Steim frame, which holds sample differences."""
    data[int.from_bytes(data[44:46]) + 18] ^= 0x04
    return bytes(data)


def _log_record(packet: Packet) -> Record:
    record = pymseed.MS3Record(reclen=512, encoding=pymseed.DataEncoding.TEXT)
    network, station, location, _ = packet.stream.split(".")
    record.sourceid = pymseed.nslc2sourceid(network, station, location, packet.stream[-3:])
    record.formatversion, record.starttime_seconds = 2, packet.start
    return Record(
        packet.stream, packet.start, packet.end, next(record.generate("GPS lock lost", "t"))
    )


def _rate_in_blockette(data: bytearray, rate: float) -> bytes:
    """Rewrite a short miniSEED 2 record with its rate in blockette 100, and 0 in its header."""
    start = int.from_bytes(data[44:46])
    encoding, exponent = data[52], int(math.log2(len(data)))
    blockettes = struct.pack(">HHBBBBHHf4x", 1000, 56, encoding, 1, exponent, 0, 100, 0, rate)
    data[32:36], data[39], data[44:48] = bytes(4), 2, struct.pack(">HH", 128, 48)
    return bytes((data[:48] + blockettes).ljust(128, b"\0") + data[start:])[: len(data)]
