"""The daemon's tick, which runs the other parts' periodic work twice a second."""

import asyncio
import math
import time
from collections.abc import Iterator

from monitor.daemon.clock import Clock, DataClock
from monitor.daemon.coverage_watch import CoverageWatch
from monitor.daemon.routing.backpressure import Backpressure
from monitor.daemon.station_driver import StationDriver
from monitor.daemon.systemd import notify
from monitor.daemon.workers.continuous import ContinuousWorker
from monitor.daemon.workers.locator import LocatorWorker
from monitor.sources.live import LiveSources

# The interval between ticks. It is half the interval between an event's revisions, so that no
# revision is delayed by a whole such interval.
_TICK_S = 0.5
# A longer gap between two ticks means that the process was paused, or its event loop blocked.
_HELD_UP_S = 2.0


class Ticker:
    def __init__(
        self,
        clock: Clock,
        sources: LiveSources,
        driver: StationDriver | None,
        locator: LocatorWorker,
        continuous: ContinuousWorker,
        backpressure: Backpressure,
        coverage: CoverageWatch,
    ) -> None:
        self._clock, self._sources, self._driver = clock, sources, driver
        self._locator, self._backpressure = locator, backpressure
        self._continuous, self._ticked_at = continuous, -math.inf
        self._coverage, self._ran_at = coverage, time.monotonic()

    async def run(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            for _ in self._tick():
                await asyncio.sleep(0)
            self._coverage.check(self._locator.shortfalls)
            notify("WATCHDOG=1")

    def catch_up(self, now: float) -> None:
        """Run an extra tick if the data clock has advanced too far since the last one.

        Data that is played faster than real time needs ticks more often than the timer provides
        them.
        """
        if now - self._ticked_at > 2 * _TICK_S and isinstance(self._clock, DataClock):
            for _ in self._tick():
                pass

    def _was_deaf(self) -> bool:
        """Return whether data may have waited unread since the last tick."""
        last, self._ran_at = self._ran_at, time.monotonic()
        return self._ran_at - last > _HELD_UP_S or self._backpressure.is_applied

    def _tick(self) -> Iterator[None]:
        """Do one tick's work, yielding wherever the event loop may receive packets."""
        since, now, was_deaf = self._ticked_at, self._clock.now(), self._was_deaf()
        self._ticked_at = now
        self._backpressure.log_changes(self._sources.are_behind)
        if self._driver and now:  # The data's clock has no time until the first packet.
            if was_deaf and now > since > 0:
                self._driver.excuse_silence(since, now)
            yield from self._driver.tick(now, self._sources.expected())
        now = self._clock.now()
        positions = self._continuous.tick(self._sources.positions_to_save())
        self._locator.checkpoint(now, {"positions": positions} if positions else {})
