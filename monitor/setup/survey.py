"""Takes a SeedLink server's address, and gives its greeting and the streams that it carries."""

import asyncio
from contextlib import suppress

from monitor.codes import matches
from monitor.config.sources import SeedLinkSettings
from monitor.packet import Packet
from monitor.sources.seedlink.client import SeedLinkSource
from monitor.sources.seedlink.connection import ask_server
from monitor.sources.seedlink.handshake import Greeting


async def find_streams(server: SeedLinkSettings, listen_s: float) -> tuple[Greeting, list[str]]:
    """From the server's list, or if it keeps none, from the data that it sends."""
    greeting, listing = await ask_server(server, "STREAMS")
    streams = {stream for own in (listing or {}).values() for stream in own}
    if not streams:

        def note(packets: list[Packet], received: float) -> None:
            streams.update(packet.stream for packet in packets)

        flowing = asyncio.Event()
        flowing.set()
        with suppress(TimeoutError):
            await asyncio.wait_for(SeedLinkSource(server, note, flowing).run(), listen_s)
    return greeting, sorted(s for s in streams if any(matches(s, p) for p in server.streams))
