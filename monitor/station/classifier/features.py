"""Takes a sensor's samples, and gives the classifier's inputs, one row for each step of 0.08 s.

Every input is a ratio, so gain, offset and unit drop out. The bands are fixed in hertz and filtered
at the channel's own rate, so nothing is resampled and nothing looks ahead. A band above the Nyquist
frequency, a gap and absent horizontals all read as 0, beside an input that says so.

The weights were trained on exactly these inputs: after any change here, run `make train`.
"""

import math
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.kernels import lanes
from monitor.kernels.arrays import row_type
from monitor.kernels.compiled import COEFFICIENTS, Floats, Integers, Records, kernel, kernel_part
from monitor.kernels.lanes import LANES, Lanes, larger, load, smaller, store
from monitor.station.buffers import ring_table
from monitor.station.dsp import filter_bank
from monitor.station.dsp.filter_design import high_pass
from monitor.station.dsp.hops import first_hop
from monitor.station.limits import CACHED_RATES, PASSBAND_RATE_SHARE

Inputs = NDArray[np.float32]

# Onsets are resolved to a hop. The classifier takes two at a time, which halves its cost.
HOP_S, HOPS_PER_STEP = 0.04, 2
STEP_S = HOP_S * HOPS_PER_STEP

# From above the microseism to the top of 100 Hz data, on which the classifier is trained.
BAND_EDGES_HZ = (1.0, 2.0, 4.0, 7.0, 11.0, 17.0, 25.0, 35.0, 45.0)
BANDS = len(BAND_EDGES_HZ) - 1
# A band that the passband cuts is kept if its edges still differ by this factor.
_NARROWEST_BAND = 1.15
# Takes out the offset and most of the microseism ahead of the bands.
_HIGH_PASS_HZ = 0.7
# Body waves are most linear in the bands from 2 to 17 Hz.
_FIRST_POLARIZED_BAND, _LAST_POLARIZED_BAND = 1, 4
# A band's energy is averaged over this part of a cycle, so that it does not dip at each zero.
_SMOOTHING_CYCLES = 0.25
# An onset is compared with the last seconds, and those with the half minute that a coda lasts.
_RECENT_S, BACKGROUND_S = 3.0, 30.0
# After a break the filters ring for this long.
_SETTLE_HOPS = 8
# The same value for this long, and this many samples, is a digitiser's filling and not the ground.
_FLAT_S, _FLAT_SAMPLES = 0.3, 12
# Logarithms of energy ratios are scaled to about 1, and limited to what earthquakes reach.
_LOG_SCALE, _LOWEST_INPUT, _HIGHEST_INPUT = 0.25, -2.5, 5.0
# Beyond a factor of 20 in amplitude, horizontal over vertical tells of gains and not of waves.
_LARGEST_TILT_INPUT = 1.5
# The input that tells how long the data has been unbroken is full after this.
_MATURE_S = 8.0
# A tear may put a horizontal this many samples out of line until the others tear too.
_MISALIGNMENT_SAMPLES = 6
_SMALLEST_ENERGY = 1e-280

VERTICAL, HORIZONTAL = 0, 1
_GROUPS, _COMPONENTS = 2, 3
_ZZ, _NN, _EE, _ZN, _ZE, _NE = range(6)

# Where each kind of input begins in a row.
# Each band over its recent level: by hop, then vertical and summed horizontals, then band.
RISE = 0
# Each band's horizontal over vertical energy.
TILT = RISE + HOPS_PER_STEP * _GROUPS * BANDS
# The recent level over the background: vertical and horizontals, by pair of bands.
SWELL = TILT + BANDS
# How far the horizontal motion goes with the vertical, and how far it keeps to one line.
COHERENCE, LINEARITY = SWELL + BANDS, SWELL + BANDS + 1
HAS_HORIZONTALS, BANDWIDTH, AGE = range(LINEARITY + 1, LINEARITY + 4)
INPUTS = AGE + 1

assert BANDS == LANES
_POLARIZED = np.array(
    [_FIRST_POLARIZED_BAND <= b <= _LAST_POLARIZED_BAND for b in range(BANDS)], float
)
_TILT_ROW = TILT // BANDS

# The lanes of a row are its bands.
STATE = row_type(
    ("bank", "f8", filter_bank.BANK_SHAPE),
    ("memories", "f8", (_COMPONENTS, filter_bank.MEMORY_ROWS, LANES)),
    # `passes` is 1 for each band that the rate allows, and 0 for the others.
    *((name, "f8", LANES) for name in ("smoothing", "passes", "swell")),
    *(
        (name, "f8", (_GROUPS, LANES))
        for name in ("gathered", "energy", "level", "recent", "background")
    ),
    # The numbers of the rings, or -1; and what to add to the vertical's index in each.
    *((name, "i8", _COMPONENTS) for name in ("rings", "shifts", "same", "intact_hops")),
    *((name, "i8") for name in ("index", "in_hop", "hop_number", "bands", "flat", "patience")),
    *((name, "f8") for name in ("hop_end", "hop")),
    *((name, "f8", _COMPONENTS) for name in ("gains", "last", "offsets", "polarized")),
    ("high_pass", "f8", COEFFICIENTS),
    ("high_pass_memory", "f8", (_COMPONENTS, 2)),
    ("averaged_hops", "i8", _GROUPS),
    ("products", "f8", 6),
    ("inputs", "f4", INPUTS),
)
# A step of a pool's `row`, made of the vertical's samples before the index `end`.
STEP = np.dtype([("row", "i8"), ("end", "i8")])


