"""A SeedLink server for versions 3 and 4 on a real socket, with optional link faults."""

import asyncio
import random
import ssl
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

from monitor.errors import port_error
from simulator.behaviour import ServerBehaviour
from simulator.faults import FeedFault
from simulator.imitations import new_session
from simulator.ring import Record, Ring
from simulator.session import Session

# A client that reads nothing for this long is dropped, so that it does not hold up the others.
_BLOCKED_S = 30.0
_POLL_S = 1.0


@dataclass(eq=False)
class _Client:
    """A connected client. Once `stalled`, it is sent nothing more until it reconnects."""

    session: Session
    writer: asyncio.StreamWriter
    stalled: bool = False
    sent_command: asyncio.Event = field(default_factory=asyncio.Event)


class SeedLinkServer:
    """A server of the records appended to it, which acts as `behaviour` specifies.

    A bad command gets the error that the imitated server would give. A client that stops reading is
    dropped.
    """

    def __init__(self, behaviour: ServerBehaviour | None = None) -> None:
        self.ring, self.behaviour = Ring(), behaviour or ServerBehaviour()
        self.port = 0
        self.first_request = asyncio.Event()
        self._address: tuple[str, ssl.SSLContext | None] = "127.0.0.1", None
        self._server: asyncio.Server | None = None
        self._clients: set[_Client] = set()
        self._active_faults: set[str] = set()
        self._sent = asyncio.Event()

    async def start(
        self, host: str = "127.0.0.1", port: int = 0, tls: ssl.SSLContext | None = None
    ) -> None:
        try:
            self._server = await asyncio.start_server(self._serve, host, port, ssl=tls)
        except OSError as error:
            raise port_error(error, host, port, "choose another with --port") from None
        self.port, self._address = self._server.sockets[0].getsockname()[1], (host, tls)

    def close(self) -> None:
        if self._server:
            self._server.close()
        self.drop_clients()

    def announce(self, streams: Iterable[str], time: float) -> None:
        """List the streams in INFO replies before their first records are there."""
        for stream in streams:
            self.ring.announce(stream, time)

    def append(self, record: Record) -> None:
        self.ring.append(record)

    def drop_clients(self) -> None:
        for client in self._clients:
            client.writer.transport.abort()

    @property
    def backlog(self) -> int:
        """How many records the slowest client has yet to be sent."""
        cursors = [c.session.cursor for c in self._clients if c.session.streaming and not c.stalled]
        return self.ring.next - min(cursors, default=self.ring.next)

    @property
    def is_up(self) -> bool:
        return bool(self._server and self._server.is_serving())

    @property
    def has_reader(self) -> bool:
        return any(
            c.session.streaming and not (c.stalled or c.writer.is_closing()) for c in self._clients
        )

    async def progress(self) -> None:
        """Wait until some client has been sent more, or has gone."""
        self._sent.clear()
        await self._sent.wait()

    async def apply_fault(self, fault: FeedFault, begins: bool) -> None:
        behaviour, kind = self.behaviour, fault.kind
        (self._active_faults.add if begins else self._active_faults.discard)(kind)
        behaviour.refuses_unknown_stations |= kind == "refuse-unknown"
        behaviour.station_wildcards &= kind != "refuse-wildcards"
        behaviour.stream_check &= kind != "no-stream-check"
        behaviour.lists_odd_streams |= kind == "odd-listing"
        self.ring.shows_future |= kind == "future-info"
        if kind in ("refuse-time", "refuse-info"):
            behaviour.refused_commands |= {kind.removeprefix("refuse-").upper()}
        elif kind == "station-limit":
            behaviour.station_limit = int(fault.size)
        elif kind == "cut" and begins:
            self.drop_clients()
        elif kind == "restart" and begins:
            self.close()
        elif kind == "restart":
            self.ring.clear()
            await self.start(self._address[0], self.port, self._address[1])
        elif kind.startswith("stall") and begins:
            for client in self._clients:
                client.stalled = True
                if kind == "stall-mid-packet":
                    client.writer.write(client.session.data_to_send()[:100] or b"S")

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Client(
            new_session(self.ring, self.behaviour), writer, stalled="mute" in self._active_faults
        )
        session, sender = client.session, None
        self._clients.add(client)
        try:
            with suppress(OSError, asyncio.CancelledError):
                while not session.closed and (data := await reader.read(65536)):
                    if client.stalled:
                        continue
                    client.sent_command.set()
                    await self._write(client, session.receive_data(data))
                    if session.streaming and sender is None:
                        sender = asyncio.create_task(self._send(client))
                        self.first_request.set()
        finally:
            self._clients.remove(client)
            self._sent.set()
            if sender:
                sender.cancel()
            writer.close()

    async def _write(self, client: _Client, data: bytes) -> None:
        # Each write is a TCP segment of its own, since Nagle's algorithm is off.
        while "split-writes" in self._active_faults and len(data) > (cut := random.randint(1, 700)):
            client.writer.write(data[:cut])
            data = data[cut:]
        client.writer.write(data)
        async with asyncio.timeout(_BLOCKED_S):
            await client.writer.drain()

    async def _send(self, client: _Client) -> None:
        session = client.session
        try:
            while not (client.stalled or client.writer.is_closing()):
                await self._write(client, session.data_to_send())
                self._sent.set()
                if session.finished:
                    client.writer.close()
                if "polling" in self._active_faults and session.cursor == self.ring.next:
                    # Like ringserver, sleep after catching up, and wake early if a command comes.
                    client.sent_command.clear()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_POLL_S):
                            await client.sent_command.wait()
                    continue
                await asyncio.sleep(0)
                await self.ring.wait_for(session.cursor)
        except OSError:
            client.writer.transport.abort()
