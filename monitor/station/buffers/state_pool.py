"""Pools: the state of many channels or sensors in shared arrays, which one kernel call advances."""

from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np

from monitor.kernels.arrays import GrowingTable, enlarged
from monitor.kernels.compiled import Integers, Records

_Owner = TypeVar("_Owner")


class StatePool(Generic[_Owner]):
    """One table for each of `types`. Each owner, a channel or a sensor, has the same row in all.

    A row carries its own filter coefficients, so any mix of sample rates can share a pool.
    `row_of_ring` maps a ring's number to the row that reads it, or to -1. `add` may replace the
    arrays, so do not keep a reference to one across that call.
    """

    def __init__(self, *types: np.dtype) -> None:
        self._tables = [GrowingTable(dtype) for dtype in types]
        self.tables = [table.rows for table in self._tables]
        self.row_of_ring = np.full(1, -1)
        self.owners: dict[int, _Owner] = {}
        self.rows: dict[_Owner, int] = {}
        self._free: list[int] = []
        self._rings: dict[int, list[int]] = {}

    def add(self, owner: _Owner, rings: Iterable[int], *states: Records) -> None:
        """Give an owner a row, set to `states` in the first tables and to zeros in the others."""
        self._extend(len(self.owners) + 1)
        row = self._free.pop() if self._free else len(self.owners)
        for number, table in enumerate(self.tables):
            table[row] = states[number][0] if number < len(states) else np.zeros((), table.dtype)
        self.owners[row], self.rows[owner], self._rings[row] = owner, row, []
        self.connect(owner, rings)

    def _extend(self, size: int) -> None:
        self.tables = []  # Drop these references, or a table would be copied as it grows.
        try:
            for table in self._tables:
                table.extend(size)
        finally:
            self.tables = [table.rows for table in self._tables]

    def connect(self, owner: _Owner, rings: Iterable[int]) -> None:
        """Set the rings that the owner's row reads, in place of any that it read before."""
        row = self.rows[owner]
        self.row_of_ring[self._rings[row]] = -1
        self._rings[row] = numbers = list(rings)
        self.row_of_ring = enlarged(self.row_of_ring, max(numbers, default=0) + 1, fill=-1)
        self.row_of_ring[numbers] = row

    def rows_of(self, rings: Integers) -> Integers:
        """Return the row that reads each ring, or -1 where there is none."""
        self.row_of_ring = enlarged(self.row_of_ring, int(rings.max(initial=0)) + 1, fill=-1)
        return self.row_of_ring[rings]

    def discard(self, owner: _Owner) -> None:
        if owner in self.rows:
            self.connect(owner, ())
            row = self.rows.pop(owner)
            del self.owners[row], self._rings[row]
            self._free.append(row)
