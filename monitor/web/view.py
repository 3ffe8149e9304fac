"""What the routes may know of the daemon, and where they do their slow work."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol, TypeVar

from aiohttp import web

from monitor.archive.database import Archive
from monitor.earth.inventory import StationEpoch
from monitor.earth.travel_times import TravelTimeTable
from monitor.messages import Health
from monitor.outputs.delay_memory import DelayMemory
from monitor.priority import give_way
from monitor.station.stage import StationStage
from monitor.web.board import Board

_T = TypeVar("_T")
_THREADS = ThreadPoolExecutor(4, "web", give_way)


class View(Protocol):
    """A locator has no `stage` and no `memory`. Only the event loop may read those."""

    instance: str
    archive: Archive
    board: Board
    health: dict[str, Health]
    memory: DelayMemory | None
    metrics: Callable[[], bytes]
    stage: StationStage | None
    tables: TravelTimeTable

    def now(self) -> float:
        """0 while a clock that follows the data has had none."""

    def place(self, station: str) -> StationEpoch | None: ...

    def obstacles(self) -> list[str]:
        """Why the daemon is not ready."""

    def warnings(self) -> list[str]:
        """All that an operator should know is wrong."""


VIEW: web.AppKey[View] = web.AppKey("view")


async def aside(work: Callable[..., _T], *arguments: object) -> _T:
    """Run it in a thread that gives way to triggers."""
    return await asyncio.get_running_loop().run_in_executor(_THREADS, work, *arguments)
