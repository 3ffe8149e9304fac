"""The one way that kernels are compiled, and the array types that they take."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile at first use, keep the code on disk, and release the GIL while it runs.

    Numba renews its cache only when the kernel's own file changes, so a kernel calls no kernel
    and reads no constant of another file.
    """
    compile_ = numba.njit(cache=True, nogil=True, error_model="numpy")
    return cast(Callable[_Arguments, _Result], compile_(function))
