"""The client's side of the SeedLink handshake, without I/O.

A dialogue is a generator. It yields what to send and which replies to wait for, and is sent those
replies. The client runs it on a socket, with a deadline for each exchange.
"""

import re
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from monitor import __version__
from monitor.config.sources import SeedLinkSettings
from monitor.core.codes import has_wildcard, matches, station_of
from monitor.core.times import format_time, to_datetime
from monitor.errors import OnsetdError
from monitor.formats.seedlink.frames import V3_SEQUENCE_MASK, Info, ProtocolError
from monitor.formats.seedlink.info import Listing, read_capabilities, read_listing

# The capability that allows a sequence number with a station pattern. It implies that the server
# numbers all its stations' records in one sequence.
_ONE_COUNTER = "SEQWILDCARD"
# A station that does not exist. Requesting it gives ringserver a second start position, without
# selecting any data.
_FALLBACK_STATION = "ONSETD.RESUME"


class RefusedError(OnsetdError):
    """The server works, but refuses what the settings ask for."""


class Exchange(NamedTuple):
    commands: Sequence[str]
    lines: int = 0
    info: bool = False


_T = TypeVar("_T")
Dialogue = Generator[Exchange, list[str] | Info, _T]


class Position(NamedTuple):
    """Where a station's data should begin: after a sequence number, at a time, or else live."""

    sequence: int | None = None
    time: float | None = None


@dataclass
class Greeting:
    """A server's reply to HELLO, and the agreed protocol version.

    `has_one_counter` is true if the server numbers all its stations' records in one sequence.
    """

    software: str
    organisation: str
    version: int
    has_one_counter: bool = False

    @property
    def is_ringserver(self) -> bool:
        return "ringserver" in self.software.lower()

    @property
    def release(self) -> tuple[int, ...]:
        """The release of ringserver 4 or later, such as (4, 5, 3). It is empty for any other."""
        found = re.search(r"RingServer/(\d+)\.(\d+)\.(\d+)", self.software)
        return tuple(map(int, found.groups())) if found else ()


class Order(NamedTuple):
    """What to request from a server.

    If `wanted` is given, only the stations that it accepts are requested. `position` returns where
    a station, or a pattern of stations, begins. The `named` stations are requested one by one even
    if a pattern covers them.

    `fallback` finds where a ringserver should begin if its ring no longer holds `position`.
    ringserver has one read position for each connection, and uses the newest requested position
    that is still in its ring.
    """

    patterns: Sequence[str]
    wanted: Callable[[str], bool] | None = None
    position: Callable[[str], Position] = lambda _: Position()
    named: Sequence[str] = ()
    fallback: Callable[[], Dialogue[Position]] | None = None


@dataclass
class Subscription:
    """The stations or patterns that a server accepted, and its reply to each that it refused.

    The `listed` patterns were expanded from the server's station list, so they miss stations that
    are added later. If nothing was accepted, the server has no station of this shard, and sends no
    data. `pattern_count` is the total number of stream patterns over all accepted stations.
    """

    accepted: dict[str, Position] = field(default_factory=dict)
    refused: dict[str, str] = field(default_factory=dict)
    listed: list[str] = field(default_factory=list)
    pattern_count: int = 0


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
        if refusal := (yield from _refusal(login)):
            code = " ".join(refusal.split()[:2])  # The rest might repeat the password.
            raise RefusedError(f"the server refused the user name, password or token ({code})")
    if settings.protocol == 4 and version == 3:
        raise RefusedError("the server does not speak SeedLink 4; remove `protocol`")
    greeting = Greeting(software, organisation, version)
    greeting.has_one_counter = greeting.is_ringserver or _ONE_COUNTER in software
    return greeting


def ask_about_counter() -> Dialogue[bool]:
    """Ask whether a SeedLink 4 server numbers all its stations' records in one sequence."""
    reply = yield Exchange(["INFO CAPABILITIES"], info=True)
    return isinstance(reply, Info) and _ONE_COUNTER in read_capabilities(reply)


def _login(settings: SeedLinkSettings) -> str | None:
    if settings.token:
        return f"AUTH JWT {settings.token.get_secret_value()}"
    if settings.username and settings.password:
        return f"AUTH USERPASS {settings.username} {settings.password.get_secret_value()}"
    return None


def request_listing(level: str) -> Dialogue[Listing | None]:
    reply = yield Exchange([f"INFO {level}"], info=True)
    return read_listing(reply) if isinstance(reply, Info) else None


def request_ring_listing(greeting: Greeting, level: str) -> Dialogue[Info | None]:
    """Return a ringserver's reply to INFO, or None at once if it sends none.

    ringserver silently ignores the request if its ring has a malformed stream id. A second command
    is therefore sent with it: if that is answered first, there is no need to wait for the timeout.
    """
    second = _station_command(greeting, _FALLBACK_STATION)
    reply = yield Exchange([f"INFO {level}", second], info=True)
    if not isinstance(reply, Info):
        return None
    yield from _lines([], 1)
    return reply


