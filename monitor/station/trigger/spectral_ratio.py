"""Takes a vertical's samples, and gives the spectral ratio: how far each octave band has just risen
above its own noise.

The channel is whitened by a prediction filter fitted to its recent noise, which divides out hum and
resonances, and is then split into octave bands. Every hop, each band's newest energy is compared
with the energy just before it. Where a line gives no physical reason for a number, it was chosen on
the data sets of docs/explanation/accuracy.md.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from monitor.kernels import lanes
from monitor.kernels.arrays import address_of, row_type
from monitor.kernels.compiled import COEFFICIENTS, Floats, Integers, Records, kernel_part
from monitor.kernels.lanes import LANES, larger, load, smaller, store, where_above
from monitor.station.buffers import ring_table
from monitor.station.dsp import filter_bank
from monitor.station.dsp.filter_design import high_pass
from monitor.station.dsp.hops import first_hop
from monitor.station.dsp.whitening import WHITENING_ORDER, autocorrelate, fit_whitener
from monitor.station.limits import CACHED_RATES, HIGHEST_RATE_HZ, PASSBAND_RATE_SHARE

# An eighth of the 0.32 s in which to decide.
HOP_S = 0.04
# Lower bands need longer than the deadline for one cycle. Six octaves reach 90 Hz.
LOWEST_BAND_HZ, MAX_BANDS = 1.4, 6
# The hops that a channel remembers: 7.7 s.
HELD_HOPS = 192

# A band that the passband cuts is kept if its edges still differ by this factor.
_NARROWEST_BAND = 1.3
# Takes out the offset and the microseism, which would use up the whitener's poles.
_HIGH_PASS_HZ = 1.0
# Long enough for a steady spectrum, and short enough to follow a coda.
_WHITENING_MEMORY_S = 8.0
# The whitener is fitted every so many hops, to so many of them.
_FIT_EVERY, _FIT_HOPS = 16, 32
FIT_SAMPLES = int(_FIT_HOPS * HOP_S * HIGHEST_RATE_HZ) + 1
# The same value for this long, and this many samples, is a digitiser's filling and not the ground.
_FLAT_S, _FLAT_SAMPLES = 0.3, 12
# A hop that ends on this many repeats may be the start of such a filling, and scores nothing.
_SUSPECT_REPEATS = 3
# After a break the filters ring for this long.
_SETTLE_HOPS = 12

# In hops. The window is 0.24 s, and the noise is read one hop before it begins.
_WINDOW, _LAG = 6, 7
# A power of two that holds the lag.
_RECENT = 8
# The noise adapts within 0.3 s, so that the ratio works inside a coda.
_NOISE_MEMORY = 7.0
# An earlier rise is held against a new one for about a second, which discounts traffic,
_RISE_MEMORY = 25.0
# by this share of it.
_RISE_SHARE = 0.75
# A band's usual scatter is learned over 4 s, from a guess that counts as so many hops.
_SCATTER_MEMORY, _FIRST_SCATTER, _FIRST_SCATTER_HOPS = 100.0, 0.5, 30.0
# The scatter is never 0, and one onset adds only so much to it.
_SCATTER_FLOOR, _SCATTER_CAP = 0.02, 1.75
# No score is given until the noise and its scatter are known.
_WARM_UP = 60
# One hop counts for at most this many times the noise, so a spike soon fades.
_NOISE_STEP = 9.0
# A band that goes quiet is no evidence.
_RATIO_FLOOR = 0.16
# A level is the mean logarithm of this many ratios, and the cap keeps their product a number.
_LEVEL_RATIOS, _RATIO_CAP = 10, 1e25
# The two lowest-scoring bands are left out, because few earthquakes fill all six.
_BEST_BANDS = MAX_BANDS - 2
# With no band to spare (under 65 Hz), noise scores lower by about this factor.
_FEW_BANDS_GAIN = 1.25


# The lanes of a row are its bands.
STATE = row_type(
    ("bank", "f8", filter_bank.BANK_SHAPE),
    ("memories", "f8", (filter_bank.MEMORY_ROWS, LANES)),
    # The whitener's taps after the first, and the high-passed samples that they meet, newest first.
    *((name, "f8", WHITENING_ORDER) for name in ("taps", "before")),
    *((name, "f8", LANES) for name in ("gathered", "noise", "rise", "scatter")),
    *((name, "f8", (_RECENT, LANES)) for name in ("energies", "ratios", "levels")),
    *((name, "i8") for name in ("index", "hops", "scored", "in_hop", "bands", "fits")),
    # Repeats of the last value, how many make it flat, and hops since a break or -1.
    *((name, "i8") for name in ("same", "flat", "intact")),
    # The array in which the high-passed samples go round. Its size is a power of two.
    *((name, "i8") for name in ("passed_address", "passed_size")),
    *((name, "f8") for name in ("hop_end", "hop", "hop_s", "last", "offset")),
    # A score from `attention` up, or under `rearm`, is handed to the detector.
    *((name, "f8") for name in ("attention", "rearm")),
    ("high_pass", "f8", COEFFICIENTS),
    ("high_pass_memory", "f8", 2),
    *((name, "f8", WHITENING_ORDER + 1) for name in ("whitener", "spectrum", "latest")),
    # Hop `n` is at `n % HELD_HOPS`.
    ("held_ends", "i8", HELD_HOPS),
    ("held_scores", "f8", HELD_HOPS),
    ("held_ratios", "f4", (HELD_HOPS, MAX_BANDS)),
)


class Hops(NamedTuple):
    """For each hop: the index after its last sample, its score, and its bands' ratios of energy.

    The score is 0 while the channel is warming up or interrupted.
    """

    ends: Integers
    scores: Floats
    ratios: Floats


@kernel_part
def _score(state: Any, is_settling: bool) -> float:
    """Take the energies gathered in one hop, and score them against the hops before."""
    n, mask = state.scored, _RECENT - 1
    energies, ratios, levels = state.energies, state.ratios, state.levels
    state.scored += 1
    now, before = n & mask, (n - _LAG) & mask
    energy, noise = load(state.gathered, 0) * (1 / state.in_hop), load(state.noise, 0)
    store(energies, now, energy)
    if n < _LAG:
        store(state.noise, 0, noise + (energy - noise) / (n + 1))
        store(state.scatter, 0, _FIRST_SCATTER)
        store(ratios, now, 1.0)
        return 0.0
    noise += (smaller(load(energies, before), noise * _NOISE_STEP) - noise) * (1 / _NOISE_MEMORY)
    mean = energy
    for back in range(1, _WINDOW):
        mean += load(energies, (n - back) & mask)
    mean *= 1 / _WINDOW
    # Whatever began while the channel was away is its noise now.
    noise = where_above(noise, np.inf if is_settling else 0.0, noise, larger(noise, mean))
    store(state.noise, 0, noise)
    newest = (energy + load(energies, (n - 1) & mask)) * (1 / 2)
    ratio = where_above(noise, 0.0, smaller(newest / noise + _RATIO_FLOOR, _RATIO_CAP), 1.0)
    store(ratios, now, ratio)
    # The mean finds a sharp pulse; the logarithms of its parts favour motion that lasts.
    main = smaller(mean / noise + _RATIO_FLOOR, _RATIO_CAP) * ratio
    older = load(ratios, (n - 2) & mask) * load(ratios, (n - _WINDOW + 2) & mask)
    level = lanes.log((main * main) * (main * main) * older) * (1 / _LEVEL_RATIOS)
    level = where_above(noise, 0.0, level, 0.0)
    store(levels, now, level)
    earlier, scatter = load(levels, before), load(state.scatter, 0)
    rise = larger(load(state.rise, 0) * (1 - 1 / _RISE_MEMORY), earlier)
    store(state.rise, 0, rise)
    share = 1 / min(n + _FIRST_SCATTER_HOPS, _SCATTER_MEMORY)
    store(
        state.scatter, 0, scatter + (smaller(lanes.size(earlier), _SCATTER_CAP) - scatter) * share
    )
    if is_settling or n < _WARM_UP:
        return 0.0
    values = (level - rise * _RISE_SHARE) / (scatter + _SCATTER_FLOOR)
    total, lowest, second_lowest = filter_bank.sum_and_two_lowest(values, state.bands)
    if state.bands <= _BEST_BANDS:
        return float(_FEW_BANDS_GAIN * total / state.bands)
    return (total - lowest - (second_lowest if state.bands == MAX_BANDS else 0.0)) / _BEST_BANDS


@kernel_part
def _refit(state: Any, index: int, passed: Floats, room: Floats) -> None:
    """Fit the whitener to samples that end before the window, so it never learns an onset."""
    count, lag, size = int(_FIT_HOPS * state.hop), int(_LAG * state.hop), state.passed_size
    values, first = room[:count], index - lag - count
    for i in range(count):
        values[i] = passed[(first + i) & (size - 1)]
    autocorrelate(values, state.latest[:])
    state.fits += 1
    share = max(_FIT_EVERY * state.hop_s / _WHITENING_MEMORY_S, 1 / state.fits)
    for m in range(WHITENING_ORDER + 1):
        state.spectrum[m] += (state.latest[m] - state.spectrum[m]) * share
    fit_whitener(state.spectrum[:], state.whitener[:])
    for m in range(WHITENING_ORDER):
        state.taps[m] = state.whitener[m + 1]


@kernel_part
def _close_hop(state: Any, end: int) -> float:
    place, score = state.hops % HELD_HOPS, 0.0
    if state.fits > 0 and state.intact >= _SETTLE_HOPS // 2:
        score = _score(state, state.intact < _SETTLE_HOPS) * (state.same < _SUSPECT_REPEATS)
        for b in range(MAX_BANDS):
            state.held_ratios[place, b] = state.ratios[(state.scored - 1) & (_RECENT - 1), b]
    store(state.gathered, 0, 0.0)
    state.held_ends[place], state.held_scores[place] = end, score
    state.hops += 1
    state.hop_end += state.hop
    state.in_hop = 0
    return score


@kernel_part
def scan(state: Any, ring: Any, stop: int, room: Floats) -> bool:
    """Work through the ring up to `stop`, and say whether a hop needs the detector. `room` is
    for a fit, and has `FIT_SAMPLES`.
    """
    passed = ring_table.array_at(state.passed_address, state.passed_size, np.float64)
    is_notable, newer, older = False, load(state.before, 0), load(state.before, 1)
    for index in range(state.index, stop):
        value, place = ring_table.sample(ring, index, ring.reach), index & (state.passed_size - 1)
        state.same = state.same + 1 if value == state.last else 0
        state.last = value
        if np.isnan(value) or state.same >= state.flat:
            state.intact = -1
        else:
            memory = state.high_pass_memory
            if state.intact < 0:
                state.intact, state.offset = 0, value
                memory[0] = memory[1] = 0.0
            passed[place] = filter_bank.through_section(
                value - state.offset, state.high_pass, memory
            )
            predicted = lanes.total(newer * load(state.taps, 0) + older * load(state.taps, 1))
            y = filter_bank.in_bands(passed[place] + predicted, state.bank, state.memories)
            store(state.gathered, 0, y * y + load(state.gathered, 0))
        newer, older = lanes.shifted(newer, passed[place]), lanes.shifted(older, newer)
        state.in_hop += 1
        if index + 1 >= state.hop_end:
            if state.intact >= 0:
                state.intact += 1
                if state.intact >= _FIT_HOPS + _LAG and (state.intact - _LAG) % _FIT_EVERY == 0:
                    _refit(state, index, passed, room)
            score = _close_hop(state, index + 1)
            is_notable |= score >= state.attention or score < state.rearm
    store(state.before, 0, newer)
    store(state.before, 1, older)
    state.index = stop
    return is_notable


def hop_s(rate: float) -> float:
    return max(HOP_S, 1 / rate)


def band_edges_hz(rate: float) -> list[tuple[float, float]]:
    lows, top = LOWEST_BAND_HZ * 2.0 ** np.arange(MAX_BANDS), PASSBAND_RATE_SHARE * rate
    return [(low, min(2 * low, top)) for low in lows.tolist() if _NARROWEST_BAND * low < top]


@lru_cache(maxsize=CACHED_RATES)
def _at_rest(rate: float) -> Records:
    states = np.zeros(1, STATE)
    state, bands_hz, length_s = states[0], band_edges_hz(rate), hop_s(rate)
    state["bank"], state["bands"] = filter_bank.filter_bank(bands_hz, rate), len(bands_hz)
    state["high_pass"] = high_pass(_HIGH_PASS_HZ, rate)
    state["hop"], state["hop_s"], state["intact"] = length_s * rate, length_s, -1
    state["flat"] = max(_FLAT_S * rate, _FLAT_SAMPLES)
    state["passed_size"] = 1 << int((_FIT_HOPS + _LAG + 1) * length_s * rate).bit_length()
    return states


def initial_state(start: float, rate: float) -> tuple[Records, Floats]:
    """The state, and an array of its own that must be kept for as long as it is."""
    states = _at_rest(rate).copy()
    passed = np.zeros(int(states["passed_size"][0]))
    states["passed_address"] = address_of(passed)
    states["hop_end"] = first_hop(start, rate, hop_s(rate)).end
    return states, passed


def hops_since(state: Any, first: int) -> Hops:
    """From that hop on, as far as they are held."""
    count = int(state["hops"])
    places = np.arange(max(first, count - HELD_HOPS, 0), count) % HELD_HOPS
    ratios = state["held_ratios"].take(places, axis=0)[:, : state["bands"]].astype(float)
    return Hops(state["held_ends"][places], state["held_scores"][places], ratios)


def watched_s(states: Records, rows: Integers) -> Floats:
    """For how long each, up to its newest hop and without a break, could have shown an onset."""
    hops = np.minimum(states["intact"][rows] - _SETTLE_HOPS, states["scored"][rows] - _WARM_UP)
    seconds: Floats = np.maximum(hops, 0) * states["hop_s"][rows]
    return seconds


def is_warm(state: Any) -> bool:
    return bool(state["scored"] >= _WARM_UP)
