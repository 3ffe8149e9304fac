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
from scipy import signal

from monitor.compiled import (
    A1,
    A2,
    B0,
    B1,
    B2,
    COEFFICIENTS,
    Floats,
    Integers,
    Records,
    kernel,
    kernel_part,
)
from monitor.station.hops import first_hop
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


STATE = np.dtype(
    [
        # `intact` counts the hops since a break, or is -1.
        *((name, "i8") for name in ("index", "hops", "levelled", "in_hop", "changes", "intact")),
        *((name, "f8") for name in ("hop_end", "hop", "last", "offset")),
        # A score from `attention` up, or under `rearm`, is handed to the detector.
        *((name, "f8") for name in ("attention", "rearm")),
        ("sos", "f8", (1 + 2 * _BANDS, COEFFICIENTS)),
        ("memories", "f8", (1 + 2 * _BANDS, 2)),
        *((name, "f8", _BANDS) for name in ("gathered", "level", "quiet", "scatter")),
        ("levels", "f8", (_LAG_HOPS, _BANDS)),
        # Hop `n` is at `n % HELD_HOPS`.
        ("held_ends", "i8", HELD_HOPS),
        ("held_scores", "f8", HELD_HOPS),
        ("held_rises", "f8", (HELD_HOPS, _BANDS)),
    ]
)


class SlowHops(NamedTuple):
    """For each hop: the index after its last sample, its score, and the natural logarithm of each
    band's energy over its quiet level. The score is 0 while warming up or interrupted.
    """

    ends: Integers
    scores: Floats
    rises: Floats


@kernel_part
def _biquad(x: float, state: Any, k: int) -> float:
    y: float = state.sos[k, B0] * x + state.memories[k, 0]
    state.memories[k, 0] = state.sos[k, B1] * x - state.sos[k, A1] * y + state.memories[k, 1]
    state.memories[k, 1] = state.sos[k, B2] * x - state.sos[k, A2] * y
    return y


@kernel
def _score(state: Any, place: int) -> float:
    n = state.levelled
    state.levelled += 1
    floor = _SCATTER_FLOOR * max(_STEADY_HOPS / (n + 1), 1.0)
    total, lowest, second_lowest = 0.0, np.inf, np.inf
    for b in range(_BANDS):
        change = np.log(state.gathered[b] / state.in_hop) - state.level[b]
        state.level[b] += change * max(HOP_S / _LEVEL_MEMORY_S, 1 / (n + 1))
        departure = state.levels[n % _LAG_HOPS, b] - state.quiet[b]
        state.levels[n % _LAG_HOPS, b] = state.level[b]
        if n == _LAG_HOPS:
            state.quiet[b] = state.level[b]
        elif n > _LAG_HOPS:
            share = 1 / min(n - _LAG_HOPS + 1, _QUIET_MEMORY_HOPS)
            state.quiet[b] += min(max(departure, -_LARGEST_FALL), _LARGEST_RISE) * share
            state.scatter[b] += (min(abs(departure), _LARGEST_FALL) - state.scatter[b]) * share
        state.held_rises[place, b] = state.level[b] - state.quiet[b]
        value = state.held_rises[place, b] / (floor + state.scatter[b])
        total += value
        lowest, second_lowest = min(lowest, value), min(second_lowest, max(lowest, value))
    if n < _LAG_HOPS + _WARM_UP_HOPS:
        return 0.0
    return min(total / _BANDS, _WEAKEST_BANDS_FACTOR * (lowest + second_lowest) / 2)


@kernel
def _close_hop(state: Any, end: int) -> float:
    if not state.changes:
        state.intact = -1  # A digitiser's filling, or a dead sensor.
    state.intact += state.intact >= 0
    place = state.hops % HELD_HOPS
    score = _score(state, place) if state.intact > _SETTLE_HOPS else 0.0
    for b in range(_BANDS):
        state.gathered[b] = 0.0
    state.held_ends[place], state.held_scores[place] = end, score
    state.hops += 1
    state.hop_end += state.hop
    state.in_hop = state.changes = 0
    return score


@kernel
def _scan(state: Any, ring: Floats, stop: int) -> bool:
    is_notable, place = False, state.index % len(ring)
    for index in range(state.index, stop):
        value = ring[place]
        place = place + 1 if place + 1 < len(ring) else 0
        if np.isnan(value):
            state.intact = -1
        else:
            if state.intact < 0:
                state.intact, state.offset = 0, value
                for k in range(len(state.memories)):
                    state.memories[k, 0] = state.memories[k, 1] = 0.0
            state.changes += value != state.last
            state.last, passed = value, _biquad(value - state.offset, state, 0)
            for b in range(_BANDS):
                y = _biquad(_biquad(passed, state, 2 * b + 1), state, 2 * b + 2)
                state.gathered[b] += y * y
        state.in_hop += 1
        if index + 1 >= state.hop_end:
            score = _close_hop(state, index + 1)
            is_notable |= score >= state.attention or score < state.rearm
    state.index = stop
    return is_notable


@kernel
def scan_pool(
    rings: Any,
    extents: Records,
    grown: Integers,
    row_of_ring: Integers,
    states: Records,
    longest_s: float,
    notable: Integers,
) -> int:
    """As `ratios.scan_pool`, with which it keeps step. Gives the lines of `notable` in use."""
    count = 0
    for ring in grown:
        row = row_of_ring[ring] if ring < len(row_of_ring) else -1
        if row >= 0:
            state, first = states[row], states[row].hops
            most = state.index + int(longest_s * extents[ring].rate)
            if _scan(state, rings[ring], min(extents[ring].count, most)):
                notable[count, 0], notable[count, 1] = row, first
                count += 1
    return count


def band_edges_hz(rate: float) -> list[tuple[float, float]]:
    pairs = pairwise(_BAND_EDGES_HZ)
    return [(low, min(high, PASSBAND_RATE_SHARE * rate)) for low, high in pairs]


@lru_cache(maxsize=CACHED_RATES)
def _filters(rate: float) -> Floats:
    designs = [(_HIGH_PASS_HZ, "high"), *((band, "band") for band in band_edges_hz(rate))]
    return np.concatenate([signal.butter(2, *design, fs=rate, output="sos") for design in designs])


def initial_state(start: float, rate: float) -> Records:
    states = np.zeros(1, STATE)
    states["sos"], states["hop"], states["intact"] = _filters(rate), HOP_S * rate, -1
    states["hop_end"] = first_hop(start, rate, HOP_S).end
    return states


def hops_since(state: Any, first: int) -> SlowHops:
    places = np.arange(first, state["hops"]) % HELD_HOPS
    rises = state["held_rises"].take(places, axis=0)
    return SlowHops(state["held_ends"][places], state["held_scores"][places], rises)
