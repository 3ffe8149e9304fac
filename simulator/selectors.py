"""Takes the patterns of SELECT and INFO, and says which streams they choose, and in what form."""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

from monitor.formats.miniseed.records import split_channel

FILTERS = {"native": "as recorded", "3": "converted to miniSEED 3"}

_VERSION_3 = re.compile(r"(!?)(?:([A-Z0-9?-]{2})?([A-Z0-9?]{3})(?:\.([A-Z]))?|\.?([DECTLO]))")
_RINGSERVER_3 = re.compile(r"(!?)([\w*?-]{2})?([\w*?-]{3})(?:\.\w*)?")
_VERSION_4 = re.compile(r"(!?)([\w*?-]+)(?:\.([A-Z0-9*?]+))?(?::(\w+))?")


class Selector(NamedTuple):
    """In the terms of version 4. `kind` matches the start of format and subformat, such as 2D."""

    excludes: bool
    stream: str
    kind: str = ""
    filter: str | None = None

    def fits(self, stream: str, kind: str) -> bool:
        return fnmatchcase(stream_id(stream), self.stream) and fnmatchcase(kind, self.kind + "*")


def stream_id(stream: str) -> str:
    """LOC_B_S_SS, as version 4 names a station's streams."""
    location, channel = stream.split(".")[2:]
    return f"{location}_{split_channel(channel)}"


def read_selector(version: int, text: str) -> Selector:
    """Raises ValueError if it is not one of that version."""
    if (found := (_VERSION_4 if version == 4 else _VERSION_3).fullmatch(text.upper())) is None:
        raise ValueError(text)
    if version == 3:
        sign, location, channel, kind, only_kind = found.groups("")
        location = {"": "*", "??": "*", "--": ""}.get(location, location)
        stream = f"{location}_{'_'.join(channel)}" if channel else "*"
        return Selector(bool(sign), stream, f"?{kind or only_kind}")
    sign, stream, kind, name = found.groups("")
    if name and (sign or name.lower() not in FILTERS):
        raise ValueError(text)
    return Selector(bool(sign), stream, kind, name.lower() or None)


def read_ringserver_selector(text: str, any_location: str) -> Selector:
    """Read a selector of version 3 as ringserver does. Raises ValueError if it would refuse it.

    It turns the characters into a pattern of version 4, so `??` misses an empty location.
    `any_location` is what it puts before a bare channel. It ignores the type.
    """
    if (found := _RINGSERVER_3.fullmatch(text)) is None:
        raise ValueError(text)
    sign, location, channel = found.groups("")
    return Selector(bool(sign), f"{(location or any_location).lstrip('-')}_{'_'.join(channel)}")


def choose_filter(selectors: Sequence[Selector], stream: str, kind: str) -> str | None:
    """The filter of the first selector that fits and has one; None if the stream is not chosen."""
    fitting = [selector for selector in selectors if selector.fits(stream, kind)]
    if any(selector.excludes for selector in fitting):
        return None
    if not fitting and not all(selector.excludes for selector in selectors):
        return None
    return next((selector.filter for selector in fitting if selector.filter), "native")
