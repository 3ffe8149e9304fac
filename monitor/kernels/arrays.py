"""The tables in which kernels keep their state: how they grow, and where they lie in memory."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A vector that straddles two of the processor's cache lines takes twice as long to read.
_LINE_BYTES = 64
# A `GrowingTable` grows by this share of its size, which is the most that it holds unused.
_GROWTH_SHARE = 1 / 32
# From this size on NumPy asks for huge pages, which are quicker to address.
_HUGE_BYTES = 4 * 2**20


def address_of(array: NDArray[Any]) -> int:
    address: int = array.__array_interface__["data"][0]
    return address


def row_type(*fields: tuple[Any, ...]) -> np.dtype:
    """For rows that each begin on a cache line. Name the fields of lanes first."""
    size = np.dtype(list(fields)).itemsize
    return np.dtype([*fields, ("padding", "u1", -size % _LINE_BYTES or _LINE_BYTES)])


def zeroed(size: int, dtype: np.dtype) -> NDArray[Any]:
    """It begins on a cache line."""
    space = np.zeros(size * dtype.itemsize + _LINE_BYTES, np.uint8)
    first = -address_of(space) % _LINE_BYTES
    return space[first : first + size * dtype.itemsize].view(dtype)


def has_room(size_bytes: int) -> bool:
    """Return whether the process could allocate that much more. No page of it is touched."""
    try:
        np.empty(size_bytes, np.uint8)
    except MemoryError:
        return False
    return True


def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """A copy that begins on a cache line."""
    copy = zeroed(array.size, array.dtype).reshape(array.shape)
    copy[:] = array
    return copy


def copied(table: NDArray[Any]) -> NDArray[Any]:
    """Of a contiguous table. NumPy would copy its fields one by one, and take far longer."""
    return np.frombuffer(bytearray(table), table.dtype)


def enlarged(table: NDArray[Any], size: int, fill: int = 0) -> NDArray[Any]:
    """The table itself if it has that many rows, and otherwise a copy of about twice its length."""
    if size <= len(table):
        return table
    larger = zeroed(max(size, 2 * len(table)), table.dtype)
    larger[: len(table)] = table
    if fill:
        larger[len(table) :] = fill
    return larger


class GrowingTable:
    """A table of large `rows`, which begin as zeros and grow without being copied.

    The system extends the table's own mapping, so growth takes no time and no second copy, and its
    steps can be small. It is copied only where that fails, as it does while a view of it is held.
    """

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self._space = dtype, _mapping(mmap.PAGESIZE)
        self._view()

    def extend(self, size: int) -> None:
        """Make room for that many rows, or raise MemoryError and leave the table as it was."""
        if size <= len(self.rows):
            return
        size_bytes = (size + int(size * _GROWTH_SHARE)) * self._dtype.itemsize
        del self.rows
        try:
            self._space.resize(size_bytes)
        except (BufferError, OSError, SystemError):
            larger = _mapping(size_bytes)
            larger.write(self._space)
            self._space = larger
        finally:
            self._view()

    def _view(self) -> None:
        if len(self._space) >= _HUGE_BYTES:
            with suppress(AttributeError, OSError):  # Not every system has them.
                self._space.madvise(mmap.MADV_HUGEPAGE)
        size = len(self._space) // self._dtype.itemsize
        self.rows: NDArray[Any] = np.frombuffer(self._space, self._dtype, size)


def _mapping(size_bytes: int) -> mmap.mmap:
    try:
        return mmap.mmap(-1, size_bytes, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"no room for a table of {size_bytes} bytes") from error
