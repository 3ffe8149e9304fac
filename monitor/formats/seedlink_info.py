"""Takes a SeedLink INFO reply, and gives the stations and streams that it lists."""

import json
from collections.abc import Iterator
from contextlib import suppress

from monitor.codes import station_code, stream_code
from monitor.errors import OnsetdError
from monitor.formats.seedlink_frames import Info
from monitor.formats.xml import is_xml, parse_xml

Listing = dict[str, list[str]]
"""Each station's waveform streams. They are empty after INFO STATIONS."""

_Entry = tuple[str, str, list[tuple[str, str]]]


def read_listing(info: Info) -> Listing | None:
    """None if the server refused or sent nonsense. Stations with unusable codes are left out.

    The reply's times are not read: servers disagree on their format, and some are wrong.
    """
    if info.refused:
        return None
    listing: Listing = {}
    try:
        for network, station, streams in (_xml if is_xml(info.text) else _json)(info.text):
            with suppress(ValueError):
                codes = [stream_code(network, station, *stream) for stream in streams]
                listing[station_code(network, station)] = list(dict.fromkeys(codes))
    except (OnsetdError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
    return listing


def _xml(text: str) -> Iterator[_Entry]:
    for station in parse_xml(text, "INFO reply").iter("station"):
        streams = [
            (stream.get("location", ""), stream.get("seedname", ""))
            for stream in station.iter("stream")
            if stream.get("type", "D") == "D"
        ]
        yield station.get("network", ""), station.get("name", ""), streams


def _json(text: str) -> Iterator[_Entry]:
    for station in json.loads(text).get("station", []):
        network, _, name = station["id"].partition("_")
        streams = [
            stream["id"].partition("_")
            for stream in station.get("stream", [])
            if stream.get("subformat", "D") == "D"
        ]
        yield network, name, [(place, code.replace("_", "")) for place, _, code in streams]
