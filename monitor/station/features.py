"""Takes a sensor's samples, and gives the classifier's inputs, one row for each step of 0.08 s.

Every input is a ratio, so gain, offset and unit drop out. The bands are fixed in hertz and filtered
at the channel's own rate, so nothing is resampled and nothing looks ahead. A band above the Nyquist
frequency, a gap and absent horizontals all read as 0, beside an input that says so.

The weights were trained on exactly these inputs: after any change here, run `make train`.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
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

_SECTIONS, _LANES = 2, _COMPONENTS * BANDS

STATE = np.dtype(
    [
        # The numbers of the rings, or -1; and what to add to the vertical's index in each.
        *((name, "i8", _COMPONENTS) for name in ("rings", "shifts", "same", "intact_hops")),
        *((name, "i8") for name in ("index", "in_hop", "hop_number", "bands", "flat", "patience")),
        *((name, "f8") for name in ("hop_end", "hop")),
        *((name, "f8", _COMPONENTS) for name in ("gains", "last", "offsets")),
        ("high_pass", "f8", COEFFICIENTS),
        ("high_pass_memory", "f8", (_COMPONENTS, 2)),
        # A lane is one band of one component. Side by side, they are filtered as vectors.
        ("band_pass", "f8", (_SECTIONS, COEFFICIENTS, _LANES)),
        ("band_pass_memory", "f8", (_SECTIONS, 2, _LANES)),
        *((name, "f8", _LANES) for name in ("lanes", "gathered")),
        ("smoothing", "f8", BANDS),
        ("averaged_hops", "i8", _GROUPS),
        *((name, "f8", (_GROUPS, BANDS)) for name in ("energy", "level", "recent", "background")),
        ("products", "f8", 6),
        ("inputs", "f4", INPUTS),
    ]
)
# A step of a pool's `row`, made of the vertical's samples before the index `end`.
STEP = np.dtype([("row", "i8"), ("end", "i8")])


@kernel_part
def _enter(state: Any, component: int, value: float) -> None:
    """Put one sample through the high-pass, and into its component's lanes."""
    state.same[component] = state.same[component] + 1 if value == state.last[component] else 0
    state.last[component], passed = value, 0.0
    high, memory, first = state.high_pass, state.high_pass_memory, component * BANDS
    if np.isnan(value) or state.same[component] >= state.flat:
        if state.intact_hops[component] >= 0:
            _come_to_rest(state, component)
    else:
        if state.intact_hops[component] < 0:
            state.intact_hops[component], state.offsets[component] = 0, value
        raw = (value - state.offsets[component]) * state.gains[component]
        passed = high[B0] * raw + memory[component, 0]
        memory[component, 0] = high[B1] * raw - high[A1] * passed + memory[component, 1]
        memory[component, 1] = high[B2] * raw - high[A2] * passed
    for b in range(BANDS):
        state.lanes[first + b] = passed


@kernel
def _come_to_rest(state: Any, component: int) -> None:
    state.intact_hops[component] = -1
    for m in range(2):
        state.high_pass_memory[component, m] = 0.0
        for k in range(_SECTIONS):
            for b in range(BANDS):
                state.band_pass_memory[k, m, component * BANDS + b] = 0.0


@kernel_part
def _polarized(state: Any, component: int) -> float:
    total = 0.0
    for b in range(_FIRST_POLARIZED_BAND, _LAST_POLARIZED_BAND + 1):
        total += state.lanes[component * BANDS + b]
    return total


@kernel
def _scaled(log_ratio: float) -> float:
    return min(max(_LOG_SCALE * log_ratio, _LOWEST_INPUT), _HIGHEST_INPUT)


@kernel
def _is_usable(state: Any, group: int) -> bool:
    hops = state.intact_hops
    least: int = hops[0] if group == VERTICAL else min(hops[0], hops[1], hops[2])
    return least >= _SETTLE_HOPS


