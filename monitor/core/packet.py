"""Packets: the runs of samples that sources produce and the station stage consumes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[Any]
"""An array of int32 or float64 samples."""


@dataclass(slots=True)
class Packet:
    """Consecutive samples of one channel. The packet owns `samples`, which must not be modified.

    `record` is the miniSEED record from which the packet was decoded, if that is to be kept.
    """

    stream: str
    start: float
    rate: float
    samples: Samples
    record: bytes | None = None

    @property
    def end(self) -> float:
        """The time of the sample after the last."""
        return self.start + len(self.samples) / self.rate

    @property
    def is_float(self) -> bool:
        return bool(self.samples.dtype != np.int32)

    def part(self, first: int, last: int | None = None) -> "Packet":
        """Return the samples from index `first` up to `last` as a packet, without copying them."""
        start = self.start + first / self.rate
        return Packet(self.stream, start, self.rate, self.samples[first:last])

    def pieces(self, length_s: float) -> Iterator["Packet"]:
        """Yield consecutive packets of `length_s` seconds. The last may be shorter."""
        count = max(round(length_s * self.rate), 1)
        return (self.part(first, first + count) for first in range(0, len(self.samples), count))

    def index(self, time: float) -> int:
        """Return how many of the samples lie before `time`."""
        # Time stamps are accurate to about a microsecond, so a sample within 2 microseconds of
        # `time` counts as being at `time`.
        count = -int(-((time - self.start - 2e-6) * self.rate) // 1)
        return min(max(count, 0), len(self.samples))

    def between(self, start: float, end: float) -> "Packet":
        return self.part(self.index(start), self.index(end))


def as_samples(values: NDArray[np.generic]) -> Samples:
    """Return a copy as int32 if the values' type fits in that, and otherwise as float64."""
    if np.can_cast(values.dtype, np.int32):
        return values.astype(np.int32)
    return values.astype(np.float64)
