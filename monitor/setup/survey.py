"""Queries that find which streams a SeedLink server has and will send, for `onsetd init`."""

import asyncio
import math
from contextlib import suppress

from monitor.config.sources import SeedLinkSettings
from monitor.core.blocks import PacketBlock
from monitor.core.codes import matches
from monitor.core.packet import Packet
from monitor.errors import OnsetdError
from monitor.sources.seedlink.client import SeedLinkSource
from monitor.sources.seedlink.connection import ask_server, connect, link_problem
from monitor.sources.seedlink.handshake import Greeting, Order, greet, subscribe


async def find_streams(server: SeedLinkSettings, listen_s: float) -> tuple[Greeting, list[str]]:
    """Return the server's greeting, and those of its streams that match `server.streams`.

    If the server lists no streams, they are found by listening to its data for `listen_s` seconds.
    """
    greeting, listing = await ask_server(server, "STREAMS")
    if listing and greeting.release and greeting.version == 3:
        # ringserver lists its JSON streams too, and only version 4 says which those are.
        with suppress(OnsetdError):
            _, in_version_4 = await ask_server(server.model_copy(update={"protocol": 4}), "STREAMS")
            listing = in_version_4 or listing
    streams = {stream for own in (listing or {}).values() for stream in own}
    streams = streams or {packet.stream for packet in await listen(server, listen_s)}
    return greeting, sorted(s for s in streams if any(matches(s, p) for p in server.streams))


async def find_refusals(server: SeedLinkSettings) -> dict[str, str]:
    """Return the server's reply for each station of `server.streams` that it refuses.

    Raise OnsetdError if it refuses them all.
    """
    try:
        async with connect(server) as connection:
            greeting = await connection.run(greet(server))
            return (await connection.run(subscribe(greeting, Order(server.streams)))).refused
    except (OSError, OnsetdError) as error:
        raise OnsetdError(f"{server.address}: {link_problem(error)}") from None


async def listen(
    server: SeedLinkSettings, listen_s: float, enough: float = math.inf
) -> list[Packet]:
    """Return each stream's last packet, after `listen_s` seconds or once `enough` streams have one.

    Raise OnsetdError if the server refuses to send, as ringserver does without a login.
    """
    heard, flowing = dict[str, Packet](), asyncio.Event()

    def note(packets: PacketBlock, received: float) -> None:
        heard.update((packet.stream, packet) for packet in packets)
        if len(heard) >= enough and not limit.expired():
            limit.reschedule(0)

    flowing.set()
    source = SeedLinkSource(server, note, flowing)
    with suppress(TimeoutError):
        async with asyncio.timeout(listen_s) as limit:
            await source.run()
    if source.status.is_refused:
        raise OnsetdError(f"{server.address}: {source.status.problem}")
    return list(heard.values())
