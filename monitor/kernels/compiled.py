"""Decorators that compile kernels with Numba and cache them on disk, and the kernels' array types.

An ordinary kernel allocates no memory, so it needs no reference counting and is quick to call. A
kernel holds the GIL, because a thread that released it for a microsecond could wait a whole switch
interval to get it back.
"""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np
from numba import types
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Records = NDArray[Any]
"""A structured array: each item has named fields."""

# The indices of the coefficients in a filter's second-order section, as SciPy lays them out.
B0, B1, B2, A0, A1, A2 = range(6)
COEFFICIENTS = 6

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_PART = {"forceinline": True, "no_cpython_wrapper": True}
# Fast-math flags: the compiler may regroup sums, fuse multiplications with additions, and divide by
# using reciprocals. It may not assume that NaN is absent, because NaN marks missing samples.
_LIBERTIES = {"fastmath": {"arcp", "contract", "reassoc"}}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (monitor[.\w]*) import (.*)", re.MULTILINE)


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """Return a digest of a module's file, and the names of the onsetd modules it may import."""
    if not (path := _ROOT.joinpath(*module.split(".")).with_suffix(".py")).is_file():
        return b"", []
    text, imported = path.read_bytes(), []
    for origin, names in _IMPORT.findall(text):
        imported += [origin, *(origin + b"." + name for name in names.split(b", "))]
    return hashlib.sha256(text).digest(), [name.decode() for name in imported]


def sources_digest(module: str) -> str:
    """Return a digest of a module and of every onsetd module that it imports, even indirectly."""
    reached = [module]
    for name in reached:
        reached += [other for other in _source(name)[1] if other not in reached]
    return hashlib.sha256(b"".join(_source(name)[0] for name in reached)).hexdigest()


@dataclass
class Hooks:
    """Callbacks for the first start, when the kernels are not yet cached.

    `on_first_miss` is called once, when a kernel is first found missing from the cache, and may
    fill the cache. `on_ready` is called with the name of each kernel that has been loaded or
    compiled.
    """

    on_first_miss: Callable[[], None] | None = None
    on_ready: Callable[[str], None] = lambda name: None
    kernel_count: int = 0


hooks = Hooks()


class _Cache(FunctionCache):
    """A kernel cache that is also invalidated by a change to an imported module.

    Numba checks only a kernel's own file, although kernel parts and constants from other files are
    compiled into the kernel.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a cached kernel without loading Numba's compiler, which takes time and 25 MB."""
        rtsys.initialize(context)
        loaded = self._load_overload(signature, context)
        if loaded is None and (compile_all := hooks.on_first_miss):
            hooks.on_first_miss = None
            compile_all()
            loaded = self._load_overload(signature, context)
        if loaded is not None:
            hooks.on_ready(self._impl.filename_base)
        return loaded

    def save_overload(self, signature: Any, result: Any) -> None:
        super().save_overload(signature, result)
        hooks.on_ready(self._impl.filename_base)

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return *super()._index_key(signature, codegen), sources_digest(self._py_func.__module__)


class Kernel(CPUDispatcher):
    """A function that is compiled at its first use, once for each set of argument types."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Treat constant arguments as plain types, or Numba would recompile for each value."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


def _compiled(
    function: Callable[_Arguments, _Result], **options: object
) -> Callable[_Arguments, _Result]:
    dispatcher = Kernel(function, targetoptions=_OPTIONS | options)
    if "forceinline" not in options:
        dispatcher._cache = _Cache(function)
        hooks.kernel_count += 1
    return cast(Callable[_Arguments, _Result], dispatcher)


def kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    return _compiled(function, **_LIBERTIES)


def exact_kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile a kernel without fast-math, so that times since 1970 round exactly as in Python."""
    return _compiled(function)


def allocating_kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    return _compiled(function, **_LIBERTIES, _nrt=True)


def kernel_part(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile a function that only kernels call. It is inlined, and must not return an array."""
    return _compiled(function, **_LIBERTIES, **_PART)
