"""Backpressure: the sources stop reading while the locator's queue is too long."""

import asyncio
import logging

logger = logging.getLogger(__name__)

# Reading stops when more jobs than this are queued for the locator, and resumes at half as many.
# Meanwhile the data waits at the server, which can buffer far more than the daemon can.
_HIGH_WATER_JOBS = 4000


class Backpressure:
    """Owns the event `flowing`, which is set while the sources may read.

    Each overload and each recovery is logged once.
    """

    def __init__(self) -> None:
        self.flowing = asyncio.Event()
        self.flowing.set()
        self._was_behind = False

    @property
    def is_applied(self) -> bool:
        return not self.flowing.is_set()

    def note_queued(self, depth: int) -> None:
        if depth > _HIGH_WATER_JOBS and not self.is_applied:
            self.flowing.clear()
            self.log_changes(sources_are_behind=False)

    def note_done(self, depth: int) -> None:
        if depth <= _HIGH_WATER_JOBS // 2:
            self.flowing.set()

    def log_changes(self, sources_are_behind: bool) -> None:
        if (is_behind := self.is_applied or sources_are_behind) == self._was_behind:
            return
        self._was_behind = is_behind
        if self.is_applied:
            logger.warning("over capacity: location cannot keep up, so reading is held back")
        elif is_behind:
            logger.warning("over capacity: data comes faster than it can be read; see --shard")
        else:
            logger.info("caught up")
