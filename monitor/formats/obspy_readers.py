"""Takes bytes in a known format, and gives what ObsPy's reader for it makes of them."""

import io
from collections.abc import Callable
from functools import cache
from importlib.metadata import entry_points
from typing import Any, Literal

from monitor.errors import cause

Kind = Literal["inventory", "event"]


def read_with_obspy(kind: Kind, form: str, data: bytes) -> Any:
    """`form` is ObsPy's name for the format. Raises ValueError."""
    read = _reader(kind, form)
    try:
        return read(io.BytesIO(data))
    except Exception as error:  # It raises whatever its parsers do.
        raise ValueError(cause(error)) from None


@cache
def _reader(kind: Kind, form: str) -> Callable[[io.BytesIO], Any]:
    """`obspy.read_inventory` looks its plug-in up at each call, which outlasts a small document."""
    names = [form, "SC3ML"] if form == "SCML" else [form]  # Its name before ObsPy 1.5.
    groups = (entry_points(group=f"obspy.plugin.{kind}.{name}") for name in names)
    reader: Callable[[io.BytesIO], Any] = next(filter(None, groups))["readFormat"].load()
    return reader
