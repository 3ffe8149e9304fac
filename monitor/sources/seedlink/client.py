"""The SeedLink source, which streams from one server with keep-alive, reconnection and resume."""

import asyncio
import logging
import math
import random
import time
from collections.abc import Callable
from functools import lru_cache

from monitor.config.sources import SeedLinkSettings
from monitor.core.blocks import PacketBlock
from monitor.core.codes import has_wildcard, matches, station_of
from monitor.errors import OnsetdError
from monitor.formats.miniseed.records import RecordError
from monitor.formats.record_blocks import BlockDecoder
from monitor.formats.seedlink.frames import Data, End, ProtocolError, Reply
from monitor.sources.seedlink.connection import (
    SeedLinkConnection,
    ask_server,
    connect,
    link_problem,
)
from monitor.sources.seedlink.handshake import (
    Greeting,
    Order,
    RefusedError,
    Subscription,
    ask_about_counter,
    greet,
    matching,
    subscribe,
)
from monitor.sources.seedlink.resume import Resumption
from monitor.sources.seedlink.rewind import Positions, Rewind
from monitor.sources.source import Deliver, SourceStatus
from monitor.system.background import until_one_fails

logger = logging.getLogger(__name__)

MAX_STREAMS = 100_000
_FIRST_RETRY_S = 0.25
# A link whose every read has been full for this long is not keeping up with its server.
_BEHIND_AFTER_S = 5.0
# A connection with more records per second than this pauses for this long between reads, because
# each wake-up costs as much as decoding several records.
_BUSY_RECORDS_PER_S, _READ_PAUSE_S = 2000, 0.005
# A ringserver that fails with more stations or patterns than this is asked for whole networks.
_MANY_PATTERNS = 200


class _ResubscribeError(OnsetdError):
    """The connection works, but must be reopened to request some stations in another way."""


class _SendingRefusedError(RefusedError):
    """The server accepted every command, but replied with an error after END."""

    def __init__(self, words: str) -> None:
        super().__init__(f"the server refused to send: {words}")


