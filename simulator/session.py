"""The server's side of one SeedLink connection, without I/O: commands in, bytes out."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from itertools import islice

from monitor import __version__
from monitor.core.codes import has_wildcard, station_of
from monitor.core.times import parse_time
from monitor.formats.miniseed.records import MAX_RECORD_BYTES, Decoder, RecordError, encode
from monitor.formats.seedlink.frames import END, V3_SEQUENCE_MASK, Info, data_frame, info_frames
from simulator.behaviour import ServerBehaviour
from simulator.info import ORGANISATION, info_v3, info_v4
from simulator.ring import Record, Ring
from simulator.selectors import Selector, choose_filter, read_selector

_MAX_LINE_BYTES = 8192
_RECORDS_PER_BATCH = 256


@dataclass
class Request:
    """A client's request for the stations that match `pattern`.

    If `sequence` is None, the request is for new records only.
    """

    pattern: str
    selectors: list[Selector] = field(default_factory=list)
    active: bool = False
    sequence: int | None = None
    start: float = -math.inf
    end: float = math.inf


class RefusalError(Exception):
    """A refused command. The arguments are the SeedLink 4 error code and an optional message."""


class Session:
    """A session that follows the SeedLink 4 specification. See `imitations.py` for real servers."""

    def __init__(self, ring: Ring, behaviour: ServerBehaviour) -> None:
        self.version = 3
        self.streaming = self.finished = self.closed = False
        self.cursor = self._live_from = ring.next
        self._ring, self._behaviour = ring, behaviour
        self._authorised = behaviour.login is None
        self._batch = self._dial_up = self._multi_station = False
        self._pending = b""
        self._requests: list[Request] = []
        self._current: Request | None = None
        # For each stream and format: the request that selects it, and the filter to apply.
        self._routes: dict[tuple[str, str], tuple[Request, str] | None] = {}

    @property
    def greeting(self) -> str:
        name = f"(onsetd/{__version__})"
        if self._behaviour.version == 3:
            return f"SeedLink v3.1 {name}"
        return f"SeedLink v4.0 {name} :: SLPROTO:4.0 SLPROTO:3.1"

    def receive_data(self, data: bytes) -> bytes:
        """Act on the commands in `data`, and return the replies. A bare CR ends a line."""
        *lines, self._pending = re.split(rb"[\r\n]", self._pending + data)
        self.closed |= len(self._pending) > _MAX_LINE_BYTES
        commands = (line.decode("ascii", "replace").split() for line in lines)
        return b"".join(
            self._command(words[0].upper(), words[1:])
            for words in commands
            if words and not self.closed
        )

    def data_to_send(self) -> bytes:
        """Return the requested packets among the next batch of records, which may be none."""
        ring, frames = self._ring, []
        first = max(self.cursor, ring.oldest)
        self.cursor = min(first + _RECORDS_PER_BATCH, ring.next)
        for sequence in range(first, self.cursor):
            record = ring[sequence]
            if (key := (record.stream, record.kind)) not in self._routes:
                self._routes[key] = self._route(*key)
            if (route := self._routes[key]) and self._wants(route[0], sequence, record):
                station = station_of(record.stream).replace(".", "_")
                data = _as_version_3(record.data) if route[1] == "3" else record.data
                frames.append(data_frame(self.version, self._number(sequence), station, data))
        if self.cursor == ring.next and (self._dial_up or self._windows_passed()):
            self.finished = True
            frames.append(END)
        return b"".join(frames)

    def _windows_passed(self) -> bool:
        end = max((request.end for request in self._requests), default=math.inf)
        if end == math.inf or self._ring.next == self._ring.oldest:
            return False
        return self._ring[self._ring.next - 1].start >= end

    def _number(self, sequence: int) -> int:
        """Return the sequence number that the client is given for a record of the ring."""
        return sequence

    def _wants(self, request: Request, sequence: int, record: Record) -> bool:
        if sequence < (request.sequence or 0):
            return False
        # If the time window has no end, its start applies only to the backlog, not to live records.
        live = sequence >= self._live_from and request.end == math.inf
        return live or (record.end > request.start and record.start < request.end)

    def _route(self, stream: str, kind: str) -> tuple[Request, str] | None:
        for request in self._requests_for(station_of(stream)) if self._authorised else ():
            if chosen := choose_filter(request.selectors, stream, kind):
                return request, chosen
        return None

    def _requests_for(self, station: str) -> Iterable[Request]:
        """Return the requests that apply to a station, which here is only the first to match."""
        return islice((r for r in self._requests if fnmatchcase(station, r.pattern)), 1)

    def _command(self, verb: str, arguments: list[str]) -> bytes:
        if verb == "BYE":
            self.closed = True
            return b""
        if verb == "INFO":
            return info_frames(self.version, self._info([word.upper() for word in arguments]))
        if self.streaming:
            return b""
        if verb == "HELLO":
            return f"{self.greeting}\r\n{ORGANISATION}\r\n".encode()
        quiet = self._batch and verb in ("STATION", "SELECT", "DATA", "FETCH", "TIME")
        try:
            self._execute(verb, arguments)
            reply = "OK"
        except (RefusalError, ValueError) as error:
            code, *words = error.args if isinstance(error, RefusalError) else ["ARGUMENTS"]
            text = words[0] if words else f"{verb[:20]} is refused"
            reply = f"ERROR {code} {text}" if self.version == 4 else "ERROR"
        return b"" if quiet or self.streaming else f"{reply}\r\n".encode()

    def _info(self, arguments: list[str]) -> Info:
        level, *patterns = arguments or [""]
        if "INFO" in self._behaviour.refused_commands:
            level = ""
        # ringserver lists its streams to anyone, and asks for the login only to send them.
        ring = self._ring if self._authorised or self._behaviour.ringserver_release else Ring()
        if self.version == 3:
            return info_v3(ring, self._behaviour, self.greeting, level)
        return info_v4(ring, self._behaviour, self.greeting, level, patterns)

    def _execute(self, verb: str, arguments: list[str]) -> None:
        if verb in self._behaviour.refused_commands:
            raise RefusalError("UNSUPPORTED")
        match verb, self.version:
            case "SLPROTO", 3 if arguments == ["4.0"] and self._behaviour.version == 4:
                self.version = 4
            case "AUTH", 4:
                self._authorised = self._behaviour.login in (None, " ".join(arguments))
                if not self._authorised:
                    raise RefusalError("AUTH")
            case ("USERAGENT", 4) | ("CAPABILITIES", 3):
                pass
            case "BATCH", 3:
                self._batch = True
            case "STATION", _:
                self._station([word.upper() for word in arguments])
            case "SELECT", _:
                self._select(arguments)
            case "DATA", 4:
                self._data_v4(arguments)
            case "DATA" | "FETCH" | "TIME", 3:
                self._data_v3(verb, arguments)
            case ("END", _) | ("ENDFETCH", 4):
                self._dial_up |= verb == "ENDFETCH"
                self._start()
            case _:
                raise RefusalError("UNSUPPORTED")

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
            raise RefusalError("LIMIT")
        known = pattern in self._ring.spans or any(
            fnmatchcase(s, pattern) for s in self._ring.spans
        )
        if (wild and not behaviour.station_wildcards) or (
            behaviour.refuses_unknown_stations and not known
        ):
            raise RefusalError("ARGUMENTS")
        self._current = Request(pattern)
        self._requests.append(self._current)

    def _request(self) -> Request:
        """Return the request that the current command applies to.

        Before any STATION, SeedLink 3 is in uni-station mode, which here selects all stations.
        """
        if self._current is None:
            if self._multi_station or self.version == 4:
                raise RefusalError("UNEXPECTED")
            self._current = Request("*")
            self._requests.append(self._current)
        return self._current

    def _select(self, patterns: list[str]) -> None:
        """Add selectors to the current request. In SeedLink 3, a bare SELECT clears them."""
        request = self._request()
        if (self.version == 4 and not patterns) or len(request.selectors) > 1000:
            raise RefusalError("ARGUMENTS")
        selectors = [self._read_selector(pattern) for pattern in patterns]
        request.selectors = request.selectors + selectors if selectors else []

    def _read_selector(self, pattern: str) -> Selector:
        return read_selector(self.version, pattern)

    def _data_v4(self, arguments: list[str]) -> None:
        number, *times = arguments or [""]
        if times and "TIME" in self._behaviour.refused_commands:
            raise RefusalError("UNSUPPORTED")
        sequence = 0 if number.upper() == "ALL" else int(number) if number else None
        self._activate(sequence, [parse_time(time) for time in times])

    def _data_v3(self, verb: str, arguments: list[str]) -> None:
        if verb == "TIME":
            if not arguments:
                raise RefusalError("ARGUMENTS")
            self._activate(0, [_time_v3(time) for time in arguments])
        elif not arguments:
            self._activate(None, [])
        else:
            self._resume_v3(int(arguments[0], 16), [_time_v3(time) for time in arguments[1:2]])
        self._dial_up |= verb == "FETCH"
        if not self._multi_station:
            self._start()

    def _resume_v3(self, number: int, times: list[float]) -> None:
        # SeedLink 3 numbers wrap at 24 bits, so take the newest packet with these low 24 bits.
        ring = self._ring
        sequence = ring.next - ((ring.next - number) & V3_SEQUENCE_MASK)
        if sequence >= ring.oldest or (sequence > 0 and not times):
            self._activate(sequence, [])
        else:
            self._activate(0 if times else None, times)

    def _activate(self, sequence: int | None, times: list[float]) -> None:
        request = self._request()
        request.start, request.end = [*times, *(-math.inf, math.inf)[len(times) :]]
        request.active, request.sequence = True, sequence

    def _start(self) -> None:
        """Start streaming the stations that were activated by DATA, FETCH or TIME.

        A request for a sequence number that the ring has not reached begins with the next record.
        """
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


def _as_version_3(data: bytes) -> bytes:
    """Return a record converted to miniSEED 3, or unchanged if it cannot be converted."""
    try:
        packet = Decoder().decode(data)
    except RecordError:
        return data
    return next(encode(packet, 3, MAX_RECORD_BYTES)) if packet else data
