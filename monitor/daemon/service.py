"""The daemon's life cycle: start-up, reloading and shutdown.

The failure of any part ends the process with an error, so that a supervisor restarts the whole
daemon.
"""

import asyncio
import logging
import signal
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import AsyncExitStack, closing, suppress

from monitor.archive.database import Archive
from monitor.archive.lock import exclusive
from monitor.config import Settings
from monitor.daemon.assembly import Assembly
from monitor.daemon.garbage import collect_garbage
from monitor.daemon.routing.publisher import Listener
from monitor.daemon.shutdown import shut_down
from monitor.daemon.startup.first_start import compiling_elsewhere
from monitor.daemon.startup.warm_up import warm_up
from monitor.daemon.status import DaemonStatus
from monitor.daemon.systemd import notify
from monitor.errors import OnsetdError, cause
from monitor.outputs.addresses import check_addresses
from monitor.outputs.broker.child import EmbeddedBroker, embedded_broker
from monitor.pipeline.network import travel_time_table
from monitor.sources.gazetteer import gazetteer
from monitor.sources.inventory import is_service, load_inventory
from monitor.system.background import in_background
from monitor.web.server import serve_http

logger = logging.getLogger(__name__)

# How often an inventory from a station web service is fetched again, and how soon after a failure.
# Metadata seldom changes, and a failing service should not be asked too often.
_RENEW_INVENTORY_S, _RETRY_INVENTORY_S = 6 * 3600.0, 300.0
# The interpreter's thread switch interval, which limits how long a worker thread can hold the GIL
# while a trigger waits. Python's default is 5 ms.
_GIL_TURN_S = 0.0005
# The settings that a reload cannot change.
_NEED_RESTART = (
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
    """The service behind `onsetd run`.

    `read_settings` is called at the start, and again at each reload. Each of `listeners` is called
    on the event loop with every public message.

    Unusable settings raise OnsetdError, from the constructor or from `run`. At a reload the error
    is only logged, and the old settings stay in force. `parts`, `status` and `http_url` are
    available once the `started` event is set.
    """

    def __init__(
        self, read_settings: Callable[[], Settings], listeners: Sequence[Listener] = ()
    ) -> None:
        self._read_settings, self._listeners = read_settings, listeners
        self.settings = self._settings_at_start = read_settings()
        self.started, self._stopping, self._reloading = (asyncio.Event() for _ in range(3))
        self.http_url = ""
        self.parts: Assembly
        self.status: DaemonStatus
        _check_role(self.settings)
        self.settings.check_continuous()

    def stop(self) -> None:
        self._stopping.set()

    def reload(self) -> None:
        self._reloading.set()

    async def run(self) -> None:
        """Run the daemon until `stop` is called."""
        work = asyncio.create_task(self._run())
        stopping: asyncio.Task[object] = asyncio.create_task(self._stopping.wait())
        try:
            await asyncio.wait([work, stopping], return_when=asyncio.FIRST_COMPLETED)
            if self.started.is_set() and not work.done():
                notify("STOPPING=1")
                stopping = asyncio.create_task(shut_down(self.parts))
                await asyncio.wait([work, stopping], return_when=asyncio.FIRST_COMPLETED)
                if stopping.done():
                    stopping.result()
        finally:
            stopping.cancel()
            work.cancel()
            try:
                with suppress(asyncio.CancelledError):
                    await work
            except ExceptionGroup as group:
                raise _first_cause(group) from None

    async def _run(self) -> None:
        async with AsyncExitStack() as stack:
            stack.enter_context(exclusive(self.settings.data_dir))
            await in_background(lambda: check_addresses(self.settings))
            inventory = await in_background(lambda: load_inventory(self.settings))
            await in_background(lambda: travel_time_table(self.settings))
            broker, mqtt = None, self.settings.mqtt
            if mqtt.url is None:
                broker = await stack.enter_async_context(
                    embedded_broker(mqtt.embedded_port, mqtt.embedded_mosquitto)
                )
                mqtt = mqtt.model_copy(update={"embedded_port": broker.port})
                self.settings = self.settings.model_copy(update={"mqtt": mqtt})
            archive = stack.enter_context(closing(Archive(self.settings.data_dir)))
            with compiling_elsewhere():
                await in_background(lambda: warm_up(self.settings))
            tasks = await stack.enter_async_context(asyncio.TaskGroup())
            self.parts = parts = Assembly(self.settings, inventory, archive, tasks)
            self.status = DaemonStatus(parts, broker)
            self.http_url = await stack.enter_async_context(
                serve_http(self.settings.http, self.status)
            )
            tasks.create_task(collect_garbage(parts.clock))
            sys.setswitchinterval(_GIL_TURN_S)
            for listener in self._listeners:
                parts.publisher.add_listener(listener)
            parts.start()
            tasks.create_task(self._reload_when_due())
            if broker:
                tasks.create_task(broker.keep_running())
            self._log_ready(broker, has_positions=bool(inventory.stations))
            # Load the place names while the stations measure their noise, which takes some seconds,
            # so that the first alert does not wait for the loading.
            await in_background(gazetteer)
            await asyncio.Future()

    def _log_ready(self, broker: EmbeddedBroker | None, has_positions: bool) -> None:
        settings = self.settings
        place = f"broker {settings.mqtt.broker_name}"
        place = f"embedded {place} ({broker.kind})" if broker else place
        logger.info("publishing to %s/# on the %s", settings.mqtt.prefix, place)
        if warning := settings.mqtt.unused_certificates:
            logger.warning("%s", warning)
        logger.info("page and metrics at %s", self.http_url)
        if not has_positions and settings.role != "pick":
            logger.warning("no inventory, so there are triggers and picks but no events")
        if settings.data_dir is None:
            logger.info("no --data folder, so nothing is kept on disk")
        notify("READY=1")
        self.started.set()

    async def _reload_when_due(self) -> None:
        wait_s = 1.0
        while True:
            has_service = any(map(is_service, self.settings.inventory))
            with suppress(TimeoutError):
                async with asyncio.timeout(wait_s if has_service else None):
                    await self._reloading.wait()
            is_requested = self._reloading.is_set()
            self._reloading.clear()
            if is_requested:
                notify(f"RELOADING=1\nMONOTONIC_USEC={time.monotonic_ns() // 1000}")
            try:
                await self._reload(is_requested)
                wait_s = _RENEW_INVENTORY_S
            except OnsetdError as error:
                self.status.count_reload("failed")
                kept = "settings stay" if is_requested else "inventory stays"
                logger.error("%s; the old %s", error, kept)
                wait_s = _RETRY_INVENTORY_S
            notify("READY=1")

    async def _reload(self, is_requested: bool) -> None:
        settings = self.settings
        if is_requested:
            fresh = self._read_settings()
            if fixed := [
                name
                for name in _NEED_RESTART
                if getattr(fresh, name) != getattr(self._settings_at_start, name)
            ]:
                logger.warning("changes to %s need a restart", ", ".join(fixed))
            settings = fresh.model_copy(
                update={name: getattr(settings, name) for name in _NEED_RESTART}
            )
            settings.check_continuous()
            await in_background(lambda: check_addresses(settings))
        try:
            inventory = await in_background(
                lambda: load_inventory(settings, renew=True, strict=not is_requested)
            )
        except Exception as error:  # A bad reply from a station service must not stop detection.
            raise OnsetdError(cause(error)) from None
        self.settings = settings
        self.parts.configure(settings, inventory)
        self.status.count_reload("applied")
        if is_requested:
            logger.info("reloaded the settings and the inventory")


def _check_role(settings: Settings) -> None:
    if settings.role != "locate" and not (settings.seedlink or settings.datacast):
        raise OnsetdError("no source of data: give --seedlink HOST:PORT, or see `onsetd init`")
    if settings.report.notify and settings.data_dir is None:
        raise OnsetdError("report.notify needs an archive: give --data, or set data_dir")
    if settings.role != "all" and settings.mqtt.url is None:
        raise OnsetdError(f"--role {settings.role} needs the broker that all share: give --mqtt")


def _first_cause(error: BaseException) -> BaseException:
    return _first_cause(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error


def handle_signals(daemon: Daemon) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, daemon.stop)
    loop.add_signal_handler(signal.SIGHUP, daemon.reload)
