"""Takes a SeedLink server's address, and gives its greeting and the streams that it carries."""

import asyncio
from contextlib import suppress

from monitor.codes import matches
from monitor.config.sources import SeedLinkSettings
from monitor.errors import OnsetdError
from monitor.formats.seedlink_info import Listing
from monitor.packet import Packet
from monitor.sources.seedlink.client import SeedLinkSource
from monitor.sources.seedlink.connection import connect, link_problem
from monitor.sources.seedlink.handshake import Greeting, greet, request_listing


async def ask_server(server: SeedLinkSettings) -> tuple[Greeting, Listing | None]:
    try:
        async with connect(server) as connection:
            greeting = await connection.run(greet(server))
            with suppress(OSError, OnsetdError):  # Small servers ignore INFO, or hang up on it.
                return greeting, await connection.run(request_listing("STREAMS"))
            return greeting, None
    except (OSError, OnsetdError) as error:
        raise OnsetdError(f"{server.address}: {link_problem(error)}") from None


async def find_streams(server: SeedLinkSettings, listen_s: float) -> tuple[Greeting, list[str]]:
    """From the server's list, or if it keeps none, from the data that it sends."""
    greeting, listing = await ask_server(server)
    streams = {stream for own in (listing or {}).values() for stream in own}
    if not streams:

        def note(packets: list[Packet], received: float) -> None:
            streams.update(packet.stream for packet in packets)

        flowing = asyncio.Event()
        flowing.set()
        with suppress(TimeoutError):
            await asyncio.wait_for(SeedLinkSource(server, note, flowing).run(), listen_s)
    return greeting, sorted(s for s in streams if any(matches(s, p) for p in server.streams))
