"""Single-instruction readers of binary numbers, in either byte order, for Numba kernels.

Every reader takes the data, an offset and whether the number is little-endian. The caller must
check the offset. With Numba's bounds checks on, an offset outside the data raises IndexError.
"""

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from monitor.kernels.compiled import kernel_part

_BYTE_BITS = 8


def _reader(kind: Any) -> Any:
    bits, result = kind.bitwidth, types.float64 if isinstance(kind, types.Float) else types.int64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data, (_, at, is_little) = (
            context.make_array(signature.args[0])(context, builder, values[0]),
            values,
        )
        for offset in (0, bits // _BYTE_BITS - 1) if context.enable_boundscheck else ():
            cgutils.do_boundscheck(context, builder, builder.add(at, at.type(offset)), data.nitems)
        pointer = builder.bitcast(builder.gep(data.data, [at]), ir.IntType(bits).as_pointer())
        native = builder.load(pointer, align=1)
        orders = native, builder.bswap(native)
        number = builder.select(is_little, *(orders if sys.byteorder == "little" else orders[::-1]))
        return context.cast(
            builder, builder.bitcast(number, context.get_value_type(kind)), kind, result
        )

    return intrinsic(
        lambda _, data, at, is_little: (result(data, types.int64, types.boolean), generate)
    )


uint16: Callable[[bytes, int, bool], int] = _reader(types.uint16)
uint32: Callable[[bytes, int, bool], int] = _reader(types.uint32)
int16: Callable[[bytes, int, bool], int] = _reader(types.int16)
int32: Callable[[bytes, int, bool], int] = _reader(types.int32)
int64: Callable[[bytes, int, bool], int] = _reader(types.int64)
float32: Callable[[bytes, int, bool], float] = _reader(types.float32)
float64: Callable[[bytes, int, bool], float] = _reader(types.float64)


@kernel_part
def signed(value: int, bits: int) -> int:
    """Return the lowest `bits` bits of `value`, read as a two's-complement integer."""
    sign = 1 << (bits - 1)
    return ((value & (2 * sign - 1)) ^ sign) - sign
