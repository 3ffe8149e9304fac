"""Scheduled garbage collection, which keeps full collections out of bursts of work."""

import asyncio
import gc

from monitor.daemon.clock import Clock

_COLLECT_EVERY_S = 600.0
# Collector thresholds: the young collections per middle one, and the middle collections per full
# one. They keep middle collections short, and put off an automatic full collection until there are
# over a million new objects.
_YOUNG_PER_MIDDLE, _MIDDLE_PER_FULL = 1, 1000


async def collect_garbage(clock: Clock) -> None:
    """Run a full garbage collection at regular intervals of `clock`, until cancelled.

    A full collection pauses every thread, and Python would start one when the most objects are
    being allocated, which is during an earthquake. Objects that were loaded at start-up are frozen,
    so the collections skip them.
    """
    gc.freeze()
    gc.set_threshold(gc.get_threshold()[0], _YOUNG_PER_MIDDLE, _MIDDLE_PER_FULL)
    collected_at = clock.now()
    while True:
        await asyncio.sleep(1)
        if abs(clock.now() - collected_at) >= _COLLECT_EVERY_S:
            collected_at = clock.now()
            gc.collect()
