"""Sessions that depart from the specification as ringserver and SeisComP's seedlink do."""

import math
import re
import time
from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase

from monitor.formats.seedlink.frames import V3_SEQUENCE_MASK
from simulator.behaviour import ServerBehaviour
from simulator.ring import Record, Ring
from simulator.selectors import Selector, read_ringserver_selector
from simulator.session import RefusalError, Request, Session

# Before 4.5.2 the patterns become one regular expression, which is too large with about this many.
_MAX_OLD_PATTERNS = 1000


def new_session(ring: Ring, behaviour: ServerBehaviour) -> Session:
    if behaviour.imitates == "seiscomp":
        own = replace(behaviour, version=3, station_wildcards=False, refuses_unknown_stations=True)
        return SeisCompSession(ring, own)
    return (RingserverSession if behaviour.imitates else Session)(ring, behaviour)


class RingserverSession(Session):
    """One read position serves all stations, and nothing is filtered by time after it."""

    @property
    def _release(self) -> str | None:
        return self._behaviour.ringserver_release

    @property
    def _is_old(self) -> bool:
        return self._release != "4.5.3"

    @property
    def greeting(self) -> str:
        if self._behaviour.version == 3:
            return f"SeedLink v3.1 ({self._release} RingServer) :: SLPROTO:3.1 CAP NSWILDCARD BATCH"
        return f"SeedLink v4.0 (RingServer/{self._release}) :: SLPROTO:4.0 SLPROTO:3.1 CAP"

    def _execute(self, verb: str, arguments: list[str]) -> None:
        if verb == "DATA" and self._multi_station and self._current is None:
            self._start()  # Outside a station's commands it means "begin", and gets no reply.
            return
        if verb == "SELECT" and self._multi_station and self._current is None:
            return
        if verb == "SELECT" and self._is_old and len(arguments) != 1:
            raise RefusalError("ARGUMENTS", "SELECT requires a single argument")
        if verb == "STATION" and not re.fullmatch(r"[\w*?]+", "".join(arguments)):
            self._current, self._multi_station = None, True
            raise RefusalError("ARGUMENTS", "Invalid characters in station ID")
        super()._execute(verb, arguments)
        if verb in ("DATA", "FETCH", "TIME"):
            self._current = None

    def _read_selector(self, pattern: str) -> Selector:
        if self.version == 4:
            return super()._read_selector(pattern)
        if "*" in pattern and self._behaviour.version == 3:
            raise RefusalError("ARGUMENTS")
        return read_ringserver_selector(pattern, "??" if self._release == "4.4.1" else "*")

    def _requests_for(self, station: str) -> Iterable[Request]:
        """It sends what any of the requests selects."""
        return (request for request in self._requests if fnmatchcase(station, request.pattern))

    def _activate(self, sequence: int | None, times: list[float]) -> None:
        if self.version == 3 and sequence == 0 and times and times[0] > time.time():
            raise RefusalError("ARGUMENTS", "TIME cannot begin in the future")
        super()._activate(sequence, times)

    def _resume_v3(self, number: int, times: list[float]) -> None:
        self._activate((self._ring.next - 1) & ~V3_SEQUENCE_MASK | number, times)

    def _start(self) -> None:
        if not self._authorised:
            self.closed = True
            raise RefusalError("AUTH", "Authentication required for streaming")
        if self._is_old and sum(len(r.selectors) or 1 for r in self._requests) > _MAX_OLD_PATTERNS:
            self.closed = True
            raise RefusalError("INTERNAL", "cannot compile matches (combined matches too large?)")
        self.cursor, self.streaming = self._first_to_send(), True

    def _first_to_send(self) -> int:
        """It begins after a record that it holds, so its oldest record is never sent."""
        ring, requests = self._ring, self._requests
        # Each number whose predecessor is held, with the start that was stated for that record.
        held = [
            (r.sequence, r.start)
            for r in requests
            if r.sequence and ring.oldest < r.sequence <= ring.next
        ]
        if valid := [n for n, at in held if at == -math.inf or at // 1 == ring[n - 1].start // 1]:
            return max(valid)
        if self._release == "4.4.1" and self._multi_station:
            # It ignores the stations' times, and stays at a record that it has looked up.
            return held[-1][0] if held else ring.next
        start = min((r.start for r in requests if r.start > -math.inf), default=math.inf)
        for number in range(ring.oldest, ring.next):
            if (record := ring[number]).end > start and self._route(record.stream, record.kind):
                return max(number, ring.oldest + 1)
        return ring.next

    def _wants(self, request: Request, sequence: int, record: Record) -> bool:
        return record.start < request.end


class SeisCompSession(Session):
    """Each station has its own numbers, and a time filters all its records, live ones too."""

    @property
    def greeting(self) -> str:
        return "SeedLink v3.3 (2024.020)"

    def _select(self, patterns: list[str]) -> None:
        if any("-" in pattern for pattern in patterns):
            raise RefusalError("ARGUMENTS")
        super()._select(patterns)

    def _resume_v3(self, number: int, times: list[float]) -> None:
        if times and "TIME" in self._behaviour.refused_commands:  # `window_extraction` is off.
            raise RefusalError("UNSUPPORTED")
        is_reached = number <= self._ring.station_counts[self._request().pattern]
        self._activate(number if is_reached else None, times)

    def _activate(self, sequence: int | None, times: list[float]) -> None:
        if times and not self._behaviour.stream_check:
            sequence, times = None, []
        super()._activate(sequence, times)

    def _start(self) -> None:
        self._requests = [request for request in self._requests if request.active]
        self._live_from, self.cursor, self.streaming = self._ring.next, self._ring.oldest, True

    def _number(self, sequence: int) -> int:
        return self._ring.station_number(sequence)

    def _wants(self, request: Request, sequence: int, record: Record) -> bool:
        if request.sequence is None:
            is_due = sequence >= self._live_from
        else:
            is_due = self._number(sequence) >= request.sequence
        return is_due and record.end > request.start and record.start < request.end
