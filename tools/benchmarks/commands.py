"""How long `replay` and a start take, beside the first release."""

import io
import os
import resource
import subprocess
import tarfile
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

from monitor.outputs.broker import free_port
from monitor.sources.files import WaveformFiles
from tools.benchmarks.live import CORES, on_cores
from tools.benchmarks.report import table
from tools.benchmarks.runs import PLAN, SCRATCH, run, with_range
from tools.harness.datasets import DATA, set_options
from tools.harness.processes import ONSETD, ROOT, Process
from tools.harness.real_data import RIDGECREST
from tools.training.recordings import CALM_UNTIL

_FIRST_RELEASE = "917b3ee"


@cache
def _programs() -> dict[str, Path]:
    """By name, the folder from which each is run."""
    archive = subprocess.check_output(["git", "archive", _FIRST_RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder := Path(SCRATCH.name) / "release", filter="data")
    return {"Release 0.1.0": folder, "This version": ROOT}


class _Times(NamedTuple):
    cpu_s: float
    clock_s: float


def _timed(folder: Path, cores: list[int], *command: object) -> _Times:
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    with on_cores(cores):
        quiet = subprocess.DEVNULL
        subprocess.run(list(map(str, command)), check=True, stdout=quiet, stderr=quiet, cwd=folder)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return _Times(sum(after[:2]) - sum(before[:2]), time.perf_counter() - began)


def replay() -> str:
    folder = DATA / RIDGECREST / "waveforms"
    command = *ONSETD, "replay", *set_options(RIDGECREST), "--jsonl", folder
    programs = [(place, CORES[-1:], *command) for place in _programs().values()]
    began = WaveformFiles([folder]).start
    for place in _programs().values():  # Each compiles what an earthquake needs.
        _timed(place, CORES, *command, "--end", began + 300)
    spans: dict[str, tuple[object, ...]] = {"Up to the M6.4": ("--end", CALM_UNTIL)}
    header = "Span", "Release 0.1.0, s", "This version, s", "Times the release's speed"
    if not PLAN.is_quick:
        spans["All"] = ()
        programs.append((ROOT, CORES, *command, "--jobs", len(CORES)))
        header += (f"With `--jobs {len(CORES)}`, s by the clock",)
    rows = [header]
    for span, flags in spans.items():
        rounds = [[_timed(*program, *flags) for program in programs] for _ in PLAN.rounds]
        then, now, *shared = zip(*rounds, strict=True)
        alone = (with_range((t.cpu_s for t in own), 1) for own in (then, now))
        gain = with_range((a.cpu_s / b.cpu_s for a, b in zip(then, now, strict=True)), 2)
        with_jobs = (with_range((t.clock_s for t in own), 1) for own in shared)
        rows.append((span, *alone, gain, *with_jobs))
    return table(*rows)


def _first_start_s(folder: Path) -> float:
    """With nothing compiled, and no travel times or towns on disk."""
    with tempfile.TemporaryDirectory() as name:
        empty = os.environ | {"NUMBA_CACHE_DIR": name, "XDG_CACHE_HOME": name}
        links = "--seedlink", f"127.0.0.1:{free_port()}", "--http", ":0"
        broker, began = f"--set=mqtt.embedded_port={free_port()}", time.perf_counter()
        with Process(*ONSETD, "run", *links, broker, cwd=folder, env=empty) as daemon:
            daemon.expect("metrics at")
            return time.perf_counter() - began


def start() -> str:
    rounds = [list(map(_first_start_s, _programs().values())) for _ in PLAN.rounds]
    then, now = (with_range(own, 1) for own in zip(*rounds, strict=True))
    rows = [("The first start, which compiles", now), ("The same of release 0.1.0", then)]
    for stations in (20, 1000):
        runs = (run("onsetd", stations, "quiet", 0.25, turn) for turn in PLAN.rounds)
        rows.append(
            (f"Later ones, with {stations:,} stations", with_range((r.ready_s for r in runs), 1))
        )
    helps_s = (_timed(ROOT, CORES, *ONSETD, "--help").clock_s for _ in range(5))
    return table(("To ready", "Seconds"), *rows, ("`onsetd --help`", with_range(helps_s, 2)))
