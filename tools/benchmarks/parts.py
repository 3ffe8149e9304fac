"""What single parts cost, in this process: the locator, the station history and the kernels."""

import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import chain, groupby
from pathlib import Path

import numpy as np

from monitor.archive.database import Archive
from monitor.archive.history import store_history
from monitor.config import Settings
from monitor.daemon.startup.warm_up import warm_up
from monitor.messages import Event, Message
from monitor.pipeline.network import NetworkPipeline
from monitor.pipeline.station import StationPipeline
from monitor.station.amplitude import amplitudes, shaking_scan
from monitor.station.classifier import features, model
from monitor.station.trigger import scanner
from simulator.synthetic import Synthetic
from tools.benchmarks.report import table
from tools.benchmarks.runs import PLAN, with_range
from tools.harness.networks import grid, quake
from tools.harness.processes import ROOT
from tools.harness.storm import storm

_START = 1.7e9
_KERNELS = {
    "Both spectral ratios": scanner._scan,
    "The classifier's inputs": features.advance_pool,
    "The classifier": model._classify,
    "Amplitudes": amplitudes._track,
    "Shaking": shaking_scan.scan_pool,
}
# Of x86: packed or scalar arithmetic, in single or double precision.
_ARITHMETIC = re.compile(r"^\s*v?(?:add|sub|mul|div|min|max|fn?m(?:add|sub)\d+)([ps])[sd]\s", re.M)


def _seconds(
    synthetic: Synthetic, stations: StationPipeline
) -> Iterator[tuple[float, list[Message]]]:
    for now, packets in groupby(synthetic.packets(1.0), lambda packet: packet.end):
        messages = stations.receive(list(packets), now)
        yield now, [*messages, *chain.from_iterable(stations.tick(now, 1, {}))]


def locator() -> str:
    synthetic = Synthetic(grid(3000, 100, [quake(12, 6.0)]), _START)
    seconds = list(_seconds(synthetic, StationPipeline(Settings(), synthetic.inventory)))
    busiest, longest = [], []
    for _ in PLAN.rounds:
        network, costs_s, times = NetworkPipeline(Settings(), synthetic.inventory), [], []
        for now, messages in seconds:
            began = time.process_time()
            events = [m for m in network.receive(messages, now) if isinstance(m, Event)]
            costs_s.append(time.process_time() - began)
            times += [now] * len(events)
        busiest.append(np.convolve(costs_s, np.ones(5) / 5).max())
        longest.append(max(costs_s))
    (final,) = network.finish(now)
    return (
        f"In its busiest 5 s it takes {with_range(busiest, 2)} of a core, and the busiest second's "
        f"messages take {with_range(longest, 2)} s. It gives {len(times)} provisional revisions. "
        f"The final one has {len(final.arrivals):,} arrivals, and M{final.magnitude:.1f}."
    )


def association() -> str:
    header = "Stations", "Earthquakes a minute", "Picks", "ms a pick", "Earthquakes found"
    rows = [(*header, "Other events")]
    for stations, rate in [*((100, rate) for rate in (2, 4, 8, 16, 32)), (1000, 8), (10000, 8)]:
        picks, cpu_s, quakes, found, others = storm(stations, rate)
        cost_ms = f"{1000 * cpu_s / picks:.2f}"
        rows.append((stations, rate, picks, cost_ms, f"{found} of {quakes}", others))
    return table(*rows)


def _history_share(stations: int, length_s: float) -> float:
    """Return the share of a core that measuring and storing the stations' history takes."""
    synthetic, spent = Synthetic(grid(stations, length_s), _START), Counter()

    def timed(function: Callable[..., object]) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            began, result = time.process_time(), function(*arguments)
            spent["cpu_s"] += time.process_time() - began
            return result

        return call

    pipeline = StationPipeline(Settings(), synthetic.inventory)
    pipeline.health.history.follow = timed(pipeline.health.history.follow)
    with tempfile.TemporaryDirectory() as name, closing(Archive(Path(name))) as archive:
        for _ in _seconds(synthetic, pipeline):
            timed(store_history)(archive, pipeline.take_history())
    return spent["cpu_s"] / length_s


def history() -> str:
    shares = [_history_share(200, 200) * 1000 / 200 for _ in PLAN.rounds]
    return f"The station history takes {with_range(shares, 3)} of a core for 1,000 stations."


def vectors() -> str:
    """Report the kernels' vector instructions. They are compiled anew, since a cached kernel does
    not show its code.
    """
    with tempfile.TemporaryDirectory() as name:
        command, fresh = [sys.executable, "-m", __name__], os.environ | {"NUMBA_CACHE_DIR": name}
        return subprocess.check_output(command, cwd=ROOT, env=fresh, text=True)


if __name__ == "__main__":
    warm_up(Settings(role="pick"))
    rows = [("Kernel", "Vector instructions", "Scalar", "Widest register")]
    for label, kernel in _KERNELS.items():
        code = "".join(kernel.inspect_asm().values())
        kinds = Counter(_ARITHMETIC.findall(code))
        widest = max(re.findall(r"%([xyz])mm", code), default="")
        rows.append(
            (label, kinds["p"], kinds["s"], {"x": 128, "y": 256, "z": 512}.get(widest, "-"))
        )
    print(table(*rows))
