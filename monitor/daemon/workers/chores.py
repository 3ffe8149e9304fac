"""The slow work that follows from the archive: marking suspected blasts, and sending reports."""

import asyncio
import logging
from collections.abc import Callable

from monitor.archive.database import Archive
from monitor.config import Settings
from monitor.daemon.clock import Clock
from monitor.daemon.workers.reports import ReportSchedule
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import cause
from monitor.review.blasts import BlastMatcher
from monitor.review.desk import Desk
from monitor.system.background import in_background
from monitor.system.priority import lower_priority

logger = logging.getLogger(__name__)

_EVERY_S = 5.0


class Chores:
    """`current` returns the settings and the inventory. A failure is logged, and tried again."""

    def __init__(
        self, archive: Archive, clock: Clock, current: Callable[[], tuple[Settings, Inventory]]
    ) -> None:
        self._archive, self._clock, self._current = archive, clock, current
        self._matcher, self._reports = BlastMatcher(), ReportSchedule(archive)
        self._failure: str | None = None

    def problems(self) -> list[str]:
        return list(filter(None, (self._failure, self._reports.problem)))

    async def run(self) -> None:
        while self._archive.folder:
            await asyncio.sleep(_EVERY_S)
            try:
                await self._reports.send_due(*self._current(), self._clock.now())
                await in_background(self._mark_blasts)
                self._failure = None
            except Exception as error:  # No chore may stop detection.
                if (failure := f"reports or blasts: {cause(error)}") != self._failure:
                    logger.exception("%s", failure)
                self._failure = failure

    def _mark_blasts(self) -> None:
        lower_priority()
        settings, inventory = self._current()
        if settings.role != "pick":
            self._matcher.mark(self._archive, Desk(self._archive, settings, inventory))
