"""Periodic calibration, which estimates station corrections and finds faults from the archive."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from monitor.archive.database import Archive
from monitor.calibration.calibrate import STATE_KEY, Calibration, calibrate
from monitor.config import Settings
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import cause
from monitor.messages import Fault
from monitor.system.background import in_background
from monitor.system.priority import lower_priority

logger = logging.getLogger(__name__)

# The delay before the first calibration. A daemon that has just started has a backlog to read, and
# uses the previous run's result meanwhile.
_FIRST_AFTER_S = 60.0


class Calibrator:
    """Recalibrates in a low-priority thread when the final events or the settings have changed.

    `latest` is the current calibration, at first the one that the previous run saved. `corrected`
    is the inventory to locate with. A failure is logged and described in `problem`, and the
    previous result stays in use.
    """

    def __init__(self, settings: Settings, inventory: Inventory, archive: Archive) -> None:
        self.latest = Calibration()
        self.problem: str | None = None
        with suppress(ValueError):  # An unreadable saved calibration is simply computed again.
            self.latest = Calibration.model_validate(archive.state(STATE_KEY) or {})
        self._archive, self._reconfigured = archive, asyncio.Event()
        self._learned_from: object = None
        self.configure(settings, inventory)

    @property
    def faults(self) -> dict[str, tuple[Fault, ...]]:
        return {code: own.faults for code, own in self.latest.stations.items() if own.faults}

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        self._settings, self._inventory, self._learned_from = settings, inventory, None
        self.latest = self.latest if settings.calibration.enabled else Calibration()
        self.corrected = _corrected(inventory, self.latest, settings)
        self._reconfigured.set()

    async def run(self, on_result: Callable[[], None]) -> None:
        while True:
            self._reconfigured.clear()
            wait_s = self._settings.calibration.interval_s
            with suppress(TimeoutError):
                async with asyncio.timeout(
                    wait_s if self._learned_from else min(wait_s, _FIRST_AFTER_S)
                ):
                    await self._reconfigured.wait()
                continue
            if self._settings.calibration.enabled and self._archive.folder and await self._learn():
                on_result()

    async def _learn(self) -> bool:
        """Calibrate if anything has changed, and return whether there is a new result."""
        settings, inventory, before = self._settings, self._inventory, self._learned_from

        def work() -> tuple[object, tuple[Calibration, Inventory] | None]:
            lower_priority()
            with self._archive.reader() as view:
                newest = view.rows(
                    "SELECT count(*), max(updated_at) FROM events WHERE state = 'final'"
                )
                if newest == before:
                    return newest, None
                found = calibrate(view, inventory, settings)
            return newest, (found, _corrected(inventory, found, settings))

        try:
            newest, result = await in_background(work)
        except Exception as error:  # A failed calibration must not stop detection.
            if cause(error) != self.problem:
                logger.exception("the calibration failed; please report this")
            self.problem, self._learned_from = cause(error), error
            return False
        if self._reconfigured.is_set():
            return False
        self._learned_from, self.problem = newest, None
        if result:
            self._log_changes(result[0])
            self.latest, self.corrected = result
        return result is not None

    def _log_changes(self, found: Calibration) -> None:
        for code, own in found.stations.items():
            before = self.latest.stations.get(code)
            known = {(fault.kind, fault.component) for fault in before.faults} if before else set()
            for fault in own.faults:
                if (fault.kind, fault.component) not in known:
                    logger.warning("%s: by its last %d events, %s", code, own.events, fault.reason)


def _corrected(inventory: Inventory, found: Calibration, settings: Settings) -> Inventory:
    if not settings.calibration.apply:
        return inventory
    return inventory.with_corrections(found.corrections(inventory))
