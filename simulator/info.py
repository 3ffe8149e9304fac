"""Takes the server's ring, and gives its INFO replies: XML in version 3, JSON in version 4."""

import json
from fnmatch import fnmatchcase
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from monitor import __version__
from monitor.formats.miniseed import split_channel
from monitor.formats.seedlink_frames import V3_SEQUENCE_MASK, Info
from simulator.ring import Ring

ORGANISATION = "onsetd simulator"
_LEVELS = ("ID", "CAPABILITIES", "STATIONS", "STREAMS")
_CAPABILITIES_V3 = "dialup multistation window-extraction info:id info:stations info:streams"


def software(version: int) -> str:
    name = f"(onsetd/{__version__})"
    return (
        f"SeedLink v4.0 {name} :: SLPROTO:4.0 SLPROTO:3.1"
        if version == 4
        else f"SeedLink v3.1 {name}"
    )


def stream_id(stream: str) -> str:
    """LOC_B_S_SS, as version 4 names a station's streams."""
    location, channel = stream.split(".")[2:]
    return f"{location}_{split_channel(channel)}"


def info_v3(ring: Ring, greeting: str, level: str) -> Info:
    root = Element("seedlink", software=greeting, organization=ORGANISATION)
    if level == "CAPABILITIES":
        for name in _CAPABILITIES_V3.split():
            SubElement(root, "capability", name=name)
    for code, streams in sorted(ring.spans.items()) if level in _LEVELS[2:] else ():
        network, name = code.split(".")
        first, last = (f"{n & V3_SEQUENCE_MASK:06X}" for n in (ring.oldest, ring.next - 1))
        names = {"name": name, "network": network, "description": code, "stream_check": "enabled"}
        station = SubElement(root, "station", names, begin_seq=first, end_seq=last)
        for stream, span in sorted(streams.items()) if level == "STREAMS" else ():
            location, channel = stream.split(".")[2:]
            start, end = ring.span_text(span)
            codes = {"location": location, "seedname": channel, "type": "D"}
            SubElement(station, "stream", codes, begin_time=start, end_time=end)
    text = '<?xml version="1.0"?>' + tostring(root, encoding="unicode")
    return Info(text, refused=level not in _LEVELS)


def info_v4(ring: Ring, greeting: str, level: str, patterns: list[str], login: bool) -> Info:
    reply: dict[str, Any] = {"software": greeting, "organization": ORGANISATION}
    station_pattern, stream_pattern = [*patterns, "*", "*"][:2]
    if level == "CAPABILITIES":
        logins = ["AUTH:USERPASS", "AUTH:JWT"] if login else []
        reply["capability"] = ["SLPROTO:4.0", "SLPROTO:3.1", "TIME", "SEQWILDCARD", *logins]
    elif level in ("FORMATS", "STATIONS", "STREAMS"):
        kind = {"mimetype": "application/vnd.fdsn.mseed", "subformat": {"D": "data"}}
        reply["format"], reply["filter"] = {"2": kind, "3": kind}, {"native": "as recorded"}
    elif level != "ID":
        reply["error"] = {"code": "ARGUMENTS", "message": "no such item"}
    if level in ("STATIONS", "STREAMS"):
        reply["station"] = []
        for code in sorted(ring.spans):
            if fnmatchcase(name := code.replace(".", "_"), station_pattern):
                numbers = {"start_seq": ring.oldest, "end_seq": ring.next}
                listed = (
                    {"stream": _streams_v4(ring, code, stream_pattern)}
                    if level == "STREAMS"
                    else {}
                )
                reply["station"].append({"id": name, "description": code, **numbers, **listed})
    return Info(json.dumps(reply), refused="error" in reply)


def _streams_v4(ring: Ring, station: str, pattern: str) -> list[dict[str, str]]:
    return [
        {
            "id": stream_id(stream),
            "format": "2",
            "subformat": "D",
            **dict(zip(("start_time", "end_time"), ring.span_text(span), strict=True)),
        }
        for stream, span in sorted(ring.spans[station].items())
        if fnmatchcase(stream_id(stream), pattern)
    ]
