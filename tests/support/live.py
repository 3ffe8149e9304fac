"""SeedLink servers, clients and daemons that run on the test's own event loop."""

import asyncio
from contextlib import asynccontextmanager, closing

from monitor.config import Settings
from monitor.config.sources import SeedLinkSettings
from monitor.daemon.service import Daemon
from monitor.sources.seedlink.client import SeedLinkSource
from simulator.inventory_writer import write_inventory
from simulator.ring import records_of
from simulator.server import SeedLinkServer
from tests.support.scenes import START


async def until(condition):
    async with asyncio.timeout(60):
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
    inventory, messages = tmp_path / "stations.xml", []
    write_inventory(inventory, synthetic.inventory, list(synthetic.inventory.channels), START, 0)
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
