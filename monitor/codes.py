"""Stream codes (`NET.STA.LOC.CHA`) and the patterns that select them."""

import re
from fnmatch import fnmatchcase

# Codes end up in topics, paths, metric labels and pages, so nothing else gets past a source.
_CHARACTER = "[A-Za-z0-9-]"
STATION = rf"{_CHARACTER}{{0,8}}\.{_CHARACTER}{{1,8}}"
STREAM = rf"{STATION}\.{_CHARACTER}{{0,8}}\.{_CHARACTER}{{1,8}}"
_ADVICE = "use up to 8 letters, digits or dashes a part"
_PATTERN_PART = re.compile(r"[A-Z0-9*?-]{0,8}")


def stream_code(network: str, station: str, location: str, channel: str) -> str:
    """Join four codes. A blank location may be written empty, as spaces or as `--`."""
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
    """`NET.STA` of a stream."""
    return stream.rsplit(".", 2)[0]


def stream_pattern(text: str) -> str:
    """Check a pattern and write it with four parts. Parts left off the end match anything."""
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
    """Whether a stream or station code fits a pattern, part by part."""
    parts = zip(code.split("."), pattern.split("."), strict=False)
    # `??` also stands for a blank location, as it does on most servers.
    return all(fnmatchcase(part, want) or (want == "??" and not part) for part, want in parts)


def has_wildcard(pattern: str) -> bool:
    return "*" in pattern or "?" in pattern
