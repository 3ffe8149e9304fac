"""The tapes that the speed benchmarks share, how often each is played, and how runs add up."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from statistics import median

import numpy as np

from tools.benchmarks.live import Program, Run, play
from tools.benchmarks.tape import Tape
from tools.harness.networks import grid, quake

SCRATCH = tempfile.TemporaryDirectory(prefix="onsetd-bench-")
# A quiet network larger than this is made of copies, since its records take long to encode.
_MOST_ORIGINALS = 500


@dataclass
class Plan:
    """How thoroughly to measure. A quick plan measures each target once and briefly, and leaves out
    the largest networks.
    """

    is_quick: bool = False

    @property
    def rounds(self) -> range:
        return range(1 if self.is_quick else 3)

    @property
    def steady_s(self) -> tuple[int, int]:
        """The part of a quiet run that counts: a whole minute, after the start."""
        return (15, 30) if self.is_quick else (25, 85)


PLAN = Plan()


@cache
def tape(stations: int, story: str, packet_s: float) -> Tape:
    small = [quake(15 + 14 * n, 2.5 + n % 4 / 5, 3 * (n % 4) - 5) for n in range(10)]
    quakes, length_s = {
        "quiet": ([], PLAN.steady_s[1]),
        "briefly quiet": ([], 20),
        "two earthquakes": (small[:2], 40),
        "ten earthquakes": (small, 155),
        "M5": ([quake(12, 5.0)], 75),
    }[story]
    folder = Path(SCRATCH.name) / f"{stations}-{packet_s}-{story}"
    originals = stations if quakes else min(stations, _MOST_ORIGINALS)
    return Tape(folder, grid(stations, length_s, quakes), packet_s).write(originals)


@cache
def run(program: Program, stations: int, story: str, packet_s: float, turn: int = 0) -> Run:
    return play(tape(stations, story, packet_s), program)


def with_range(values: Iterable[float], decimals: int = 0) -> str:
    """Format the median, with the least and the greatest value in brackets."""
    values = sorted(values)
    middle, least, most = (f"{v:,.{decimals}f}" for v in (median(values), values[0], values[-1]))
    return f"{middle} ({least} to {most})" if least != most else middle


def percentile_ms(delays_s: list[float], percent: float) -> float:
    return 1000 * float(np.percentile(delays_s, percent))
