"""The client's side of the SeedLink handshake, without I/O.

A dialogue is a generator. It yields what to send and which replies to wait for, and is sent those
replies. The client runs it on a socket, with a deadline for each exchange.
"""

import re
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from monitor import __version__
from monitor.codes import has_wildcard, matches, station_of
from monitor.config.sources import SeedLinkSettings
from monitor.errors import OnsetdError
from monitor.formats.seedlink_frames import V3_SEQUENCE_MASK, Info, ProtocolError
from monitor.formats.seedlink_info import Listing, read_listing
from monitor.times import format_time, to_datetime


class RefusedError(OnsetdError):
    """The server works, but will not give what the settings ask for."""


class Exchange(NamedTuple):
    commands: Sequence[str]
    lines: int = 0
    info: bool = False


_T = TypeVar("_T")
Dialogue = Generator[Exchange, list[str] | Info, _T]


class Position(NamedTuple):
    """Where a station's data should begin: after a packet, at a time, or (neither) live."""

    sequence: int | None = None
    time: float | None = None


@dataclass
class Greeting:
    software: str
    organisation: str
    version: int


@dataclass
class Subscription:
    """Which stations, or patterns of them, were accepted, and the reply to each refused one."""

    accepted: dict[str, Position] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)


def greet(settings: SeedLinkSettings) -> Dialogue[Greeting]:
    """Say HELLO, agree on the version, and log in."""
    software, organisation = yield from _lines(["HELLO"], 2)
    if not software.lower().startswith("seedlink"):
        raise ProtocolError(f"not a SeedLink server: it answered {software[:60]!r}")
    version = 3
    if settings.protocol != 3 and "SLPROTO:4." in software and (yield from _ok("SLPROTO 4.0")):
        version = 4
        yield from _ok(f"USERAGENT onsetd/{__version__}")
    if login := _login(settings):
        if version == 3:
            raise RefusedError("logging in needs SeedLink 4, and this connection is version 3")
        if not (yield from _ok(login)):
            raise RefusedError("the server refused the user name, password or token")
    if settings.protocol == 4 and version == 3:
        raise RefusedError("the server does not speak SeedLink 4; remove `protocol`")
    return Greeting(software, organisation, version)


def _login(settings: SeedLinkSettings) -> str | None:
    if settings.token:
        return f"AUTH JWT {settings.token.get_secret_value()}"
    if settings.username and settings.password:
        return f"AUTH USERPASS {settings.username} {settings.password.get_secret_value()}"
    return None


def request_listing(level: str) -> Dialogue[Listing | None]:
    reply = yield Exchange([f"INFO {level}"], info=True)
    return read_listing(reply) if isinstance(reply, Info) else None


def subscribe(
    version: int,
    patterns: Sequence[str],
    positions: Mapping[str, Position],
    start: Callable[[str], Position],
    wanted: Callable[[str], bool] | None = None,
) -> Dialogue[Subscription]:
    """Ask for the streams, and start the flow.

    Stations in `positions` resume there, and the others begin where `start` says. With `wanted`,
    only the stations that it accepts are asked for.
    """
    stations = list(dict.fromkeys(station_of(pattern) for pattern in patterns))
    wild = [station for station in stations if has_wildcard(station)]
    # A sequence number belongs to one station, so those that resume are named before the patterns.
    named = [station for station in stations if station not in wild]
    named += _matching(positions, wild)
    if wanted is not None and wild and (listing := (yield from request_listing("STATIONS"))):
        named, wild = named + _matching(listing, wild), []
    result = Subscription()

    def request(codes: Iterable[str]) -> Dialogue[None]:
        for code in dict.fromkeys(codes):
            if code in result.accepted or not (has_wildcard(code) or not wanted or wanted(code)):
                continue
            own = [pattern for pattern in patterns if _overlap(code, station_of(pattern))]
            position = positions.get(code) or start(code)
            ask = _request_v4 if version == 4 else _request_v3
            if refusal := (yield from ask(code, own, position)):
                result.refused[code] = refusal
            else:
                result.accepted[code] = position

    yield from request(named + wild)
    # SeisComP has no station wildcards, but lists its stations.
    refused = [station for station in wild if station in result.refused]
    if refused and (listing := (yield from request_listing("STATIONS"))):
        for station in refused:
            if _matching(listing, [station]):
                del result.refused[station]
        yield from request(_matching(listing, refused))
    if not result.accepted:
        names = ", ".join(list(result.refused)[:5]) or "any of them"
        raise RefusedError(f"the server gives none of the stations asked for: it refused {names}")
    yield Exchange(["END"])
    return result


def _matching(stations: Iterable[str], patterns: Sequence[str]) -> list[str]:
    return [code for code in stations if any(matches(code, pattern) for pattern in patterns)]


def _overlap(code: str, pattern: str) -> bool:
    """A server gives a station to the first pattern that fits, so it needs the others' channels."""
    return matches(code, pattern) or (has_wildcard(code) and has_wildcard(pattern))


def _request_v4(station: str, patterns: Sequence[str], at: Position) -> Dialogue[str | None]:
    selectors = " ".join(dict.fromkeys(map(_selector_v4, patterns)))
    # A v4 line holds 255 bytes; without SELECT all channels come, and the client filters them.
    select = [f"SELECT {selectors}"] if len(selectors) < 240 else []
    if at.sequence is not None:
        data = f"DATA {at.sequence + 1}"
    else:
        data = "DATA" if at.time is None else f"DATA ALL {format_time(at.time)}"
    commands = [f"STATION {station.replace('.', '_')}", *select, data]
    replies = yield from _lines(commands, len(commands))
    if replies[0] != "OK":
        return replies[0]
    return None if replies[-1] == "OK" or (yield from _ok("DATA")) else replies[-1]


def _selector_v4(pattern: str) -> str:
    location, channel = pattern.split(".")[2:]
    codes = "*" if (plain := _channel_v3(channel)) is None else "_".join(plain)
    return f"{'*' if has_wildcard(location) else location}_{codes}"


def _channel_v3(channel: str) -> str | None:
    """Three characters with `?`: the only selector that all servers read alike."""
    plain = re.sub(r"\*+", "?" * (3 - len(channel.replace("*", ""))), channel)
    return plain if len(plain) == 3 else None


def _request_v3(station: str, patterns: Sequence[str], at: Position) -> Dialogue[str | None]:
    network, name = station.split(".")
    (reply,) = yield from _lines([f"STATION {name} {network}".strip()], 1)
    if reply != "OK":
        return reply
    selectors = dict.fromkeys(_channel_v3(pattern.split(".")[3]) for pattern in patterns)
    if None not in selectors and "???" not in selectors:
        for selector in selectors:
            yield from _ok(f"SELECT {selector}")
    time = "" if at.time is None else to_datetime(at.time).strftime(" %Y,%m,%d,%H,%M,%S")
    if at.sequence is not None:
        command = f"DATA {(at.sequence + 1) & V3_SEQUENCE_MASK:06X}{time}"
    else:
        command = f"TIME{time}" if time else ""
    if (command and (yield from _ok(command))) or (yield from _ok("DATA")):
        return None
    return "ERROR"


def _lines(commands: Sequence[str], count: int) -> Dialogue[list[str]]:
    replies = yield Exchange(commands, lines=count)
    assert isinstance(replies, list)
    return [reply.strip() for reply in replies]


def _ok(command: str) -> Dialogue[bool]:
    (reply,) = yield from _lines([command], 1)
    return reply.startswith("OK")
