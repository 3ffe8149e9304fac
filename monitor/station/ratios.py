"""Takes a vertical's samples, and gives the spectral ratio: how far each octave band has just risen
above its own noise.

The channel is whitened by a prediction filter fitted to its recent noise, which divides out hum and
resonances, and is then split into octave bands. Every hop, each band's newest energy is compared
with the energy just before it. Where a line gives no physical reason for a number, it was chosen on
the data sets of docs/accuracy.md.
"""

from functools import lru_cache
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

# An eighth of the 0.32 s in which to decide.
HOP_S = 0.04
# Enough poles for hum, its harmonics and a few resonances.
WHITENING_ORDER = 16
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
# Never lifts a stop band, where a digitiser rings before an onset.
_WHITENING_FLOOR = 0.002
# The whitener is fitted every so many hops, to so many of them.
_FIT_EVERY, _FIT_HOPS = 16, 32
# Holds those hops at the highest rate. A power of two.
_PASSED_SAMPLES = 2048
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


STATE = np.dtype(
    [
        *((name, "i8") for name in ("index", "hops", "scored", "in_hop", "bands", "fits")),
        # Repeats of the last value, how many make it flat, and hops since a break or -1.
        *((name, "i8") for name in ("same", "flat", "intact")),
        *((name, "f8") for name in ("hop_end", "hop", "hop_s", "last", "offset")),
        # A score from `attention` up, or under `rearm`, is handed to the detector.
        *((name, "f8") for name in ("attention", "rearm")),
        ("sos", "f8", (1 + 2 * MAX_BANDS, COEFFICIENTS)),
        ("memories", "f8", (1 + 2 * MAX_BANDS, 2)),
        *((name, "f8", WHITENING_ORDER + 1) for name in ("whitener", "spectrum", "latest")),
        *((name, "f8", MAX_BANDS) for name in ("gathered", "noise", "rise", "scatter")),
        *((name, "f8", (_RECENT, MAX_BANDS)) for name in ("energies", "ratios", "levels")),
        # Hop `n` is at `n % HELD_HOPS`.
        ("held_ends", "i8", HELD_HOPS),
        ("held_scores", "f8", HELD_HOPS),
        ("held_ratios", "f8", (HELD_HOPS, MAX_BANDS)),
        ("passed_mask", "i8"),
        ("passed", "f8", _PASSED_SAMPLES),
    ]
)


class Hops(NamedTuple):
    """For each hop: the index after its last sample, its score, and its bands' ratios of energy.

    The score is 0 while the channel is warming up or interrupted.
    """

    ends: Integers
    scores: Floats
    ratios: Floats


@kernel
def autocorrelate(values: Floats, lags: Floats) -> None:
    """Fill `lags` with the autocorrelation of the tapered values, scaled to 1 at lag 0."""
    count = len(values)
    for i in range(count):
        taper = (2 * i + 1) * (2 * (count - i) - 1) / count**2
        values[i] *= taper * taper
    for lag in range(len(lags)):
        total, later = 0.0, values[lag:]
        for i in range(len(later)):
            total += later[i] * values[i]
        lags[lag] = total
    power = lags[0]
    for lag in range(len(lags)):
        lags[lag] = lags[lag] / power if power > 0 else 0.0