def subscribe(greeting: Greeting, order: Order) -> Dialogue[Subscription]:
    """Request the streams, and start the data flow. Raises RefusedError if all are refused."""
    stations = list(dict.fromkeys(station_of(pattern) for pattern in order.patterns))
    wild = [station for station in stations if has_wildcard(station)]
    # A server assigns a station to the first request that matches it, so named stations come first.
    named = [station for station in stations if station not in wild] + matching(order.named, wild)
    result, wanted = Subscription(), order.wanted
    if wanted is not None and wild and (listing := (yield from request_listing("STATIONS"))):
        result.listed = [pattern for pattern in wild if matching(listing, [pattern])]
        named += matching(listing, wild)
        wild = [pattern for pattern in wild if pattern not in result.listed]

    def request(codes: Iterable[str]) -> Dialogue[None]:
        for code in dict.fromkeys(codes):
            if code in result.accepted or not (has_wildcard(code) or not wanted or wanted(code)):
                continue
            own = [pattern for pattern in order.patterns if _overlap(code, station_of(pattern))]
            position = order.position(code)
            if refusal := (yield from _request(greeting, code, own, position)):
                result.refused[code] = refusal
            else:
                result.accepted[code] = position
                result.pattern_count += len(own)

    yield from request(named + wild)
    # SeisComP has no station wildcards, but lists its stations.
    refused = [station for station in wild if station in result.refused]
    if refused and (listing := (yield from request_listing("STATIONS"))):
        result.listed += refused
        for station in refused:
            if matching(listing, [station]):
                del result.refused[station]
        yield from request(matching(listing, refused))
    if result.accepted:
        if order.fallback and (fallback := (yield from order.fallback())) != Position():
            yield from _request(greeting, _FALLBACK_STATION, [], fallback)
        yield Exchange(["END"])
    elif result.refused:
        names, reply = ", ".join(list(result.refused)[:5]), next(iter(result.refused.values()))
        raise RefusedError(
            f"the server gives none of the stations asked for: it refused {names} ({reply})"
        )
    return result


def matching(stations: Iterable[str], patterns: Sequence[str]) -> list[str]:
    return [code for code in stations if any(matches(code, pattern) for pattern in patterns)]


def _overlap(code: str, pattern: str) -> bool:
    """Return whether the request for `code` may cover a station that `pattern` also matches.

    A server assigns a station to the first request that matches it, so that request must also
    select the channels of every overlapping pattern.
    """
    return matches(code, pattern) or (has_wildcard(code) and has_wildcard(pattern))


def _request(
    greeting: Greeting, station: str, patterns: Sequence[str], at: Position
) -> Dialogue[str | None]:
    """Send STATION, SELECT and DATA or TIME for a station, and return the refusal, if any."""
    version = greeting.version
    # Wait for the reply to STATION, because after a refusal ringserver would take DATA as the
    # command to start streaming.
    if refusal := (yield from _refusal(_station_command(greeting, station))):
        return refusal
    # Before 4.5.0, ringserver 4 takes a selector with no location to mean one of two characters.
    any_location = "**" if (4,) <= greeting.release < (4, 5) else ""
    everything = "*" if version == 4 else f"{any_location}???"
    selectors = dict.fromkeys(
        _selector_v4(pattern) if version == 4 else any_location + _selector_v3(pattern)
        for pattern in patterns
    )
    # Each SELECT has one pattern, since older servers accept no more.
    selects = [] if everything in selectors else [f"SELECT {s}" for s in selectors]
    if version == 4:
        replies = (yield from _lines(selects, len(selects))) if selects else []
    else:
        replies = []
        for select in selects:
            replies += yield from _lines([select], 1)
    if not all(reply.startswith("OK") for reply in replies):
        # The accepted selectors would exclude the refused selector's channels, so select
        # everything. The client filters the streams on arrival anyway.
        yield from _ok(f"SELECT {everything}")
    for command in _data_commands(version, at):
        if not (refusal := (yield from _refusal(command))):
            break
    return refusal


def _station_command(greeting: Greeting, station: str) -> str:
    # ringserver refuses a dash in a code, and before 4.0 misreads `?`, so a dash is sent as `*`.
    # Any other stations that this matches are filtered out on arrival.
    network, name = (station.replace("-", "*") if greeting.is_ringserver else station).split(".")
    if greeting.version == 4:
        return f"STATION {network}_{name}"
    return f"STATION {name} {network}".strip()


def _data_commands(version: int, at: Position) -> list[str]:
    """Return the start commands to try, from the one that loses least data to plain DATA."""
    time, commands = None, []
    if at.time is not None:
        v3_time = to_datetime(at.time).strftime("%Y,%m,%d,%H,%M,%S")
        time = format_time(at.time) if version == 4 else v3_time
    if at.sequence is not None:
        number = at.sequence + 1 if version == 4 else f"{(at.sequence + 1) & V3_SEQUENCE_MASK:06X}"
        commands = [f"DATA {number} {time}"] * bool(time) + [f"DATA {number}"]
    elif time:
        commands = [f"DATA ALL {time}" if version == 4 else f"TIME {time}"]
    return [*commands, "DATA"]


def _selector_v4(pattern: str) -> str:
    """Return the SeedLink 4 selector for a stream pattern.

    A `*` is not turned into `?`, which would not match the empty parts of a one-letter channel
    code.
    """
    location, channel = pattern.split(".")[2:]
    parts = _three_characters(channel, "*")
    codes = "*" if parts in (None, "***") else "_".join(parts or "")
    if has_wildcard(location):
        return "*" if codes == "*" else f"*_{codes}"
    return f"{location}_{codes}"


def _selector_v3(pattern: str) -> str:
    """Return a SeedLink 3 selector: three characters with `?`, which all servers read alike."""
    return _three_characters(pattern.split(".")[3], "?") or "???"


def _three_characters(channel: str, filler: str) -> str | None:
    plain = re.sub(r"\*+", filler * (3 - len(channel.replace("*", ""))), channel)
    return plain if len(plain) == 3 else None


def _lines(commands: Sequence[str], count: int) -> Dialogue[list[str]]:
    replies = yield Exchange(commands, lines=count)
    assert isinstance(replies, list)
    return [reply.strip() for reply in replies]


def _refusal(command: str) -> Dialogue[str | None]:
    (reply,) = yield from _lines([command], 1)
    return None if reply.startswith("OK") else reply or "no words"


def _ok(command: str) -> Dialogue[bool]:
    return (yield from _refusal(command)) is None
