"""An eight-lane SIMD vector type for Numba kernels.

Each operation on a vector compiles to vector instructions. Numba vectorises by itself only long and
simple loops, which a filter bank does not have. The functions here work only inside kernels. `load`
and `store` treat a contiguous float32 or float64 array as consecutive rows of `LANES` numbers.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, Protocol

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 8


class Lanes(Protocol):
    """A vector of `LANES` float64 numbers. A scalar operand is applied to every lane."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __getitem__(self, lane: int) -> float: ...


_VECTOR, _BITS = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(64), LANES)
_INDEX = ir.IntType(32)
_FUSED = ["contract"]
_FRACTION_BITS, _SQRT_HALF_BITS = 52, 0x3FE6A09E667F3BCD
# The number of terms in the logarithm's series, which is enough for double precision.
_LOG_TERMS = 10


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_TYPE = _LanesType("Lanes")


def repeated(builder: Any, value: Any, count: int) -> Any:
    """Emit the LLVM instructions for a vector that has `value` in each of `count` lanes."""
    vector = builder.insert_element(ir.VectorType(value.type, count)(None), value, _INDEX(0))
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, count)(None))


def _operands(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    return [
        value
        if kind == _TYPE
        else repeated(builder, context.cast(builder, value, kind, types.float64), LANES)
        for kind, value in zip(signature.args, values, strict=True)
    ]


def _of_lanes(result: Any, emit: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    """Return the signature and the code generator that Numba needs for an intrinsic.

    `emit` is called with the LLVM builder, and with each argument as a vector.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_operands(context, builder, signature, values))

    return result(*kinds), generate


def _define(operation: Any, instruction: str) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = _operands(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=_FUSED)

    type_callable(operation)(lambda _: lambda one, other: _TYPE if one == _TYPE else None)
    for other in (_LanesType, types.Number):
        lower_builtin(operation, _LanesType, other)(generate)


for _name, _instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)
type_callable(operator.getitem)(lambda _: lambda of, lane: types.float64 if of == _TYPE else None)
lower_builtin(operator.getitem, _LanesType, types.Integer)(
    lambda context, builder, signature, values: builder.extract_element(*values)
)


def _row_pointer(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    if context.enable_boundscheck:
        rows = builder.sdiv(array.nitems, array.nitems.type(LANES))
        cgutils.do_boundscheck(context, builder, values[1], rows)
    row_type = ir.VectorType(context.get_data_type(signature.args[0].dtype), LANES)
    return builder.gep(builder.bitcast(array.data, row_type.as_pointer()), [values[1]])


def _load(_: Any, array: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = builder.load(_row_pointer(context, builder, signature, values), align=1)
        return vector if vector.type == _VECTOR else builder.fpext(vector, _VECTOR)

    return (_TYPE(array, types.int64), generate) if array.layout == "C" else None


def _store(_: Any, array: Any, row: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, vector = _row_pointer(context, builder, signature, values), values[2]
        if value != _TYPE:
            vector = repeated(builder, context.cast(builder, vector, value, types.float64), LANES)
        if array.dtype != types.float64:
            vector = builder.fptrunc(vector, ir.VectorType(ir.FloatType(), LANES))
        builder.store(vector, pointer, align=1)

    return (types.void(array, types.int64, value), generate) if array.layout == "C" else None


def _shuffled(builder: Any, one: Any, other: Any, places: list[int]) -> Any:
    return builder.shuffle_vector(one, other, ir.VectorType(_INDEX, LANES)(places))


def _emit_total(builder: Any, vector: Any) -> Any:
    step = LANES
    while step := step // 2:
        others = _shuffled(builder, vector, vector, [lane ^ step for lane in range(LANES)])
        vector = builder.fadd(vector, others)
    return builder.extract_element(vector, _INDEX(0))


def _emit_log(builder: Any, vector: Any) -> Any:
    """Emit the natural logarithm of each lane.

    A number is written as m 2^e with m near 1. Then log m = 2 (s + s^3/3 + ...), where
    s = (m - 1)/(m + 1).
    """
    bits, width = builder.bitcast(vector, _BITS), _BITS(_FRACTION_BITS)
    exponent = builder.ashr(builder.sub(bits, _BITS(_SQRT_HALF_BITS)), width)
    near_one = builder.bitcast(builder.sub(bits, builder.shl(exponent, width)), _VECTOR)
    s = builder.fdiv(builder.fsub(near_one, _VECTOR(1.0)), builder.fadd(near_one, _VECTOR(1.0)))

    def plus_product(addend: Any, one: Any, other: Any) -> Any:
        return builder.fadd(builder.fmul(one, other, flags=_FUSED), addend, flags=_FUSED)

    # Combine the terms in pairs (Estrin's scheme), so that few instructions wait for each other.
    terms, power = [_VECTOR(2 / (2 * n + 1)) for n in range(_LOG_TERMS)], builder.fmul(s, s)
    while len(terms) > 1:
        pairs = [terms[n : n + 2] for n in range(0, len(terms), 2)]
        terms = [plus_product(low, high[0], power) if high else low for low, *high in pairs]
        power = builder.fmul(power, power)
    octaves = builder.sitofp(builder.trunc(exponent, ir.VectorType(_INDEX, LANES)), _VECTOR)
    return plus_product(builder.fmul(octaves, _VECTOR(math.log(2))), s, terms[0])


def _emit_above(builder: Any, one: Any, other: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", one, other), then, otherwise)


load: Callable[[NDArray[Any], int], Lanes] = intrinsic(_load)
store: Callable[[NDArray[Any], int, Lanes | float], None] = intrinsic(_store)

every_lane: Callable[[float], Lanes] = intrinsic(
    lambda _, value: _of_lanes(_TYPE, lambda builder, vector: vector, value)
)
total: Callable[[Lanes], float] = intrinsic(
    lambda _, value: _of_lanes(types.float64, _emit_total, value)
)
log: Callable[[Lanes], Lanes] = intrinsic(lambda _, value: _of_lanes(_TYPE, _emit_log, value))
"""Return the natural logarithm of each lane. For 0 the result is about -709, not infinite."""

where_above: Callable[[Lanes, Lanes | float, Lanes | float, Lanes | float], Lanes] = intrinsic(
    lambda _, one, other, then, otherwise: _of_lanes(
        _TYPE, _emit_above, one, other, then, otherwise
    )
)
"""Return `then` in the lanes where `one` is greater than `other`, and `otherwise` in the rest."""

larger: Callable[[Lanes, Lanes | float], Lanes] = intrinsic(
    lambda _, one, other: _of_lanes(
        _TYPE, lambda builder, a, b: _emit_above(builder, b, a, b, a), one, other
    )
)
smaller: Callable[[Lanes, Lanes | float], Lanes] = intrinsic(
    lambda _, one, other: _of_lanes(
        _TYPE, lambda builder, a, b: _emit_above(builder, a, b, b, a), one, other
    )
)
size: Callable[[Lanes], Lanes] = intrinsic(
    lambda _, value: _of_lanes(
        _TYPE, lambda builder, a: _emit_above(builder, a, _VECTOR(0.0), a, builder.fneg(a)), value
    )
)
"""Return the absolute value of each lane."""

shifted: Callable[[Lanes, Lanes | float], Lanes] = intrinsic(
    lambda _, lanes, before: _of_lanes(
        _TYPE,
        lambda builder, a, b: _shuffled(builder, a, b, [2 * LANES - 1, *range(LANES - 1)]),
        lanes,
        before,
    )
)
"""Return `lanes` moved up by one lane, with the last lane of `before` in the first place."""
