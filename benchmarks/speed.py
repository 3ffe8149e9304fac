"""Measure speed and memory, and write the figures into docs/speed.md.

    python -m benchmarks.speed [PART]...

All parts take about 25 minutes, and need an otherwise idle Linux machine with two cores or more.
"""

import platform
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks import onset_latency, roles, station_page
from benchmarks.live import CORES, Program, Run, on_cores, play
from benchmarks.report import table, write_section
from benchmarks.tape import Tape
from harness.datasets import DATA, set_options
from harness.mosquitto import MOSQUITTO
from harness.networks import grid, quake
from harness.processes import ONSETD, ROOT
from harness.real_data import RIDGECREST
from harness.storm import storm
from monitor.config import Settings
from monitor.daemon.warm_up import warm_up
from monitor.sources.files import WaveformFiles

_SCRATCH = tempfile.TemporaryDirectory(prefix="onsetd-bench-")
_QUIET_S, _SETTLED_S = 40, 10
# Summaries are made once a minute.
_LONG_QUIET_S = 75
_CONTINUOUS = "--set=continuous.enabled=false", "--set=continuous.enabled=true"
_AT_ONCE = 1000


@cache
def _tape(stations: int, story: str, packet_s: float) -> Tape:
    small = [quake(15 + 14 * n, 2.5 + n % 4 / 5, 3 * (n % 4) - 5) for n in range(10)]
    quakes, length_s = {
        "quiet": ([], _QUIET_S),
        "long quiet": ([], _LONG_QUIET_S),
        "ten earthquakes": (small, 155),
        "M5": ([quake(12, 5.0)], 75),
    }[story]
    folder = Path(_SCRATCH.name) / f"{stations}-{packet_s}-{story}"
    return Tape(folder, grid(stations, length_s, quakes), packet_s).write()


@cache
def _run(program: Program, stations: int, story: str, packet_s: float) -> Run:
    return play(_tape(stations, story, packet_s), program)


def _ms(delays_s: list[float], *percents: int) -> list[str]:
    return [f"{1000 * delay:.1f}" for delay in np.percentile(delays_s, percents)]


def machine() -> str:
    name = re.search(r"model name\s*: (.*)|$", Path("/proc/cpuinfo").read_text())[1]
    cores = f"{len(CORES)} cores of {name or platform.machine()}"
    return f"Measured on {cores}, with Python {platform.python_version()}."


def capacity() -> str:
    header = "Stations", "Packet, s", "Records a second", "Share of a core", "µs a record"
    rows, costs_s = [(*header, "Memory, MB", "Slowest trigger, ms")], {}
    for stations, packet_s in ((20, 0.25), (100, 0.25), (300, 0.25), (1000, 0.25), (3000, 1.0)):
        run, rate = _run("onsetd", stations, "quiet", packet_s), 3 * stations / packet_s
        share = run.core_share(_SETTLED_S, _QUIET_S)
        costs_s[stations], delays = share / rate, run.trigger_delays_s()
        figures = f"{share:.2f}", round(1e6 * share / rate), round(run.memory_mb)
        rows.append(
            (stations, packet_s, round(rate), *figures, *(_ms(delays, 100) if delays else "-"))
        )
    # With a backlog the baseline never sleeps, which is its cheapest way to run.
    tape = _tape(100, "quiet", 0.25)
    rival = play(tape, "baseline", speed=_AT_ONCE)
    rival_s = rival.cpu_s / (tape.records_a_second * _QUIET_S)
    memory = [_run("onsetd", count, "quiet", 0.25).memory_mb for count in (100, 1000)]
    return (
        f"{table(*rows)}\n\n"
        f"The baseline takes {1e6 * rival_s:.0f} µs a record, {rival_s / costs_s[1000]:.0f} times "
        f"what onsetd takes with 1,000 stations. One core would hold {1 / rival_s / 12:.0f} "
        f"stations, and with 100 it uses {rival.memory_mb:.0f} MB. "
        f"Each station adds {(memory[1] - memory[0]) / 900:.2f} MB to onsetd."
    )


def latency() -> str:
    header = "Triggers", "Median, ms", "99th percentile, ms", "Slowest first hypocenter, ms"
    rows: list[tuple[object, ...]] = [("Stations", "Program", *header)]
    cases: list[tuple[Program, int, str]] = [
        ("baseline", 20, "ten earthquakes"),
        ("onsetd", 20, "ten earthquakes"),
        ("onsetd", 1000, "M5"),
        ("onsetd on any core", 1000, "M5"),
    ]
    for program, stations, story in cases:
        run = _run(program, stations, story, 0.25)
        delays, firsts = run.trigger_delays_s(), run.hypocenter_delays_s()
        first = f"{_ms(firsts, 100)[0]} of {len(firsts)}" if firsts else "-"
        rows.append((f"{stations}, {story}", program, len(delays), *_ms(delays, 50, 99), first))
    few, many = _run("onsetd", 20, "ten earthquakes", 0.25), _run("onsetd", 1000, "M5", 0.25)
    each_mb = (many.memory_mb - few.memory_mb) / 980
    peak = max(many.core_share(start, start + 5) for start in range(10, 70))
    return (
        f"{table(*rows)}\n\nIn its busiest 5 s the M5 takes {peak:.2f} of the core. With all "
        f"stations shaking and recording, memory reaches {few.memory_mb:.0f} MB for 20 and "
        f"{many.memory_mb:.0f} MB for 1,000: {each_mb:.2f} MB a station."
    )


