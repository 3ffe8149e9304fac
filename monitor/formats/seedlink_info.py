"""Takes a SeedLink INFO reply, and gives the stations, streams or capabilities that it lists."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from monitor.codes import station_code, stream_code
from monitor.errors import OnsetdError
from monitor.formats.seedlink_frames import Info
from monitor.formats.xml import is_xml, parse_xml

Listing = dict[str, list[str]]
"""Each station's waveform streams. They are empty after INFO STATIONS."""

_Entry = tuple[str, str, list[tuple[str, str]]]
_UNREADABLE = OnsetdError, ValueError, RecursionError


def read_listing(info: Info) -> Listing | None:
    """None if the server refused or sent nonsense.

    A stream or a station with unusable codes is left out, and a station that is listed twice is
    merged. The reply's times are not read: servers disagree on their format, and some are wrong.
    """
    if info.refused:
        return None
    listing: Listing = {}
    try:
        entries = list((_xml if is_xml(info.text) else _json)(info.text))
    except _UNREADABLE:
        return None
    for network, station, streams in entries:
        with suppress(ValueError):
            own = listing.setdefault(station_code(network, station), [])
            for stream in streams:
                with suppress(ValueError):
                    if (code := stream_code(network, station, *stream)) not in own:
                        own.append(code)
    return listing


def read_capabilities(info: Info) -> set[str]:
    """Those of version 4. A refusal or nonsense names none."""
    try:
        return set(_items(json.loads(info.text), "capability", str))
    except _UNREADABLE:
        return set()


def _xml(text: str) -> Iterator[_Entry]:
    for station in parse_xml(text, "INFO reply").iter("station"):
        streams = [
            (stream.get("location", ""), stream.get("seedname", ""))
            for stream in station.iter("stream")
            if stream.get("type", "D") == "D"
        ]
        yield station.get("network", ""), station.get("name", ""), streams


def _json(text: str) -> Iterator[_Entry]:
    for station in _items(json.loads(text), "station", dict):
        network, _, name = str(station.get("id")).partition("_")
        streams = [
            str(stream.get("id")).partition("_")
            for stream in _items(station, "stream", dict)
            if str(stream.get("format", 2)) in ("2", "3") and stream.get("subformat", "D") == "D"
        ]
        yield network, name, [(place, code.replace("_", "")) for place, _, code in streams]


def _items(parent: object, name: str, kind: type) -> list[Any]:
    if not isinstance(parent, dict):
        raise ValueError("not a JSON object")
    found = parent.get(name)
    return [item for item in found if isinstance(item, kind)] if isinstance(found, list) else []
