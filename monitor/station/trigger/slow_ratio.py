"""Takes a vertical's samples, and gives the slow spectral ratio: how far its low bands stand above
the quiet level of the last minutes.

The P wave of a great or a distant earthquake can grow for seconds, which a ratio to the last second
never sees. Each band's rise is counted in its own usual scatter, so a site where traffic comes and
goes needs a larger one than a sensor that records only its own noise.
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
# The hops that a channel remembers: 12.8 s.
HELD_HOPS = 64

# Large earthquakes fill all of these octaves, and traffic only the upper ones.
_BAND_EDGES_HZ = (0.5, 1.0, 2.0, 4.0, 8.0, 16.0)
_BANDS = len(_BAND_EDGES_HZ) - 1
# Takes out the offset and most of the microseism.
_HIGH_PASS_HZ = 0.4
# After a break the lowest band rings for 2 s.
_SETTLE_HOPS = 10
# The logarithm of the energy is averaged over this, so that a brief pulse counts for little.
_LEVEL_MEMORY_S = 1.5
# The quiet level is the mean over two minutes, read 4 s back so that it never learns an onset.
_QUIET_MEMORY_HOPS, _LAG_HOPS = 600, 20
# A score needs 10 s of quiet level.
_WARM_UP_HOPS = 50
# In natural logarithms of energy: how far one hop may pull the quiet level down and up, so that
# it comes back from an earthquake faster than it follows one,
_LARGEST_FALL, _LARGEST_RISE = 2.0, 1.0
# and what is added to the scatter, so that the steadiest noise still needs a threefold amplitude.
_SCATTER_FLOOR = 0.2
# In its first minute a site may be busier than it seems, and that floor is raised in proportion.
_STEADY_HOPS = 300
# The score is at most this many times that of the two weakest bands, which traffic leaves quiet.
_WEAKEST_BANDS_FACTOR = 1.5


# The lanes of a row are its bands.
STATE = row_type(
    ("bank", "f8", filter_bank.BANK_SHAPE),
    ("memories", "f8", (filter_bank.MEMORY_ROWS, LANES)),
    *((name, "f8", LANES) for name in ("gathered", "level", "quiet", "scatter")),
    ("levels", "f8", (_LAG_HOPS, LANES)),
    # `intact` counts the hops since a break, or is -1.
    *((name, "i8") for name in ("index", "hops", "levelled", "in_hop", "changes", "intact")),
    *((name, "f8") for name in ("hop_end", "hop", "last", "offset")),
    # A score from `attention` up, or under `rearm`, is handed to the detector.
    *((name, "f8") for name in ("attention", "rearm")),
    ("high_pass", "f8", COEFFICIENTS),
    ("high_pass_memory", "f8", 2),
    # Hop `n` is at `n % HELD_HOPS`.
    ("held_ends", "i8", HELD_HOPS),
    ("held_scores", "f8", HELD_HOPS),
    ("held_rises", "f4", (HELD_HOPS, LANES)),
)


class SlowHops(NamedTuple):
    """For each hop: the index after its last sample, its score, and the natural logarithm of each
    band's energy over its quiet level. The score is 0 while warming up or interrupted.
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
        state.intact = -1  # A digitiser's filling, or a dead sensor.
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
    """Work through the ring up to `stop`, and say whether a hop needs the detector."""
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
