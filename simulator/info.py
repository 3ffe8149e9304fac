"""The server's replies to the INFO command: XML in SeedLink 3, and JSON in SeedLink 4."""

import json
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from monitor.formats.seedlink.frames import V3_SEQUENCE_MASK, Info
from simulator.behaviour import ServerBehaviour
from simulator.ring import Ring
from simulator.selectors import FILTERS, Selector, stream_id

ORGANISATION = "onsetd simulator"
_LEVELS = ("ID", "CAPABILITIES", "STATIONS", "STREAMS")
_CAPABILITIES_V3 = "dialup multistation window-extraction info:id info:stations info:streams"


class _Stream(NamedTuple):
    code: str
    kind: str
    start: str
    end: str


def _stations(ring: Ring, behaviour: ServerBehaviour) -> Iterator[tuple[str, list[_Stream]]]:
    for station, spans in sorted(ring.spans.items()):
        streams = [
            _Stream(code, ring.kinds.get(code, "2D"), *ring.span_text(span))
            for code, span in sorted(spans.items())
        ]
        if behaviour.lists_odd_streams:
            yield station, [*streams, streams[0]._replace(code=f"{station}..L Z")]
            yield station, [streams[0]._replace(code=f"{station}..A/JSON", kind="JD")]
        else:
            yield station, streams
    if behaviour.lists_odd_streams and behaviour.ringserver_release in ("4.4.1", "4.5.3"):
        # A JSON stream with a seismometer's codes, which version 3 lists like any other.
        yield "XX.JSON", [_Stream("XX.JSON.00.HHZ", "?D", *ring.span_text((0.0, 0.0)))]


def _numbers(ring: Ring, behaviour: ServerBehaviour, version: int, station: str) -> tuple[int, int]:
    """Return a station's first and last sequence numbers as INFO lists them.

    SeedLink 4 specifies the last number plus one. For ringserver that depends on the release.
    """
    first, last = ring.station_extent(station)
    if release := behaviour.ringserver_release:
        return first, last + (release == "4.5.3")
    return first, last + (version == 4)


def info_v3(ring: Ring, behaviour: ServerBehaviour, greeting: str, level: str) -> Info:
    root = Element("seedlink", software=greeting, organization=ORGANISATION)
    if level == "CAPABILITIES":
        for name in _CAPABILITIES_V3.split():
            SubElement(root, "capability", name=name)
    for code, streams in _stations(ring, behaviour) if level in _LEVELS[2:] else ():
        network, name = code.split(".")
        # Only ringserver 4 is imitated on a server of version 4, and it lists decimal numbers.
        is_decimal = behaviour.imitates and behaviour.version == 4
        first, last = (
            str(number) if is_decimal else f"{number & V3_SEQUENCE_MASK:06X}"
            for number in _numbers(ring, behaviour, 3, code)
        )
        check = "enabled" if behaviour.stream_check else "disabled"
        names = {"name": name, "network": network, "description": code, "stream_check": check}
        station = SubElement(root, "station", names, begin_seq=first, end_seq=last)
        for stream in streams if level == "STREAMS" and behaviour.stream_check else ():
            location, channel = stream.code.split(".")[2:]
            codes = {"location": location, "seedname": channel, "type": "D"}
            SubElement(station, "stream", codes, begin_time=stream.start, end_time=stream.end)
    text = '<?xml version="1.0"?>' + tostring(root, encoding="unicode")
    return Info(text, refused=level not in _LEVELS)


def info_v4(
    ring: Ring, behaviour: ServerBehaviour, greeting: str, level: str, patterns: list[str]
) -> Info:
    reply: dict[str, Any] = {"software": greeting, "organization": ORGANISATION}
    station_pattern, stream_pattern = [*patterns, "*", "*"][:2]
    selector = Selector(False, *stream_pattern.partition(".")[::2])
    if level == "CAPABILITIES":
        logins = ["AUTH:USERPASS", "AUTH:JWT"] if behaviour.login else []
        reply["capability"] = ["SLPROTO:4.0", "SLPROTO:3.1", "TIME", "SEQWILDCARD", *logins]
    elif level in ("FORMATS", "STATIONS", "STREAMS"):
        kind = {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}}
        reply["format"], reply["filter"] = {"2": kind, "3": kind}, FILTERS
    elif level != "ID":
        reply["error"] = {"code": "ARGUMENTS", "message": "no such item"}
    if level in ("STATIONS", "STREAMS"):
        reply["station"] = []
        for code, streams in _stations(ring, behaviour):
            chosen = [_stream_v4(s) for s in streams if selector.fits(s.code, s.kind)]
            if chosen and fnmatchcase(name := code.replace(".", "_"), station_pattern):
                first, last = _numbers(ring, behaviour, 4, code)
                numbers = {"start_seq": first, "end_seq": last}
                listed = {"stream": chosen} if level == "STREAMS" else {}
                reply["station"].append({"id": name, "description": code, **numbers, **listed})
    return Info(json.dumps(reply), refused="error" in reply)


def _stream_v4(stream: _Stream) -> dict[str, str]:
    return {
        "id": stream_id(stream.code),
        "format": stream.kind[0],
        "subformat": stream.kind[1],
        "start_time": stream.start,
        "end_time": stream.end,
    }
