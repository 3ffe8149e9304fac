"""Servers, clients and daemons on loopback, in this process or as processes of their own."""

import asyncio
import urllib.error
import urllib.request
from contextlib import asynccontextmanager, closing, contextmanager

from harness.processes import ONSETD, Process
from monitor.config import Settings
from monitor.config.sources import SeedLinkSettings
from monitor.daemon.service import Daemon
from monitor.sources.seedlink.client import SeedLinkSource
from simulator.inventory_writer import write_inventory
from simulator.ring import records_of
from simulator.server import SeedLinkServer
from tests.support.scenes import (
    START,
)

# Lets a daemon read data that is old or sped up.
FAST = "--set", "clock=data", "--set", "late_after_s=3600"


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


@asynccontextmanager
async def serving(packets=(), manners=None, tls=None, **encoding):
    with closing(SeedLinkServer(manners)) as server:
        add(server, packets, **encoding)
        await server.start(tls=tls)
        yield server


def add(server, packets, **encoding):
    for packet in packets:
        for record in records_of(packet, **encoding):
            server.ring.append(record)


@asynccontextmanager
async def reading(port, host="127.0.0.1", **settings):
    """Gives the source, and the list that its packets go into."""
    packets, flowing = [], asyncio.Event()
    flowing.set()
    server = SeedLinkSettings(address=f"{host}:{port}", retry_s=0.1, **settings)
    source = SeedLinkSource(server, lambda new, _: packets.extend(new), flowing, from_oldest=True)
    task = asyncio.create_task(source.run())
    try:
        yield source, packets
    finally:
        assert task.cancel(), task.exception()


@contextmanager
def simulator(*arguments):
    with Process(*ONSETD, "simulate", "--port", 0, *arguments) as process:
        process.address = process.expect(r"SeedLink on (\S+):\s")[1]
        yield process


@contextmanager
def daemon(*arguments, **options):
    with Process(*ONSETD, "run", "--http", ":0", *arguments, **options) as process:
        process.url = process.expect(r"metrics at (\S+)")[1]
        yield process


def get(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers), timeout=30) as reply:
            return reply.status, reply.read().decode()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()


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