def overload() -> str:
    tape, usual = _tape(1000, "M5", 0.25), _run("onsetd", 1000, "M5", 0.25)
    run = play(tape, "onsetd", "--set", "clock=data", speed=8)
    said = [
        line.split(" ", 1)[1] for line in run.log.splitlines() if re.search("capacity|caught", line)
    ]
    return (
        f"It worked through the {tape.scenario.duration_s:.0f} s of data in "
        f"{run.samples[-1, 0]:.0f} s and sent {len(run.triggers())} triggers, against "
        f"{len(usual.triggers())} at real speed. Its memory reached {run.memory_mb:.0f} MB, "
        f"against {usual.memory_mb:.0f} MB. It logged:\n\n"
        + "\n".join(f"    {line}" for line in dict.fromkeys(said))
    )


def onset() -> str:
    header = "Onsets that triggered", "Median to the decision, s", "Median to the subscriber, s"
    rows: list[tuple[object, ...]] = [("Program", *header, "95th percentile, s")]
    for program in ("baseline", "onsetd"):
        with tempfile.TemporaryDirectory() as name:
            decided, heard, count = onset_latency.measure(Path(name), program == "baseline")
        delays = median(decided), *np.percentile(heard, [50, 95])
        rows.append((program, f"{len(heard)} of {count}", *(f"{delay:.3f}" for delay in delays)))
    return table(*rows)


def _timed(*command: object) -> float:
    began = time.perf_counter()
    with on_cores(CORES[-1:]):
        subprocess.run(list(map(str, command)), check=True, stdout=subprocess.DEVNULL, cwd=ROOT)
    return time.perf_counter() - began


def replay() -> str:
    folder = DATA / RIDGECREST / "waveforms"
    recordings = WaveformFiles([folder])
    command = *ONSETD, "replay", *set_options(RIDGECREST), "--jsonl"
    one_second = recordings.segments[0].file.path, "--end", recordings.start + 1
    start_up_s = median(_timed(*command, *one_second) for _ in range(3))
    works_s = sorted(_timed(*command, folder) - start_up_s for _ in range(5))
    rival = [sys.executable, "-m", "benchmarks.baseline", folder]
    rival_s = float(subprocess.check_output(rival, cwd=ROOT).split()[-1])
    span_s = recordings.duration_s() / len({segment.stream for segment in recordings.segments})
    return (
        f"It takes {works_s[2]:.1f} s (five runs: {works_s[0]:.1f} to {works_s[-1]:.1f} s) and "
        f"{start_up_s:.1f} s of start-up, which is {span_s / works_s[2]:.0f} times real time. The "
        f"baseline, which takes each file whole and only triggers, needs {rival_s:.1f} s."
    )


def start() -> str:
    runs = [
        _run("baseline", 20, "ten earthquakes", 0.25),
        _run("onsetd", 20, "quiet", 0.25),
        _run("onsetd", 1000, "quiet", 0.25),
    ]
    names = "The baseline, to ready", "`onsetd run` with 20 stations, to ready", "With 1,000"
    rows = [(name, f"{run.ready_s:.1f}") for name, run in zip(names, runs, strict=True)]
    help_s = median(_timed(*ONSETD, "--help") for _ in range(5))
    return table(("From the start of", "Seconds"), *rows, ("`onsetd --help`", f"{help_s:.2f}"))


def association() -> str:
    rows = [
        (
            "Stations",
            "Earthquakes a minute",
            "Picks",
            "ms a pick",
            "Earthquakes found",
            "Other events",
        )
    ]
    for stations, rate in [*((100, rate) for rate in (2, 4, 8, 16, 32)), (1000, 8), (10000, 8)]:
        picks, cpu_s, quakes, found, others = storm(stations, rate)
        rows.append(
            (stations, rate, picks, f"{1000 * cpu_s / picks:.2f}", f"{found} of {quakes}", others)
        )
    return table(*rows)


def sizing() -> str:
    return roles.sizing(_tape(1000, "M5", 0.25))


def storage() -> str:
    rows: list[tuple[object, ...]] = [
        ("Stations", "Packet, s", "Share of a core, off", "On", "Memory, MB, off", "On")
    ]
    for stations, packet_s in ((20, 0.25), (300, 0.25), (1000, 1.0)):
        tape = _tape(stations, "long quiet", packet_s)
        runs = [play(tape, "onsetd", flag) for flag in _CONTINUOUS]
        shares = (f"{run.core_share(_SETTLED_S, _LONG_QUIET_S):.3f}" for run in runs)
        rows.append((stations, packet_s, *shares, *(round(run.memory_mb) for run in runs)))
    tape = _tape(300, "ten earthquakes", 0.25)
    off, on = (
        " and ".join(_ms(play(tape, "onsetd", flag).trigger_delays_s(), 50, 99))
        for flag in _CONTINUOUS
    )
    times_s = station_page.opening_times_s()
    return (
        f"{table(*rows)}\n\nIn ten earthquakes on 300 stations, the median and the 99th "
        f"percentile from packet to subscriber are {off} ms with it off, "
        f"and {on} ms with it on.\n\n"
        f"The page opens in a median of {median(times_s):.2f} s, "
        f"and from {min(times_s):.2f} to {max(times_s):.2f} s."
    )


PARTS: list[Callable[[], str]] = [
    machine,
    capacity,
    latency,
    overload,
    onset,
    replay,
    start,
    storage,
    association,
    sizing,
]

if __name__ == "__main__":
    if not (MOSQUITTO and shutil.which("mosquitto_sub") and DATA.is_dir()):
        sys.exit("this needs Mosquitto with its clients, and the real data in ONSETD_DATA")
    warm_up(Settings())
    with _SCRATCH:
        for part in PARTS:
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                write_section("speed.md", part.__name__, part())
