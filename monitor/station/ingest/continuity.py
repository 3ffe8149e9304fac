"""Ordering of one channel's packets, and detection of gaps, repeats and clock faults.

A packet that starts later than expected is "ahead", and is held until the next packet explains it.
If the next packet continues the held one, there was a gap. If it continues the earlier data, the
held packet either came out of order or had a stray time stamp.

A packet that starts earlier than expected is "behind". Such packets count as backfill while live
ones keep coming, and as a backward step of the clock once the live ones have stopped.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from monitor.core.packet import Packet
from monitor.station.buffers.ring import SampleRing
from monitor.station.limits import HIGHEST_RATE_HZ, LONGEST_BRIDGE_S

Fault = Literal[
    "gap",
    "tear",
    "overlap",
    "repeat",
    "out-of-order",
    "backfill",
    "stray",
    "time-step",
    "rate-change",
    "impossible-rate",
    "impossible-value",
]

# How long a packet that is ahead waits for the missing one. A reordered record is seldom later than
# this, and the wait delays any trigger.
_REORDER_WAIT_S = 1.0
# A packet stamped further than this ahead of our own clock is accepted only if another continues
# it.
_CLOCK_TOLERANCE_S = 10.0
# A packet continues the previous one if it starts within this many samples of the expected time.
ON_TIME_SAMPLES = 0.5
# A smaller jump in the time stamps, in samples, is a tear and not a gap. A clock that relocks
# shifts the stamps by a few samples, while the samples themselves are continuous.
_TEAR_SAMPLES = 4.5
# Live data is taken to have stopped when none has come for this long plus two packet lengths.
_LIVE_TIMEOUT_S = 3.0
# The longest run of old packets that is held before it counts as a clock step. This bounds their
# memory if our own clock stands still.
_LONGEST_BACKFILL_RUN_S = 120.0
# Sample rates within this fraction are the same, since one digitiser's records can differ that
# much.
_RATE_TOLERANCE = 1e-3
# How many recent gaps are remembered in order to recognise late records, which fall only in the
# last few.
_REMEMBERED_GAPS = 4


class Piece(NamedTuple):
    """A packet that follows a gap of `missing` samples, or that `starts_anew`."""

    packet: Packet
    missing: int = 0
    starts_anew: bool = False


@dataclass
class Ordered:
    pieces: list[Piece] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)


class Continuity:
    """Puts one channel's packets in order.

    Each call takes the ring that holds all the pieces returned so far, or None before the first.
    Unless `is_holding` is set, a packet that `follows` the ring may be appended without calling
    `receive`.
    """

    def __init__(self) -> None:
        self.is_holding, self.missed_s = False, 0.0
        self._ahead: Packet | None = None
        self._behind: list[Packet] = []
        self._ahead_since = self._behind_since = 0.0
        self._gaps: list[tuple[float, float]] = []

    def receive(self, packet: Packet, ring: SampleRing | None, now: float) -> Ordered:
        result, ahead = Ordered(), self._ahead
        if packet.rate > HIGHEST_RATE_HZ:
            result.faults.append("impossible-rate")
        elif ring and self._overtakes(packet, ring):
            self._behind.append(packet)
            self._step_back(result)
        elif ring and follows(packet, ring.end, ring.rate):
            self._go_on(packet, result)
        elif ahead and follows(packet, ahead.end, ahead.rate):
            self._release(ring, result)
            result.pieces.append(Piece(packet))
        elif not (ring and self._place_near_or_behind(packet, ring, now, result)):
            self._hold_ahead(packet, ring, now, result)
        self.is_holding = bool(self._ahead or self._behind)
        return result

    def tick(self, ring: SampleRing | None, now: float) -> Ordered:
        """Stop waiting for the packet that would have filled a gap."""
        result, ahead, since = Ordered(), self._ahead, self._ahead_since
        if ahead and now - since > _REORDER_WAIT_S and _is_plausible(ahead, ring, since):
            self._release(ring, result)
        self.is_holding = bool(self._ahead or self._behind)
        return result

    def _go_on(self, packet: Packet, result: Ordered) -> None:
        """Accept a packet that continues the live data, and resolve the packets that were held."""
        result.pieces.append(Piece(packet))
        self._drop_behind(result)
        if (ahead := self._ahead) is None:
            return
        is_near = 0 < ahead.start - packet.end < LONGEST_BRIDGE_S
        if follows(ahead, packet.end, packet.rate):
            result.faults.append("out-of-order")
            result.pieces.append(Piece(ahead))
            self._ahead = None
        elif not (is_near and same_rate(ahead.rate, packet.rate)):
            result.faults.append("stray")
            self._ahead = None

    def _place_near_or_behind(
        self, packet: Packet, ring: SampleRing, now: float, result: Ordered
    ) -> bool:
        """Handle a packet that is late, repeated, torn or behind, and return True.

        Return False, and do nothing, if the packet is ahead or has another sample rate.
        """
        offset = (packet.start - ring.end) * ring.rate
        # An offset of half a packet or more may be a lost packet, even if it is only a few samples.
        is_tear = abs(offset) < min(_TEAR_SAMPLES, len(packet.samples) / 2)
        if not same_rate(packet.rate, ring.rate) or (offset > 0 and not is_tear):
            return False
        slack_s = ON_TIME_SAMPLES / ring.rate
        if any(start - slack_s < packet.start < end - slack_s for start, end in self._gaps):
            result.faults.append("out-of-order")
        elif offset < 0 and (known := _known_samples(packet, ring)):
            self._drop_behind(result)
            result.faults.append("repeat" if known == len(packet.samples) else "overlap")
            if known < len(packet.samples):
                self._go_on(packet.part(known), result)
        elif is_tear:
            result.faults.append("tear")
            self._go_on(packet, result)
        else:
            self._hold_behind(packet, now, result)
        return True

    def _hold_behind(self, packet: Packet, now: float, result: Ordered) -> None:
        behind = self._behind
        if behind and not 0 <= packet.start - behind[-1].start <= _reach_s(behind[-1]):
            self._drop_behind(result)
        if not behind:
            self._behind_since = now
        behind.append(packet)
        run_s, waited_s = packet.start - behind[0].start, abs(now - self._behind_since)
        timeout_s = _LIVE_TIMEOUT_S + 2 * (packet.end - packet.start)
        if min(run_s, waited_s) >= timeout_s or run_s > _LONGEST_BACKFILL_RUN_S:
            self._step_back(result)

    def _overtakes(self, packet: Packet, ring: SampleRing) -> bool:
        """Return whether the packet extends the held run of old packets past the ring's end.

        Backfill never does that, so the clock must have stepped back.
        """
        last = self._behind[-1] if self._behind else None
        return bool(last and follows(packet, last.end, last.rate) and packet.end > ring.end)

    def _step_back(self, result: Ordered) -> None:
        result.faults.append("time-step")
        result.pieces.append(Piece(self._behind[0], starts_anew=True))
        for earlier, later in pairwise(self._behind):
            if (missing := round((later.start - earlier.end) * later.rate)) >= 0:
                result.pieces.append(Piece(later, missing))
        self._ahead, self._behind = None, []
        self._gaps.clear()

    def _drop_behind(self, result: Ordered) -> None:
        result.faults.extend("backfill" for _ in self._behind)
        self._behind.clear()

    def _hold_ahead(
        self, packet: Packet, ring: SampleRing | None, now: float, result: Ordered
    ) -> None:
        ahead, end = self._ahead, ring.end if ring else None
        if ahead and _is_plausible(ahead, ring, now) and ahead.end <= packet.start:
            self._release(ring, result)
            end = ahead.end
        elif ahead:
            result.faults.append("repeat" if ahead.start == packet.start else "stray")
        self._ahead, self._ahead_since = packet, now
        may_be_early = end is not None and packet.start - end < LONGEST_BRIDGE_S
        if _is_plausible(packet, ring, now) and not may_be_early:
            self._release(ring, result, end)

    def _release(self, ring: SampleRing | None, result: Ordered, end: float | None = None) -> None:
        """Accept the packet that is held ahead.

        The data so far ends at `end`, or at the ring's end.
        """
        assert self._ahead is not None
        packet, self._ahead = self._ahead, None
        self._drop_behind(result)
        if ring and not same_rate(packet.rate, ring.rate):
            result.faults.append("rate-change")
        elif ring:
            end = ring.end if end is None else end
            gap_s = packet.start - end
            result.faults.append("gap" if gap_s > 0 else "time-step")
            self.missed_s += max(gap_s, 0)
            if 0 < gap_s <= LONGEST_BRIDGE_S:
                self._gaps = [*self._gaps, (end, packet.start)][-_REMEMBERED_GAPS:]
                result.pieces.append(Piece(packet, round(gap_s * ring.rate)))
                return
        self._gaps.clear()
        result.pieces.append(Piece(packet, starts_anew=True))


def same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=_RATE_TOLERANCE)


def follows(packet: Packet, end: float, rate: float) -> bool:
    is_on_time = abs(packet.start - end) * rate <= ON_TIME_SAMPLES
    return is_on_time and (packet.rate == rate or same_rate(packet.rate, rate))


def _reach_s(packet: Packet) -> float:
    """Return how long after a packet's start the next packet of the same run may begin."""
    return packet.end - packet.start + LONGEST_BRIDGE_S


def _is_plausible(packet: Packet, ring: SampleRing | None, now: float) -> bool:
    """Return whether a packet's time stamp can be accepted without a second packet."""
    is_forward = ring is None or (packet.start > ring.end and same_rate(packet.rate, ring.rate))
    return is_forward and packet.start <= now + _CLOCK_TOLERANCE_S


def _known_samples(packet: Packet, ring: SampleRing) -> int:
    """Return how many of the packet's first samples the ring has, or 0 if they differ."""
    first = ring.index(packet.start - ON_TIME_SAMPLES / ring.rate)
    shared = min(ring.count - first, len(packet.samples))
    known = ring.window(first, first + shared)
    held = ~np.isnan(known)
    return (
        shared if held.any() and np.array_equal(known[held], packet.samples[:shared][held]) else 0
    )