@kernel_part
def _take(state: Any, component: int, value: float) -> None:
    """Put one sample through the high-pass and the bands, and gather its energy."""
    state.same[component] = state.same[component] + 1 if value == state.last[component] else 0
    state.last[component] = value
    high_memory, memories = state.high_pass_memory[component], state.memories[component]
    if np.isnan(value) or state.same[component] >= state.flat:
        state.intact_hops[component], state.polarized[component] = -1, 0.0
        return
    if state.intact_hops[component] < 0:
        state.intact_hops[component], state.offsets[component] = 0, value
        high_memory[0] = high_memory[1] = 0.0
        for row in range(filter_bank.MEMORY_ROWS):
            store(memories, row, 0.0)
    raw = (value - state.offsets[component]) * state.gains[component]
    y = filter_bank.in_bands(
        filter_bank.through_section(raw, state.high_pass, high_memory), state.bank, memories
    )
    group = min(component, HORIZONTAL)
    store(state.gathered, group, y * y + load(state.gathered, group))
    state.polarized[component] = lanes.total(y * load(_POLARIZED, 0))


@kernel_part
def _multiply(state: Any) -> None:
    products, z, n, e = state.products, state.polarized[0], state.polarized[1], state.polarized[2]
    products[_ZZ] += z * z
    products[_NN] += n * n
    products[_EE] += e * e
    products[_ZN] += z * n
    products[_ZE] += z * e
    products[_NE] += n * e


@kernel_part
def _scaled(log_ratios: Lanes) -> Lanes:
    return smaller(larger(log_ratios * _LOG_SCALE, _LOWEST_INPUT), _HIGHEST_INPUT)


@kernel_part
def _is_usable(state: Any, group: int) -> bool:
    hops = state.intact_hops
    least: int = hops[0] if group == VERTICAL else min(min(hops[0], hops[1]), hops[2])
    return least >= _SETTLE_HOPS


@kernel_part
def _close_hop(state: Any) -> None:
    for group in range(_GROUPS):
        row = RISE // BANDS + state.hop_number % HOPS_PER_STEP * _GROUPS + group
        is_usable, energy = _is_usable(state, group), load(state.energy, group)
        # Under 25 Hz a hop may hold no sample.
        if state.in_hop:
            change = load(state.gathered, group) * (1 / state.in_hop) - energy
            energy += change * load(state.smoothing, 0) if is_usable else change
        store(state.energy, group, energy)
        store(state.gathered, group, 0.0)
        store(state.inputs, row, 0.0)
        if is_usable:
            state.averaged_hops[group] += 1
            at_first = 1 / state.averaged_hops[group]
            level = lanes.log(energy + _SMALLEST_ENERGY) * load(state.passes, 0)
            recent, background = load(state.recent, group), load(state.background, group)
            recent += (level - recent) * max(HOP_S / _RECENT_S, at_first)
            background += (level - background) * max(HOP_S / BACKGROUND_S, at_first)
            store(state.level, group, level)
            store(state.recent, group, recent)
            store(state.background, group, background)
            store(state.inputs, row, _scaled(level - recent))
    for component in range(_COMPONENTS):
        state.intact_hops[component] += state.intact_hops[component] >= 0
    state.in_hop = 0
    state.hop_number += 1
    state.hop_end += state.hop