@kernel
def _close_hop(state: Any) -> None:
    for group in range(_GROUPS):
        first = RISE + (state.hop_number % HOPS_PER_STEP * _GROUPS + group) * BANDS
        is_usable = _is_usable(state, group)
        state.averaged_hops[group] += is_usable
        at_first = 1 / max(state.averaged_hops[group], 1)
        recent_share = max(HOP_S / _RECENT_S, at_first)
        background_share = max(HOP_S / BACKGROUND_S, at_first)
        for b in range(state.bands):
            gathered, state.gathered[group * BANDS + b] = state.gathered[group * BANDS + b], 0.0
            if group == HORIZONTAL:
                gathered += state.gathered[2 * BANDS + b]
                state.gathered[2 * BANDS + b] = 0.0
            # Under 25 Hz a hop may hold no sample.
            if state.in_hop:
                change = gathered / state.in_hop - state.energy[group, b]
                state.energy[group, b] += change * (state.smoothing[b] if is_usable else 1.0)
            state.inputs[first + b] = 0.0
            if is_usable:
                level = state.level[group, b] = np.log(state.energy[group, b] + _SMALLEST_ENERGY)
                state.recent[group, b] += (level - state.recent[group, b]) * recent_share
                change = level - state.background[group, b]
                state.background[group, b] += change * background_share
                state.inputs[first + b] = _scaled(level - state.recent[group, b])
    for component in range(_COMPONENTS):
        state.intact_hops[component] += state.intact_hops[component] >= 0
    state.in_hop = 0
    state.hop_number += 1
    state.hop_end += state.hop


@kernel
def _close_step(state: Any) -> None:
    inputs, products = state.inputs, state.products
    for i in range(TILT, INPUTS):
        inputs[i] = 0.0
    for group in range(_GROUPS):
        for b in range(state.bands if _is_usable(state, group) else 0):
            swell = _scaled(state.recent[group, b] - state.background[group, b])
            inputs[SWELL + (group * BANDS + b) // 2] += swell / 2
    if _is_usable(state, HORIZONTAL):
        for b in range(state.bands):
            tilt = _LOG_SCALE * (state.level[HORIZONTAL, b] - state.level[VERTICAL, b])
            inputs[TILT + b] = min(max(tilt, -_LARGEST_TILT_INPUT), _LARGEST_TILT_INPUT)
        up, across = products[_ZZ], products[_NN] + products[_EE]
        if up > 0 and across > 0:
            along = (products[_ZN] / up) * products[_ZN] + (products[_ZE] / up) * products[_ZE]
            inputs[COHERENCE] = np.sqrt(along / across)
            inputs[LINEARITY] = np.hypot(products[_NN] - products[_EE], 2 * products[_NE]) / across
        inputs[HAS_HORIZONTALS] = 1.0
    if _is_usable(state, VERTICAL):
        inputs[BANDWIDTH] = state.bands / BANDS
        inputs[AGE] = min(state.intact_hops[0] * HOP_S / _MATURE_S, 1.0)
    for i in range(len(products)):
        products[i] /= 2


@kernel_part
def _take(state: Any, lanes: int) -> None:
    """Filter what has entered the first `lanes`, and gather its energy."""
    sos, memory = state.band_pass, state.band_pass_memory
    for lane in range(lanes):
        y = state.lanes[lane]
        for k in range(_SECTIONS):
            x = y
            y = sos[k, B0, lane] * x + memory[k, 0, lane]
            memory[k, 0, lane] = sos[k, B1, lane] * x - sos[k, A1, lane] * y + memory[k, 1, lane]
            memory[k, 1, lane] = sos[k, B2, lane] * x - sos[k, A2, lane] * y
        state.lanes[lane] = y
        state.gathered[lane] += y * y
    z, n, e = _polarized(state, 0), _polarized(state, 1), _polarized(state, 2)
    products = state.products
    products[_ZZ] += z * z
    products[_NN] += n * n
    products[_EE] += e * e
    products[_ZN] += z * n
    products[_ZE] += z * e
    products[_NE] += n * e
    state.in_hop += 1
    state.index += 1


@kernel
def _held(ring: Floats, place: int, index: int, count: int) -> float:
    return float(ring[place]) if max(count - len(ring), 0) <= index < count else np.nan


@kernel
def _next(ring: Floats, place: int) -> int:
    return place + 1 if place + 1 < len(ring) else 0


@kernel
def _advance(
    state: Any,
    rings: tuple[Floats, Floats, Floats],
    counts: tuple[int, int, int],
    stop: int,
    made: int,
    steps: Records,
    inputs: Inputs,
) -> int:
    """Work up to the vertical's index `stop`, or until `steps` is full. Gives the steps in it."""
    up, north, east = rings
    lanes = _LANES if counts[1] else BANDS
    z, n = state.index % len(up), (state.index + state.shifts[1]) % len(north)
    e = (state.index + state.shifts[2]) % len(east)
    while made < len(steps):
        if state.index >= state.hop_end:
            _close_hop(state)
            if state.hop_number % HOPS_PER_STEP == 0:
                _close_step(state)
                steps[made].end = state.index
                for i in range(INPUTS):
                    inputs[made, i] = state.inputs[i]
                made += 1
        elif state.index < stop:
            _enter(state, 0, _held(up, z, state.index, counts[0]))
            if lanes > BANDS:
                _enter(state, 1, _held(north, n, state.index + state.shifts[1], counts[1]))
                _enter(state, 2, _held(east, e, state.index + state.shifts[2], counts[2]))
            _take(state, lanes)
            z, n, e = _next(up, z), _next(north, n), _next(east, e)
        else:
            break
    return made


@kernel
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
    rings: Any,
    extents: Records,
    grown: Integers,
    row_of_ring: Integers,
    states: Records,
    steps: Records,
    inputs: Inputs,
) -> int:
    """Make the steps that the `grown` rings allow, and give their number. If that fills `steps`,
    there may be more.
    """
    made = 0
    for ring in grown:
        if ring < len(row_of_ring) and row_of_ring[ring] >= 0:
            state, first = states[row_of_ring[ring]], made
            z, n, e = state.rings[0], state.rings[1], state.rings[2]
            stop = _readable_until(state, extents)
            if min(n, e) >= 0:
                counts = extents[z].count, extents[n].count, extents[e].count
            else:
                n, e, counts = z, z, (extents[z].count, 0, 0)
            made = _advance(
                state, (rings[z], rings[n], rings[e]), counts, stop, made, steps, inputs
            )
            for step in range(first, made):
                steps[step].row = row_of_ring[ring]
    return made


