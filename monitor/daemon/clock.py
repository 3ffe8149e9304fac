"""The daemon's clock, which follows either the host's time or the timestamps of the data."""

import time
from statistics import median_high
from typing import Protocol

from monitor.core.blocks import PacketBlock

# After this long without a packet, the data counts as stopped, and the data clock advances at the
# rate of the host's clock.
_FREE_RUN_AFTER_S = 3.0


class Clock(Protocol):
    def now(self) -> float:
        """Return the current time in seconds since 1970."""

    def follow(self, packets: PacketBlock) -> None: ...


class HostClock:
    def now(self) -> float:
        return time.time()

    def follow(self, packets: PacketBlock) -> None:
        """Ignore the packets, since the host's clock does not depend on the data."""


class DataClock:
    """A clock that follows the data's timestamps.

    Its time is the median of the channels' latest end times, so one station with a wrong clock does
    not move it. When the data stops, it advances at the rate of the host's clock, so that open
    events still end. It reads 0 until the first packet arrives.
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
        # Waiting for two packets per channel lets nearly every channel into the next median.
        self._packets_until_update = 2 * len(self._channel_ends)
        self._channel_ends.clear()

    def set(self, data_time: float) -> None:
        self._data_time, self._updated_at = data_time, time.monotonic()
