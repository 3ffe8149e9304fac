"""Synthetic scenes, and ways to run them."""

import asyncio
import json
import urllib.error
import urllib.request
from contextlib import asynccontextmanager, closing, contextmanager

from benchmarks.common import ONSETD, Process
from monitor.config import Settings
from monitor.config.sources import SeedLinkSettings
from monitor.earth.geodesy import Plane, distance_km
from monitor.replay import Replay
from monitor.sources.seedlink.client import SeedLinkSource
from simulator.ring import records_of
from simulator.scenario import Scenario
from simulator.server import SeedLinkServer
from simulator.synthetic import Synthetic

START = 1.7e9
PLANE = Plane(35, 135)
RING_KM = [(4, 12), (18, -6), (-14, -15), (-22, 9), (27, 22), (3, -30)]


def at(east_km, north_km, plane=PLANE):
    return dict(zip(("latitude", "longitude"), plane.place(east_km, north_km), strict=True))


def stations(places=RING_KM, **more):
    return [{"code": f"XX.S{n}", **at(*place), **more} for n, place in enumerate(places)]


def quake(at_s=15, place=(0, 0), **more):
    return {"at_s": at_s, **at(*place), "magnitude": 2.5, **more}


def scene(**fields):
    usual = {"duration_s": 50, "station": stations(), "earthquake": [quake()]}
    return Synthetic(Scenario(**usual | fields), START)


def arrival(synthetic, phase="P", station=0, number=0):
    source = synthetic.scenario.earthquake[number]
    return (
        START
        + source.at_s
        + synthetic.travel_time(source, synthetic.scenario.station[station], phase)
    )


def replay(synthetic, packets=None, **settings):
    run = Replay(Settings(**settings), synthetic.inventory)
    return [m for step in run.run(packets or synthetic.packets(1.0)) for m in step]


def of(messages, kind, /, **fields):
    return [
        m for m in messages if m.type == kind and all(getattr(m, k) == v for k, v in fields.items())
    ]


def standing(messages, kind, /, **fields):
    last = {m.id: m for m in of(messages, kind)}.values()
    return of([m for m in last if getattr(m, "state", "") != "retracted"], kind, **fields)


def miss_km(event, true):
    return distance_km((event.latitude, event.longitude), (true["latitude"], true["longitude"]))


def write_scenario(path, **fields):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{k} = {value(v)}" for k, v in item.items()) + "}"
        return f"[{', '.join(map(value, item))}]" if isinstance(item, list) else json.dumps(item)

    usual = {"duration_s": 60, "station": stations(), "earthquake": [quake()]}
    path.write_text("".join(f"{key} = {value(item)}\n" for key, item in (usual | fields).items()))
    return path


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