@kernel
def fit_whitener(lags: Floats, taps: Floats) -> None:
    """Fill `taps` with the prediction-error filter for an autocorrelation (Levinson)."""
    for m in range(len(taps)):
        taps[m] = 0.0
    taps[0] = 1.0
    error = lags[0] * (1 + _WHITENING_FLOOR)
    for m in range(1, len(taps) if error > 0 else 0):
        reflection = 0.0
        for j in range(m):
            reflection -= taps[j] * lags[m - j] / error
        for j in range(m // 2 + 1):
            low, high = taps[j], taps[m - j]
            taps[j], taps[m - j] = low + reflection * high, high + reflection * low
        error *= 1 - reflection**2


@kernel
def _score(state: Any, is_settling: bool) -> float:
    """Take the energies gathered in one hop, and score them against the hops before."""
    n, bands, mask = state.scored, state.bands, _RECENT - 1
    state.scored += 1
    now, before = n & mask, (n - _LAG) & mask
    total, lowest, second_lowest = 0.0, np.inf, np.inf
    for b in range(bands):
        energy = state.energies[now, b] = state.gathered[b] / state.in_hop
        if n < _LAG:
            state.noise[b] += (energy - state.noise[b]) / (n + 1)
            state.scatter[b], state.ratios[now, b] = _FIRST_SCATTER, 1.0
            continue
        noise = state.noise[b]
        noise += (min(state.energies[before, b], _NOISE_STEP * noise) - noise) / _NOISE_MEMORY
        mean = 0.0
        for back in range(_WINDOW):
            mean += state.energies[(n - back) & mask, b] / _WINDOW
        if is_settling or not noise > 0:
            # Whatever began while the channel was away is its noise now.
            noise = max(noise, mean)
        state.noise[b], state.ratios[now, b], level = noise, 1.0, 0.0
        if noise > 0:
            newest = (energy + state.energies[(n - 1) & mask, b]) / 2
            state.ratios[now, b] = min(newest / noise + _RATIO_FLOOR, _RATIO_CAP)
            # The mean finds a sharp pulse; the logarithms of its parts favour motion that lasts.
            main = min(mean / noise + _RATIO_FLOOR, _RATIO_CAP) * state.ratios[now, b]
            older = state.ratios[(n - 2) & mask, b] * state.ratios[(n - _WINDOW + 2) & mask, b]
            level = np.log(main * main * main * main * older) / _LEVEL_RATIOS
        state.levels[now, b] = level
        earlier = state.levels[before, b]
        state.rise[b] = max(state.rise[b] * (1 - 1 / _RISE_MEMORY), earlier)
        value = (level - _RISE_SHARE * state.rise[b]) / (_SCATTER_FLOOR + state.scatter[b])
        step = min(abs(earlier), _SCATTER_CAP) - state.scatter[b]
        state.scatter[b] += step / min(n + _FIRST_SCATTER_HOPS, _SCATTER_MEMORY)
        total += value
        lowest, second_lowest = min(lowest, value), min(second_lowest, max(lowest, value))
    if is_settling or n < _WARM_UP:
        return 0.0
    if bands <= _BEST_BANDS:
        return float(_FEW_BANDS_GAIN * total / bands)
    return (total - lowest - (second_lowest if bands == MAX_BANDS else 0.0)) / _BEST_BANDS


@kernel
def _refit(state: Any, index: int) -> None:
    """Fit the whitener to samples that end before the window, so it never learns an onset."""
    count, lag = int(_FIT_HOPS * state.hop), int(_LAG * state.hop)
    values = np.empty(count)
    for i in range(count):
        values[i] = state.passed[(index - lag - count + i) & state.passed_mask]
    autocorrelate(values, state.latest)
    state.fits += 1
    share = max(_FIT_EVERY * state.hop_s / _WHITENING_MEMORY_S, 1 / state.fits)
    for m in range(WHITENING_ORDER + 1):
        state.spectrum[m] += (state.latest[m] - state.spectrum[m]) * share
    fit_whitener(state.spectrum, state.whitener)


@kernel_part
def _section(x: float, sos: Floats, row: int, memories: Floats) -> float:
    y: float = sos[row, B0] * x + memories[row, 0]
    memories[row, 0] = sos[row, B1] * x - sos[row, A1] * y + memories[row, 1]
    memories[row, 1] = sos[row, B2] * x - sos[row, A2] * y
    return y


@kernel
def _close_hop(state: Any, end: int) -> float:
    place, score = state.hops % HELD_HOPS, 0.0
    if state.fits > 0 and state.intact >= _SETTLE_HOPS // 2:
        score = _score(state, state.intact < _SETTLE_HOPS) * (state.same < _SUSPECT_REPEATS)
        for b in range(state.bands):
            state.held_ratios[place, b] = state.ratios[(state.scored - 1) & (_RECENT - 1), b]
    for b in range(state.bands):
        state.gathered[b] = 0.0
    state.held_ends[place], state.held_scores[place] = end, score
    state.hops += 1
    state.hop_end += state.hop
    state.in_hop = 0
    return score


@kernel
def _scan(state: Any, ring: Floats, stop: int) -> bool:
    """Work through the ring up to `stop`, and say whether a hop needs the detector."""
    is_notable, mask, place = (
        False,
        state.passed_mask & (_PASSED_SAMPLES - 1),
        state.index % len(ring),
    )
    for index in range(state.index, stop):
        value = ring[place]
        place = place + 1 if place + 1 < len(ring) else 0
        state.same = state.same + 1 if value == state.last else 0
        state.last = value
        if np.isnan(value) or state.same >= state.flat:
            state.intact = -1
        else:
            if state.intact < 0:
                state.intact, state.offset = 0, value
                state.memories[0, 0] = state.memories[0, 1] = 0.0
            state.passed[index & mask] = _section(
                value - state.offset, state.sos, 0, state.memories
            )
            white = 0.0
            for m in range(WHITENING_ORDER + 1):
                white += state.whitener[m] * state.passed[(index - m) & mask]
            for b in range(state.bands):
                y = _section(white, state.sos, 2 * b + 1, state.memories)
                y = _section(y, state.sos, 2 * b + 2, state.memories)
                state.gathered[b] += y * y
        state.in_hop += 1
        if index + 1 >= state.hop_end:
            if state.intact >= 0:
                state.intact += 1
                if state.intact >= _FIT_HOPS + _LAG and (state.intact - _LAG) % _FIT_EVERY == 0:
                    _refit(state, index)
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
) -> tuple[int, bool]:
    """Score up to `longest_s` more of each `grown` ring. Each line of `notable` gets a row that
    needs the detector and its first new hop. Gives their number, and whether samples are left.
    """
    count, has_more = 0, False
    for ring in grown:
        if ring < len(row_of_ring) and row_of_ring[ring] >= 0:
            state, extent = states[row_of_ring[ring]], extents[ring]
            first, stop = state.hops, min(extent.count, state.index + int(longest_s * extent.rate))
            has_more |= stop < extent.count
            if _scan(state, rings[ring], stop):
                notable[count, 0], notable[count, 1] = row_of_ring[ring], first
                count += 1
    return count, has_more


