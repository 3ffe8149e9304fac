"""Kills a daemon again and again in synthetic earthquakes, and counts what is lost or doubled."""

import asyncio
import json
import math
import random
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import obspy

from monitor.archive.database import FILE_NAME, Archive
from monitor.core.times import parse_time
from monitor.errors import OnsetdError
from monitor.outputs.broker import free_port
from simulator.faults import FaultInjector
from simulator.inventory_writer import write_inventory
from simulator.playback import play
from simulator.scenario import Earthquake, Scenario, ScenarioStation
from simulator.server import SeedLinkServer
from simulator.synthetic import Synthetic
from tools.harness.mosquitto import start_mosquitto, subscribed
from tools.harness.processes import ONSETD, Json, Process, jsonl, wait_for
from tools.harness.webhook import ON_EVERY_ALERT, appending_command, webhook

QUAKE_EVERY_S = 50.0
_QUAKE = Earthquake(at_s=20, latitude=35.05, longitude=135.12, magnitude=2.5)
# They are noisy enough for each coda, and so each recording, to end before the next earthquake.
_STATIONS = [
    ScenarioStation(
        code=f"XX.N{n}", latitude=35 + n // 3 * 0.15, longitude=135 + n % 3 * 0.15, noise_m_s=3e-7
    )
    for n in range(6)
]
_PACKET_S = 0.25
# A recording must hold this much before P and after S.
_BEFORE_S, _AFTER_S = 1.0, 2.0


@dataclass
class Tally:
    """Counts of what arrived. `repeated` are copies of one id and revision, which at-least-once
    delivery allows.
    """

    expected: int = 0
    lost: int = 0
    doubled: int = 0
    repeated: int = 0


@dataclass
class Outcome:
    kills: int = 0
    kills_while_starting: int = 0
    earthquakes: int = 0
    problems: list[str] = field(default_factory=list)
    tallies: dict[str, Tally] = field(default_factory=dict)


def run_kills(folder: Path, kills: int, speed: float, life_s: float, seed: int) -> Outcome:
    """Start and kill the daemon `kills` times.

    Each daemon lives for a random time of up to `life_s` beyond its start. At a `speed` of 1 it
    uses the host's clock.
    """
    return asyncio.run(_run(folder, kills, speed, life_s, random.Random(seed)))


