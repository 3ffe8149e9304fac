"""From the analysts' onsets of the Ridgecrest M4.0 to its triggers at a Mosquitto subscriber.

Simulator, daemon and broker are separate processes, at real speed, with packets of 0.1 s.
"""

import csv
import sys
import time
from pathlib import Path

from monitor.core.times import parse_time
from monitor.outputs.broker import free_port
from tools.harness.datasets import DATA, set_options
from tools.harness.mosquitto import start_mosquitto, subscribed
from tools.harness.processes import ONSETD, Process
from tools.harness.real_data import M4, RIDGECREST

_WATCH_S = 20


def measure(folder: Path, baseline: bool = False) -> tuple[list[float], list[float], int]:
    """Return, for each onset that triggered, its delays to the decision and to the subscriber."""
    broker_port, port, begin = free_port(), free_port(), M4[0] // 1 - 25
    data, inventory = DATA / RIDGECREST, folder / "stations.xml"
    play = (
        "--port",
        port,
        "--start",
        begin,
        "--write-inventory",
        inventory,
        *set_options(RIDGECREST)[:4],
    )
    with (
        start_mosquitto(folder, broker_port),
        subscribed(broker_port) as subscriber,
        Process(*ONSETD, "simulate", data / "waveforms", *play) as simulator,
    ):
        shift_s = parse_time(simulator.expect(r"stations from (.*)")[1]) - begin
        run = (
            "--seedlink",
            f"127.0.0.1:{port}",
            "--mqtt",
            f"mqtt://127.0.0.1:{broker_port}",
            "--http",
            ":0",
        )
        daemon = *ONSETD, "run", *run, "--inventory", inventory
        rival = sys.executable, "-m", "tools.benchmarks.baseline", port, broker_port
        with Process(*(rival if baseline else daemon)):
            time.sleep(max(M4[0] + shift_s + _WATCH_S - time.time(), 0))
    with (data / "picks.csv").open() as file:
        onsets = [
            r
            for r in csv.DictReader(file)
            if r["phase"] == "P" and 0 < parse_time(r["time"]) - M4[0] < _WATCH_S
        ]
    decisions, deliveries = [], []
    for onset in onsets:
        at = parse_time(onset["time"]) + shift_s
        for trigger in subscriber.of("trigger", state="triggered"):
            decided = parse_time(trigger["decided_at"]) - at
            if trigger["stream"].split(".")[1] == onset["station"] and -0.1 <= decided < 1:
                decisions.append(decided)
                deliveries.append(trigger["heard_at"] - at)
    return decisions, deliveries, len(onsets)
