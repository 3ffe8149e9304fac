"""How long `replay` and a start take, beside the first release."""

import io
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import cache
from pathlib import Path

from benchmarks.live import CORES, on_cores
from benchmarks.report import table
from benchmarks.runs import PLAN, SCRATCH, run, with_range
from harness.datasets import DATA, set_options
from harness.processes import ONSETD, ROOT, Process
from harness.real_data import RIDGECREST
from monitor.outputs.broker import free_port
from monitor.sources.files import WaveformFiles

_FIRST_RELEASE = "917b3ee"


@cache
def _programs() -> dict[str, Path]:
    """By name, the folder from which each is run."""
    archive = subprocess.check_output(["git", "archive", _FIRST_RELEASE], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder := Path(SCRATCH.name) / "release", filter="data")
    return {"Release 0.1.0": folder, "This version": ROOT}


def _timed(folder: Path, cores: list[int], *command: object) -> tuple[float, float]:
    """The processor's seconds, those of its jobs included, and the clock's."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    with on_cores(cores):
        quiet = subprocess.DEVNULL
        subprocess.run(list(map(str, command)), check=True, stdout=quiet, stderr=quiet, cwd=folder)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return sum(after[:2]) - sum(before[:2]), time.perf_counter() - began


def replay() -> str:
    folder = DATA / RIDGECREST / "waveforms"
    files, command = (
        WaveformFiles([folder]),
        (*ONSETD, "replay", *set_options(RIDGECREST), "--jsonl"),
    )
    cases = {name: (place, CORES[-1:], *command, folder) for name, place in _programs().items()}
    if not PLAN.is_quick:
        jobs = "--jobs", len(CORES)
        cases[f"With `--jobs {len(CORES)}`, on all cores"] = ROOT, CORES, *command, folder, *jobs
    for place in _programs().values():  # Each compiles what an earthquake needs.
        _timed(place, CORES, *command, folder, "--end", files.start + 300)
    rounds = [{name: _timed(*case) for name, case in cases.items()} for _ in PLAN.rounds]
    rows = [
        (name, *(with_range((r[name][n] for r in rounds), 1) for n in (0, 1))) for name in cases
    ]
    gains = (then[0] / now[0] for then, now, *_ in (own.values() for own in rounds))
    return (
        f"{table(('Program', 'Processor time, s', 'By the clock, s'), *rows)}\n\n"
        f"On one core it runs at {with_range(gains, 2)} times the release's speed."
    )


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
    helps_s = (_timed(ROOT, CORES, sys.executable, "-m", "monitor", "--help")[1] for _ in range(5))
    return table(("To ready", "Seconds"), *rows, ("`onsetd --help`", with_range(helps_s, 2)))
