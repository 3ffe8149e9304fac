"""Put one channel's packets in order: gaps, overlaps, repeats, disorder and clock steps.

A packet that does not follow the last one is held until the next shows what it was. If the next
continues it, the channel has moved there. If the next continues the old line, it was a stray.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import Literal, Protocol

import numpy as np

from monitor.packet import Packet
from monitor.station.limits import LONGEST_BRIDGE_S
from monitor.station.samples import SampleRing

Fault = Literal[
    "gap",
    "overlap",
    "repeat",
    "out-of-order",
    "stray",
    "time-step",
    "rate-change",
    "impossible-value",
]


_REORDER_WAIT_S = 1.0
_CLOCK_TOLERANCE_S = 10.0


class Receiver(Protocol):
    def restart(self, ring: SampleRing) -> None:
        """The samples so far have ended, and new ones go into this ring."""

    def advance(self) -> None:
        """The ring has grown."""


class Continuity:
    def __init__(self, receiver: Receiver, count: Callable[[Fault], None]) -> None:
        self.ring: SampleRing | None = None
        self.held: Packet | None = None
        self._receiver, self._count = receiver, count
        self.missed_s = self._held_at = 0.0
        self._gaps: deque[tuple[float, float]] = deque(maxlen=4)

    def receive(self, packet: Packet, now: float) -> None:
        ring = self.ring
        if ring is not None and _follows(packet, ring.end, ring.rate):
            self._append(packet)
            if self.held is not None:
                self._settle_held()
            return
        held = self.held
        if held is not None and _follows(packet, held.end, held.rate):
            self._release()
            self._append(packet)
            return
        if ring is not None and packet.start < ring.end and self._take_old(packet, ring):
            return
        if held is not None and self._is_plausible(held, now) and held.end <= packet.start:
            self._release()
        elif held is not None:
            self._count("repeat" if held.start == packet.start else "stray")
        self.held, self._held_at = packet, now
        if self._is_plausible(packet, now) and not self._may_be_early(packet):
            self._release()

    def tick(self, now: float) -> None:
        """Stop waiting for the packet that would have filled a gap."""
        held = self.held
        if (
            held
            and now - self._held_at > _REORDER_WAIT_S
            and self._is_plausible(held, self._held_at)
        ):
            self._release()

    def start_anew(self) -> SampleRing:
        """Go on in an empty ring."""
        assert self.ring is not None
        self.ring = SampleRing(self.ring.end, self.ring.rate)
        return self.ring

    def _is_plausible(self, packet: Packet, now: float) -> bool:
        """Whether it can be believed with no second packet to bear it out."""
        ring = self.ring
        forward = ring is None or (packet.start > ring.end and _same_rate(packet.rate, ring.rate))
        return forward and packet.start <= now + _CLOCK_TOLERANCE_S

    def _may_be_early(self, packet: Packet) -> bool:
        return self.ring is not None and packet.start - self.ring.end < LONGEST_BRIDGE_S

    def _settle_held(self) -> None:
        assert self.ring is not None and self.held is not None
        held, ring = self.held, self.ring
        if _follows(held, ring.end, ring.rate):
            self._count("out-of-order")
            self.held = None
            self._append(held)
        elif not (
            _same_rate(held.rate, ring.rate) and 0 < held.start - ring.end < LONGEST_BRIDGE_S
        ):
            self._count("stray")
            self.held = None

    def _take_old(self, packet: Packet, ring: SampleRing) -> bool:
        """Deal with a packet that begins in the past, unless it may be a step of the clock."""
        if not _same_rate(packet.rate, ring.rate):
            return False
        slack = 0.5 / ring.rate
        if any(start - slack < packet.start < end - slack for start, end in self._gaps):
            self._count("out-of-order")
            return True
        first = ring.index(packet.start - slack)
        shared = min(ring.count - first, len(packet.samples))
        known = ring.window(first, first + shared)
        held = ~np.isnan(known)
        if not held.any() or not np.array_equal(known[held], packet.samples[:shared][held]):
            return False
        self._count("repeat" if shared == len(packet.samples) else "overlap")
        if shared < len(packet.samples):
            self._append(packet.part(shared))
        return True

    def _release(self) -> None:
        assert self.held is not None
        packet, self.held, ring = self.held, None, self.ring
        if ring is not None:
            gap_s = packet.start - ring.end
            if not _same_rate(packet.rate, ring.rate):
                self._count("rate-change")
            else:
                self._count("gap" if gap_s > 0 else "time-step")
                self.missed_s += max(gap_s, 0)
                if 0 < gap_s <= LONGEST_BRIDGE_S:
                    self._gaps.append((ring.end, packet.start))
                    ring.skip(round(gap_s * ring.rate))
                    self._receiver.advance()
                    self._append(packet)
                    return
        self._gaps.clear()
        self.ring = SampleRing(packet.start, packet.rate)
        self._receiver.restart(self.ring)
        self._append(packet)

    def _append(self, packet: Packet) -> None:
        assert self.ring is not None
        if self.ring.append(packet):
            self._count("impossible-value")
        self._receiver.advance()


def _same_rate(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-3)


def _follows(packet: Packet, end: float, rate: float) -> bool:
    is_on_time = -0.5 <= (packet.start - end) * rate <= 0.5
    return is_on_time and (packet.rate == rate or _same_rate(packet.rate, rate))
