"""SeedLink INFO replies: a server's stations, streams, sequence numbers and capabilities."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from statistics import median_high
from typing import Any, NamedTuple

from monitor.core.codes import station_code, stream_code
from monitor.errors import OnsetdError
from monitor.formats.seedlink.frames import V3_SEQUENCE_MASK, Info
from monitor.formats.text.xml import is_xml, nodes_named

Listing = dict[str, list[str]]
"""Each station's waveform streams. They are empty after INFO STATIONS."""

_UNREADABLE = OnsetdError, ValueError, RecursionError
_MOST_DIGITS = 20  # Of a 64-bit number.


class RingExtent(NamedTuple):
    """The sequence numbers that a ringserver holds, and how fast they have risen on average.

    `streams` and `records_per_s` are 0 after INFO STATIONS. An empty ring is about to hold 1.
    """

    oldest: int
    newest: int
    streams: int
    records_per_s: float


class _Stream(NamedTuple):
    location: str
    channel: str
    is_waveform: bool
    start: str
    end: str


class _Station(NamedTuple):
    network: str
    name: str
    first_number: str
    last_number: str
    streams: list[_Stream]


def read_listing(info: Info) -> Listing | None:
    """Return the stations and streams of a reply, or None if it is a refusal or unreadable.

    A stream or a station with unusable codes is left out, and a station that is listed twice is
    merged. The reply's times are not read: servers disagree on their format, and some are wrong.
    """
    if (stations := _stations(info)) is None:
        return None
    listing: Listing = {}
    for network, name, _, _, streams in stations:
        with suppress(ValueError):
            own = listing.setdefault(station_code(network, name), [])
            for location, channel, is_waveform, _, _ in streams:
                with suppress(ValueError):
                    code = stream_code(network, name, location, channel)
                    if is_waveform and code not in own:
                        own.append(code)
    return listing


def read_ring_extent(info: Info, base: int) -> RingExtent | None:
    """Read a ringserver's list, whose numbers are written in that `base`.

    Return None if it refused or sent nonsense. The rate is the median of what each stream's span
    implies, so neither a clock's offset nor a stray stamp moves it.
    """
    if (stations := _stations(info)) is None:
        return None
    try:
        firsts = [int(station.first_number[:_MOST_DIGITS], base) for station in stations]
        lasts = [int(station.last_number[:_MOST_DIGITS], base) for station in stations]
    except ValueError:
        return None
    rates = []
    for station, first, last in zip(stations, firsts, lasts, strict=True):
        if first - last > V3_SEQUENCE_MASK // 2:
            return None  # Before 4.0 the numbers wrap, and then their order is not the ring's.
        for stream in station.streams:
            with suppress(ValueError, TypeError):
                span = datetime.fromisoformat(stream.end) - datetime.fromisoformat(stream.start)
                if (span_s := span.total_seconds()) > 0:
                    rates.append((last - first) / span_s)
    streams = sum(len(station.streams) for station in stations)
    rate = median_high(rates or [0.0])
    return RingExtent(min(firsts, default=1), max(lasts, default=0), streams, rate)


def read_capabilities(info: Info) -> set[str]:
    """Return the capabilities in a reply of version 4. A refusal or an unreadable reply
    has none.
    """
    try:
        return set(_items(json.loads(info.text), "capability", str))
    except _UNREADABLE:
        return set()


def _stations(info: Info) -> list[_Station] | None:
    try:
        return None if info.refused else list((_xml if is_xml(info.text) else _json)(info.text))
    except _UNREADABLE:
        return None


def _xml(text: str) -> Iterator[_Station]:
    for station in nodes_named(text, "INFO reply", "station"):
        streams = [
            _Stream(
                stream.get("location", ""),
                stream.get("seedname", ""),
                stream.get("type", "D") == "D",
                stream.get("begin_time", ""),
                stream.get("end_time", ""),
            )
            for stream in station.iter("{*}stream")
        ]
        network, name = station.get("network", ""), station.get("name", "")
        first, last = station.get("begin_seq", ""), station.get("end_seq", "")
        yield _Station(network, name, first, last, streams)


def _json(text: str) -> Iterator[_Station]:
    for station in _items(json.loads(text), "station", dict):
        network, _, name = str(station.get("id")).partition("_")
        streams = list(map(_json_stream, _items(station, "stream", dict)))
        first, last = str(station.get("start_seq")), str(station.get("end_seq"))
        yield _Station(network, name, first, last, streams)


def _json_stream(stream: dict[str, Any]) -> _Stream:
    location, _, channel = str(stream.get("id")).partition("_")
    is_waveform = str(stream.get("format", 2)) in ("2", "3") and stream.get("subformat", "D") == "D"
    start, end = str(stream.get("start_time")), str(stream.get("end_time"))
    return _Stream(location, channel.replace("_", ""), is_waveform, start, end)


def _items(parent: object, name: str, kind: type) -> list[Any]:
    if not isinstance(parent, dict):
        raise ValueError("not a JSON object")
    found = parent.get(name)
    return [item for item in found if isinstance(item, kind)] if isinstance(found, list) else []
