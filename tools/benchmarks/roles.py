"""What a picker, a locator and the broker each cost, and what larger networks would need."""

import math
import re
import sys
import tempfile
import time
import urllib.request
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from monitor.outputs.broker import free_port
from tools.benchmarks.live import CORES, cpu_seconds, on_cores
from tools.benchmarks.report import table
from tools.benchmarks.tape import Tape
from tools.harness.mosquitto import start_mosquitto
from tools.harness.processes import ONSETD, Process

_PEAK_S = 5
_QUIET_S = 7, 13


class Cost(NamedTuple):
    """A process's shares of a core, and its memory in megabytes."""

    quiet: float
    peak: float
    peak_mb: float


def _measure(tape: Tape, folder: Path) -> tuple[dict[str, Cost], float]:
    """Return each process's cost, and the number of picks that the locator received."""
    port = free_port()
    run = (
        *ONSETD,
        "run",
        "--mqtt",
        f"127.0.0.1:{port}",
        "--http",
        ":0",
        "--inventory",
        tape.inventory,
    )
    with (
        on_cores(CORES[:-1] or CORES),
        start_mosquitto(folder, port) as broker,
        Process(*run, "--role", "locate", "--data", folder / "locator") as locator,
        Process(sys.executable, "-m", "tools.benchmarks.tape", tape.folder) as player,
    ):
        url = locator.expect(r"metrics at (\S+)")[1]
        link = "--seedlink", "127.0.0.1:" + player.expect(r"port (\d+)")[1]
        with (
            on_cores(CORES[-1:]),
            Process(*run, "--role", "pick", *link, "--data", folder / "picker") as picker,
        ):
            began = int(player.expect(r"began (\d+)")[1])
            parts = {"Picker": picker, "Locator": locator, "Mosquitto": broker}
            pids, rows = [part.popen.pid for part in parts.values()], []
            for second in range(round(tape.scenario.duration_s)):
                rows.append(
                    [(cpu_seconds(p), psutil.Process(p).memory_info().rss / 1e6) for p in pids]
                )
                time.sleep(max(began + second + 1 - time.time(), 0))
            with urllib.request.urlopen(url + "metrics") as reply:
                counts = re.findall(r"^onsetd_picks_total\S* (\S+)", reply.read().decode(), re.M)
    costs = {}
    for name, (cpu_s, memory_mb) in zip(parts, np.array(rows).transpose(1, 2, 0), strict=True):
        quiet = (cpu_s[_QUIET_S[1]] - cpu_s[_QUIET_S[0]]) / (_QUIET_S[1] - _QUIET_S[0])
        peak = (cpu_s[_PEAK_S:] - cpu_s[:-_PEAK_S]).max() / _PEAK_S
        costs[name] = Cost(quiet, peak, memory_mb.max())
    return costs, sum(map(float, counts))


def sizing(tape: Tape) -> str:
    with tempfile.TemporaryDirectory() as name:
        costs, picks = _measure(tape, Path(name))
    if not picks:
        raise RuntimeError("the locator heard no picks")
    header = "Process", "Share of a core, quiet", "In the M5's busiest 5 s", "Most memory, MB"
    rows = [(n, f"{c.quiet:.3f}", f"{c.peak:.2f}", round(c.peak_mb)) for n, c in costs.items()]
    picker, locator, broker = costs.values()
    larger = [("Stations", "Pickers, one core each", "Their memory, GB", "Feed, Mbit/s")]
    larger[0] += "Locator's core, quiet", "Broker's core, quiet"
    for stations in (10_000, 100_000):
        times = stations / len(tape.scenario.station)
        feed = round(times * tape.records_a_second * 520 * 8 / 1e6)
        own = math.ceil(times), f"{times * picker.peak_mb / 1000:.0f}", feed
        shared = f"{times * locator.quiet:.1f}", f"{times * broker.quiet:.2f}"
        larger.append((f"{stations:,}", *own, *shared))
    return f"{table(header, *rows)}\n\nMultiplied out, and not measured:\n\n{table(*larger)}"
