"""Takes the rings that have grown, and gives the hops where something happened."""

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

# Longer packets are scanned in rounds, so that no hop is forgotten before the detector has seen it.
_ROUND_S = 6.0
_NOTABLE_FIELDS = 3


class Attention(NamedTuple):
    """For each ratio, hops are wanted from the first score up and under the second."""

    sharp: tuple[float, float]
    slow: tuple[float, float]


class Scanned(NamedTuple):
    """The new hops of each ratio; None if it had nothing notable."""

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
    """Score a round more of each `grown` ring. Each line of `notable` gets a row that needs the
    detector, and each ratio's first new hop or -1. Gives the lines, and whether samples are left.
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
    """Both spectral ratios of every vertical in `store`, in one pool."""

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
        """Set an owner's attention before taking the next item."""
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
            # A sharp trigger is the more urgent.
            lines = sorted(notable[:count].tolist(), key=lambda line: line[1] < 0) if count else ()
            for row, first, slow_first in lines:
                if owner := pool.owners.get(row):  # An error may have reset its station.
                    hops = spectral_ratio.hops_since(sharp[row], first) if first >= 0 else None
                    slow_hops = (
                        slow_ratio.hops_since(slow[row], slow_first) if slow_first >= 0 else None
                    )
                    yield owner, Scanned(hops, slow_hops)

    def hops_since(self, owner: _Owner, first: int) -> tuple[Hops, int]:
        """Those that are still held, and the number of the next."""
        state = self._pool.tables[0][self._pool.rows[owner]]
        return spectral_ratio.hops_since(state, first), int(state["hops"])

    def watched_s(self, rings: Integers) -> Floats:
        """For how long each of these verticals, without a break, could have shown an onset."""
        return spectral_ratio.watched_s(self._pool.tables[0], self._pool.row_of_ring[rings])

    def is_warm(self, owner: _Owner) -> bool:
        return spectral_ratio.is_warm(self._pool.tables[0][self._pool.rows[owner]])
