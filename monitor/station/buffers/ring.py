"""The ring buffers that hold each channel's recent samples, addressed by index or by time."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from monitor.core.packet import Packet, Samples
from monitor.kernels.arrays import address_of, enlarged, has_room
from monitor.kernels.compiled import Floats, Records, kernel
from monitor.station.buffers import ring_table

# The least data that a ring holds. It covers the longest wait for the horizontals, plus the data
# before an onset that a pick and its amplitudes need.
KEEP_S = 48.0
# Extra length that lets a ring take ordinary packets without being enlarged.
_SPARE_S = 4.0
# A ring needs room for this many packets beyond `KEEP_S`. A channel may lead the sensor's others by
# one packet, they may lag by another, and then a third arrives.
_PACKETS_OF_ROOM = 3

# The rings leave this much memory free for the rest of the process, which would otherwise fail at
# unpredictable places.
LEAST_FREE_BYTES = 64 * 2**20

# Time stamps in miniSEED 2 are precise to 0.1 ms. A stamp that is off by more than both of these
# limits shows clock drift, and the ring's times are corrected to it.
_STAMP_PRECISION_S, _STAMP_PRECISION_SAMPLES = 1.5e-4, 0.05

# A time this fraction of a sample interval after a sample still counts as that sample's time. This
# absorbs rounding errors.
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
    # Copy in at most two contiguous runs, with loops that are simple enough to be vectorised.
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
    """Every channel's ring, by channel number, with the table of `extents` that kernels read.

    Each ring holds at least `kept_s` before its newest packet, for the recorder, even if the stage
    itself reads less.
    """

    def __init__(self) -> None:
        self.kept_s = 0.0
        self._rings: dict[int, SampleRing] = {}
        self._sizes_bytes: dict[int, int] = {}
        self._total_bytes = self._most_bytes = 0
        self._use(np.zeros(1, ring_table.EXTENT))

    def allocate(self, number: int, size: int, dtype: DTypeLike) -> Samples:
        """Return a new array for the samples of the ring with that number.

        Raise MemoryError if too little memory would be left for the rest of the process. Memory
        that rings have released is reused without that check, because the process still holds it.
        """
        values = np.empty(size, dtype)
        total_bytes = self._total_bytes + values.nbytes - self._sizes_bytes.get(number, 0)
        if total_bytes > self._most_bytes and not has_room(LEAST_FREE_BYTES):
            raise MemoryError("no room for more samples")
        self._sizes_bytes[number], self._total_bytes = values.nbytes, total_bytes
        self._most_bytes = max(self._most_bytes, total_bytes)
        return values

    def admit(self, ring: "SampleRing") -> None:
        """Register a ring.

        Any earlier ring of that number moves to its own store, and stays readable.
        """
        if ring.number >= len(self.extents):
            self._use(enlarged(self.extents, ring.number + 1))
        self._move_out(ring.number)
        self._rings[ring.number] = ring

    def discard(self, number: int) -> None:
        """Release the ring with that number, if there is one. No kernel may read it afterwards."""
        self._move_out(number)
        self._total_bytes -= self._sizes_bytes.pop(number, 0)

    def _move_out(self, number: int) -> None:
        if ring := self._rings.pop(number, None):
            ring.move_to(SampleStore())

    def _use(self, extents: Records) -> None:
        self.extents = extents
        # This memoryview is five times quicker to read than the structured array.
        self.counts: Any = extents["count"].data


class SampleRing:
    """One channel's most recent samples since it last started anew.

    Missing and impossible samples read as NaN. `count` is the index of the next sample. The ring
    replaces any earlier ring with that `number` in the `store`.

    A packet stamped within `drift_s` of the ring's `end` leaves the ring's times unchanged. A
    larger difference shifts all of them to match the new stamp.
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
        """Whether the ring stores floats.

        It stores 32-bit counts until a packet of floats arrives.
        """
        return bool(self._values.dtype == np.float64)

    def time(self, index: float) -> float:
        return self._origin + index / self.rate

    @property
    def held_from(self) -> float:
        """The time of the oldest sample that can still be read."""
        return self.time(max(self.count - self._reach, 0))

    def index(self, time: float) -> int:
        """Return the index of the first sample at or after a time."""
        return math.ceil((time - self._origin) * self.rate - _AT_SAMPLE)

    def append(self, packet: Packet) -> int:
        """Add a packet that begins at about `end`, and return how many values were impossible."""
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
        """Enlarge the ring if needed, for packets of that length on any channel of its sensor."""
        reach = round((KEEP_S + _PACKETS_OF_ROOM * packet_length_s) * self.rate)
        reach = reach + round(_SPARE_S * self.rate) if reach > self._reach else self._reach
        size = max(reach, math.ceil((self._store.kept_s + packet_length_s) * self.rate))
        if size > len(self._values):
            self._move_values(size, self._values.dtype)
        if reach > self._reach:
            self._reach = reach
            self._share(self.count)

    def window(self, first: int, last: int) -> Floats:
        """Return a copy of the samples from `first` up to `last`, with NaN for any not held."""
        window = np.empty(max(last - first, 0))
        _copy(self._store.extents, self._row, first, self._reach, window)
        return window

    def read_into(self, first: int, window: Floats) -> None:
        """Fill `window` with the samples from index `first` on, with NaN for any not held."""
        _copy(self._store.extents, self._row, first, self._reach, window)

    def packet_since(self, stream: str, first: int, is_float: bool) -> Packet:
        """Return the samples still held from index `first` on, as a packet of counts or of floats.

        The span must not contain a gap.
        """
        count, size = self.count, len(self._values)
        first = max(first, count - size, self._kept_from)
        place = first % size
        wrapped = self._values[: max(place + count - first - size, 0)]
        samples = np.concatenate([self._values[place : place + count - first], wrapped])
        samples = samples if is_float else samples.astype(np.int32, copy=False)
        return Packet(stream, self.time(first), self.rate, samples)

    @property
    def flat_s(self) -> float:
        """For how long the newest samples have been constant, up to the length of the ring."""
        return _unchanged(self._store.extents, self._row) / self.rate

    def move_to(self, store: SampleStore) -> None:
        """Move the ring to a store of its own, where only the ring's methods read it."""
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