def hop_s(rate: float) -> float:
    return max(HOP_S, 1 / rate)


def band_edges_hz(rate: float) -> list[tuple[float, float]]:
    lows, top = LOWEST_BAND_HZ * 2.0 ** np.arange(MAX_BANDS), PASSBAND_RATE_SHARE * rate
    return [(low, min(2 * low, top)) for low in lows.tolist() if _NARROWEST_BAND * low < top]


@lru_cache(maxsize=CACHED_RATES)
def _filters(rate: float) -> Floats:
    sections = [signal.butter(2, _HIGH_PASS_HZ, "high", fs=rate, output="sos")]
    sections += [
        signal.butter(2, band, "band", fs=rate, output="sos") for band in band_edges_hz(rate)
    ]
    return np.concatenate(sections)


def initial_state(start: float, rate: float) -> Records:
    states = np.zeros(1, STATE)
    state, sos, length_s = states[0], _filters(rate), hop_s(rate)
    state["sos"][: len(sos)], state["bands"] = sos, len(band_edges_hz(rate))
    state["hop"], state["hop_s"], state["intact"] = length_s * rate, length_s, -1
    state["hop_end"] = first_hop(start, rate, length_s).end
    state["flat"] = max(_FLAT_S * rate, _FLAT_SAMPLES)
    state["passed_mask"] = (1 << int((_FIT_HOPS + _LAG + 1) * length_s * rate).bit_length()) - 1
    state["whitener"][0] = 1.0
    return states


def hops_since(state: Any, first: int) -> Hops:
    """From that hop on, as far as they are held."""
    count = int(state["hops"])
    places = np.arange(max(first, count - HELD_HOPS, 0), count) % HELD_HOPS
    ratios = state["held_ratios"].take(places, axis=0)[:, : state["bands"]]
    return Hops(state["held_ends"][places], state["held_scores"][places], ratios)


def watched_s(states: Records) -> Floats:
    """For how long each, up to its newest hop and without a break, could have shown an onset."""
    hops = np.minimum(states["intact"] - _SETTLE_HOPS, states["scored"] - _WARM_UP)
    seconds: Floats = np.maximum(hops, 0) * states["hop_s"]
    return seconds


def is_warm(state: Any) -> bool:
    return bool(state["scored"] >= _WARM_UP)
