"""SeedLink sessions that imitate how ringserver and SeisComP depart from the specification."""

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

# About the most patterns that ringserver accepts before release 4.5.2. It joins them into one
# regular expression, which becomes too large to compile.
_MAX_OLD_PATTERNS = 1000


def new_session(ring: Ring, behaviour: ServerBehaviour) -> Session:
    if behaviour.imitates == "seiscomp":
        own = replace(behaviour, version=3, station_wildcards=False, refuses_unknown_stations=True)
        return SeisCompSession(ring, own)
    return (RingserverSession if behaviour.imitates else Session)(ring, behaviour)


class RingserverSession(Session):
    """An imitation of ringserver.

    All stations share one read position in the ring. A start time only chooses that position, and
    does not filter the records after it.
    """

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
            self._start()  # With no current station, DATA starts streaming and gets no reply.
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
        """Return every request that matches a station, since ringserver sends what any selects."""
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
        """Return the sequence number of the first record to send.

        ringserver always begins after a record that it holds, so it never sends its oldest record.
        """
        ring, requests = self._ring, self._requests
        # The requested sequence numbers whose preceding record is in the ring, each with the start
        # time that the client gave for that record.
        held = [
            (r.sequence, r.start)
            for r in requests
            if r.sequence and ring.oldest < r.sequence <= ring.next
        ]
        if valid := [n for n, at in held if at == -math.inf or at // 1 == ring[n - 1].start // 1]:
            return max(valid)
        if self._release == "4.4.1" and self._multi_station:
            # This release ignores the stations' start times, and resumes from the last number that
            # it found in the ring even if the time differs.
            return held[-1][0] if held else ring.next
        start = min((r.start for r in requests if r.start > -math.inf), default=math.inf)
        for number in range(ring.oldest, ring.next):
            if (record := ring[number]).end > start and self._route(record.stream, record.kind):
                return max(number, ring.oldest + 1)
        return ring.next

    def _wants(self, request: Request, sequence: int, record: Record) -> bool:
        return record.start < request.end


class SeisCompSession(Session):
    """An imitation of SeisComP's seedlink.

    Each station has its own sequence numbers. A start time filters all of a station's records,
    including live ones.
    """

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
