"""The classifier's inputs, computed from a sensor's samples as one row for each step of 0.08 s.

Every input is a ratio, so gain, offset and unit cancel. The bands are fixed in hertz and filtered
causally at the channel's own rate, so nothing is resampled. A band above the Nyquist frequency, a
gap and absent horizontals all give inputs of 0, and further inputs say which data is missing.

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

# The hop is the time resolution of the classifier. A step covers two hops, which halves the cost.
HOP_S, HOPS_PER_STEP = 0.04, 2
STEP_S = HOP_S * HOPS_PER_STEP

# The band edges run from above the microseism to the top of the passband of 100 Hz data, on which
# the classifier is trained.
BAND_EDGES_HZ = (1.0, 2.0, 4.0, 7.0, 11.0, 17.0, 25.0, 35.0, 45.0)
BANDS = len(BAND_EDGES_HZ) - 1
# A band cut short by the anti-alias filter is kept only if its edges still differ by this factor.
_NARROWEST_BAND = 1.15
# The corner of the high-pass that removes the offset and most of the microseism before the bands.
_HIGH_PASS_HZ = 0.7
# Polarization is measured on these bands, from 2 to 17 Hz, in which body waves are most
# rectilinear.
_FIRST_POLARIZED_BAND, _LAST_POLARIZED_BAND = 1, 4
# A band's energy is smoothed over this fraction of a cycle, so that it does not dip at zero
# crossings.
_SMOOTHING_CYCLES = 0.25
# The time constants of a band's two running levels. The present energy is compared with the recent
# level, and the recent level with the background, which spans the half minute that a coda lasts.
_RECENT_S, BACKGROUND_S = 3.0, 30.0
# The filters ring for this many hops (0.32 s) after a gap, and the inputs are 0 meanwhile.
_SETTLE_HOPS = 8
# A value that repeats for this long, and for at least this many samples, is treated as a gap that
# the digitiser has filled.
_FLAT_S, _FLAT_SAMPLES = 0.3, 12
# Logarithms of energy ratios are multiplied by the first number, to make them of order 1, and are
# then clipped to the range that earthquakes reach.
_LOG_SCALE, _LOWEST_INPUT, _HIGHEST_INPUT = 0.25, -2.5, 5.0
# The limit on the horizontal-to-vertical input, a factor of 20 in amplitude. A larger ratio
# reflects the channels' gains and not the waves.
_LARGEST_TILT_INPUT = 1.5
# The `AGE` input reaches its maximum of 1 after this much data without a gap.
_MATURE_S = 8.0
# A horizontal is realigned with the vertical only if it is off by more than this many samples. A
# time tear can shift one channel that far until the others have torn too.
_MISALIGNMENT_SAMPLES = 6
_SMALLEST_ENERGY = 1e-280

VERTICAL, HORIZONTAL = 0, 1
_GROUPS, _COMPONENTS = 2, 3
_ZZ, _NN, _EE, _ZN, _ZE, _NE = range(6)

# The next constants give the position at which each kind of input begins in a row. RISE is each
# band's energy over its recent level, ordered by hop, then by vertical and summed horizontals, and
# then by band.
RISE = 0
# TILT is each band's ratio of horizontal to vertical energy.
TILT = RISE + HOPS_PER_STEP * _GROUPS * BANDS
# SWELL is the recent level over the background, for the vertical and then the horizontals, averaged
# over pairs of bands.
SWELL = TILT + BANDS
# COHERENCE is the correlation of the horizontal motion with the vertical, and LINEARITY is the
# rectilinearity of the horizontal motion.
COHERENCE, LINEARITY = SWELL + BANDS, SWELL + BANDS + 1
# Whether the horizontals are usable, the fraction of the bands that the sample rate allows, and the
# time since the vertical's last gap.
HAS_HORIZONTALS, BANDWIDTH, AGE = range(LINEARITY + 1, LINEARITY + 4)
INPUTS = AGE + 1

assert BANDS == LANES
_POLARIZED = np.array(
    [_FIRST_POLARIZED_BAND <= b <= _LAST_POLARIZED_BAND for b in range(BANDS)], float
)
_TILT_ROW = TILT // BANDS

# One sensor's state. A field of length `LANES` has one value for each frequency band.
STATE = row_type(
    ("bank", "f8", filter_bank.BANK_SHAPE),
    ("memories", "f8", (_COMPONENTS, filter_bank.MEMORY_ROWS, LANES)),
    # `passes` is 1 for each band that the rate allows, and 0 for the others.
    *((name, "f8", LANES) for name in ("smoothing", "passes", "swell")),
    *(
        (name, "f8", (_GROUPS, LANES))
        for name in ("gathered", "energy", "level", "recent", "background")
    ),
    # `rings` has each component's ring number, or -1. `shifts` has what to add to a sample index of
    # the vertical to get the simultaneous index in that ring.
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
# Identifies a step by the sensor's `row` in the pool, and the vertical's sample index at its `end`.
STEP = np.dtype([("row", "i8"), ("end", "i8")])


@kernel_part
def _take(state: Any, component: int, value: float) -> None:
    """Filter one sample into the bands, and add its energy to the current hop."""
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
    """Return the vertical's index up to which the sensor can be processed.

    That is the index that all three components have reached, or the vertical's own if the
    horizontals lag by more than `patience` samples. Horizontals that have not arrived yet count as
    being at index 0.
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
    """Compute the inputs of the new steps on the rings in `grown`, until `steps` is full.

    Return the number of steps made, and how many of the rings have been finished.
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
    """Return the state for a vertical whose first sample is at `start`.

    Steps are aligned to UTC.
    """
    states = _at_rest(rate).copy()
    states["hop_number"], states["hop_end"] = first_hop(start, rate, HOP_S)
    return states


def set_horizontals(state: Any, numbers: list[int], gains: list[float]) -> None:
    """Switch to the two horizontals with these ring numbers, or to none.

    `gains` are the factors that bring them to the vertical's scale.
    """
    state["rings"][1:], state["gains"][1:] = numbers or -1, gains or 1
    state["polarized"][1:] = 0
    state["intact_hops"][1:], state["averaged_hops"][HORIZONTAL] = -1, 0
    state["shifts"][1:] = np.iinfo(np.int32).min  # An impossible shift forces a realignment.


def window_inputs(counts: Floats, start: float, rate: float) -> tuple[Integers, Inputs]:
    """Return the end index and the inputs of each step in a separate window of counts.

    `counts` has one row for a vertical or three for all components. The filters start from rest.
    """
    steps = np.empty(round(counts.shape[1] / rate / STEP_S) + 2, STEP)
    inputs = np.empty((len(steps), INPUTS), np.float32)
    counts, states = np.ascontiguousarray(counts, float), initial_state(start, rate)
    states["rings"][0, : len(counts)], first = range(len(counts)), np.array([0])
    made, _ = advance_pool(
        ring_table.whole_rings(counts, rate), first, first, states, steps, inputs
    )
    return steps["end"][:made], inputs[:made]
