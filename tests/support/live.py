"""SeedLink servers, clients and daemons that run on the test's own event loop."""

import asyncio
import time
from contextlib import asynccontextmanager, closing

from monitor.config import Settings
from monitor.config.sources import SeedLinkSettings
from monitor.daemon.service import Daemon
from monitor.sources.seedlink.client import SeedLinkSource
from simulator.inventory_writer import write_inventory
from simulator.ring import records_of
from simulator.server import SeedLinkServer


async def until(condition, within_s=60):
    async with asyncio.timeout(within_s):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@asynccontextmanager
async def serving(packets=(), behaviour=None, tls=None, **encoding):
    with closing(SeedLinkServer(behaviour)) as server:
        add(server, packets, **encoding)
        await server.start(tls=tls)
        yield server


def add(server, packets, **encoding):
    for packet in packets:
        for record in records_of(packet, **encoding):
            server.append(record)


@asynccontextmanager
async def playing(packets, delay_s=0.0):
    """A server that has each packet from `delay_s` after its end on, by the host's clock."""

    async def play():
        for packet in packets:
            if (wait_s := packet.end + delay_s - time.time()) > 0:
                await asyncio.sleep(wait_s)
            add(server, [packet])

    async with serving() as server:
        task = asyncio.create_task(play())
        await asyncio.sleep(0)
        try:
            yield server
        finally:
            task.cancel()


def written_inventory(folder, synthetic, name="stations.xml"):
    inventory = synthetic.inventory
    write_inventory(folder / name, inventory, list(inventory.channels), synthetic.start, 0)
    return folder / name


@asynccontextmanager
async def reading(port, host="127.0.0.1", wanted=None, from_oldest=True, **settings):
    """Gives the source, and the list that its packets go into."""
    packets, flowing = [], asyncio.Event()
    flowing.set()
    server = SeedLinkSettings(address=f"{host}:{port}", retry_s=0.1, **settings)
    source = SeedLinkSource(
        server, lambda new, _: packets.extend(new), flowing, from_oldest=from_oldest, wanted=wanted
    )
    task = asyncio.create_task(source.run())
    try:
        yield source, packets
    finally:
        assert task.cancel(), task.exception()


@asynccontextmanager
async def running(tmp_path, synthetic, **settings):
    """Gives the daemon, and the list that its messages go into."""
    inventory, messages = written_inventory(tmp_path, synthetic), []
    base = {
        "clock": "data",
        "late_after_s": 1e6,
        "mqtt": {"embedded_port": 0},
        "http": {"address": ":0"},
    }
    daemon = Daemon(
        lambda: Settings(**base | settings, inventory=str(inventory)), [messages.append]
    )
    task = asyncio.create_task(daemon.run())
    try:
        await until(lambda: daemon.started.is_set() or task.done())
        yield daemon, messages
    finally:
        daemon.stop()
        await task
