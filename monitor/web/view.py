"""What the routes may know of the daemon, and where they do their slow work."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from aiohttp import web

from monitor.archive.database import Archive
from monitor.archive.pre_event import PreEventBuffer
from monitor.config import Settings
from monitor.earth.instruments.epochs import StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.travel_times import TravelTimeTable
from monitor.messages import Health
from monitor.station.snapshots import StationView
from monitor.system.priority import lower_priority
from monitor.web.board import Update

_T = TypeVar("_T")
_THREADS = ThreadPoolExecutor(4, "web", lower_priority)


class View(Protocol):
    """A locator has no `stations` and no `buffer`. Only the event loop may read those."""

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
        """With the corrections that are in use."""

    def calibration(self, station: str) -> Update | None:
        """What the last one found, as `onsetd calibrate --jsonl` prints it."""

    def now(self) -> float:
        """0 while a clock that follows the data has had none."""

    def place(self, station: str) -> StationEpoch | None: ...

    def updates_since(self, serial: int) -> tuple[list[Update], int]:
        """As `MessageBoard.since` gives them."""

    def assessed_stations(self) -> list[str]:
        """Those that have a `health`."""

    def health(self, station: str) -> Health:
        """The same object until the station is checked again."""

    def not_ready_reasons(self) -> list[str]:
        """Why the daemon is not ready."""

    def warnings(self) -> list[str]:
        """All that an operator should know is wrong."""


VIEW: web.AppKey[View] = web.AppKey("view")


async def in_thread(work: Callable[..., _T], *arguments: object) -> _T:
    """Run it in a thread that yields to triggers."""
    return await asyncio.get_running_loop().run_in_executor(_THREADS, work, *arguments)


async def read_archive(request: web.Request, read: Callable[[Archive], _T]) -> _T:
    """In such a thread, and holding up no writer."""

    def work() -> _T:
        with request.app[VIEW].archive.reader() as archive:
            return read(archive)

    return await in_thread(work)
