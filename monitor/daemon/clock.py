"""What `now` is."""

import time
from statistics import median_high

from monitor.packet import Packet

_COAST_AFTER_S = 3.0


class HostClock:
    def now(self) -> float:
        return time.time()

    def follow(self, packets: list[Packet]) -> None:
        """The host's clock takes no notice of the data."""


class DataClock(HostClock):
    """The time that most channels have reached, so that one wrong clock does not move it.

    When the data stops it runs on at the host's pace, so that events still end. It is 0 until the
    first data comes.
    """

    def __init__(self) -> None:
        self._reached, self._read_at = 0.0, time.monotonic()
        self._fresh: dict[str, float] = {}
        self._until_reading = 1

    def now(self) -> float:
        if self._fresh and time.monotonic() - self._read_at > _COAST_AFTER_S:
            self._read()
        idle_s = max(time.monotonic() - self._read_at - _COAST_AFTER_S, 0)
        return self._reached and self._reached + idle_s

    def follow(self, packets: list[Packet]) -> None:
        for packet in packets:
            self._fresh[packet.stream] = packet.end
        self._until_reading -= len(packets)
        if self._until_reading <= 0 and self._fresh:
            self._read()

    def _read(self) -> None:
        self.set(median_high(self._fresh.values()))
        # Twice as many packets as channels lets nearly every channel have its say next time.
        self._until_reading = 2 * len(self._fresh)
        self._fresh.clear()

    def set(self, reached: float) -> None:
        self._reached, self._read_at = reached, time.monotonic()
