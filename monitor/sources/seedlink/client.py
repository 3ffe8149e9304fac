"""Takes one SeedLink server's settings, and gives its packets, with keep-alive and resume."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Callable
from functools import lru_cache

from monitor.codes import has_wildcard, matches, station_of
from monitor.config.sources import SeedLinkSettings
from monitor.errors import OnsetdError
from monitor.formats.miniseed import Decoder, RecordError
from monitor.formats.seedlink_frames import Data, End
from monitor.packet import Packet
from monitor.sources.seedlink.connection import READ_BYTES, Connection, connect, link_problem
from monitor.sources.seedlink.handshake import Position, Subscription, greet, subscribe
from monitor.sources.source import Deliver, SourceStatus

logger = logging.getLogger(__name__)

MAX_STREAMS = 100_000
_FIRST_RETRY_S = 0.25
# A link whose every read has been full for this long is not keeping up with its server.
_BEHIND_AFTER_S = 5.0
# Waking costs as much as several records do, so a link with more records a second than this pauses
# between reads.
_BUSY_RECORDS_PER_S, _READ_PAUSE_S = 2000, 0.005


class _ResubscribeError(OnsetdError):
    """The link works, but some stations must be asked for in another way."""


class SeedLinkSource:
    """Hands the packets of the server in `settings` to `deliver`, while `flowing` is set.

    `positions` holds each station's last packet; it may be saved, and given back later. Other
    stations begin with the backfill, or `from_oldest` with all that the server has. `wanted` limits
    the stations to a shard. A bad record is counted in `status` and dropped. A failed link is
    logged once, and tried again for ever.
    """

    def __init__(
        self,
        settings: SeedLinkSettings,
        deliver: Deliver,
        flowing: asyncio.Event,
        *,
        from_oldest: bool = False,
        positions: dict[str, tuple[int, float]] | None = None,
        wanted: Callable[[str], bool] | None = None,
    ) -> None:
        self.status = SourceStatus(settings.address)
        self.positions = positions or {}
        self._settings, self._deliver, self._wanted = settings, deliver, wanted
        self._flowing, self._from_oldest = flowing, from_oldest
        self._decoder = Decoder()
        self._station_if_selected = lru_cache(MAX_STREAMS)(self._select)
        self._received_stations: set[str] = set()
        self._live_only: set[str] = set()
        self._last_read = 0.0
        for station in map(station_of, settings.streams):
            if not has_wildcard(station) and (wanted is None or wanted(station)):
                self.status.expected[station] = None

    async def run(self) -> None:
        wait = _FIRST_RETRY_S
        while True:
            packets = self.status.packets
            try:
                await self._session()
            except _ResubscribeError as reason:
                logger.info("%s: %s", self.status.name, reason)
                continue
            except (OSError, OnsetdError) as error:
                self._log_failure(error)
            finally:
                self.status.connected = self.status.behind = False
            wait = _FIRST_RETRY_S if self.status.packets > packets else wait * 2
            wait = min(wait, self._settings.retry_s)
            await asyncio.sleep(wait * random.uniform(0.5, 1))

    def _log_failure(self, error: Exception) -> None:
        problem = link_problem(error)
        self.status.faults["link"] += 1
        if problem != self.status.problem:
            logger.warning("%s: %s; trying again", self.status.name, problem)
        self.status.problem = problem

    async def _session(self) -> None:
        async with connect(self._settings) as connection:
            greeting = await connection.run(greet(self._settings))
            # A stamp from the future would hide all data if the server went by it.
            positions = {
                station: Position(sequence, start if start < time.time() else None)
                for station, (sequence, start) in self.positions.items()
            }
            subscription = await connection.run(
                subscribe(
                    greeting.version, self._settings.streams, positions, self._start, self._wanted
                )
            )
            self._connected(subscription, f"SeedLink {greeting.version}")
            tasks = [
                asyncio.create_task(self._read(connection)),
                asyncio.create_task(self._keep_alive(connection, subscription)),
            ]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()

    def _start(self, station: str) -> Position:
        if station in self._live_only or not self._settings.backfill_s:
            return Position()
        return Position(time=0.0 if self._from_oldest else time.time() - self._settings.backfill_s)

    def _connected(self, subscription: Subscription, protocol: str) -> None:
        status = self.status
        if status.problem or not status.connections:
            logger.info("%s: connected, %s", status.name, protocol)
        status.connected, status.problem = True, None
        status.connections += 1
        for station, reply in subscription.refused.items():
            if status.expected.get(station) != reply:
                logger.warning("%s: %s", status.name, refusal(station, reply))
            if not has_wildcard(station):
                status.expected[station] = reply
        status.expected |= dict.fromkeys(status.expected.keys() & subscription.accepted.keys())
        self._received_stations.clear()
        self._last_read = time.monotonic()

    async def _read(self, connection: Connection) -> None:
        caught_up, counted_at, count, is_busy = time.monotonic(), 0.0, 0, False
        while True:
            await self._flowing.wait()
            size = await connection.receive()
            received, self._last_read = time.perf_counter(), time.monotonic()
            packets = []
            try:
                while (frame := connection.next_frame()) is not None:
                    if type(frame) is Data:
                        if (packet := self._accept(frame)) is not None:
                            packets.append(packet)
                    elif type(frame) is End:
                        raise ConnectionError("the server ended the stream")
            finally:
                # Their positions are noted, so the server will not send these again.
                self.status.packets += len(packets)
                self._deliver(packets, received)
            count += len(packets)
            if (elapsed_s := self._last_read - counted_at) > 0.25:
                counted_at, count, is_busy = (
                    self._last_read,
                    0,
                    count > _BUSY_RECORDS_PER_S * elapsed_s,
                )
            if size < READ_BYTES:
                caught_up = self._last_read
                if is_busy:
                    await connection.pause_reading(_READ_PAUSE_S)
            else:
                await asyncio.sleep(0)  # Reading a backlog never waits, so let others run.
            self.status.behind = self._last_read - caught_up > _BEHIND_AFTER_S

    def _accept(self, frame: Data) -> Packet | None:
        try:
            packet = self._decoder.decode(frame.record)
        except RecordError as error:
            self.status.faults["corrupt"] += 1
            if math.log10(self.status.faults["corrupt"]).is_integer():
                count = self.status.faults["corrupt"]
                logger.warning("%s: dropped bad record no. %d: %s", self.status.name, count, error)
            return None
        if packet is None:
            self.status.faults["not-waveform"] += 1
            return None
        if (station := self._station_if_selected(packet.stream)) is None:
            return None
        if len(self.positions) < MAX_STREAMS or station in self.positions:
            self.positions[station] = frame.sequence, packet.start
            self._received_stations.add(station)
        return packet

    def _select(self, stream: str) -> str | None:
        """Servers read selectors differently, and some send more than was asked for."""
        station = station_of(stream)
        selected = any(matches(stream, pattern) for pattern in self._settings.streams)
        return station if selected and (self._wanted is None or self._wanted(station)) else None

    async def _keep_alive(self, connection: Connection, subscription: Subscription) -> None:
        """SeedLink has no heartbeat, so only a ping tells a quiet link from a dead one."""
        settings = self._settings
        began = pinged_at = time.monotonic()
        checked = False
        while True:
            await asyncio.sleep(settings.fast_ping_s or settings.keepalive_s / 5)
            now = time.monotonic()
            if not self._flowing.is_set():
                self._last_read = now
            if now - self._last_read > settings.timeout_s:
                raise TimeoutError(f"nothing received for {settings.timeout_s:g} s")
            if settings.fast_ping_s or now - max(self._last_read, pinged_at) > settings.keepalive_s:
                connection.send("INFO ID")
                pinged_at = now
            if not checked and now - began > settings.timeout_s and not self.status.behind:
                checked = True
                self._drop_stale_positions(subscription)

    def _drop_stale_positions(self, subscription: Subscription) -> None:
        """A restarted server may wait for an old number, and a wrong clock for a wrong time."""
        silent = [
            station
            for station, position in subscription.accepted.items()
            if position != Position()
            and station not in self._received_stations
            and not (
                has_wildcard(station) and any(matches(s, station) for s in self._received_stations)
            )
        ]
        for station in silent:
            self.positions.pop(station, None)
            self._live_only.add(station)
        if silent:
            raise _ResubscribeError(f"no backlog for {', '.join(silent[:5])}; asking for live data")


def refusal(station: str, reply: str) -> str:
    """Say what a server's refusal of a station means."""
    if "LIMIT" in reply:
        return (
            f"the server's limit on stations for one connection shuts out {station}; "
            "share the stations among several [[seedlink]] entries"
        )
    return (
        f"the server refused {station} ({reply}): it lacks the station, "
        "or limits the stations of one connection"
    )
