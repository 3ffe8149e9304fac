"""Takes packets that are in order, and holds each channel's recent samples by index and by time."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from monitor.core.packet import Packet, Samples
from monitor.kernels.arrays import address_of, enlarged, has_room
from monitor.kernels.compiled import Floats, Records, kernel
from monitor.station.buffers import ring_table

# Covers the longest wait for horizontals, and then what a pick and its amplitudes read before it.
KEEP_S = 48.0
# Room for ordinary packets, so that the rings need not grow for them.
_SPARE_S = 4.0
# A channel may run ahead of the sensor's others by a packet, they by another, and a third comes.
_PACKETS_OF_ROOM = 3

# The rings leave this much memory for the rest of the process, which fails at random without any.
LEAST_FREE_BYTES = 64 * 2**20

# Version 2 stamps are good to 0.1 ms. A larger difference, in seconds and samples, is drift.
_STAMP_PRECISION_S, _STAMP_PRECISION_SAMPLES = 1.5e-4, 0.05

# A time within this share of a sample interval after a sample is at it, whatever the rounding.
_AT_SAMPLE = 0.01


@kernel
def _append(extents: Records, row: int, values: Floats, largest: float) -> int:
    return ring_table.append(extents[row], values, 0, len(values), largest)


@kernel
def _copy(extents: Records, row: int, first: int, reach: int, window: Floats) -> None:
    ring = extents[row]
    low, high = max(ring.count - reach, first, 0), min(ring.count, first + len(window))
    for i in range(len(window) if high - low < len(window) else 0):
        window[i] = np.nan
    # In at most two runs, each simple enough to become vector instructions.
    while low < high:
        place = low - ring.lap + (ring.size if low < ring.lap else 0)
        count, target = min(high - low, ring.size - place), window[low - first :]
        if ring.is_float:
            floats = ring_table.array_at(ring.address, ring.size, np.float64)[place:]
            for i in range(count):
                target[i] = floats[i]
        else:
            counts = ring_table.array_at(ring.address, ring.size, np.int32)[place:]
            for i in range(count):
                target[i] = np.nan if counts[i] == ring_table.MISSING else counts[i]
        low += count


@kernel
def _unchanged(extents: Records, row: int) -> int:
    ring, same = extents[row], 0
    newest = ring_table.sample(ring, ring.count - 1, ring.reach)
    while ring_table.sample(ring, ring.count - 2 - same, ring.reach) == newest:
        same += 1
    return same


class SampleStore:
    """Every channel's ring and its extent, by number, as the pools' kernels read them.

    The rings hold `kept_s` before their newest packet, even if that is more than the stage reads.
    """

    def __init__(self) -> None:
        self.kept_s = 0.0
        self._rings: dict[int, SampleRing] = {}
        self._sizes_bytes: dict[int, int] = {}
        self._total_bytes = self._most_bytes = 0
        self._use(np.zeros(1, ring_table.EXTENT))

    def allocate(self, number: int, size: int, dtype: DTypeLike) -> Samples:
        """Return an array that replaces the values of that ring.

        Raises MemoryError if it would leave too little for the rest of the process. Memory that
        rings have given up is used again without that check, because the process still holds it.
        """
        values = np.empty(size, dtype)
        total_bytes = self._total_bytes + values.nbytes - self._sizes_bytes.get(number, 0)
        if total_bytes > self._most_bytes and not has_room(LEAST_FREE_BYTES):
            raise MemoryError("no room for more samples")
        self._sizes_bytes[number], self._total_bytes = values.nbytes, total_bytes
        self._most_bytes = max(self._most_bytes, total_bytes)
        return values

    def admit(self, ring: "SampleRing") -> None:
        """An earlier ring of its number stays readable, in a store of its own."""
        if ring.number >= len(self.extents):
            self._use(enlarged(self.extents, ring.number + 1))
        self._move_out(ring.number)
        self._rings[ring.number] = ring

    def discard(self, number: int) -> None:
        """Give up the memory of that ring, if there is one. No kernel may read it any more."""
        self._move_out(number)
        self._total_bytes -= self._sizes_bytes.pop(number, 0)

    def _move_out(self, number: int) -> None:
        if ring := self._rings.pop(number, None):
            ring.move_to(SampleStore())

    def _use(self, extents: Records) -> None:
        self.extents = extents
        # Five times quicker to read than the table.
        self.counts: Any = extents["count"].data


class SampleRing:
    """Samples since a restart. Missing and impossible ones are NaN; `count` is the next index.

    It takes the place of any earlier ring of that `number` in the `store`. A stamp within `drift_s`
    of its `end` changes none of its times.
    """

    __slots__ = (
        *("_kept_from", "_origin", "_reach", "_row", "_store", "_values"),
        *("drift_s", "number", "rate", "start", "unbroken_from"),
    )

    def __init__(self, store: SampleStore, number: int, start: float, rate: float) -> None:
        self.number, self.rate, self._store, self._row = number, rate, store, number
        self.start = self.unbroken_from = self._origin = start
        self.drift_s = max(_STAMP_PRECISION_SAMPLES / rate, _STAMP_PRECISION_S)
        self._reach = max(round((KEEP_S + _SPARE_S) * rate), 1)
        self._values = store.allocate(number, self._reach, np.int32)
        self._kept_from = 0
        store.admit(self)
        self._share(0)

    @property
    def count(self) -> int:
        count: int = self._store.counts[self._row]
        return count

    @property
    def end(self) -> float:
        end: float = self._origin + self._store.counts[self._row] / self.rate
        return end

    @property
    def is_float(self) -> bool:
        """Whether it has had a packet of floats. Until then it can hold only counts."""
        return bool(self._values.dtype == np.float64)

    def time(self, index: float) -> float:
        return self._origin + index / self.rate

    @property
    def held_from(self) -> float:
        """The time of the oldest sample that can still be read."""
        return self.time(max(self.count - self._reach, 0))

    def index(self, time: float) -> int:
        """Of the first sample at or after a time."""
        return math.ceil((time - self._origin) * self.rate - _AT_SAMPLE)

    def append(self, packet: Packet) -> int:
        """Add a packet that begins at about `end`, and say how many values were impossible."""
        if not -self.drift_s <= packet.start - self.end <= self.drift_s:
            self._origin = packet.start - self.count / self.rate
            self._share(self.count)
        if packet.is_float and not self.is_float:
            self._move_values(len(self._values), np.float64)
        largest = ring_table.LARGEST_FLOAT if packet.is_float else ring_table.LARGEST_COUNT
        return _append(self._store.extents, self._row, packet.samples.astype(float), largest)

    def skip(self, count: int) -> None:
        """Leave a gap of that many samples."""
        _append(self._store.extents, self._row, np.full(count, np.nan), 0.0)
        self.unbroken_from = self.end

    def make_room(self, packet_length_s: float) -> None:
        """For packets of that length on any of the sensor's channels."""
        reach = round((KEEP_S + _PACKETS_OF_ROOM * packet_length_s) * self.rate)
        reach = reach + round(_SPARE_S * self.rate) if reach > self._reach else self._reach
        size = max(reach, math.ceil((self._store.kept_s + packet_length_s) * self.rate))
        if size > len(self._values):
            self._move_values(size, self._values.dtype)
        if reach > self._reach:
            self._reach = reach
            self._share(self.count)

    def window(self, first: int, last: int) -> Floats:
        """A copy of the samples from `first` up to `last`, with NaN for those not held."""
        window = np.empty(max(last - first, 0))
        _copy(self._store.extents, self._row, first, self._reach, window)
        return window

    def read_into(self, first: int, window: Floats) -> None:
        """As `window`, into an array of the length wanted."""
        _copy(self._store.extents, self._row, first, self._reach, window)

    def packet_since(self, stream: str, first: int, is_float: bool) -> Packet:
        """All that it keeps from that index on, as counts or as floats. None may be missing."""
        count, size = self.count, len(self._values)
        first = max(first, count - size, self._kept_from)
        place = first % size
        wrapped = self._values[: max(place + count - first - size, 0)]
        samples = np.concatenate([self._values[place : place + count - first], wrapped])
        samples = samples if is_float else samples.astype(np.int32, copy=False)
        return Packet(stream, self.time(first), self.rate, samples)

    @property
    def flat_s(self) -> float:
        """For how long the samples have not changed, as far as they are held."""
        return _unchanged(self._store.extents, self._row) / self.rate

    def move_to(self, store: SampleStore) -> None:
        """Only its own methods read it there."""
        count, self._store, self._row = self.count, store, 0
        self._share(count)

    def _move_values(self, size: int, dtype: DTypeLike) -> None:
        values = self._store.allocate(self._row, size, dtype)
        count, held = self.count, np.empty(min(self.count, len(values)))
        _copy(self._store.extents, self._row, count - len(held), len(self._values), held)
        self._kept_from = max(self._kept_from, count - len(self._values))
        self._values = values
        self._share(count - len(held))
        _append(self._store.extents, self._row, held, math.inf)

    def _share(self, count: int) -> None:
        size, is_float = len(self._values), self.is_float
        place = count - count % size, self._reach, size, address_of(self._values), is_float
        self._store.extents[self._row] = count, *place, self._origin, self.rate
