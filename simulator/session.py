"""The server's side of one SeedLink connection, without I/O: commands in, bytes out."""

import math
import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase

from monitor.codes import has_wildcard, station_of
from monitor.formats.seedlink_frames import END, V3_SEQUENCE_MASK, Info, data_frame, info_frames
from monitor.times import parse_time
from simulator.info import ORGANISATION, info_v3, info_v4, software, stream_id
from simulator.ring import Record, Ring

_MAX_LINE_BYTES = 8192
_MAX_REQUESTS = 100_000
_RECORDS_PER_BATCH = 256
_SELECTOR_V3 = re.compile(r"!?([A-Z0-9?-]{2})?[A-Z0-9?]{3}(\.[A-Z])?|!?\.?[DECTLO]")


@dataclass
class ServerBehaviour:
    """How the server behaves. The defaults are those of a full modern one."""

    version: int = 4
    # "USERPASS name password" or "JWT token". With it, a client sees nothing before it logs in.
    login: str | None = None
    refused_commands: frozenset[str] = frozenset()
    refuses_unknown_stations: bool = False
    station_wildcards: bool = True
    station_limit: int = _MAX_REQUESTS


@dataclass
class _Request:
    pattern: str
    selectors: list[str] = field(default_factory=list)
    active: bool = False
    sequence: int | None = None
    start: float = -math.inf
    end: float = math.inf


class _RefusalError(Exception):
    """Its argument is the version 4 error code."""


