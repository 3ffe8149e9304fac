"""The kernel that follows every channel's velocity and acceleration, to find peaks of shaking.

Peaks are taken over short blocks. The scan of a channel stops at each notable block, so that
`shaking.py` can examine it. A block is notable if its PGV or PGA stands out from the channel's
quiet level and from the shaking so far, or if a delayed revision is due.
"""

import math
from typing import Any

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.kernels.compiled import A0, COEFFICIENTS, Integers, Records, kernel, kernel_part
from monitor.station.buffers import ring_table
from monitor.station.dsp.filter_bank import through_section
from monitor.station.dsp.hops import first_hop
from monitor.station.dsp.response_filters import PGA, PGV, SECTIONS, motion_filters, sections_in_use

KINDS = PGV, PGA
VELOCITY, ACCELERATION = range(len(KINDS))

# Peaks are taken over blocks of this length. Each block is judged this many blocks later, so that
# the artefact check has data after the peak.
BLOCK_S, LAG_BLOCKS = 0.25, 2

# After a gap, the offset is estimated from this many blocks. One more block lets the filters
# settle.
_OFFSET_BLOCKS = 3
# The quiet level is the mean logarithm of the peak acceleration over this many blocks (2 minutes).
_QUIET_MEMORY_BLOCKS = 480
# The largest departures below and above the quiet level that one block contributes to it, in
# natural logarithms. The limit on a rise is small, so that an earthquake hardly lifts the quiet
# level.
_LARGEST_FALL, _LARGEST_RISE = 2.0, 0.25
# No shaking is reported until the quiet level has been averaged over this many blocks (2 s).
_WARM_UP_BLOCKS = 8
# Shaking needs an acceleration of this many times the quiet level, which a sensor's own noise never
# reaches.
_TIMES_QUIET = 5.0
# The time constant with which the recent peak decays. It decays more slowly than any coda.
_RECENT_MEMORY_S = 10.0
# Once the recent peak has decayed by this factor from the last shaking's peak, a rise by this
# factor counts as new shaking, and gets a message with a new id.
NEW_SHAKING_FACTOR = 2.5
# The largest plausible ratio of PGV to PGA, in seconds, which is that of waves with a 6 s period. A
# larger ratio comes from drift in the filters, and such a PGV is ignored.
_LONGEST_PGV_OVER_PGA_S = 1.0

_HELD = LAG_BLOCKS + 1
_KINDS = len(KINDS)

STATE = np.dtype(
    [
        # `intact` counts the blocks since the last gap. `due` is a sample index after which the
        # scan stops even without a new peak.
        *((name, "i8") for name in ("index", "blocks", "intact", "summed", "quiet_blocks", "due")),
        *((name, "f8") for name in ("block_end", "block", "offset", "quiet")),
        ("sections", "i8", _KINDS),
        ("sos", "f8", (_KINDS, SECTIONS, COEFFICIENTS)),
        ("memories", "f8", (_KINDS, SECTIONS, 2)),
        # The peaks of the blocks still to be judged. Block number `n` is stored at `n % _HELD`.
        ("held_peaks", "f8", (_HELD, _KINDS)),
        ("held_indices", "i8", (_HELD, _KINDS)),
        # A peak is notable if it reaches `least`, the lowest level reported, and either exceeds
        # `greatest`, the peak of the current shaking, or rises well above `trough`. That is the
        # lowest value since then of `recent`, the decaying peak.
        *((name, "f8", _KINDS) for name in ("least", "greatest", "recent", "trough")),
        # The peak at which the scan stopped, or 0; its sample index; and whether it begins new
        # shaking.
        ("found", "f8", _KINDS),
        ("found_indices", "i8", _KINDS),
        ("is_new", "i8", _KINDS),
    ]
)


@kernel
def restart(states: Records, row: int) -> None:
    """Reset a channel's filters and its unjudged peaks, after a gap or an artefact."""
    state = states[row]
    state.intact = state.summed = 0
    for kind in range(_KINDS):
        for k in range(state.sections[kind]):
            state.memories[kind, k, 0] = state.memories[kind, k, 1] = 0.0
        for place in range(_HELD):
            state.held_peaks[place, kind] = 0.0


