"""A channel's recent samples, by running index and by time."""

import math

import numpy as np

from monitor.compiled import Floats, kernel
from monitor.packet import Packet, Samples

KEEP_S = 48.0

# Digitisers fill gaps with the ends of the 32-bit range; no sensor gets there by itself.
_LARGEST_COUNT = 2.0**31 - 2
_LARGEST_FLOAT = 1e15


@kernel
def _store(ring: Floats, index: int, samples: Samples, limit: float) -> int:
    impossible, place = 0, index % len(ring)
    for sample in samples:
        value = sample * 1.0
        if not abs(value) <= limit:
            value = np.nan
            impossible += 1
        ring[place] = value
        place = place + 1 if place + 1 < len(ring) else 0
    return impossible


@kernel
def _copy(ring: Floats, count: int, first: int, window: Floats) -> None:
    oldest, place = max(count - len(ring), 0), first % len(ring)
    for i in range(len(window)):
        window[i] = ring[place] if oldest <= first + i < count else np.nan
        place = place + 1 if place + 1 < len(ring) else 0


class SampleRing:
    """Samples since a restart. Missing and impossible ones are NaN; `count` is the next index."""

    def __init__(self, start: float, rate: float) -> None:
        self.rate, self.count, self._longest = rate, 0, 0
        self.start = self.end = start
        self.longest_packet_s = 0.0
        self.values = np.full(round((KEEP_S + 4) * rate), np.nan)
        self._origin = start
        # Version 2 stamps are good to 0.1 ms; a larger difference is the clock's drift.
        self._drift_s = max(0.05 / rate, 1.5e-4)

    def time(self, index: float) -> float:
        return self._origin + index / self.rate

    def index(self, time: float) -> int:
        """Of the first sample at or after a time."""
        return math.ceil((time - self._origin) * self.rate - 0.01)

    def append(self, packet: Packet) -> int:
        """Add a packet that begins at `end`, and say how many of its values were impossible."""
        samples = packet.samples
        if len(samples) > self._longest:
            self._make_room(len(samples))
        if not -self._drift_s <= packet.start - self.end <= self._drift_s:
            self._origin = packet.start - self.count / self.rate
        limit = _LARGEST_COUNT if samples.itemsize == 4 else _LARGEST_FLOAT
        impossible = _store(self.values, self.count, samples, limit)
        self.count += len(samples)
        self.end = self._origin + self.count / self.rate
        return impossible

    def skip(self, count: int) -> None:
        """Leave a gap of that many samples."""
        self.values.put(np.arange(self.count, self.count + count), np.nan, mode="wrap")
        self.count += count
        self.end = self.time(self.count)

    def _make_room(self, packet_length: int) -> None:
        """A channel may run ahead of the sensor's others by a packet, and they by another."""
        self._longest, self.longest_packet_s = packet_length, packet_length / self.rate
        size = round(KEEP_S * self.rate) + 2 * packet_length
        if size > len(self.values):
            first = self.count - len(self.values)
            held = self.window(first, self.count)
            self.values = np.full(size + packet_length, np.nan)
            self.values.put(np.arange(first, self.count), held, mode="wrap")

    def window(self, first: int, last: int) -> Floats:
        """A copy of the samples from `first` up to `last`, with NaN for those not held."""
        window = np.empty(max(last - first, 0))
        _copy(self.values, self.count, first, window)
        return window

    def read_into(self, first: int, window: Floats) -> None:
        """As `window`, into an array of the length wanted."""
        _copy(self.values, self.count, first, window)
