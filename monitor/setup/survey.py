"""Takes a SeedLink server's address, and gives its greeting and the streams that it carries."""

import asyncio
import math
from contextlib import suppress

from monitor.blocks import PacketBlock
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
    streams = streams or {packet.stream for packet in await listen(server, listen_s)}
    return greeting, sorted(s for s in streams if any(matches(s, p) for p in server.streams))


async def listen(
    server: SeedLinkSettings, listen_s: float, enough: float = math.inf
) -> list[Packet]:
    """The last packet of each stream that sends in that time, or until `enough` have."""
    heard, flowing = dict[str, Packet](), asyncio.Event()

    def note(packets: PacketBlock, received: float) -> None:
        heard.update((packet.stream, packet) for packet in packets)
        if len(heard) >= enough and not limit.expired():
            limit.reschedule(0)

    flowing.set()
    with suppress(TimeoutError):
        async with asyncio.timeout(listen_s) as limit:
            await SeedLinkSource(server, note, flowing).run()
    return list(heard.values())
