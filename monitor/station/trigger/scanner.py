"""The scanner, which computes both spectral ratios for all verticals in one kernel.

Most hops are only noise. A vertical's hops are passed on to its detector only if one of them is
notable, meaning that its score lies in a range that the detector has asked for.
"""

from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from monitor.kernels.compiled import Floats, Integers, Records, kernel
from monitor.station.buffers.ring import SampleRing, SampleStore
from monitor.station.buffers.state_pool import StatePool
from monitor.station.trigger import slow_ratio, spectral_ratio
from monitor.station.trigger.slow_ratio import SlowHops
from monitor.station.trigger.spectral_ratio import Hops

_Owner = TypeVar("_Owner")

# The most data scanned on one channel before its detector is called. Only 7.7 s of hops are kept,
# so a longer packet is scanned in several rounds.
_ROUND_S = 6.0
_NOTABLE_FIELDS = 3


class Attention(NamedTuple):
    """The scores that a detector needs to see, for the sharp and for the slow ratio.

    A hop is notable if its score is at least the first number of the pair, or under the second.
    """

    sharp: tuple[float, float]
    slow: tuple[float, float]


class Scanned(NamedTuple):
    """A vertical's new hops of each ratio, or None for a ratio that had no notable hop."""

    sharp: Hops | None
    slow: SlowHops | None


@kernel
def _scan(
    extents: Records,
    grown: Integers,
    row_of_ring: Integers,
    sharp: Records,
    slow: Records,
    room: Floats,
    notable: Integers,
) -> tuple[int, bool]:
    """Score up to one round of new samples on each ring in `grown`.

    For each vertical with a notable hop, fill a line of `notable` with its pool row and each
    ratio's first new hop, or -1 for a ratio with nothing notable. Return the number of lines, and
    whether any samples are left for another round.
    """
    count, has_more = 0, False
    for number in grown:
        row = row_of_ring[number] if number < len(row_of_ring) else -1
        if row >= 0:
            ring, first, slow_first = extents[number], sharp[row].hops, slow[row].hops
            stop = min(ring.count, sharp[row].index + int(_ROUND_S * ring.rate))
            has_more |= stop < ring.count
            notable[count, 0] = row
            notable[count, 1] = first if spectral_ratio.scan(sharp[row], ring, stop, room) else -1
            notable[count, 2] = slow_first if slow_ratio.scan(slow[row], ring, stop) else -1
            count += max(notable[count, 1], notable[count, 2]) >= 0
    return count, has_more


class Scanner(Generic[_Owner]):
    """Computes both spectral ratios of every vertical in `store`, in one pool."""

    def __init__(self, store: SampleStore) -> None:
        self._store, self._pool = store, StatePool[_Owner](spectral_ratio.STATE, slow_ratio.STATE)
        self._notable = np.empty((0, _NOTABLE_FIELDS), np.int64)
        self._room = np.empty(spectral_ratio.FIT_SAMPLES)
        self._passed: dict[_Owner, Floats] = {}

    def add(self, owner: _Owner, ring: SampleRing) -> None:
        sharp, self._passed[owner] = spectral_ratio.initial_state(ring.start, ring.rate)
        self._pool.add(owner, [ring.number], sharp, slow_ratio.initial_state(ring.start, ring.rate))
        if len(self._notable) < (size := len(self._pool.tables[0])):
            self._notable = np.empty((size, _NOTABLE_FIELDS), np.int64)

    def discard(self, owner: _Owner) -> None:
        self._pool.discard(owner)
        self._passed.pop(owner, None)

    def set_attention(self, owner: _Owner, attention: Attention) -> None:
        row = self._pool.rows[owner]
        for table, bounds in zip(self._pool.tables, attention, strict=True):
            state = table[row]
            state["attention"], state["rearm"] = bounds

    def scan(self, grown: Integers) -> Iterator[tuple[_Owner, Scanned]]:
        """Scan the rings that have new samples, and yield the new hops of each notable owner.

        The caller must update that owner's attention before taking the next item.
        """
        pool, has_more = self._pool, True
        while has_more:
            (sharp, slow), notable = pool.tables, self._notable
            arguments = (
                self._store.extents,
                grown,
                pool.row_of_ring,
                sharp,
                slow,
                self._room,
                notable,
            )
            count, has_more = _scan(*arguments)
            # Verticals with a notable sharp score go first, because a sharp trigger is more urgent.
            lines = sorted(notable[:count].tolist(), key=lambda line: line[1] < 0) if count else ()
            for row, first, slow_first in lines:
                if owner := pool.owners.get(row):  # An error may have reset its station.
                    hops = spectral_ratio.hops_since(sharp[row], first) if first >= 0 else None
                    slow_hops = (
                        slow_ratio.hops_since(slow[row], slow_first) if slow_first >= 0 else None
                    )
                    yield owner, Scanned(hops, slow_hops)

    def hops_since(self, owner: _Owner, first: int) -> tuple[Hops, int]:
        """Return the sharp ratio's held hops from `first` on, and the next hop's number."""
        state = self._pool.tables[0][self._pool.rows[owner]]
        return spectral_ratio.hops_since(state, first), int(state["hops"])

    def newest_hops(self, owner: _Owner, count: int) -> Hops:
        state = self._pool.tables[0][self._pool.rows[owner]]
        return spectral_ratio.hops_since(state, int(state["hops"]) - count)

    def watched_s(self, rings: Integers) -> Floats:
        """Return for how long each of these verticals has been able to trigger without a break."""
        return spectral_ratio.watched_s(self._pool.tables[0], self._pool.row_of_ring[rings])

    def is_warm(self, owner: _Owner) -> bool:
        return spectral_ratio.is_warm(self._pool.tables[0][self._pool.rows[owner]])
