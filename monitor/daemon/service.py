"""Start the daemon's parts, keep them running, and stop them.

Any part that fails ends the process with an error, so that a supervisor starts a whole one again.
"""

import asyncio
import gc
import logging
import signal
import sys
import threading
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, closing, suppress
from typing import Any

from monitor.archive.database import Archive
from monitor.archive.lock import exclusive
from monitor.config import Settings
from monitor.daemon.clock import HostClock
from monitor.daemon.core import Core
from monitor.daemon.status import DaemonStatus
from monitor.daemon.systemd import notify
from monitor.daemon.warm_up import warm_up
from monitor.errors import OnsetdError
from monitor.messages import Message
from monitor.outputs.broker import embedded_broker
from monitor.pipeline import travel_time_table
from monitor.sources.inventory import is_service, load_inventory
from monitor.web.server import serve_http

logger = logging.getLogger(__name__)

_RENEW_INVENTORY_S, _RETRY_INVENTORY_S = 6 * 3600.0, 300.0
_FAREWELL_S = 0.8
_COLLECT_EVERY_S = 600.0
_SELDOM = 200  # Younger collections to a full one: over a million new objects.
_GIL_TURN_S = 0.0005
# These take effect only at a start.
_FIXED = (
    "data_dir",
    "clock",
    "instance",
    "role",
    "shard",
    "seedlink",
    "datacast",
    "mqtt",
    "http",
    "model",
)


class Daemon:
    """`read_settings` is called at the start, and again at each reload."""

    def __init__(
        self,
        read_settings: Callable[[], Settings],
        listeners: Sequence[Callable[[Message], object]] = (),
    ) -> None:
        self._read_settings, self._listeners = read_settings, listeners
        self.settings = self._given = read_settings()
        self.started, self._stopping, self._reloading = (asyncio.Event() for _ in range(3))
        self.http_url = ""
        self.core: Core
        _check(self.settings)

    def stop(self) -> None:
        self._stopping.set()

    def reload(self) -> None:
        self._reloading.set()

    async def run(self) -> None:
        """Until `stop` is called."""
        work, stopping = (
            asyncio.create_task(self._run()),
            asyncio.create_task(self._stopping.wait()),
        )
        try:
            await asyncio.wait([work, stopping], return_when=asyncio.FIRST_COMPLETED)
            if self.started.is_set() and not work.done():
                notify("STOPPING=1")
                with suppress(TimeoutError):
                    await asyncio.wait_for(self.core.say_farewell(), _FAREWELL_S)
        finally:
            stopping.cancel()
            work.cancel()
            try:
                with suppress(asyncio.CancelledError):
                    await work
            except ExceptionGroup as group:
                raise _first(group) from None

    async def _run(self) -> None:
        async with AsyncExitStack() as stack:
            stack.enter_context(exclusive(self.settings.data_dir))
            inventory = await in_background(lambda: load_inventory(self.settings))
            await in_background(lambda: travel_time_table(self.settings))
            broker = None
            if self.settings.mqtt.url is None:
                broker = await stack.enter_async_context(
                    embedded_broker(self.settings.mqtt.embedded_port)
                )
                mqtt = self.settings.mqtt.model_copy(update={"embedded_port": broker.port})
                self.settings = self.settings.model_copy(update={"mqtt": mqtt})
            archive = stack.enter_context(closing(Archive(self.settings.data_dir)))
            await in_background(lambda: warm_up(self.settings))
            tasks = await stack.enter_async_context(asyncio.TaskGroup())
            self.core = core = Core(self.settings, inventory, archive, tasks)
            self.http_url = await stack.enter_async_context(
                serve_http(self.settings.http, DaemonStatus(core))
            )
            tasks.create_task(_collect_garbage(core.clock))
            sys.setswitchinterval(_GIL_TURN_S)
            core.listeners += self._listeners
            core.start()
            tasks.create_task(self._keep_settings_fresh())
            if broker:
                tasks.create_task(broker.keep_running())
            self._announce(has_positions=bool(inventory.stations))
            await asyncio.Future()

    def _announce(self, has_positions: bool) -> None:
        settings = self.settings
        kind = "broker" if settings.mqtt.url else "embedded broker"
        logger.info(
            "publishing to %s/# on the %s %s", settings.mqtt.prefix, kind, self.core.link.name
        )
        logger.info("page and metrics at %s", self.http_url)
        if not has_positions and settings.role != "pick":
            logger.warning("no inventory, so there are triggers and picks but no events")
        if settings.data_dir is None:
            logger.info("no --data folder, so nothing is kept on disk")
        notify("READY=1")
        self.started.set()

    async def _keep_settings_fresh(self) -> None:
        wait_s = 1.0
        while True:
            has_service = any(map(is_service, self.settings.inventory))
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s if has_service else None):
                    await self._reloading.wait()
            asked = self._reloading.is_set()
            self._reloading.clear()
            if asked:
                notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                await self._reload(asked)
                wait_s = _RENEW_INVENTORY_S
            except OnsetdError as error:
                self.core.reloads["failed"] += 1
                logger.error(
                    "%s; the old %s", error, "settings stay" if asked else "inventory stays"
                )
                wait_s = _RETRY_INVENTORY_S
            notify("READY=1")

    async def _reload(self, asked: bool) -> None:
        settings = self.settings
        if asked:
            fresh = self._read_settings()
            if fixed := [
                name for name in _FIXED if getattr(fresh, name) != getattr(self._given, name)
            ]:
                logger.warning("changes to %s need a restart", ", ".join(fixed))
            settings = fresh.model_copy(update={name: getattr(settings, name) for name in _FIXED})
        inventory = await in_background(
            lambda: load_inventory(settings, renew=True, strict=not asked)
        )
        self.settings = settings
        self.core.configure(settings, inventory)
        self.core.reloads["applied"] += 1
        if asked:
            logger.info("reloaded the settings and the inventory")