class Session:
    def __init__(self, ring: Ring, behaviour: ServerBehaviour) -> None:
        self.version = 3
        self.streaming = self.finished = self.closed = False
        self.cursor = self._live_from = ring.next
        self._ring, self._behaviour = ring, behaviour
        self._authorised = behaviour.login is None
        self._batch = self._dial_up = self._multi_station = False
        self._pending = b""
        self._requests: list[_Request] = []
        self._current: _Request | None = None
        self._routes: dict[str, _Request | None] = {}

    def receive_data(self, data: bytes) -> bytes:
        """Act on the commands in `data`, and return the replies. A bare CR ends a line."""
        *lines, self._pending = re.split(rb"[\r\n]", self._pending + data)
        self.closed |= len(self._pending) > _MAX_LINE_BYTES
        commands = (line.decode("ascii", "replace").split() for line in lines)
        return b"".join(self._command(words[0].upper(), words[1:]) for words in commands if words)

    def data_to_send(self) -> bytes:
        """The next batch of packets, which is empty if none of it was asked for."""
        ring, frames = self._ring, []
        first = max(self.cursor, ring.oldest)
        self.cursor = min(first + _RECORDS_PER_BATCH, ring.next)
        for sequence in range(first, self.cursor):
            record = ring[sequence]
            if self._wants(sequence, record):
                station = station_of(record.stream).replace(".", "_")
                frames.append(data_frame(self.version, sequence, station, record.data))
        if self.cursor == ring.next and (self._dial_up or self._windows_passed()):
            self.finished = True
            frames.append(END)
        return b"".join(frames)

    def _windows_passed(self) -> bool:
        end = max((request.end for request in self._requests), default=math.inf)
        if end == math.inf or self._ring.next == self._ring.oldest:
            return False
        return self._ring[self._ring.next - 1].start >= end

    def _wants(self, sequence: int, record: Record) -> bool:
        if record.stream not in self._routes:
            self._routes[record.stream] = self._route(record.stream)
        if (request := self._routes[record.stream]) is None or sequence < (request.sequence or 0):
            return False
        # As on ringserver, the start of an open window only chooses where in the backlog to begin.
        live = sequence >= self._live_from and request.end == math.inf
        return live or (record.end > request.start and record.start < request.end)

    def _route(self, stream: str) -> _Request | None:
        station = station_of(stream)
        request = next((r for r in self._requests if fnmatchcase(station, r.pattern)), None)
        if request is None or not self._authorised:
            return None
        chosen = [s for s in request.selectors if not s.startswith("!")]
        barred = [s[1:] for s in request.selectors if s.startswith("!")]
        fits = _fits_v4 if self.version == 4 else _fits_v3
        passes = not chosen or any(fits(stream, selector) for selector in chosen)
        return request if passes and not any(fits(stream, s) for s in barred) else None

    def _command(self, verb: str, arguments: list[str]) -> bytes:
        if verb == "BYE":
            self.closed = True
            return b""
        if verb == "INFO":
            return info_frames(self.version, self._info([word.upper() for word in arguments]))
        if self.streaming:
            return b""
        if verb == "HELLO":
            return f"{software(self._behaviour.version)}\r\n{ORGANISATION}\r\n".encode()
        quiet = self._batch and verb in ("STATION", "SELECT", "DATA", "FETCH", "TIME")
        try:
            self._execute(verb, arguments)
            reply = "OK"
        except (_RefusalError, ValueError) as error:
            code = error if isinstance(error, _RefusalError) else "ARGUMENTS"
            reply = f"ERROR {code} {verb[:20]} is refused" if self.version == 4 else "ERROR"
        return b"" if quiet or self.streaming else f"{reply}\r\n".encode()

    def _info(self, arguments: list[str]) -> Info:
        level, *patterns = arguments or [""]
        if "INFO" in self._behaviour.refused_commands:
            level = ""
        ring, greeting = (
            self._ring if self._authorised else Ring(),
            software(self._behaviour.version),
        )
        if self.version == 3:
            return info_v3(ring, greeting, level)
        return info_v4(ring, greeting, level, patterns, login=self._behaviour.login is not None)

    def _execute(self, verb: str, arguments: list[str]) -> None:
        if verb in self._behaviour.refused_commands:
            raise _RefusalError("UNSUPPORTED")
        match verb, self.version:
            case "SLPROTO", 3 if arguments == ["4.0"] and self._behaviour.version == 4:
                self.version = 4
            case "AUTH", 4:
                self._authorised = self._behaviour.login in (None, " ".join(arguments))
                if not self._authorised:
                    raise _RefusalError("AUTH")
            case ("USERAGENT", 4) | ("CAPABILITIES", 3):
                pass
            case "BATCH", 3:
                self._batch = True
            case "STATION", _:
                self._station([word.upper() for word in arguments])
            case "SELECT", _:
                self._select([word.upper() for word in arguments])
            case "DATA", 4:
                self._data_v4(arguments)
            case "DATA" | "FETCH" | "TIME", 3:
                self._data_v3(verb, arguments)
            case ("END", _) | ("ENDFETCH", 4):
                self._dial_up |= verb == "ENDFETCH"
                self._start()
            case _:
                raise _RefusalError("UNSUPPORTED")

    def _station(self, arguments: list[str]) -> None:
        self._current, self._multi_station = None, True
        if self.version == 4:
            (name,) = arguments
            pattern = name.replace("_", ".", 1)
        else:
            name, network = arguments if len(arguments) == 2 else [*arguments, "*"]
            pattern = f"{network}.{name}"
        behaviour, wild = self._behaviour, has_wildcard("".join(arguments))
        if len(self._requests) >= behaviour.station_limit:
            raise _RefusalError("LIMIT")
        known = pattern in self._ring.spans or any(
            fnmatchcase(s, pattern) for s in self._ring.spans
        )
        if (wild and not behaviour.station_wildcards) or (
            behaviour.refuses_unknown_stations and not known
        ):
            raise _RefusalError("ARGUMENTS")
        self._current = _Request(pattern)
        self._requests.append(self._current)

    def _request(self) -> _Request:
        """With no STATION, version 3 is in uni-station mode, which here means all stations."""
        if self._current is None:
            if self._multi_station or self.version == 4:
                raise _RefusalError("UNEXPECTED")
            self._current = _Request("*")
            self._requests.append(self._current)
        return self._current

    def _select(self, selectors: list[str]) -> None:
        request = self._request()
        valid = (
            bool(selectors) if self.version == 4 else all(map(_SELECTOR_V3.fullmatch, selectors))
        )
        if not valid or len(request.selectors) > 1000:
            raise _RefusalError("ARGUMENTS")
        request.selectors = request.selectors + selectors if selectors else []

    def _data_v4(self, arguments: list[str]) -> None:
        number, *times = arguments or [""]
        if times and "TIME" in self._behaviour.refused_commands:
            raise _RefusalError("UNSUPPORTED")
        sequence = 0 if number.upper() == "ALL" else int(number) if number else None
        self._activate(sequence, [parse_time(time) for time in times])

    def _data_v3(self, verb: str, arguments: list[str]) -> None:
        if verb == "TIME":
            if not arguments:
                raise _RefusalError("ARGUMENTS")
            self._activate(0, [_time_v3(time) for time in arguments])
        elif not arguments:
            self._activate(None, [])
        else:
            # The number has wrapped at 24 bits; it means the newest packet that ends so.
            ring = self._ring
            sequence = ring.next - ((ring.next - int(arguments[0], 16)) & V3_SEQUENCE_MASK)
            times = [_time_v3(time) for time in arguments[1:2]]
            if sequence >= ring.oldest or (sequence > 0 and not times):
                self._activate(sequence, [])
            else:
                self._activate(0 if times else None, times)
        self._dial_up |= verb == "FETCH"
        if not self._multi_station:
            self._start()

    def _activate(self, sequence: int | None, times: list[float]) -> None:
        request = self._request()
        request.start, request.end = [*times, *(-math.inf, math.inf)[len(times) :]]
        request.active, request.sequence = True, sequence

    def _start(self) -> None:
        """A station flows only after its own DATA. A number not yet reached means the next."""
        self._requests = [request for request in self._requests if request.active]
        self._live_from = live = self._ring.next
        for request in self._requests:
            request.sequence = live if request.sequence is None else min(request.sequence, live)
        self.cursor = max(
            min([live, *(r.sequence or 0 for r in self._requests)]), self._ring.oldest
        )
        self.streaming = True


def _time_v3(text: str) -> float:
    year, month, day, hour, minute, second = map(int, text.split(","))
    return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()


def _fits_v3(stream: str, selector: str) -> bool:
    codes, _, kind = selector.partition(".") if len(selector) > 1 else ("", "", selector)
    location, channel = stream.split(".")[2:]
    name = (location or "--") + channel if len(codes) == 5 else channel
    return kind in ("", "D") and fnmatchcase(name, codes or "*")


def _fits_v4(stream: str, selector: str) -> bool:
    codes, _, kind = selector.partition(":")[0].partition(".")
    return kind[1:] in ("", "D") and fnmatchcase(stream_id(stream), codes)
