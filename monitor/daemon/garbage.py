"""Runs full garbage collections by the daemon's clock, so that none falls in a burst of work."""

import asyncio
import gc

from monitor.daemon.clock import Clock

_COLLECT_EVERY_S = 600.0
# So many collections of each generation go before one of the next. The middle one then stays short,
# and a full one needs over a million new objects.
_YOUNG_PER_MIDDLE, _MIDDLE_PER_FULL = 1, 1000


async def collect_garbage(clock: Clock) -> None:
    """A full collection stops everything, and by itself would come when most is being made: in an
    earthquake. So it runs by the clock instead, and leaves out what was loaded at the start.
    """
    gc.freeze()
    gc.set_threshold(gc.get_threshold()[0], _YOUNG_PER_MIDDLE, _MIDDLE_PER_FULL)
    collected_at = clock.now()
    while True:
        await asyncio.sleep(1)
        if abs(clock.now() - collected_at) >= _COLLECT_EVERY_S:
            collected_at = clock.now()
            gc.collect()