async def _collect_garbage(clock: HostClock) -> None:
    """A full collection stops everything, and by itself would come when most is being made: in an
    earthquake. So it runs by the clock instead, and leaves out what was loaded at the start.
    """
    gc.freeze()
    gc.set_threshold(*gc.get_threshold()[:2], _SELDOM)
    collected_at = clock.now()
    while True:
        await asyncio.sleep(1)
        if abs(clock.now() - collected_at) >= _COLLECT_EVERY_S:
            collected_at = clock.now()
            gc.collect()


def _check(settings: Settings) -> None:
    if settings.role != "locate" and not (settings.seedlink or settings.datacast):
        raise OnsetdError("no source of data: give --seedlink HOST:PORT, or see `onsetd init`")
    if settings.role != "all" and settings.mqtt.url is None:
        raise OnsetdError(f"--role {settings.role} needs the broker that all share: give --mqtt")


def _first(error: BaseException) -> BaseException:
    return _first(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error


def in_background(work: Callable[[], Any]) -> Awaitable[Any]:
    """Like `asyncio.to_thread`, but the process need not wait for it in order to end."""
    loop = asyncio.get_running_loop()
    result: asyncio.Future[Any] = loop.create_future()

    def settle(setter: Callable[[Any], None], value: object) -> None:
        if not result.done():
            setter(value)

    def serve() -> None:
        with suppress(RuntimeError):  # The loop has closed.
            try:
                value = work()
            except Exception as error:
                loop.call_soon_threadsafe(settle, result.set_exception, error)
            else:
                loop.call_soon_threadsafe(settle, result.set_result, value)

    threading.Thread(target=serve, daemon=True).start()
    return result


def obey_signals(daemon: Daemon) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, daemon.stop)
    loop.add_signal_handler(signal.SIGHUP, daemon.reload)