class SeedLinkSource:
    """Passes the packets of the server in `settings` to `deliver`, while `flowing` is set.

    Stations resume from their `positions`, which a later run should take from `rewind`. Other
    stations begin with the configured backfill or, with `from_oldest`, with the server's oldest
    data. See `Resumption` for `last_record`. `wanted` limits the stations to a shard.

    A bad record is counted in `status` and dropped. A failed connection is logged once, and retried
    indefinitely.
    """

    def __init__(
        self,
        settings: SeedLinkSettings,
        deliver: Deliver,
        flowing: asyncio.Event,
        *,
        from_oldest: bool = False,
        positions: Positions | None = None,
        last_record: tuple[int, float] | None = None,
        wanted: Callable[[str], bool] | None = None,
    ) -> None:
        self.status = SourceStatus(settings.address)
        self._positions = positions or {}
        self.rewind = Rewind(self._positions, time.monotonic())
        self._settings, self._deliver, self._wanted = settings, deliver, wanted
        self._flowing = flowing
        backfill_s = math.inf if from_oldest and settings.backfill_s else settings.backfill_s
        self._resumption = Resumption(self._positions, backfill_s, last_record)
        self._decoder = BlockDecoder(lru_cache(MAX_STREAMS)(self._is_selected))
        self._unwanted_count = 0
        self._asks_for_networks = self._skips_question = False
        self._has_pinged = self._has_records = False  # In the present session.
        self._last_read = 0.0
        for station in map(station_of, settings.streams):
            if not has_wildcard(station) and self._is_wanted(station):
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
                self._resumption.settle()
            wait = _FIRST_RETRY_S if self.status.packets > packets else wait * 2
            wait = min(wait, self._settings.retry_s)
            await asyncio.sleep(wait * random.uniform(0.5, 1))

    def _log_failure(self, error: Exception) -> None:
        problem = link_problem(error)
        self.status.faults["link"] += 1
        if problem != self.status.problem:
            logger.warning("%s: %s; trying again", self.status.name, problem)
        self.status.problem, self.status.is_refused = problem, isinstance(error, RefusedError)

    async def _session(self) -> None:
        async with connect(self._settings) as connection:
            greeting = await connection.run(greet(self._settings))
            if greeting.version == 4 and self._positions and not greeting.has_one_counter:
                greeting.has_one_counter = await self._has_one_counter(connection)
            self._has_pinged = self._has_records = False
            subscription, began = Subscription(), time.monotonic()
            try:
                order = self._order(greeting)
                subscription = await connection.run(subscribe(greeting, order))
                began = self._last_read = time.monotonic()
                self._resumption.begin(subscription)
                self._note_replies(subscription)
                await self._stream(connection, greeting, subscription)
            except (OSError, OnsetdError) as error:
                is_at_once = time.monotonic() - began < self._settings.keepalive_s
                if is_at_once and not self._has_records and _may_lie_in_request(error):
                    self._try_another_way(greeting, subscription)
                if isinstance(error, ProtocolError):
                    self._resumption.note_unreadable()
                raise

    async def _has_one_counter(self, connection: SeedLinkConnection) -> bool:
        """Ask whether the server numbers all its stations' records in one sequence.

        If the server hangs or disconnects at this question, the next session skips it and assumes
        not.
        """
        if self._skips_question:
            self._skips_question = False
            return False
        self._skips_question = True
        answer = await connection.run(ask_about_counter())
        self._skips_question = False
        return answer

    def _order(self, greeting: Greeting) -> Order:
        patterns, wanted = self._settings.streams, self._wanted
        if self._asks_for_networks:
            parts = (pattern.split(".", 2) for pattern in patterns)
            patterns, wanted = tuple({f"{net}.*.{rest}": 0 for net, _, rest in parts}), None
        return self._resumption.plan(greeting, time.time(), Order(patterns, wanted))

    def _try_another_way(self, greeting: Greeting, subscription: Subscription) -> None:
        """Change the next session's request, after a session that failed at once.

        Before 4.5.2, ringserver cannot match a long list of stations, so it is asked for whole
        networks. In any other case, `Resumption` chooses another way to resume.
        """
        is_long = subscription.pattern_count > _MANY_PATTERNS
        if greeting.is_ringserver and is_long and not self._asks_for_networks:
            self._asks_for_networks = True
            logger.info("%s: asking for whole networks, in place of a list", self.status.name)
        else:
            self._resumption.note_failure()

    def _note_replies(self, subscription: Subscription) -> None:
        status = self.status
        refusals = {code: _refusal(code, reply) for code, reply in subscription.refused.items()}
        for code, text in refusals.items():
            if status.refusals.get(code) != text:
                logger.warning("%s: %s", status.name, text)
        status.refusals, status.is_idle = refusals, not subscription.accepted
        status.expected = dict.fromkeys(status.expected) | {
            code: text for code, text in refusals.items() if not has_wildcard(code)
        }

    def _note_connected(self, greeting: Greeting) -> None:
        status = self.status
        if status.problem or not status.connections:
            idle = "; it has no station of this shard" * status.is_idle
            logger.info("%s: connected, SeedLink %d%s", status.name, greeting.version, idle)
        status.connected, status.problem, status.is_refused = True, None, False
        status.connections += 1

    async def _stream(
        self, connection: SeedLinkConnection, greeting: Greeting, subscription: Subscription
    ) -> None:
        """Read data, send keep-alives and watch for new stations, until one of these raises."""
        # A server can still refuse after END. So after a refusal, the next connection counts as
        # connected only once `_read` has received something other than an error.
        if not (self.status.is_refused and subscription.accepted):
            self._note_connected(greeting)
        await until_one_fails(
            self._read(connection, greeting),
            self._keep_alive(connection, subscription),
            self._look_for_new_stations(subscription),
        )

    async def _read(self, connection: SeedLinkConnection, greeting: Greeting) -> None:
        caught_up, counted_at, count, is_busy = time.monotonic(), 0.0, 0, False
        last_words = None
        connection.frames.skips_damage = greeting.version == 3
        while True:
            await self._flowing.wait()
            try:
                is_behind = await connection.receive(len(self._positions))
            except OSError:
                if last_words and not self._has_records:
                    raise _SendingRefusedError(last_words) from None
                raise
            received, self._last_read = time.perf_counter(), time.monotonic()
            frames, decoder = connection.frames, self._decoder
            try:
                while True:
                    self._has_records |= frames.pass_usual(decoder.take_usual)
                    if (frame := frames.next_frame()) is None:
                        break
                    if type(frame) is Data:
                        self._decode(frame, frames.offset(frame))
                    elif type(frame) is End:
                        raise ConnectionError("the server ended the stream")
                    elif type(frame) is Reply and frame.text.startswith("ERROR"):
                        last_words = frame.text
                        # After a ping, an error may only mean that the server does not support
                        # INFO.
                        if not (self._has_pinged or self._has_records):
                            raise _SendingRefusedError(last_words)
            finally:
                count += self._accept(decoder.finish(frames.data), received)
            if not self.status.connected and (self._has_records or not last_words):
                self._note_connected(greeting)
            if (elapsed_s := self._last_read - counted_at) > 0.25:
                counted_at, count, is_busy = (
                    self._last_read,
                    0,
                    count > _BUSY_RECORDS_PER_S * elapsed_s,
                )
            if not is_behind:
                caught_up = self._last_read
                if is_busy:
                    connection.pause_reading(received + _READ_PAUSE_S - time.perf_counter())
            else:
                await asyncio.sleep(0)  # Reading a backlog never waits, so let others run.
            self.status.behind = self._last_read - caught_up > _BEHIND_AFTER_S

    def _decode(self, frame: Data, offset: int) -> None:
        """Decode a record that the fast path left: an unusual one, or the first of its channel."""
        self._has_records = True
        try:
            if not self._decoder.add(frame.record, offset, frame.sequence):
                self.status.faults["not-waveform"] += 1
        except RecordError as error:
            self.status.faults["corrupt"] += 1
            if math.log10(self.status.faults["corrupt"]).is_integer():
                count = self.status.faults["corrupt"]
                logger.warning("%s: dropped bad record no. %d: %s", self.status.name, count, error)

    def _accept(self, block: PacketBlock, received: float) -> int:
        """Note the positions of a block's packets, deliver the packets, and return their count.

        Every packet whose position is noted must be delivered, since the server will not send it
        again.
        """
        block, reason = self._resumption.note_block(block)
        if count := len(block):
            self.status.packets += count
            self._deliver(block, received)
            if self.rewind.is_due(count, block.end(count - 1)):
                self._resumption.settle()
                self.rewind.follow(self._positions, self._last_read)
        if self._decoder.unwanted_count > self._unwanted_count:
            self._unwanted_count = self._decoder.unwanted_count
            # A server that lists no stations sends those of every shard.
            self.status.is_idle = self._wanted is not None and not self._positions
        if reason:
            raise _ResubscribeError(reason)
        return count

    def _is_selected(self, stream: str) -> bool:
        """Return whether a stream matches the settings and belongs to this shard.

        The client checks this itself, because servers interpret selectors differently, and some
        send more than was requested.
        """
        selected = any(matches(stream, pattern) for pattern in self._settings.streams)
        return selected and self._is_wanted(station_of(stream))

    def _is_wanted(self, station: str) -> bool:
        return self._wanted is None or self._wanted(station)

    async def _keep_alive(self, connection: SeedLinkConnection, subscription: Subscription) -> None:
        """Ping the server when the connection is quiet, and raise TimeoutError if it stays silent.

        SeedLink has no heartbeat, so only a ping distinguishes a quiet connection from a dead one.
        """
        settings = self._settings
        began = pinged_at = time.monotonic()
        # A station that is new in the server's list goes unnoticed for up to this long.
        unlisted_s = settings.relist_s if subscription.listed else 0.0
        checked = False
        while True:
            await asyncio.sleep(settings.fast_ping_s or settings.keepalive_s / 5)
            now = time.monotonic()
            if not self._flowing.is_set():
                self._last_read = began = now
            if now - self._last_read > settings.timeout_s:
                raise TimeoutError(f"nothing received for {settings.timeout_s:g} s")
            if settings.fast_ping_s or now - max(self._last_read, pinged_at) > settings.keepalive_s:
                connection.send("INFO ID")
                pinged_at, self._has_pinged = now, True
            if now - began > settings.timeout_s and not self.status.behind:
                self._resumption.note_caught_up(time.time() - (now - self._last_read) - unlisted_s)
                if not checked and (reason := self._resumption.note_silence()):
                    raise _ResubscribeError(reason)
                checked = True

    async def _look_for_new_stations(self, subscription: Subscription) -> None:
        """Poll the server's station list, and resubscribe when a new station matches the patterns.

        The list is requested on a separate connection, since ringserver lists nothing on one that
        is streaming.
        """
        known = subscription.accepted.keys() | subscription.refused.keys()
        while subscription.listed:
            await asyncio.sleep(self._settings.relist_s)
            try:
                _, listing = await ask_server(self._settings, "STATIONS")
            except OnsetdError:
                self.status.faults["listing"] += 1
                continue
            unknown = [s for s in (listing or {}).keys() - known if self._is_wanted(s)]
            if new := sorted(matching(unknown, subscription.listed)):
                raise _ResubscribeError(f"new on the server: {', '.join(new[:5])}")
            known.update(unknown)


def _may_lie_in_request(error: Exception) -> bool:
    """Return whether a different request might avoid this error.

    It would not help with a refused login or a missing station.
    """
    if isinstance(error, _SendingRefusedError):
        return "AUTH" not in str(error)
    return not isinstance(error, _ResubscribeError | RefusedError)


def _refusal(station: str, reply: str) -> str:
    """Return an explanation, for the user, of a server's refusal of a station."""
    if "LIMIT" in reply:
        return (
            f"the server's limit on stations for one connection shuts out {station}; "
            "share the stations among several [[seedlink]] entries"
        )
    return (
        f"the server refused {station} ({reply}): it lacks the station, "
        "or limits the stations of one connection"
    )