@kernel
def _advance_window(counts: Floats, states: Records, steps: Records, inputs: Inputs) -> int:
    length, last = counts.shape[1], len(counts) - 1
    across = length if last else 0
    rings = counts[0], counts[min(last, 1)], counts[last]
    return _advance(states[0], rings, (length, across, across), length, 0, steps, inputs)


@lru_cache(maxsize=CACHED_RATES)
def _at_rest(rate: float) -> Records:
    states = np.zeros(1, STATE)
    state, top_hz = states[0], PASSBAND_RATE_SHARE * rate
    state["high_pass"] = signal.butter(2, _HIGH_PASS_HZ, "high", fs=rate, output="sos")[0]
    for b in range(BANDS):
        low, high = BAND_EDGES_HZ[b], min(BAND_EDGES_HZ[b + 1], top_hz)
        if high > _NARROWEST_BAND * low:
            sos = signal.butter(2, (low, high), "band", fs=rate, output="sos")
            state["band_pass"][:, :, b::BANDS] = sos[:, :, None]
            state["smoothing"][b] = min(HOP_S * np.sqrt(low * high) / _SMOOTHING_CYCLES, 1)
            state["bands"] = b + 1
    state["rings"] = state["intact_hops"] = -1
    state["gains"], state["hop"] = 1, HOP_S * rate
    state["flat"] = max(_FLAT_S * rate, _FLAT_SAMPLES)
    return states


def initial_state(start: float, rate: float) -> Records:
    """For a vertical whose first sample is at `start`. Steps end on multiples of theirs in UTC."""
    states = _at_rest(rate).copy()
    states["hop_number"], states["hop_end"] = first_hop(start, rate, HOP_S)
    return states


def set_horizontals(state: Any, rings: list[int], gains: list[float]) -> None:
    """Go on with these two rings, or with none. `gains` bring them to the vertical's scale."""
    state["rings"][1:], state["gains"][1:] = rings or -1, gains or 1
    state["high_pass_memory"][1:] = state["band_pass_memory"][:, :, BANDS:] = 0
    state["lanes"][BANDS:] = 0
    state["intact_hops"][1:], state["averaged_hops"][HORIZONTAL] = -1, 0
    state["shifts"][1:] = np.iinfo(np.int32).min  # Far out of line, so they are aligned anew.


def window_inputs(counts: Floats, start: float, rate: float) -> tuple[Integers, Inputs]:
    """From rest, for a vertical or three components: each step's end, as an index, and inputs."""
    steps = np.empty(round(counts.shape[1] / rate / STEP_S) + 2, STEP)
    inputs = np.empty((len(steps), INPUTS), np.float32)
    made = _advance_window(np.ascontiguousarray(counts), initial_state(start, rate), steps, inputs)
    return steps["end"][:made], inputs[:made]
