"""How kernels are compiled, and the array types that they take.

Each is compiled at first use and kept on disk. Numba renews that copy only when the kernel's own
file changes, so a kernel calls no kernel and reads no constant of another file.
"""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Records = NDArray[Any]
"""A structured array: each item has named fields."""

# The coefficients of a second-order section, as SciPy lays them out. These never change, so any
# kernel may read them.
B0, B1, B2, A0, A1, A2 = range(6)
COEFFICIENTS = 6

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Sums may be regrouped and fused. NaN keeps its meaning, because it marks missing samples.
_LIBERTIES = {"arcp", "contract", "reassoc"}


def kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """It keeps the GIL: a thread that let go of it for a microsecond would wait a whole turn."""
    compile_ = numba.njit(cache=True, error_model="numpy", fastmath=_LIBERTIES)
    return cast(Callable[_Arguments, _Result], compile_(function))


def kernel_part(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a function that is called in the inner loop of a kernel, and is copied into it."""
    compile_ = numba.njit(error_model="numpy", fastmath=_LIBERTIES, inline="always")
    return cast(Callable[_Arguments, _Result], compile_(function))
