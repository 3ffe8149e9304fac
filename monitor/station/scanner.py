"""Takes the rings that have grown, and gives the hops where something happened."""

from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from monitor.compiled import Integers
from monitor.station import ratios, slow_ratio
from monitor.station.pool import Pool
from monitor.station.ratios import Hops
from monitor.station.samples import SampleRing, SampleStore
from monitor.station.slow_ratio import SlowHops

_Owner = TypeVar("_Owner")

# Longer packets are scanned in rounds, so that no hop is forgotten before the detector has seen it.
_ROUND_S = 6.0


class Attention(NamedTuple):
    """For each ratio, hops are wanted from the first score up and under the second."""

    sharp: tuple[float, float]
    slow: tuple[float, float]


class Scanned(NamedTuple):
    """The new hops of each ratio; None if it had nothing notable."""

    sharp: Hops | None
    slow: SlowHops | None


class Scanner(Generic[_Owner]):
    """Both spectral ratios of every vertical in `store`, in one pool."""

    def __init__(self, store: SampleStore) -> None:
        self._store, self._pool = store, Pool[_Owner](ratios.STATE, slow_ratio.STATE)
        self._notable = np.empty((0, 2), np.int64)

    def add(self, owner: _Owner, ring: SampleRing) -> None:
        states = (module.initial_state(ring.start, ring.rate) for module in (ratios, slow_ratio))
        self._pool.add(owner, [ring.number], *states)
        if len(self._notable) < (size := len(self._pool.tables[0])):
            self._notable = np.empty((size, 2), np.int64)

    def discard(self, owner: _Owner) -> None:
        self._pool.discard(owner)

    def set_attention(self, owner: _Owner, attention: Attention) -> None:
        row = self._pool.rows[owner]
        for table, bounds in zip(self._pool.tables, attention, strict=True):
            state = table[row]
            state["attention"], state["rearm"] = bounds

    def scan(self, grown: Integers) -> Iterator[tuple[_Owner, Scanned]]:
        """Set an owner's attention before taking the next item."""
        pool, store, has_more = self._pool, self._store, True
        while has_more:
            (sharp, slow), notable = pool.tables, self._notable
            arguments = store.rings, store.extents, grown, pool.row_of_ring
            count = slow_ratio.scan_pool(*arguments, slow, _ROUND_S, notable)
            slow_firsts = dict(notable[:count].tolist()) if count else {}
            count, has_more = ratios.scan_pool(*arguments, sharp, _ROUND_S, notable)
            firsts = dict(notable[:count].tolist()) if count else {}
            for row in firsts | slow_firsts:
                if owner := pool.owners.get(row):  # An error may have reset its station.
                    hops = ratios.hops_since(sharp[row], firsts[row]) if row in firsts else None
                    first = slow_firsts.get(row)
                    slow_hops = None if first is None else slow_ratio.hops_since(slow[row], first)
                    yield owner, Scanned(hops, slow_hops)

    def hops_since(self, owner: _Owner, first: int) -> tuple[Hops, int]:
        """Those that are still held, and the number of the next."""
        state = self._pool.tables[0][self._pool.rows[owner]]
        return ratios.hops_since(state, first), int(state["hops"])

    def watched_s(self) -> dict[_Owner, float]:
        """For how long each vertical, without a break, could have shown an onset."""
        seconds = ratios.watched_s(self._pool.tables[0]).tolist()
        return {owner: seconds[row] for owner, row in self._pool.rows.items()}

    def is_warm(self, owner: _Owner) -> bool:
        return ratios.is_warm(self._pool.tables[0][self._pool.rows[owner]])
