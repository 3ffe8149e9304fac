"""How kernels are compiled and kept on disk, and the array types that they take.

A kernel allocates nothing, so it counts no references and is quick to call. It keeps the GIL: a
thread that let go of it for a microsecond would wait a whole turn.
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

# The coefficients of a second-order section, as SciPy lays them out.
B0, B1, B2, A0, A1, A2 = range(6)
COEFFICIENTS = 6

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_PART = {"forceinline": True, "no_cpython_wrapper": True}
# Sums may be regrouped and fused. NaN keeps its meaning, because it marks missing samples.
_LIBERTIES = {"fastmath": {"arcp", "contract", "reassoc"}}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (monitor[.\w]*) import (.*)", re.MULTILINE)


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A digest of its file, and the modules of ours that it may import."""
    if not (path := _ROOT.joinpath(*module.split(".")).with_suffix(".py")).is_file():
        return b"", []
    text, imported = path.read_bytes(), []
    for origin, names in _IMPORT.findall(text):
        imported += [origin, *(origin + b"." + name for name in names.split(b", "))]
    return hashlib.sha256(text).digest(), [name.decode() for name in imported]


def sources_digest(module: str) -> str:
    """It changes with the module, and with every one of ours that it imports."""
    reached = [module]
    for name in reached:
        reached += [other for other in _source(name)[1] if other not in reached]
    return hashlib.sha256(b"".join(_source(name)[0] for name in reached)).hexdigest()


@dataclass
class Hooks:
    """For a first start. `on_first_miss` may put the missing kernels on disk, and `on_ready` is
    told the name of each that has been loaded or compiled.
    """

    on_first_miss: Callable[[], None] | None = None
    on_ready: Callable[[str], None] = lambda name: None
    kernel_count: int = 0


hooks = Hooks()


class _Cache(FunctionCache):
    """Numba looks only at a kernel's own file, though parts and constants are copied into it."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first load all its compiler, which takes time and 25 MB."""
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
        """Numba would compile it again for each constant that another kernel passes."""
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
    """For times since 1970, which must round just as they do in Python."""
    return _compiled(function)


def allocating_kernel(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    return _compiled(function, **_LIBERTIES, _nrt=True)


def kernel_part(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a function that only kernels call. It is copied into them, and gives back no array."""
    return _compiled(function, **_LIBERTIES, **_PART)
