"""SeedLink selectors: the patterns of SELECT and INFO that choose streams and their format."""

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
    """A selector, in the terms of SeedLink 4.

    `kind` matches the start of a record's format and subformat codes, such as 2D.
    """

    excludes: bool
    stream: str
    kind: str = ""
    filter: str | None = None

    def fits(self, stream: str, kind: str) -> bool:
        return fnmatchcase(stream_id(stream), self.stream) and fnmatchcase(kind, self.kind + "*")


def stream_id(stream: str) -> str:
    """Return a stream's SeedLink 4 name within its station, in the form LOC_B_S_SS."""
    location, channel = stream.split(".")[2:]
    return f"{location}_{split_channel(channel)}"


def read_selector(version: int, text: str) -> Selector:
    """Parse a selector. Raise ValueError if it is not valid in that version of SeedLink."""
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
    """Parse a SeedLink 3 selector as ringserver does, or raise ValueError if it would refuse it.

    ringserver copies the characters into a SeedLink 4 pattern, so `??` does not match an empty
    location. It puts `any_location` before a channel that has no location, and ignores the type
    suffix.
    """
    if (found := _RINGSERVER_3.fullmatch(text)) is None:
        raise ValueError(text)
    sign, location, channel = found.groups("")
    return Selector(bool(sign), f"{(location or any_location).lstrip('-')}_{'_'.join(channel)}")


def choose_filter(selectors: Sequence[Selector], stream: str, kind: str) -> str | None:
    """Return the filter to apply to a stream, or None if the stream is not selected.

    The filter comes from the first matching selector that has one, and defaults to "native".
    """
    fitting = [selector for selector in selectors if selector.fits(stream, kind)]
    if any(selector.excludes for selector in fitting):
        return None
    if not fitting and not all(selector.excludes for selector in selectors):
        return None
    return next((selector.filter for selector in fitting if selector.filter), "native")
