"""The interface through which the routes read the daemon, and the threads for their slow work."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from aiohttp import web

from monitor.archive.database import Archive
from monitor.archive.pre_event import PreEventBuffer
from monitor.config import Settings
from monitor.core.spans import Span
from monitor.earth.instruments.epochs import StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.travel_times import TravelTimeTable
from monitor.messages import Change, Event, Health, Review
from monitor.station.snapshots import StationView
from monitor.system.priority import lower_priority
from monitor.web.board import Update

_T = TypeVar("_T")
_THREADS = ThreadPoolExecutor(4, "web", lower_priority)


class Reviewing(Protocol):
    """What `monitor.review.desk.Desk` does. Its methods are slow, and may be called in a thread."""

    def preview(self, event_id: str | None, change: Change) -> Event: ...

    def save(
        self, event_id: str | None, change: Change, reviewer: str, seen: int | None
    ) -> Review: ...

    def propose(self, station: str, span: Span) -> Change: ...


class View(Protocol):
    """The state of the daemon that the routes may read.

    Only the event loop may read `stations` and `buffer`. In a locator, both are None.
    """

    instance: str
    archive: Archive
    metrics: Callable[[], bytes]
    stations: StationView | None
    table: TravelTimeTable

    @property
    def buffer(self) -> PreEventBuffer | None: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def inventory(self) -> Inventory:
        """The inventory, with the station corrections that are in use."""

    @property
    def desk(self) -> Reviewing: ...

    def calibration(self, station: str) -> Update | None:
        """Return the station's latest calibration, as `onsetd calibrate --jsonl` prints it."""

    def now(self) -> float:
        """Return the daemon's time, or 0 if its clock follows the data and none has arrived yet."""

    def place(self, station: str) -> StationEpoch | None: ...

    def updates_since(self, serial: int) -> tuple[list[Update], int]:
        """Return the updates after `serial` and the next serial, as `MessageBoard.since` does."""

    def assessed_stations(self) -> list[str]:
        """Return the stations for which `health` may be called."""

    def health(self, station: str) -> Health:
        """Return the station's latest health, which is the same object until its next check."""

    def not_ready_reasons(self) -> list[str]:
        """Return the reasons why the daemon is not ready, or an empty list if it is ready."""

    def warnings(self) -> list[str]:
        """Return every present problem that an operator should know about."""


VIEW: web.AppKey[View] = web.AppKey("view")


async def in_thread(work: Callable[..., _T], *arguments: object) -> _T:
    """Run `work` in a thread of low priority, so that triggers take precedence."""
    return await asyncio.get_running_loop().run_in_executor(_THREADS, work, *arguments)


async def read_archive(request: web.Request, read: Callable[[Archive], _T]) -> _T:
    """Run `read` in a thread of low priority, on a view of the archive that blocks no writer."""

    def work() -> _T:
        with request.app[VIEW].archive.reader() as archive:
            return read(archive)

    return await in_thread(work)
