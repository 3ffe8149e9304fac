"""Stream codes (`NET.STA.LOC.CHA`) and the patterns that select them."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import lru_cache

# The characters allowed in a code. Sources accept no others, because codes end up in topics, paths,
# metric labels and web pages.
_CHARACTER = "[A-Za-z0-9-]"
STATION = rf"{_CHARACTER}{{0,8}}\.{_CHARACTER}{{1,8}}"
STREAM = rf"{STATION}\.{_CHARACTER}{{0,8}}\.{_CHARACTER}{{1,8}}"
_ADVICE = "use up to 8 letters, digits or dashes a part"
_PATTERN_PART = re.compile(r"[A-Z0-9*?-]{0,8}")
# Japanese networks name the direction first. KiK-net adds 1 in the borehole and 2 at the surface.
_DIRECTION_FIRST = re.compile(r"(.*\.)(UD|NS|EW)(\d?)")
_LETTERS = {"UD": "Z", "NS": "N", "EW": "E"}
_MOST_LISTED = 8


def stream_code(network: str, station: str, location: str, channel: str) -> str:
    """Return `NET.STA.LOC.CHA`. A blank location may be given empty, as spaces or as `--`."""
    location = location.strip()
    parts = network.strip(), station.strip(), "" if location == "--" else location, channel.strip()
    stream = ".".join(parts).upper()
    if not re.fullmatch(STREAM, stream):
        raise ValueError(f"{stream[:40]!r} is not a stream code: {_ADVICE}")
    return stream


def station_code(network: str, station: str) -> str:
    code = f"{network.strip()}.{station.strip()}".upper()
    if not re.fullmatch(STATION, code):
        raise ValueError(f"{code[:40]!r} is not a station code: {_ADVICE}")
    return code


def station_of(stream: str) -> str:
    """Return the `NET.STA` of a stream."""
    return stream.rsplit(".", 2)[0]


@lru_cache(maxsize=2**16)
def sensor_of(stream: str) -> str:
    """Return the code that a sensor's components share: usually all but the last letter."""
    found = _DIRECTION_FIRST.fullmatch(stream)
    return f"{found[1]}UD{found[3]}" if found else stream[:-1]


def component_of(stream: str) -> str:
    """Return a stream's orientation letter. The Japanese UD, NS and EW become Z, N and E."""
    found = _DIRECTION_FIRST.fullmatch(stream)
    return _LETTERS[found[2]] if found else stream[-1]


def usual_vertical(stream: str) -> str:
    """Return the code of the vertical stream of the same sensor, judging by the code alone."""
    return sensor_of(stream) + ("" if _DIRECTION_FIRST.fullmatch(stream) else "Z")


def stream_pattern(text: str) -> str:
    """Validate a pattern and return it with four parts. Parts left off the end match anything."""
    parts = text.strip().upper().split(".")
    parts += ["*"] * (4 - len(parts))
    if len(parts) > 4 or not all(map(_PATTERN_PART.fullmatch, parts)) or "" in parts[1::2]:
        raise ValueError(
            f"{text!r} is not a stream pattern: write NET.STA.LOC.CHA, such as CI.CLC.*.HH?"
        )
    if parts[2] == "--":
        parts[2] = ""
    return ".".join(parts)


def matches(code: str, pattern: str) -> bool:
    """Return whether a stream or station code matches a pattern, part by part."""
    parts = zip(code.split("."), pattern.split("."), strict=False)
    # `??` also stands for a blank location, as it does on most servers.
    return all(fnmatchcase(part, want) or (want == "??" and not part) for part, want in parts)


def has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern


def abridged(codes: Iterable[str]) -> str:
    """Return the first few codes in sorted order, and a count of the rest, for use in a message."""
    listed = sorted(codes)
    rest = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    return ", ".join(listed[:_MOST_LISTED]) + rest
