"""Allocation of the tables in which kernels keep their state: cache-line alignment and growth."""

import mmap
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The size of a processor cache line. A vector that straddles two lines takes twice as long to read.
_LINE_BYTES = 64
# The spare room that a `GrowingTable` adds when it grows, as a share of the size asked for.
_GROWTH_SHARE = 1 / 32
# The size from which a table asks for huge pages, as NumPy does. They are quicker to address.
_HUGE_BYTES = 4 * 2**20


def address_of(array: NDArray[Any]) -> int:
    address: int = array.__array_interface__["data"][0]
    return address


def row_type(*fields: tuple[Any, ...]) -> np.dtype:
    """Return a structured dtype, padded so that each row begins on a cache line.

    List the fields that hold SIMD vectors first, so that they are aligned too.
    """
    size = np.dtype(list(fields)).itemsize
    return np.dtype([*fields, ("padding", "u1", -size % _LINE_BYTES or _LINE_BYTES)])


def zeroed(size: int, dtype: np.dtype) -> NDArray[Any]:
    """Return an array of zeros that begins on a cache line."""
    space = np.zeros(size * dtype.itemsize + _LINE_BYTES, np.uint8)
    first = -address_of(space) % _LINE_BYTES
    return space[first : first + size * dtype.itemsize].view(dtype)


def has_room(size_bytes: int) -> bool:
    """Return whether the process could allocate `size_bytes` more, without touching the memory."""
    try:
        np.empty(size_bytes, np.uint8)
    except MemoryError:
        return False
    return True


def aligned(array: NDArray[Any]) -> NDArray[Any]:
    """Return a copy of an array, placed so that the copy begins on a cache line."""
    copy = zeroed(array.size, array.dtype).reshape(array.shape)
    copy[:] = array
    return copy


def copied(table: NDArray[Any]) -> NDArray[Any]:
    """Return a bytewise copy of a contiguous table, far faster than NumPy's field-by-field copy."""
    return np.frombuffer(bytearray(table), table.dtype)


def enlarged(table: NDArray[Any], size: int, fill: int = 0) -> NDArray[Any]:
    """Return a table of at least `size` rows: `table` itself, or a copy at least twice as long.

    New rows are set to `fill`.
    """
    if size <= len(table):
        return table
    larger = zeroed(max(size, 2 * len(table)), table.dtype)
    larger[: len(table)] = table
    if fill:
        larger[len(table) :] = fill
    return larger


class GrowingTable:
    """A table of large `rows`, which begin as zeros and grow without being copied.

    The table has its own memory mapping, which the operating system extends. Growth is therefore
    fast, needs no second copy, and can come in small steps. The table is copied only if the mapping
    cannot be extended, for example while a view of `rows` is held.
    """

    def __init__(self, dtype: np.dtype) -> None:
        self._dtype, self._space = dtype, _mapping(mmap.PAGESIZE)
        self._view()

    def extend(self, size: int) -> None:
        """Make room for `size` rows, or raise MemoryError and leave the table as it was."""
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
            with suppress(AttributeError, OSError):  # Not every system has huge pages.
                self._space.madvise(mmap.MADV_HUGEPAGE)
        size = len(self._space) // self._dtype.itemsize
        self.rows: NDArray[Any] = np.frombuffer(self._space, self._dtype, size)


def _mapping(size_bytes: int) -> mmap.mmap:
    try:
        return mmap.mmap(-1, size_bytes, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"no room for a table of {size_bytes} bytes") from error
