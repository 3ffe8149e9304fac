"""Takes the depth of the locator's queue, and says whether the sources may read on."""

import asyncio
import logging

logger = logging.getLogger(__name__)

# With this many jobs waiting the sockets are left to fill, until half of them are done. The data
# then waits at the server, which holds far more than we can.
_HIGH_WATER_JOBS = 4000


class Backpressure:
    """The sources read only while `flowing` is set. Overload and recovery are logged once."""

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
