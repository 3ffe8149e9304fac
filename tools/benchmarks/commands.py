"""How long `replay` and a start take."""

import os
import resource
import subprocess
import tempfile
import time
from typing import NamedTuple

from monitor.outputs.broker import free_port
from monitor.sources.files import WaveformFiles
from tools.benchmarks.live import CORES, on_cores
from tools.benchmarks.report import table
from tools.benchmarks.runs import PLAN, run, with_range
from tools.harness.datasets import DATA, set_options
from tools.harness.processes import ONSETD, Process
from tools.harness.real_data import RIDGECREST
from tools.training.recordings import CALM_UNTIL


class _Times(NamedTuple):
    cpu_s: float
    clock_s: float


def _timed(cores: list[int], *command: object) -> _Times:
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    with on_cores(cores):
        quiet = subprocess.DEVNULL
        subprocess.run(list(map(str, command)), check=True, stdout=quiet, stderr=quiet)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return _Times(sum(after[:2]) - sum(before[:2]), time.perf_counter() - began)


def replay() -> str:
    folder = DATA / RIDGECREST / "waveforms"
    command = *ONSETD, "replay", *set_options(RIDGECREST), "--jsonl", folder
    programs = [(CORES[-1:], *command)]
    began = WaveformFiles([folder]).start
    _timed(CORES, *command, "--end", began + 300)  # Compiles what an earthquake needs.
    spans: dict[str, tuple[object, ...]] = {"Up to the M6.4": ("--end", CALM_UNTIL)}
    header = "Span", "Processor time, s"
    if not PLAN.is_quick:
        spans["All"] = ()
        programs.append((CORES, *command, "--jobs", len(CORES)))
        header += (f"With `--jobs {len(CORES)}`, s by the clock",)
    rows = [header]
    for span, flags in spans.items():
        rounds = [[_timed(*program, *flags) for program in programs] for _ in PLAN.rounds]
        alone, *shared = zip(*rounds, strict=True)
        with_jobs = (with_range((t.clock_s for t in own), 1) for own in shared)
        rows.append((span, with_range((t.cpu_s for t in alone), 1), *with_jobs))
    return table(*rows)


def _first_start_s() -> float:
    """Time a start with nothing compiled, and with no travel times or towns in the cache."""
    with tempfile.TemporaryDirectory() as name:
        empty = os.environ | {"NUMBA_CACHE_DIR": name, "XDG_CACHE_HOME": name}
        links = "--seedlink", f"127.0.0.1:{free_port()}", "--http", ":0"
        broker, began = f"--set=mqtt.embedded_port={free_port()}", time.perf_counter()
        with Process(*ONSETD, "run", *links, broker, env=empty) as daemon:
            daemon.expect("metrics at")
            return time.perf_counter() - began


def start() -> str:
    first = with_range([_first_start_s() for _ in PLAN.rounds], 1)
    rows = [("The first start, which compiles", first)]
    for stations in (20, 1000):
        runs = (run("onsetd", stations, "quiet", 0.25, turn) for turn in PLAN.rounds)
        rows.append(
            (f"Later ones, with {stations:,} stations", with_range((r.ready_s for r in runs), 1))
        )
    helps_s = (_timed(CORES, *ONSETD, "--help").clock_s for _ in range(5))
    return table(("To ready", "Seconds"), *rows, ("`onsetd --help`", with_range(helps_s, 2)))
