"""Gives `now`: the host's time, or the time that the packets it is shown have reached."""

import time
from statistics import median_high
from typing import Protocol

from monitor.core.blocks import PacketBlock

# With no packet for this long, the data has stopped and its clock runs on at the host's pace.
_FREE_RUN_AFTER_S = 3.0


class Clock(Protocol):
    def now(self) -> float:
        """In seconds since 1970."""

    def follow(self, packets: PacketBlock) -> None: ...


class HostClock:
    def now(self) -> float:
        return time.time()

    def follow(self, packets: PacketBlock) -> None:
        """The host's clock takes no notice of the data."""


class DataClock:
    """The time that most channels have reached, so that one wrong clock does not move it.

    When the data stops it runs on at the host's pace, so that events still end. It is 0 until the
    first data comes.
    """

    def __init__(self) -> None:
        self._data_time, self._updated_at = 0.0, time.monotonic()
        self._channel_ends: dict[str, float] = {}
        self._packets_until_update = 1

    def now(self) -> float:
        if self._channel_ends and time.monotonic() - self._updated_at > _FREE_RUN_AFTER_S:
            self._update()
        idle_s = max(time.monotonic() - self._updated_at - _FREE_RUN_AFTER_S, 0)
        return self._data_time and self._data_time + idle_s

    def follow(self, packets: PacketBlock) -> None:
        self._channel_ends |= packets.stream_ends()
        self._packets_until_update -= len(packets)
        if self._packets_until_update <= 0 and self._channel_ends:
            self._update()

    def _update(self) -> None:
        self.set(median_high(self._channel_ends.values()))
        # Twice as many packets as channels lets nearly every channel count next time.
        self._packets_until_update = 2 * len(self._channel_ends)
        self._channel_ends.clear()

    def set(self, data_time: float) -> None:
        self._data_time, self._updated_at = data_time, time.monotonic()
