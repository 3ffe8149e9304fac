"""The spectral ratio, which scores how far a vertical's octave bands have just risen above noise.

The samples are high-passed, and whitened by a prediction-error filter fitted to the recent noise,
which removes hum and resonances. They are then split into octave bands. At every hop:

- Each band's energy in the last 0.24 s is divided by its noise, the energy just before that window.
  The logarithm of this ratio is called the band's level.
- Part of any earlier rise in level is subtracted, which discounts traffic.
- The rest is divided by the band's scatter, the usual absolute size of its level.
- The score is the mean of the four highest bands.

Where a comment gives no physical reason for a number, the number was chosen on the data sets of
docs/explanation/accuracy.md.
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

# The interval between scores. It is an eighth of the 0.32 s within which a trigger must be decided.
HOP_S = 0.04
# The lower edge of the first octave band, and the number of bands, which reach 90 Hz. One cycle of
# a lower band would take too long for the trigger's deadline.
LOWEST_BAND_HZ, MAX_BANDS = 1.4, 6
# How many hops of scores and ratios are kept for each channel (7.7 s).
HELD_HOPS = 192

# A band cut short by the anti-alias filter is kept only if its edges still differ by this factor.
_NARROWEST_BAND = 1.3
# The corner of the high-pass that removes the offset and the microseism, which would otherwise use
# up the whitener's poles.
_HIGH_PASS_HZ = 1.0
# The time constant over which the whitener averages the noise spectrum. It is long enough for a
# steady estimate, and short enough to follow a coda.
_WHITENING_MEMORY_S = 8.0
# The whitener is refitted every 16 hops (0.64 s), with a window of 32 hops (1.28 s) of noise.
_FIT_EVERY, _FIT_HOPS = 16, 32
FIT_SAMPLES = int(_FIT_HOPS * HOP_S * HIGHEST_RATE_HZ) + 1
# A value that repeats for this long, and for at least this many samples, is treated as a gap that
# the digitiser has filled.
_FLAT_S, _FLAT_SAMPLES = 0.3, 12
# A hop scores 0 if it ends on this many repeats of one value, because a filled gap may be starting.
_SUSPECT_REPEATS = 3
# The filters ring for this many hops (0.48 s) after a gap, and the score is 0 meanwhile.
_SETTLE_HOPS = 12

# The length of the signal window (0.24 s), and how far back the noise is read, both in hops. The
# noise is read one hop before the window begins.
_WINDOW, _LAG = 6, 7
# The length, in hops, of the circular buffers of recent values. It is a power of two above `_LAG`.
_RECENT = 8
# The time constant of the noise estimate, in hops. It is only 0.3 s, so that the ratio works in a
# coda.
_NOISE_MEMORY = 7.0
# A band's highest earlier level is remembered, and decays with this time constant, in hops (1 s).
_RISE_MEMORY = 25.0
# The fraction of the remembered level that is subtracted from the present one, to discount traffic.
_RISE_SHARE = 0.75
# A band's scatter is averaged over 100 hops (4 s). It starts from a guess of 0.5, which has the
# weight of 30 hops.
_SCATTER_MEMORY, _FIRST_SCATTER, _FIRST_SCATTER_HOPS = 100.0, 0.5, 30.0
# The floor is added to the scatter, so that the divisor is never 0. Levels are capped before they
# enter the average, so that one onset cannot inflate the scatter.
_SCATTER_FLOOR, _SCATTER_CAP = 0.02, 1.75
# The score is 0 for this many hops (2.4 s) at first, until the noise and the scatter are known.
_WARM_UP = 60
# A hop's energy enters the noise estimate as at most this multiple of it, so that a spike soon
# fades.
_NOISE_STEP = 9.0
# This is added to every energy ratio, so that a band that goes quiet cannot pull the score far
# down.
_RATIO_FLOOR = 0.16
# A level is the mean logarithm of this many energy ratios (see `_score`). Each ratio is capped so
# that their product cannot overflow.
_LEVEL_RATIOS, _RATIO_CAP = 10, 1e25
# The score is the mean of this many of the highest bands, because few earthquakes fill all six.
_BEST_BANDS = MAX_BANDS - 2
# At sample rates under 65 Hz there are at most four bands, so none is left out. Noise then scores
# lower by about this factor, and the score is multiplied by it to compensate.
_FEW_BANDS_GAIN = 1.25


# One vertical's state. A field of length `LANES` has one value for each frequency band.
STATE = row_type(
    ("bank", "f8", filter_bank.BANK_SHAPE),
    ("memories", "f8", (filter_bank.MEMORY_ROWS, LANES)),
    # The whitener's taps after the first, and the past high-passed samples that they multiply,
    # newest first.
    *((name, "f8", WHITENING_ORDER) for name in ("taps", "before")),
    *((name, "f8", LANES) for name in ("gathered", "noise", "rise", "scatter")),
    *((name, "f8", (_RECENT, LANES)) for name in ("energies", "ratios", "levels")),
    *((name, "i8") for name in ("index", "hops", "scored", "in_hop", "bands", "fits")),
    # `same` counts repeats of the last value, and `flat` is the count that marks a filled gap.
    # `intact` counts the hops since the last gap, and is -1 during one.
    *((name, "i8") for name in ("same", "flat", "intact")),
    # The circular buffer of high-passed samples to which the whitener is fitted. Its size is a
    # power of two.
    *((name, "i8") for name in ("passed_address", "passed_size")),
    *((name, "f8") for name in ("hop_end", "hop", "hop_s", "last", "offset")),
    # A score of at least `attention`, or under `rearm`, is reported to the detector.
    *((name, "f8") for name in ("attention", "rearm")),
    ("high_pass", "f8", COEFFICIENTS),
    ("high_pass_memory", "f8", 2),
    *((name, "f8", WHITENING_ORDER + 1) for name in ("whitener", "spectrum", "latest")),
    # The most recent hops. Hop number `n` is stored at `n % HELD_HOPS`.
    ("held_ends", "i8", HELD_HOPS),
    ("held_scores", "f8", HELD_HOPS),
    ("held_ratios", "f4", (HELD_HOPS, MAX_BANDS)),
)


class Hops(NamedTuple):
    """Consecutive hops: the index after each one's last sample, its score, and its energy ratios.

    There is one ratio for each band. The score is 0 while the channel is warming up or interrupted.
    """

    ends: Integers
    scores: Floats
    ratios: Floats


@kernel_part
def _score(state: Any, is_settling: bool) -> float:
    """Update the noise estimates with one hop's band energies, and return the hop's score."""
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
    # After a gap, raise the noise to the present energy, so that motion which began during the gap
    # does not trigger.
    noise = where_above(noise, np.inf if is_settling else 0.0, noise, larger(noise, mean))
    store(state.noise, 0, noise)
    newest = (energy + load(energies, (n - 1) & mask)) * (1 / 2)
    ratio = where_above(noise, 0.0, smaller(newest / noise + _RATIO_FLOOR, _RATIO_CAP), 1.0)
    store(ratios, now, ratio)
    # The level averages ten logarithms: four of the whole window's ratio, four of that of its
    # newest third, and one for each older third. The whole window's ratio responds to a sharp
    # pulse, while the logarithms of the parts favour motion that lasts.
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
    """Refit the whitener to samples before the signal window, which excludes a new onset."""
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
    """Score the ring's samples up to index `stop`, and return whether the detector must see a hop.

    `room` is scratch space for fitting the whitener, and must hold `FIT_SAMPLES` values.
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
    """Return a new vertical's state, and the buffer for its high-passed samples.

    The state holds only the buffer's address, so the caller must keep the buffer alive.
    """
    states = _at_rest(rate).copy()
    passed = np.zeros(int(states["passed_size"][0]))
    states["passed_address"] = address_of(passed)
    states["hop_end"] = first_hop(start, rate, hop_s(rate)).end
    return states, passed


def hops_since(state: Any, first: int) -> Hops:
    """Return the hops from number `first` on, as far as they are still held."""
    count = int(state["hops"])
    places = np.arange(max(first, count - HELD_HOPS, 0), count) % HELD_HOPS
    ratios = state["held_ratios"].take(places, axis=0)[:, : state["bands"]].astype(float)
    return Hops(state["held_ends"][places], state["held_scores"][places], ratios)


def watched_s(states: Records, rows: Integers) -> Floats:
    """Return for how long each row has been able to trigger without a break."""
    hops = np.minimum(states["intact"][rows] - _SETTLE_HOPS, states["scored"][rows] - _WARM_UP)
    seconds: Floats = np.maximum(hops, 0) * states["hop_s"][rows]
    return seconds


def is_warm(state: Any) -> bool:
    return bool(state["scored"] >= _WARM_UP)
