"""A day of synthetic data from 20 stations at full speed, with faults and 1,000 cut links."""

import asyncio
import re
import sys
import tempfile
import urllib.request
from pathlib import Path

import numpy as np
import psutil

from monitor.core.times import parse_time
from monitor.outputs.broker import free_port
from simulator.faults import FaultInjector, FeedFault
from simulator.inventory_writer import write_inventory
from simulator.playback import play
from simulator.scenario import Earthquake, Scenario, ScenarioStation
from simulator.server import SeedLinkServer
from simulator.synthetic import Synthetic
from tools.benchmarks.report import table, write_section
from tools.harness.mosquitto import start_mosquitto, subscribed
from tools.harness.processes import ONSETD, Json, Process, jsonl, latest

HOURS, CUTS, FAULTS_AN_HOUR, QUAKE_EVERY_S = 24, 1000, 12, 900

_START = 1.7e9
_SIZES = {
    "gap": 1,
    "repeat": 20,
    "overlap": 1,
    "disorder": 1,
    "stray": 900,
    "corrupt": 1,
    "zeros": 1,
    "impossible": 1,
}


def _faults(random: np.random.Generator) -> list[FeedFault]:
    """Return the random faults of one hour."""
    return [
        FeedFault(
            kind=kind,
            size=_SIZES[kind],
            streams=f"XX.N{random.integers(20):02}",
            at_s=random.uniform(0, 3500),
            duration_s=random.uniform(4, 60),
        )
        for kind in random.choice(list(_SIZES), FAULTS_AN_HOUR).tolist()
    ]


async def _soak(folder: Path, broker_port: int, *options: str) -> list[tuple[object, ...]]:
    stations = [
        ScenarioStation(
            code=f"XX.N{n:02}", latitude=35 + n // 5 * 0.12, longitude=135 + n % 5 * 0.15
        )
        for n in range(20)
    ]
    quake = Earthquake(at_s=400, latitude=35.2, longitude=135.3, magnitude=2.5)
    scenario = Scenario(
        duration_s=QUAKE_EVERY_S,
        loop=True,
        station=stations,
        earthquake=[quake],
        traffic_per_hour=6,
        spikes_per_hour=2,
    )
    synthetic, server, random = (
        Synthetic(scenario, _START),
        SeedLinkServer(),
        np.random.default_rng(1),
    )
    write_inventory(
        folder / "s.xml", synthetic.inventory, list(synthetic.inventory.channels), _START, 0
    )
    await server.start()
    flags = (
        "--seedlink",
        f"127.0.0.1:{server.port}",
        "--mqtt",
        f"127.0.0.1:{broker_port}",
        "--http",
        ":0",
    )
    flags += "--inventory", folder / "s.xml", "--data", folder / "data", "--set", "clock=data"
    flags += "--set", "seedlink.retry_s=0.02", "--set", "recorder.max_size_mb=20"
    packets, rows, cuts = synthetic.packets(4), [], 0
    with Process(*ONSETD, "run", *flags, *options) as daemon:
        process = psutil.Process(daemon.popen.pid)
        for hour in range(1, HOURS + 1):
            injector, count = FaultInjector(_faults(random), _START + (hour - 1) * 3600), 60 * 900
            schedule = list(injector.schedule(next(packets) for _ in range(count)))
            for part in np.array_split(np.arange(len(schedule)), CUTS * hour // HOURS - cuts):
                await _caught_up(server)
                await play(schedule[part[0] : part[-1] + 1], server, _START, speed=0)
                await asyncio.sleep(0.01)
                server.drop_clients()
                cuts += 1
            await _caught_up(server)
            # What the server has sent may still be in the socket's buffers.
            while await asyncio.to_thread(process.cpu_percent, 0.3) > 20:
                pass
            memory_mb = round(process.memory_info().rss / 1e6)
            tasks = await asyncio.to_thread(_task_count, daemon)
            rows.append(
                (
                    hour,
                    cuts,
                    memory_mb,
                    tasks,
                    process.num_threads(),
                    len(process.net_connections()),
                )
            )
    server.close()
    return rows


async def _caught_up(server: SeedLinkServer) -> None:
    while server.backlog or not server.has_reader:
        await server.progress()


def _task_count(daemon: Process) -> int:
    with urllib.request.urlopen(daemon.expect(r"metrics at (\S+)")[1] + "metrics") as reply:
        return round(
            float(re.search(r"^onsetd_tasks (\S+)", reply.read().decode(), re.MULTILINE)[1])
        )


def with_broker(folder: Path) -> tuple[list[tuple[object, ...]], list[Json]]:
    port = free_port()
    with start_mosquitto(folder, port), subscribed(port) as listener:
        return asyncio.run(_soak(folder, port)), latest(listener.messages, "event")


def without_broker(folder: Path) -> tuple[list[tuple[object, ...]], list[Json]]:
    samples = asyncio.run(_soak(folder, free_port(), "--set", "mqtt.outbox_mb=1"))
    return samples, jsonl("events", "--data", folder / "data")


RUNS = {"soak": with_broker, "soak-without-broker": without_broker}

if __name__ == "__main__":
    for section in sys.argv[1:] or RUNS:
        with tempfile.TemporaryDirectory() as name:
            samples, events = RUNS[section](Path(name))
        laps = [(parse_time(event["time"]) - _START - 400) / QUAKE_EVERY_S for event in events]
        found = {round(lap) for lap in laps if abs(lap - round(lap)) * QUAKE_EVERY_S < 1}
        header = "Hour", "Links cut", "Memory, MB", "Tasks", "Threads", "Sockets"
        write_section(
            "operations.md",
            section,
            table(header, *(samples[hour - 1] for hour in (1, 6, 12, 18, HOURS)))
            + f"\n\nOf {HOURS * 3600 // QUAKE_EVERY_S} earthquakes {len(found)} were reported, "
            f"and there were {len(laps) - len(found)} other events.",
        )
