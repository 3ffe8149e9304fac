"""From the analysts' onsets of the Ridgecrest M4.0 to its triggers at a Mosquitto subscriber.

Simulator, daemon and broker are separate processes, at real speed, with packets of 0.1 s.
"""

import csv
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import (
    DATA,
    MOSQUITTO,
    ONSETD,
    Process,
    set_options,
    start_mosquitto,
    subscribed,
    table,
    write_section,
)
from benchmarks.real_data import M4, RIDGECREST
from monitor.formats.times import parse_time
from monitor.outputs.broker import free_port


def measure(folder: Path) -> tuple[list[float], list[float], int]:
    """For each onset that triggered: its delay to the decision, and to the subscriber."""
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
        with Process(*ONSETD, "run", *run, "--inventory", inventory):
            subscriber.expect("event", state="final")
    with (data / "picks.csv").open() as file:
        onsets = [
            r
            for r in csv.DictReader(file)
            if r["phase"] == "P" and 0 < parse_time(r["time"]) - M4[0] < 20
        ]
    decisions, deliveries = [], []
    for onset in onsets:
        time = parse_time(onset["time"]) + shift_s
        for trigger in subscriber.of("trigger", state="triggered"):
            decided = parse_time(trigger["decided_at"]) - time
            if trigger["stream"].split(".")[1] == onset["station"] and -0.1 <= decided < 1:
                decisions.append(decided)
                deliveries.append(trigger["heard_at"] - time)
    return decisions, deliveries, len(onsets)


if __name__ == "__main__":
    if not (MOSQUITTO and DATA.is_dir()):
        sys.exit("this needs Mosquitto, and the real data in ONSETD_DATA")
    with tempfile.TemporaryDirectory() as name:
        decisions, deliveries, count = measure(Path(name))
    rows = [
        (label, *(f"{value:.3f}" for value in np.percentile(values, [50, 95])))
        for label, values in (
            ("The decision (`decided_at`)", decisions),
            ("The subscriber", deliveries),
        )
    ]
    text = table(("From the analyst's onset to", "Median, s", "95th percentile, s"), *rows)
    write_section(
        "accuracy.md", "latency", f"{text}\n\n{len(deliveries)} of the {count} onsets triggered."
    )