@kernel_part
def _close_block(state: Any) -> bool:
    """Judge the block that lies `LAG_BLOCKS` back, and return whether it is notable.

    Its slot is then cleared for the next block.
    """
    state.blocks += 1
    state.block_end += state.block
    state.intact += state.summed > 0
    place, is_notable = state.blocks % _HELD, state.index >= state.due
    acceleration = state.held_peaks[place, ACCELERATION]
    loudest = max(acceleration, state.recent[ACCELERATION])
    is_known = state.quiet_blocks >= _WARM_UP_BLOCKS
    is_loud = is_known and loudest > _TIMES_QUIET * math.exp(state.quiet)
    if acceleration > 0:
        state.quiet_blocks += 1
        change = math.log(acceleration) - state.quiet
        change = min(max(change, -_LARGEST_FALL), _LARGEST_RISE) if is_known else change
        state.quiet += change / min(state.quiet_blocks, _QUIET_MEMORY_BLOCKS)
    for kind in range(_KINDS):
        state.trough[kind] = min(state.trough[kind], state.recent[kind])
        peak, renewal = state.held_peaks[place, kind], NEW_SHAKING_FACTOR * state.trough[kind]
        if NEW_SHAKING_FACTOR * state.recent[kind] < state.least[kind] or not is_loud:
            state.greatest[kind] = 0.0  # The last shaking is over.
        is_sound = kind == ACCELERATION or peak <= _LONGEST_PGV_OVER_PGA_S * loudest
        stands_out = peak >= state.least[kind] and peak > min(state.greatest[kind], renewal)
        state.found[kind] = peak if is_loud and is_sound and stands_out else 0.0
        state.found_indices[kind] = state.held_indices[place, kind]
        state.is_new[kind] = not 0 < state.greatest[kind] <= renewal
        is_notable |= state.found[kind] > 0
        state.recent[kind] = max(state.recent[kind] * (1 - BLOCK_S / _RECENT_MEMORY_S), peak)
        state.held_peaks[place, kind] = 0.0
    return bool(is_notable)


@kernel_part
def _scan(states: Records, row: int, ring: Any) -> bool:
    state = states[row]
    held = state.blocks % _HELD
    while state.index < ring.count:
        value = ring_table.sample(ring, state.index, ring.reach)
        if np.isnan(value):
            restart(states, row)
        elif state.intact < _OFFSET_BLOCKS:
            state.summed += 1
            state.offset += (value - state.offset) / state.summed
        else:
            for kind in range(_KINDS):
                y = value - state.offset
                for k in range(state.sections[kind]):
                    y = through_section(y, state.sos[kind, k], state.memories[kind, k])
                if abs(y) > state.held_peaks[held, kind] and state.intact > _OFFSET_BLOCKS:
                    state.held_peaks[held, kind], state.held_indices[held, kind] = (
                        abs(y),
                        state.index,
                    )
        state.index += 1
        if state.index >= state.block_end:
            if _close_block(state):
                return True
            held = state.blocks % _HELD
    return False


@kernel
def scan_pool(
    extents: Records,
    grown: Integers,
    row_of_ring: Integers,
    states: Records,
    stopped: Integers,
) -> int:
    """Scan each ring in `grown` to its end, or to its next notable block.

    Put the numbers of the rings that stopped at a notable block into `stopped`, and return their
    count.
    """
    count = 0
    for ring in grown:
        row = row_of_ring[ring] if ring < len(row_of_ring) else -1
        if row >= 0 and _scan(states, row, extents[ring]):
            stopped[count] = ring
            count += 1
    return count


def initial_state(response: Response, index: int, start: float, rate: float) -> Records:
    """Return the state for a scan that begins at sample `index`, whose time is `start`."""
    states = np.zeros(1, STATE)
    state, filters = states[0], motion_filters(response, rate)[list(KINDS)]
    state["sos"] = filters
    state["sos"][:, 0, :A0] /= abs(response.gain)
    state["sections"] = list(map(sections_in_use, filters))
    state["index"], state["block_end"] = index, index + first_hop(start, rate, BLOCK_S).end
    state["block"], state["due"] = BLOCK_S * rate, np.iinfo(np.int64).max
    return states
