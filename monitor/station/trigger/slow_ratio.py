"""The slow spectral ratio, which detects emergent onsets on a vertical.

The P wave of a great or a distant earthquake can grow for seconds, which a ratio to the last second
misses. So this score compares five octave bands with their quiet level: the mean logarithm of their
energy over the last two minutes.

Each band's rise is divided by its scatter, the mean absolute departure from its quiet level. A site
where traffic comes and goes therefore needs a larger rise than a sensor that records only its own
noise. The score is the mean over the bands, limited by the two weakest.
"""

from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from monitor.kernels import lanes
from monitor.kernels.arrays import row_type
from monitor.kernels.compiled import COEFFICIENTS, Floats, Integers, Records, kernel_part
from monitor.kernels.lanes import LANES, larger, load, smaller, store
from monitor.station.buffers import ring_table
from monitor.station.dsp import filter_bank
from monitor.station.dsp.filter_design import high_pass
from monitor.station.dsp.hops import first_hop
from monitor.station.limits import CACHED_RATES, PASSBAND_RATE_SHARE

HOP_S = 0.2
# How many hops of scores and rises are kept for each channel (12.8 s).
HELD_HOPS = 64

# The edges of the octave bands. Large earthquakes fill all of them, and traffic only the upper
# ones.
_BAND_EDGES_HZ = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_BANDS = len(_BAND_EDGES_HZ) - 1
# The corner of the high-pass that removes the offset and most of the microseism.
_HIGH_PASS_HZ = 0.4
# The lowest band's filter rings for this many hops (2 s) after a gap, and the score is 0 meanwhile.
_SETTLE_HOPS = 10
# A band's level is the logarithm of its energy, averaged with this time constant so that a brief
# pulse adds little.
_LEVEL_MEMORY_S = 1.5
# The quiet level averages the level over two minutes. It lags by 4 s, so that it excludes a new
# onset.
_QUIET_MEMORY_HOPS, _LAG_HOPS = 600, 20
# The score is 0 until the quiet level has been averaged over this many hops (10 s).
_WARM_UP_HOPS = 50
# The largest departures below and above the quiet level that one hop contributes to it, in natural
# logarithms of energy. They differ so that the quiet level recovers from an earthquake faster than
# it rises during one.
_LARGEST_FALL, _LARGEST_RISE = 2.0, 1.0
# This is added to the scatter, in natural logarithms of energy, so that even the steadiest noise
# must grow about threefold in amplitude to trigger.
_SCATTER_FLOOR = 0.2
# Until this many hops (one minute) have been seen, the scatter's floor is raised in inverse
# proportion to their number, because the site may be busier than it has seemed so far.
_STEADY_HOPS = 300
# The score is at most this multiple of the mean of the two weakest bands, which traffic leaves
# quiet.
_WEAKEST_BANDS_FACTOR = 1.5


# One vertical's state. A field of length `LANES` has one value for each frequency band.
STATE = row_type(
    ("bank", "f8", filter_bank.BANK_SHAPE),
    ("memories", "f8", (filter_bank.MEMORY_ROWS, LANES)),
    *((name, "f8", LANES) for name in ("gathered", "level", "quiet", "scatter")),
    ("levels", "f8", (_LAG_HOPS, LANES)),
    # `intact` counts the hops since the last gap, and is -1 during one.
    *((name, "i8") for name in ("index", "hops", "levelled", "in_hop", "changes", "intact")),
    *((name, "f8") for name in ("hop_end", "hop", "last", "offset")),
    # A score of at least `attention`, or under `rearm`, is reported to the detector.
    *((name, "f8") for name in ("attention", "rearm")),
    ("high_pass", "f8", COEFFICIENTS),
    ("high_pass_memory", "f8", 2),
    # The most recent hops. Hop number `n` is stored at `n % HELD_HOPS`.
    ("held_ends", "i8", HELD_HOPS),
    ("held_scores", "f8", HELD_HOPS),
    ("held_rises", "f4", (HELD_HOPS, LANES)),
)


class SlowHops(NamedTuple):
    """Consecutive hops: the index after each one's last sample, its score, and each band's rise.

    A rise is the natural logarithm of the ratio of a band's energy to its quiet level. The score is
    0 while the channel is warming up or interrupted.
    """

    ends: Integers
    scores: Floats
    rises: Floats


