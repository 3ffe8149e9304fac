"""A run of samples from one channel: what sources produce and the station stage consumes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[Any]
"""Of int32 or float64."""


@dataclass(slots=True)
class Packet:
    """The packet owns `samples`, and nobody writes to them.

    `record` is the miniSEED that it was decoded from, where that is to be kept.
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
        """The samples from index `first` up to `last`, without a copy."""
        start = self.start + first / self.rate
        return Packet(self.stream, start, self.rate, self.samples[first:last])

    def pieces(self, length_s: float) -> Iterator["Packet"]:
        """Cut to that length. The last may be shorter."""
        count = max(round(length_s * self.rate), 1)
        return (self.part(first, first + count) for first in range(0, len(self.samples), count))

    def index(self, time: float) -> int:
        """How many of the samples lie before `time`."""
        # A stamp is good to about a microsecond, so a sample that close to `time` is at it.
        count = -int(-((time - self.start - 2e-6) * self.rate) // 1)
        return min(max(count, 0), len(self.samples))

    def between(self, start: float, end: float) -> "Packet":
        return self.part(self.index(start), self.index(end))


def as_samples(values: NDArray[np.generic]) -> Samples:
    """Copy values into one of the two types that packets hold."""
    if np.can_cast(values.dtype, np.int32):
        return values.astype(np.int32)
    return values.astype(np.float64)
