"""The tables in which kernels keep their state: how they grow, and where they lie in memory."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# A vector that straddles two of the processor's cache lines takes twice as long to read.
_LINE_BYTES = 64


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