@kernel_part
def _score(state: Any, place: int) -> float:
    n = state.levelled
    state.levelled += 1
    level, quiet, scatter = load(state.level, 0), load(state.quiet, 0), load(state.scatter, 0)
    change = lanes.log(load(state.gathered, 0) * (1 / state.in_hop)) - level
    level += change * max(HOP_S / _LEVEL_MEMORY_S, 1 / (n + 1))
    departure = load(state.levels, n % _LAG_HOPS) - quiet
    if n == _LAG_HOPS:
        quiet = level
    elif n > _LAG_HOPS:
        share = 1 / min(n - _LAG_HOPS + 1, _QUIET_MEMORY_HOPS)
        quiet += smaller(larger(departure, -_LARGEST_FALL), _LARGEST_RISE) * share
        scatter += (smaller(lanes.size(departure), _LARGEST_FALL) - scatter) * share
    store(state.levels, n % _LAG_HOPS, level)
    store(state.level, 0, level)
    store(state.quiet, 0, quiet)
    store(state.scatter, 0, scatter)
    store(state.held_rises, place, level - quiet)
    if n < _LAG_HOPS + _WARM_UP_HOPS:
        return 0.0
    values = (level - quiet) / (scatter + _SCATTER_FLOOR * max(_STEADY_HOPS / (n + 1), 1.0))
    total, lowest, second_lowest = filter_bank.sum_and_two_lowest(values, _BANDS)
    return min(total / _BANDS, _WEAKEST_BANDS_FACTOR * (lowest + second_lowest) / 2)


@kernel_part
def _close_hop(state: Any, end: int) -> float:
    if not state.changes:
        state.intact = -1  # A constant hop is a filled gap or a dead sensor.
    state.intact += state.intact >= 0
    place = state.hops % HELD_HOPS
    score = _score(state, place) if state.intact > _SETTLE_HOPS else 0.0
    store(state.gathered, 0, 0.0)
    state.held_ends[place], state.held_scores[place] = end, score
    state.hops += 1
    state.hop_end += state.hop
    state.in_hop = state.changes = 0
    return score


@kernel_part
def scan(state: Any, ring: Any, stop: int) -> bool:
    """Score the samples up to index `stop`, and return whether the detector must see a hop."""
    is_notable, memory = False, state.high_pass_memory
    for index in range(state.index, stop):
        value = ring_table.sample(ring, index, ring.reach)
        if np.isnan(value):
            state.intact = -1
        else:
            if state.intact < 0:
                state.intact, state.offset = 0, value
                memory[0] = memory[1] = 0.0
                for row in range(filter_bank.MEMORY_ROWS):
                    store(state.memories, row, 0.0)
            state.changes += value != state.last
            state.last = value
            passed = filter_bank.through_section(value - state.offset, state.high_pass, memory)
            y = filter_bank.in_bands(passed, state.bank, state.memories)
            store(state.gathered, 0, y * y + load(state.gathered, 0))
        state.in_hop += 1
        if index + 1 >= state.hop_end:
            score = _close_hop(state, index + 1)
            is_notable |= score >= state.attention or score < state.rearm
    state.index = stop
    return is_notable


def band_edges_hz(rate: float) -> list[tuple[float, float]]:
    pairs = pairwise(_BAND_EDGES_HZ)
    return [(low, min(high, PASSBAND_RATE_SHARE * rate)) for low, high in pairs]


@lru_cache(maxsize=CACHED_RATES)
def _at_rest(rate: float) -> Records:
    states = np.zeros(1, STATE)
    states["bank"] = filter_bank.filter_bank(band_edges_hz(rate), rate)
    states["high_pass"] = high_pass(_HIGH_PASS_HZ, rate)
    states["hop"], states["intact"] = HOP_S * rate, -1
    return states


def initial_state(start: float, rate: float) -> Records:
    states = _at_rest(rate).copy()
    states["hop_end"] = first_hop(start, rate, HOP_S).end
    return states


def hops_since(state: Any, first: int) -> SlowHops:
    places = np.arange(first, state["hops"]) % HELD_HOPS
    rises = state["held_rises"].take(places, axis=0)[:, :_BANDS].astype(float)
    return SlowHops(state["held_ends"][places], state["held_scores"][places], rises)
