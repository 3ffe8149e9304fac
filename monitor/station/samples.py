"""Takes packets that are in order, and holds each channel's recent samples by index and by time."""

import math
from typing import Any

import numpy as np
from numba.typed import List

from monitor.compiled import Floats, Records, kernel
from monitor.packet import Packet, Samples
from monitor.station.pool import enlarged

# Covers the longest wait for horizontals, and then what a pick and its amplitudes read before it.
KEEP_S = 48.0
# Room for ordinary packets, so that the rings need not grow for them.
_SPARE_S = 4.0
# A channel may run ahead of the sensor's others by a packet, they by another, and a third comes.
_PACKETS_OF_ROOM = 3

# Digitisers fill gaps with the ends of the 32-bit range; no sensor gets there by itself.
_LARGEST_COUNT, _COUNT_BYTES = 2.0**31 - 2, 4
_LARGEST_FLOAT = 1e15
# Version 2 stamps are good to 0.1 ms. A larger difference, in seconds and samples, is drift.
_STAMP_PRECISION_S, _STAMP_PRECISION_SAMPLES = 1.5e-4, 0.05

# A time within this share of a sample interval after a sample is at it, whatever the rounding.
_AT_SAMPLE = 0.01

# The next index, and the time that index 0 has by the newest stamp.
_EXTENT = np.dtype([("count", "i8"), ("origin", "f8"), ("rate", "f8")])


@kernel
def _store(ring: Floats, extents: Records, number: int, samples: Samples, limit: float) -> int:
    impossible, place = 0, extents[number].count % len(ring)
    for sample in samples:
        value = sample * 1.0
        if not abs(value) <= limit:
            value = np.nan
            impossible += 1
        ring[place] = value
        place = place + 1 if place + 1 < len(ring) else 0
    extents[number].count += len(samples)
    return impossible


@kernel
def _copy(ring: Floats, count: int, first: int, window: Floats) -> None:
    oldest, place = max(count - len(ring), 0), first % len(ring)
    for i in range(len(window)):
        window[i] = ring[place] if oldest <= first + i < count else np.nan
        place = place + 1 if place + 1 < len(ring) else 0


@kernel
def _unchanged(ring: Floats, count: int) -> int:
    same, newest = 0, ring[(count - 1) % len(ring)]
    while same < len(ring) - 1 and ring[(count - 2 - same) % len(ring)] == newest:
        same += 1
    return same


@kernel
def _list_of(first: Floats) -> Any:
    return List([first])


@kernel
def _put(rings: Any, number: int, ring: Floats) -> None:
    while len(rings) <= number:
        rings.append(ring[:1].copy())
    rings[number] = ring


class SampleStore:
    """Every channel's ring and its extent, by number, as the pools' kernels read them.

    Each ring is an array of its own, because its length follows the rate and the packets.
    """

    def __init__(self) -> None:
        self.rings = _list_of(np.empty(1))
        self.extents = np.zeros(1, _EXTENT)

    def put(self, number: int, values: Floats, count: int, origin: float, rate: float) -> None:
        _put(self.rings, number, values)
        self.extents = enlarged(self.extents, number + 1)
        self.extents[number] = count, origin, rate


class SampleRing:
    """Samples since a restart. Missing and impossible ones are NaN; `count` is the next index.

    It takes the place of any earlier ring of that `number` in the `store`.
    """

    def __init__(self, store: SampleStore, number: int, start: float, rate: float) -> None:
        self.number, self.rate, self.count = number, rate, 0
        self.start = self.end = self.unbroken_from = self._origin = start
        self._store, self._values = store, np.full(round((KEEP_S + _SPARE_S) * rate), np.nan)
        self._drift_s = max(_STAMP_PRECISION_SAMPLES / rate, _STAMP_PRECISION_S)
        self._share()

    def time(self, index: float) -> float:
        return self._origin + index / self.rate

    @property
    def held_from(self) -> float:
        """The time of the oldest sample that it still holds."""
        return self.time(max(self.count - len(self._values), 0))

    def index(self, time: float) -> int:
        """Of the first sample at or after a time."""
        return math.ceil((time - self._origin) * self.rate - _AT_SAMPLE)

    def append(self, packet: Packet) -> int:
        """Add a packet that begins at about `end`, and say how many values were impossible."""
        samples = packet.samples
        if not -self._drift_s <= packet.start - self.end <= self._drift_s:
            self._origin = packet.start - self.count / self.rate
            self._store.extents[self.number] = self.count, self._origin, self.rate
        limit = _LARGEST_COUNT if samples.itemsize == _COUNT_BYTES else _LARGEST_FLOAT
        impossible = _store(self._values, self._store.extents, self.number, samples, limit)
        self.count += len(samples)
        self.end = self._origin + self.count / self.rate
        return impossible

    def skip(self, count: int) -> None:
        """Leave a gap of that many samples."""
        self.append(Packet("", self.end, self.rate, np.full(count, np.nan)))
        self.unbroken_from = self.end

    def make_room(self, packet_length_s: float) -> None:
        """For packets of that length on any of the sensor's channels."""
        size = round((KEEP_S + _PACKETS_OF_ROOM * packet_length_s) * self.rate)
        if size > len(self._values):
            first = self.count - len(self._values)
            held = self.window(first, self.count)
            self._values = np.full(size + round(_SPARE_S * self.rate), np.nan)
            self._values.put(np.arange(first, self.count), held, mode="wrap")
            self._share()

    def window(self, first: int, last: int) -> Floats:
        """A copy of the samples from `first` up to `last`, with NaN for those not held."""
        window = np.empty(max(last - first, 0))
        _copy(self._values, self.count, first, window)
        return window

    def read_into(self, first: int, window: Floats) -> None:
        """As `window`, into an array of the length wanted."""
        _copy(self._values, self.count, first, window)

    @property
    def flat_s(self) -> float:
        """For how long the samples have not changed, as far as they are held."""
        return _unchanged(self._values, self.count) / self.rate

    def _share(self) -> None:
        self._store.put(self.number, self._values, self.count, self._origin, self.rate)
