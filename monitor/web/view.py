"""What the routes may know of the daemon."""

from collections.abc import Callable
from typing import Protocol

from aiohttp import web

from monitor.archive.database import Archive
from monitor.messages import Health


class View(Protocol):
    instance: str
    archive: Archive
    health: dict[str, Health]
    metrics: Callable[[], bytes]

    def obstacles(self) -> list[str]:
        """Why the daemon is not ready."""

    def warnings(self) -> list[str]:
        """All that an operator should know is wrong."""


VIEW: web.AppKey[View] = web.AppKey("view")
