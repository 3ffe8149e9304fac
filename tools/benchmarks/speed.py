"""Measure speed and memory, and write the figures into docs/explanation/speed.md.

    python -m tools.benchmarks.speed [PART]...
    python -m tools.benchmarks.speed --quick

All parts take an hour and a half, and need an otherwise idle Linux machine with two cores or more.
The quick mode takes under five minutes, and only prints.
"""

import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np

from monitor.config import Settings
from monitor.daemon.startup.first_start import compiling_elsewhere
from monitor.daemon.startup.warm_up import warm_up
from monitor.sources.gazetteer import gazetteer
from tools.benchmarks import onset_latency, review, roles, station_page
from tools.benchmarks.capacity import capacity, latency, overload
from tools.benchmarks.commands import replay, start
from tools.benchmarks.live import CORES, play
from tools.benchmarks.parts import association, history, locator, vectors
from tools.benchmarks.report import table, write_section
from tools.benchmarks.runs import PLAN, SCRATCH, percentile_ms, tape
from tools.harness.datasets import DATA
from tools.harness.mosquitto import MOSQUITTO

_CONTINUOUS = "--set=continuous.enabled=false", "--set=continuous.enabled=true"


def machine() -> str:
    name = re.search(r"model name\s*: (.*)|$", Path("/proc/cpuinfo").read_text())[1]
    cores = f"{len(CORES)} cores of {name or platform.machine()}"
    return f"Measured on {cores}, with Python {platform.python_version()}."


def onset() -> str:
    header = "Onsets that triggered", "Median to the decision, s", "Median to the subscriber, s"
    rows: list[tuple[object, ...]] = [("Program", *header, "95th percentile, s")]
    for program in ("baseline", "onsetd"):
        with tempfile.TemporaryDirectory() as name:
            decided, heard, count = onset_latency.measure(Path(name), program == "baseline")
        delays = median(decided), *np.percentile(heard, [50, 95])
        rows.append((program, f"{len(heard)} of {count}", *(f"{delay:.3f}" for delay in delays)))
    return table(*rows)


def sizing() -> str:
    return roles.sizing(tape(1000, "M5", 0.25))


def storage() -> str:
    rows: list[tuple[object, ...]] = [
        ("Stations", "Packet, s", "Share of a core, off", "On", "Memory, MB, off", "On")
    ]
    for stations, packet_s in ((300, 0.25), (1000, 1.0)):
        runs = [play(tape(stations, "quiet", packet_s), "onsetd", flag) for flag in _CONTINUOUS]
        shares = (f"{run.core_share(*PLAN.steady_s):.3f}" for run in runs)
        rows.append((stations, packet_s, *shares, *(round(run.memory_mb) for run in runs)))
    runs = [play(tape(300, "two earthquakes", 0.25), "onsetd", flag) for flag in _CONTINUOUS]
    off, on = (
        " and ".join(f"{percentile_ms(run.trigger_delays_s(), p):.1f}" for p in (50, 99))
        for run in runs
    )
    times_s = station_page.opening_times_s()
    return (
        f"{table(*rows)}\n\nIn two earthquakes on 300 stations, the median and the 99th "
        f"percentile from packet to subscriber are {off} ms without the continuous archive, "
        f"and {on} ms with it.\n\n"
        f"The page opens in a median of {median(times_s):.2f} s, "
        f"and from {min(times_s):.2f} to {max(times_s):.2f} s."
    )


QUICK: list[Callable[[], str]] = [machine, capacity, latency, replay, start]
PARTS = [*QUICK, overload, onset, storage, history, locator, association, sizing, vectors]
PARTS += [review.reviewing]

if __name__ == "__main__":
    if not (MOSQUITTO and shutil.which("mosquitto_sub") and DATA.is_dir()):
        sys.exit("this needs Mosquitto with its clients, and the real data in ONSETD_DATA")
    PLAN.is_quick, named = sys.argv[1:] == ["--quick"], {part.__name__: part for part in PARTS}
    if not (PLAN.is_quick or named.keys() >= set(sys.argv[1:])):
        sys.exit(f"give --quick, or some of: {' '.join(named)}")
    with compiling_elsewhere():
        warm_up(Settings())
    gazetteer()  # Only a first start makes the copy of the towns.
    with SCRATCH:
        for part in QUICK if PLAN.is_quick else map(named.__getitem__, sys.argv[1:] or named):
            if PLAN.is_quick:
                print(part(), end="\n\n", flush=True)
            else:
                write_section("speed.md", part.__name__, part())
