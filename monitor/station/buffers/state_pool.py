"""State that many channels or sensors keep in shared arrays, so that one call serves them all."""

from collections.abc import Iterable
from typing import Generic, TypeVar

import numpy as np

from monitor.kernels.arrays import GrowingTable, enlarged
from monitor.kernels.compiled import Integers, Records

_Owner = TypeVar("_Owner")


class StatePool(Generic[_Owner]):
    """One table for each of `types`, in which each owner has the same row.

    A row carries its own filters, so any mix of sample rates shares a pool. `row_of_ring` gives the
    row that reads a ring, or -1. `add` may replace the arrays, so none is kept across it.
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
        """Its row begins as `states` in the first tables, and as zeros in the others."""
        self._extend(len(self.owners) + 1)
        row = self._free.pop() if self._free else len(self.owners)
        for number, table in enumerate(self.tables):
            table[row] = states[number][0] if number < len(states) else np.zeros((), table.dtype)
        self.owners[row], self.rows[owner], self._rings[row] = owner, row, []
        self.connect(owner, rings)

    def _extend(self, size: int) -> None:
        self.tables = []  # A table is copied if it is in use while it grows.
        try:
            for table in self._tables:
                table.extend(size)
        finally:
            self.tables = [table.rows for table in self._tables]

    def connect(self, owner: _Owner, rings: Iterable[int]) -> None:
        """From now on it reads these rings and no others."""
        row = self.rows[owner]
        self.row_of_ring[self._rings[row]] = -1
        self._rings[row] = numbers = list(rings)
        self.row_of_ring = enlarged(self.row_of_ring, max(numbers, default=0) + 1, fill=-1)
        self.row_of_ring[numbers] = row

    def rows_of(self, rings: Integers) -> Integers:
        """The row that reads each, or -1."""
        self.row_of_ring = enlarged(self.row_of_ring, int(rings.max(initial=0)) + 1, fill=-1)
        return self.row_of_ring[rings]

    def discard(self, owner: _Owner) -> None:
        if owner in self.rows:
            self.connect(owner, ())
            row = self.rows.pop(owner)
            del self.owners[row], self._rings[row]
            self._free.append(row)
