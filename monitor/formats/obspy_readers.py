"""Direct calls to ObsPy's inventory and event readers, for data whose format is known."""

import io
from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

from monitor.errors import cause

Kind = Literal["inventory", "event"]


def read_with_obspy(kind: Kind, form: str, data: bytes) -> Any:
    """Return the ObsPy inventory or catalogue in `data`. Raises ValueError if it is unreadable.

    `form` is ObsPy's name for the format.
    """
    read = _reader(kind, form)
    try:
        return read(io.BytesIO(data))
    except Exception as error:  # ObsPy's parsers may raise any type of exception.
        raise ValueError(cause(error)) from None


@cache
def _reader(kind: Kind, form: str) -> Callable[[io.BytesIO], Any]:
    """Return ObsPy's reader function for a format.

    The function is cached because `obspy.read_inventory` looks up its plug-in at every call, which
    takes longer than reading a small document.
    """
    names = [form, "SC3ML"] if form == "SCML" else [form]  # SCML is SC3ML before ObsPy 1.5.
    groups = (entry_points(group=f"obspy.plugin.{kind}.{name}") for name in names)
    reader: Callable[[io.BytesIO], Any] = next(filter(None, groups))["readFormat"].load()
    return reader