async def _run(
    folder: Path, kills: int, speed: float, life_s: float, chance: random.Random
) -> Outcome:
    scenario = Scenario(duration_s=QUAKE_EVERY_S, loop=True, station=_STATIONS, earthquake=[_QUAKE])
    outcome, port, data, commands = Outcome(), free_port(), folder / "data", folder / "commands"
    layout = Synthetic(scenario, 0.0).inventory
    write_inventory(folder / "s.xml", layout, list(layout.channels), 0.0, 0)
    commands.touch()
    with (
        closing(SeedLinkServer()) as server,
        start_mosquitto(folder, port),
        subscribed(port) as subscriber,
        webhook() as hook,
    ):
        await server.start()
        rule = f"name = 'felt'\nmin_magnitude = 2\nwebhook = '{hook.url}'"
        (folder / "onsetd.toml").write_text(
            f"inventory = 's.xml'\ndata_dir = 'data'\nlate_after_s = 3600\n"
            f"clock = '{'host' if speed == 1 else 'data'}'\n"
            f"[[seedlink]]\naddress = ':{server.port}'\n[mqtt]\nurl = ':{port}'\n"
            f"[http]\naddress = ':0'\n[recorder]\npre_event_s = 8\npost_event_s = 8\n"
            f"[continuous]\nenabled = true\nmin_free_mb = 0\n"
            f"[[alert]]\n{rule}\n{ON_EVERY_ALERT}\n"
            f"command = {json.dumps(appending_command(commands))}\n"
        )
        launch = lambda: Process(*ONSETD, "run", folder / "onsetd.toml")  # noqa: E731
        launched_at, daemon = time.monotonic(), launch()
        try:
            await server.first_request.wait()
            start_s = time.monotonic() - launched_at
            synthetic = Synthetic(scenario, float(math.ceil(time.time())))
            schedule = FaultInjector([], synthetic.start).schedule(synthetic.packets(_PACKET_S))
            player = asyncio.create_task(
                play(schedule, server, synthetic.start, speed, synthetic.start)
            )
            # Only a daemon that has had data knows where to resume.
            await _until(lambda: _reached_s(server, synthetic) > 3 and _has_positions(data))
            for _ in range(kills):
                await asyncio.sleep(chance.uniform(0, start_s + life_s))
                _kill(daemon, data, outcome)
                daemon = launch()
            count = outcome.earthquakes = int(_reached_s(server, synthetic) // QUAKE_EVERY_S) + 1
            # The next earthquake's end shows that the daemon is done with all before it.
            await _until(
                lambda: any(
                    _number(synthetic, e) > count - 1 for e in subscriber.of("event", state="final")
                )
            )
            player.cancel()
        finally:
            await asyncio.to_thread(daemon.stop)
    archived = jsonl("events", "--data", data)
    sent = [json.loads(line) for line in commands.read_text().splitlines()]
    for name, messages, state in (
        ("Events at a subscriber", subscriber.of("event"), "final"),
        ("Events in the archive", archived, "final"),
        ("Alerts at a subscriber", subscriber.of("alert"), "issued"),
        ("Alerts at a webhook", hook.taken, "issued"),
        ("Alerts at a command", sent, "issued"),
    ):
        outcome.tallies[name] = _tally_messages(synthetic, count, messages, state, outcome)
    samples = _true_samples(synthetic, count)
    outcome.tallies["Recordings"] = _tally_recordings(synthetic, samples, count, data, outcome)
    outcome.tallies["Continuous records"] = _tally_continuous(synthetic, samples, count, data)
    return outcome


async def _until(condition: Callable[[], object]) -> None:
    await asyncio.to_thread(wait_for, condition, timeout_s=4 * QUAKE_EVERY_S)


def _reached_s(server: SeedLinkServer, synthetic: Synthetic) -> float:
    ring = server.ring
    return ring[ring.next - 1].end - synthetic.start if ring.station_counts else 0.0


def _has_positions(data: Path) -> bool:
    with closing(Archive(data, read_only=True)) as archive:
        return bool(archive.state("positions"))


def _kill(daemon: Process, data: Path, outcome: Outcome) -> None:
    if daemon.popen.poll() is not None or "Traceback" in daemon.output:
        outcome.problems.append(f"the daemon failed: {daemon.output}")
    daemon.popen.kill()
    daemon.stop()
    outcome.kills += 1
    outcome.kills_while_starting += "metrics at" not in daemon.output
    try:
        with closing(Archive(data, read_only=True)) as archive:
            if (report := archive.rows("PRAGMA integrity_check")) != [("ok",)]:
                outcome.problems.append(f"{FILE_NAME}: {report}")
    except OnsetdError as error:
        outcome.problems.append(str(error))


def _number(synthetic: Synthetic, message: Json) -> int:
    """Return the number of the earthquake that is nearest in time to a message."""
    return round((parse_time(message["time"]) - synthetic.start - _QUAKE.at_s) / QUAKE_EVERY_S)


def _tally_messages(
    synthetic: Synthetic, count: int, messages: list[Json], state: str, outcome: Outcome
) -> Tally:
    """Each earthquake must have one id, which reached that state, and is never taken back."""
    tally = Tally(expected=count)
    for number in range(count):
        own = [m for m in messages if _number(synthetic, m) == number]
        tally.lost += not any(m["state"] == state for m in own)
        tally.doubled += len(
            {(m["id"], m["revision"]) for m in own if m["state"] == state}
        ) > 1 or (len({m["id"] for m in own}) > 1)
        tally.repeated += len(own) - len({(m["id"], m["revision"]) for m in own})
        types = [m.get("magnitude_type") for m in sorted(own, key=lambda m: m["revision"])]
        if "ML" in types and set(types[types.index("ML") :]) != {"ML"}:
            outcome.problems.append(f"{own[0]['id']} fell back from ML: {types}")
        outcome.problems += [
            f"{m['id']} was {m['state']}" for m in own if m["state"] in ("retracted", "cancelled")
        ]
    return tally


def _true_samples(synthetic: Synthetic, count: int) -> dict[str, np.ndarray]:
    truth: dict[str, list[np.ndarray]] = {}
    for packet in synthetic.packets(_PACKET_S):
        if packet.start > synthetic.start + (count + 3) * QUAKE_EVERY_S:
            break
        truth.setdefault(packet.stream, []).append(packet.samples)
    return {stream: np.concatenate(parts) for stream, parts in truth.items()}


def _tally_continuous(
    synthetic: Synthetic, samples: dict[str, np.ndarray], count: int, data: Path
) -> Tally:
    """Each record up to the end of the last earthquake must be there once, as ObsPy reads it."""
    tally, size = Tally(), round(_PACKET_S * _STATIONS[0].rate_hz)
    due = round(count * QUAKE_EVERY_S / _PACKET_S)
    for stream, true in samples.items():
        copies = np.zeros(len(true), int)
        for trace in (t for f in data.glob(f"continuous/**/{stream}.D.*") for t in obspy.read(f)):
            first = round(
                (trace.stats.starttime.timestamp - synthetic.start) * trace.stats.sampling_rate
            )
            copies[first : first + len(trace)] += trace.data == true[first : first + len(trace)]
        records = copies[: due * size].reshape(due, size)
        tally.expected += due
        tally.lost += int((records.min(axis=1) == 0).sum())
        tally.doubled += int((records.max(axis=1) > 1).sum())
    return tally


def _tally_recordings(
    synthetic: Synthetic, samples: dict[str, np.ndarray], count: int, data: Path, outcome: Outcome
) -> Tally:
    """Each station must have one file of each earthquake, with the true samples, each once."""
    with closing(Archive(data, read_only=True)) as archive:
        indexed = {data / r.path: r for r in archive.recordings()}
    if set(indexed) != set(data.rglob("*.mseed")):
        outcome.problems.append("the index and the files differ")
    files, whole = Counter[tuple[str, int]](), set()
    for path, recording in indexed.items():
        station = next(s for s in _STATIONS if s.code == recording.station)
        number = round((recording.start_time - synthetic.start - _QUAKE.at_s) / QUAKE_EVERY_S)
        origin = synthetic.start + _QUAKE.at_s + number * QUAKE_EVERY_S
        p, s = (origin + synthetic.travel_time(_QUAKE, station, phase) for phase in "PS")
        files[station.code, number] += 1
        traces, covering = obspy.read(path), 0
        for trace in traces:
            start, end = trace.stats.starttime.timestamp, trace.stats.endtime.timestamp
            first = round((start - synthetic.start) * station.rate_hz)
            if not np.array_equal(trace.data, samples[trace.id][first : first + len(trace)]):
                outcome.problems.append(f"{path.name} has wrong samples")
            covering += start <= p - _BEFORE_S and end >= s + _AFTER_S
        if any(gap[6] < 0 for gap in traces.get_gaps()):
            outcome.problems.append(f"{path.name} has samples twice")
        if covering == len(recording.streams) == 3:
            whole.add((station.code, number))
    wanted = {(station.code, number) for station in _STATIONS for number in range(count)}
    return Tally(len(wanted), len(wanted - whole), sum(files[key] > 1 for key in wanted))
