"""One TCP or TLS connection to a SeedLink server, with a timeout on each reply."""

import asyncio
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import TypeVar, cast

from monitor.config.sources import SeedLinkSettings
from monitor.errors import OnsetdError, cause
from monitor.formats.seedlink.frames import FrameReader, Info
from monitor.formats.seedlink.info import Listing
from monitor.sources.seedlink.handshake import Dialogue, Exchange, Greeting, greet, request_listing

# One read takes about a record for each station, within these limits. Small reads keep a backlog
# from delaying the messages that its first packets cause, and from passing more of a station's data
# at once than the recorder's pre-event buffer holds.
_SMALLEST_READ_BYTES, _BYTES_PER_STATION, _LARGEST_READ_BYTES = 2**16, 512, 2**18
# The size of the stream reader's buffer. It is refilled before it holds less than one full read, so
# a short read means that there is no backlog.
_BUFFER_BYTES = 2 * _LARGEST_READ_BYTES

_T = TypeVar("_T")


class SeedLinkConnection:
    """Sends commands to a server, and reads its replies and data into `frames`.

    A reply that takes longer than `timeout_s` raises TimeoutError. One that is not valid SeedLink
    raises ProtocolError.
    """

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, timeout_s: float
    ) -> None:
        self._reader, self._writer, self._timeout_s = reader, writer, timeout_s
        self.frames, self._verb = FrameReader(), ""
        self._pause: asyncio.TimerHandle | None = None

    def send(self, command: str) -> None:
        if not self._writer.is_closing():
            self._writer.write(command.encode() + b"\r\n")

    async def receive(self, stations: int = 1) -> bool:
        """Read the next bytes into `frames`, and return whether more seem to be waiting."""
        size = min(max(stations * _BYTES_PER_STATION, _SMALLEST_READ_BYTES), _LARGEST_READ_BYTES)
        data = await self._reader.read(size)
        if not data:
            raise ConnectionError("the server closed the connection")
        self.frames.receive_data(data)
        return len(data) == size

    def pause_reading(self, seconds: float) -> None:
        """Stop reading for a while, so that data gathers in the socket without waking the loop."""
        transport = cast(asyncio.Transport, self._writer.transport)
        if seconds > 0 and transport.is_reading():
            transport.pause_reading()
            self._pause = asyncio.get_running_loop().call_later(seconds, transport.resume_reading)

    def abort(self) -> None:
        if self._pause:
            self._pause.cancel()
        self._writer.transport.abort()

    async def run(self, dialogue: Dialogue[_T]) -> _T:
        try:
            exchange = next(dialogue)
            while True:
                exchange = dialogue.send(await self._exchange(exchange))
        except StopIteration as done:
            result: _T = done.value
            return result

    async def _exchange(self, exchange: Exchange) -> list[str] | Info:
        for command in exchange.commands:
            self.send(command)
            self._verb = command.split()[0]  # The rest may be a password.
        try:
            if exchange.info:
                reply = await self._next(self.frames.next_frame)
                return reply if isinstance(reply, Info) else []
            return [(await self._next(self.frames.next_line)).text for _ in range(exchange.lines)]
        except TimeoutError:
            raise TimeoutError(f"no answer to {self._verb} in {self._timeout_s:g} s") from None

    async def _next(self, take: Callable[[], _T | None]) -> _T:
        while (item := take()) is None:
            async with asyncio.timeout(self._timeout_s):
                await self.receive()
        return item


def link_problem(error: Exception) -> str:
    return "nothing listens there" if isinstance(error, ConnectionRefusedError) else cause(error)


@asynccontextmanager
async def connect(settings: SeedLinkSettings) -> AsyncIterator[SeedLinkConnection]:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file) if settings.uses_tls else None
    except OSError as error:
        raise OnsetdError(f"ca_file {settings.ca_file}: {cause(error)}") from None
    try:
        async with asyncio.timeout(settings.timeout_s):
            reader, writer = await asyncio.open_connection(
                *settings.host_and_port, ssl=context, limit=_BUFFER_BYTES
            )
    except TimeoutError:
        raise TimeoutError(f"no connection in {settings.timeout_s:g} s") from None
    connection = SeedLinkConnection(reader, writer, settings.timeout_s)
    try:
        yield connection
    finally:
        connection.abort()


async def ask_server(server: SeedLinkSettings, level: str) -> tuple[Greeting, Listing | None]:
    """Return a server's greeting and its list of STATIONS or STREAMS, using a new connection.

    The list is None if the server does not provide one. Raises OnsetdError if the connection or the
    greeting fails.
    """
    try:
        async with connect(server) as connection:
            greeting = await connection.run(greet(server))
            with suppress(OSError, OnsetdError):  # Small servers ignore INFO, or hang up on it.
                return greeting, await connection.run(request_listing(level))
            return greeting, None
    except (OSError, OnsetdError) as error:
        raise OnsetdError(f"{server.address}: {link_problem(error)}") from None
