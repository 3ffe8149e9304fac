"""Play a tape to the daemon or to the baseline, and watch what it costs and what comes out.

The program under test has one core to itself, for all its threads. The tape, Mosquitto and the
subscriber share the others.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
import psutil

from monitor.core.times import parse_time
from monitor.outputs.broker import free_port
from tools.benchmarks.tape import Tape
from tools.harness.mosquitto import start_mosquitto
from tools.harness.processes import ONSETD, Json, Process

_TOPICS = "trigger/#", "pick/#", "event/#"
_SAMPLE_S = 0.5
_IDLE_SHARE = 0.1
CORES = sorted(os.sched_getaffinity(0))

Program = Literal["onsetd", "onsetd on any core", "baseline"]


@dataclass
class Run:
    """The result of one play. Each row of `samples` has the time since `began`, the processor
    seconds and the megabytes.
    """

    sent_s: Callable[[str, float], float]
    began: float
    ready_s: float
    samples: np.ndarray
    messages: list[Json]
    log: str

    def core_share(self, start_s: float, end_s: float) -> float:
        first, last = np.interp([start_s, end_s], *self.samples[:, :2].T)
        return (last - first) / (end_s - start_s)

    @property
    def cpu_s(self) -> float:
        return self.samples[-1, 1] - self.samples[0, 1]

    @property
    def memory_mb(self) -> float:
        return self.samples[:, 2].max()

    def triggers(self) -> list[Json]:
        return [m for m in self.messages if m.get("state") == "triggered"]

    def _since_sent_s(self, message: Json, stream: str, decided_at: str) -> float:
        sent_s = self.sent_s(stream, parse_time(decided_at) - self.began)
        return message["heard_at"] - self.began - sent_s

    def trigger_delays_s(self) -> list[float]:
        """Return each trigger's delay from the moment that the deciding record left the server."""
        return [self._since_sent_s(m, m["stream"], m["decided_at"]) for m in self.triggers()]

    def hypocenter_delays_s(self) -> list[float]:
        """Return each event's delay from the record that decided the last trigger or pick in its
        first revision.
        """
        firsts = {m["id"]: m for m in reversed(self.messages)}
        return [
            min(
                self._since_sent_s(event, cause["stream"], cause["decided_at"])
                for arrival in event["arrivals"] + event["weak_arrivals"]
                if (cause := firsts.get(arrival["pick_id"]))
            )
            for event in firsts.values()
            if event["type"] == "event"
        ]


@contextmanager
def on_cores(cores: list[int]) -> Iterator[None]:
    """Confine the threads and processes that are started within the block to those cores."""
    before = os.sched_getaffinity(0)
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, before)


@contextmanager
def _subscribed(port: int, path: Path) -> Iterator[Callable[[], list[Json]]]:
    """Subscribe with Mosquitto's own client, which stamps each message and adds little delay."""

    def heard() -> list[Json]:
        lines = (line.split(" ", 1) for line in path.read_text().splitlines())
        return [{"heard_at": float(at), **json.loads(payload)} for at, payload in lines]

    topics = [part for topic in _TOPICS for part in ("-t", f"onsetd/v1/{topic}")]
    command = ["mosquitto_sub", "-p", str(port), "-q", "1", "--nodelay", "-F", "%U %p", *topics]
    with (
        path.open("w") as file,
        subprocess.Popen([*command, "-h", "127.0.0.1"], stdout=file) as client,
    ):
        try:
            yield heard
        finally:
            client.terminate()


def _start(program: Program, tape: Tape, ports: tuple[object, int], *flags: object) -> Process:
    with on_cores(CORES if program == "onsetd on any core" else CORES[-1:]):
        if program == "baseline":
            return Process(sys.executable, "-m", "tools.benchmarks.baseline", *ports)
        links = "--seedlink", f"127.0.0.1:{ports[0]}", "--mqtt", f"127.0.0.1:{ports[1]}"
        return Process(
            *ONSETD, "run", *links, "--http", ":0", "--inventory", tape.inventory, *flags
        )


def play(tape: Tape, program: Program, *flags: object, speed: float = 1) -> Run:
    """Play a tape to a program, until the tape has been sent and the program is idle."""
    port = free_port()
    with (
        on_cores(CORES[:-1] or CORES),
        tempfile.TemporaryDirectory() as name,
        start_mosquitto(Path(name), port),
        _subscribed(port, Path(name) / "heard") as heard,
        Process(sys.executable, "-m", "tools.benchmarks.tape", tape.folder, speed) as player,
    ):
        ports, launched = (player.expect(r"port (\d+)")[1], port), time.time()
        with _start(program, tape, ports, "--data", Path(name) / "data", *flags) as tested:
            tested.expect("metrics at|ready")
            ready_s = time.time() - launched
            began = int(player.expect(r"began (\d+)")[1])
            samples = _watch(psutil.Process(tested.popen.pid), player, began)
        return Run(tape.sent_s(), began, ready_s, samples, heard(), tested.output)


def _watch(process: psutil.Process, player: Process, began: float) -> np.ndarray:
    rows: list[tuple[float, float, float]] = []
    while True:
        cpu_s = cpu_seconds(process.pid)
        rows.append((time.time() - began, cpu_s, process.memory_info().rss / 1e6))
        is_idle = len(rows) > 3 and cpu_s - rows[-2][1] < _IDLE_SHARE * _SAMPLE_S
        if is_idle and "ended" in player.output:
            return np.array(rows)
        time.sleep(_SAMPLE_S)


def cpu_seconds(pid: int) -> float:
    """Return a process's processor time, from a clock that is finer than the ticks in /proc."""
    return time.clock_gettime((~pid << 3) | 2)