@kernel_part
def _close_step(state: Any) -> None:
    inputs, products, swell = state.inputs, state.products, state.swell
    for i in range(TILT, INPUTS):
        inputs[i] = 0.0
    for group in range(_GROUPS):
        if _is_usable(state, group):
            store(swell, 0, _scaled(load(state.recent, group) - load(state.background, group)))
            for pair in range(BANDS // 2):
                inputs[SWELL + group * BANDS // 2 + pair] = (
                    swell[2 * pair] + swell[2 * pair + 1]
                ) / 2
    if _is_usable(state, HORIZONTAL):
        tilt = (load(state.level, HORIZONTAL) - load(state.level, VERTICAL)) * _LOG_SCALE
        store(inputs, _TILT_ROW, smaller(larger(tilt, -_LARGEST_TILT_INPUT), _LARGEST_TILT_INPUT))
        up, across = products[_ZZ], products[_NN] + products[_EE]
        if up > 0 and across > 0:
            along = (products[_ZN] / up) * products[_ZN] + (products[_ZE] / up) * products[_ZE]
            inputs[COHERENCE] = math.sqrt(along / across)
            stretch, shear = (products[_NN] - products[_EE]) / across, 2 * products[_NE] / across
            inputs[LINEARITY] = math.sqrt(stretch * stretch + shear * shear)
        inputs[HAS_HORIZONTALS] = 1.0
    if _is_usable(state, VERTICAL):
        inputs[BANDWIDTH] = state.bands / BANDS
        inputs[AGE] = min(state.intact_hops[0] * HOP_S / _MATURE_S, 1.0)
    for i in range(len(products)):
        products[i] /= 2


@kernel_part
def _readable_until(state: Any, extents: Records) -> int:
    """The index that all three components have reached, or the vertical's own if the others lag
    by more than `patience` samples. Horizontals that have never come lag from the start.
    """
    vertical = extents[state.rings[0]]
    reached: int = vertical.count if min(state.rings[1], state.rings[2]) >= 0 else 0
    for component in range(1, _COMPONENTS if reached else 0):
        extent = extents[state.rings[component]]
        since_origin_s = vertical.origin - extent.origin + state.index / vertical.rate
        shift = round(since_origin_s * extent.rate) - state.index
        if abs(shift - state.shifts[component]) > _MISALIGNMENT_SAMPLES:
            state.shifts[component] = shift
        reached = min(reached, extent.count - state.shifts[component])
    return reached if vertical.count - reached <= state.patience else int(vertical.count)


@kernel
def advance_pool(
    extents: Records,
    grown: Integers,
    row_of_ring: Integers,
    states: Records,
    steps: Records,
    inputs: Inputs,
) -> tuple[int, int]:
    """Make the steps that the `grown` rings allow, until `steps` is full. Gives their number, and
    that of the rings that it has finished.
    """
    made = 0
    for done in range(len(grown)):
        row = row_of_ring[grown[done]] if grown[done] < len(row_of_ring) else -1
        if row < 0:
            continue
        state = states[row]
        stop = _readable_until(state, extents)
        components = _COMPONENTS if min(state.rings[1], state.rings[2]) >= 0 else 1
        while state.index >= state.hop_end or state.index < stop:
            if made == len(steps):
                return made, done
            if state.index >= state.hop_end:
                _close_hop(state)
                if state.hop_number % HOPS_PER_STEP == 0:
                    _close_step(state)
                    steps[made].row, steps[made].end = row, state.index
                    for i in range(INPUTS):
                        inputs[made, i] = state.inputs[i]
                    made += 1
            else:
                for component in range(components):
                    ring, index = extents[state.rings[component]], state.index
                    value = ring_table.sample(ring, index + state.shifts[component], ring.reach)
                    _take(state, component, value)
                _multiply(state)
                state.in_hop += 1
                state.index += 1
    return made, len(grown)


@lru_cache(maxsize=CACHED_RATES)
def _at_rest(rate: float) -> Records:
    states = np.zeros(1, STATE)
    state, top_hz = states[0], PASSBAND_RATE_SHARE * rate
    cut_hz = [(low, min(high, top_hz)) for low, high in pairwise(BAND_EDGES_HZ)]
    bands_hz = [(low, high) for low, high in cut_hz if high > _NARROWEST_BAND * low]
    centres_hz, count = np.sqrt(np.prod(bands_hz, axis=1)), len(bands_hz)
    state["bank"], state["bands"] = filter_bank.filter_bank(bands_hz, rate), count
    state["smoothing"][:count] = np.minimum(HOP_S * centres_hz / _SMOOTHING_CYCLES, 1)
    state["passes"][:count], state["high_pass"] = 1, high_pass(_HIGH_PASS_HZ, rate)
    state["rings"] = state["intact_hops"] = -1
    state["gains"], state["hop"] = 1, HOP_S * rate
    state["flat"] = max(_FLAT_S * rate, _FLAT_SAMPLES)
    return states


def initial_state(start: float, rate: float) -> Records:
    """For a vertical whose first sample is at `start`. Steps end on multiples of theirs in UTC."""
    states = _at_rest(rate).copy()
    states["hop_number"], states["hop_end"] = first_hop(start, rate, HOP_S)
    return states


def set_horizontals(state: Any, numbers: list[int], gains: list[float]) -> None:
    """Go on with these two rings, or with none. `gains` bring them to the vertical's scale."""
    state["rings"][1:], state["gains"][1:] = numbers or -1, gains or 1
    state["polarized"][1:] = 0
    state["intact_hops"][1:], state["averaged_hops"][HORIZONTAL] = -1, 0
    state["shifts"][1:] = np.iinfo(np.int32).min  # Far out of line, so they are aligned anew.


def window_inputs(counts: Floats, start: float, rate: float) -> tuple[Integers, Inputs]:
    """From rest, for a vertical or three components: each step's end, as an index, and inputs."""
    steps = np.empty(round(counts.shape[1] / rate / STEP_S) + 2, STEP)
    inputs = np.empty((len(steps), INPUTS), np.float32)
    counts, states = np.ascontiguousarray(counts, float), initial_state(start, rate)
    states["rings"][0, : len(counts)], first = range(len(counts)), np.array([0])
    made, _ = advance_pool(
        ring_table.whole_rings(counts, rate), first, first, states, steps, inputs
    )
    return steps["end"][:made], inputs[:made]
