"""Access to the rings from kernels, through a table of extents.

An extent is the row that describes one ring: its address, size, sample count and timing. Each ring
is a separate array, because its length depends on the sample rate and the packet length. Counts
take four bytes each, and floats eight.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from monitor.kernels.arrays import address_of
from monitor.kernels.compiled import Floats, Records, kernel_part

# Marks a missing sample in a ring of counts. It lies outside the range of valid counts.
MISSING = -(2**31)
# Larger samples are impossible, and are stored as missing. Digitisers fill gaps with the extremes
# of the 32-bit range, which no real signal reaches.
LARGEST_COUNT, LARGEST_FLOAT = 2.0**31 - 2, 1e15

EXTENT = np.dtype(
    [
        # `count` is the index of the next sample, `lap` is the index of the sample at the start of
        # the array, and `reach` is how many samples back the stage may read.
        *((name, "i8") for name in ("count", "lap", "reach", "size", "address", "is_float")),
        # `origin` is the time of index 0, as implied by the newest time stamp.
        *((name, "f8") for name in ("origin", "rate")),
    ]
)

_Item = TypeVar("_Item", bound=np.generic)


def _array_at(_: Any, address: Any, size: Any, item: Any) -> Any:
    kind = types.Array(item.instance_type, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, item_type = (
            context.make_array(kind)(context, builder),
            context.get_data_type(kind.dtype),
        )
        step = context.get_constant(types.intp, context.get_abi_sizeof(item_type))
        data = builder.inttoptr(values[0], item_type.as_pointer())
        context.populate_array(
            array, data=data, shape=[values[1]], strides=[step], itemsize=step, meminfo=None
        )
        return array._getvalue()

    return kind(types.int64, types.int64, item), generate


array_at: Callable[[int, int, type[_Item]], NDArray[_Item]] = intrinsic(_array_at)
"""In a kernel, return the array of that size and type at an address. Its owner keeps it alive."""


@kernel_part
def sample(ring: Any, index: int, reach: int) -> float:
    """Return the sample at an index, or NaN if it is missing or not among the last `reach`.

    `reach` must not exceed the ring's size.
    """
    if index < 0 or not ring.count - reach <= index < ring.count:
        return np.nan
    place = np.uint64(index - ring.lap + (ring.size if index < ring.lap else 0))
    if ring.is_float:
        return float(array_at(ring.address, ring.size, np.float64)[place])
    count = array_at(ring.address, ring.size, np.int32)[place]
    return np.nan if count == MISSING else float(count)


@kernel_part
def append(ring: Any, values: Floats, first: int, count: int, largest: float) -> int:
    """Append `count` values from index `first`, and return how many were impossible.

    A value is impossible if it is NaN or its size exceeds `largest`. It is stored as missing.
    """
    floats = array_at(ring.address, ring.size if ring.is_float else 0, np.float64)
    counts = array_at(ring.address, 0 if ring.is_float else ring.size, np.int32)
    impossible, place = 0, ring.count - ring.lap
    for i in range(first, first + count):
        value = values[np.uint64(i)]
        is_possible = abs(value) <= largest
        impossible += not is_possible
        if len(floats):
            floats[np.uint64(place)] = value if is_possible else np.nan
        else:
            counts[np.uint64(place)] = value if is_possible else MISSING
        place = place + 1 if place + 1 < len(floats) + len(counts) else 0
    ring.count += count
    ring.lap = ring.count - place
    return impossible


def whole_rings(rows: Floats, rate: float) -> Records:
    """Return extents that present the rows of an array as rings with a common start.

    Each row must be contiguous, and the caller must keep the array alive while the extents are in
    use.
    """
    length, first = rows.shape[1], address_of(rows)
    addresses = (first + row * rows.strides[0] for row in range(len(rows)))
    return np.array([(length, 0, length, length, at, True, 0.0, rate) for at in addresses], EXTENT)
