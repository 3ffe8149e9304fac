"""Sessions that depart from the specification as ringserver and SeisComP's seedlink do."""

import math
import re
from dataclasses import replace

from monitor.formats.seedlink_frames import V3_SEQUENCE_MASK
from simulator.behaviour import ServerBehaviour
from simulator.ring import Record, Ring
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
    def _is_old(self) -> bool:
        return self._behaviour.imitates == "ringserver-4.4"

    @property
    def greeting(self) -> str:
        if self._behaviour.version == 3:
            return "SeedLink v3.1 (2018.078 RingServer) :: SLPROTO:3.1 CAP NSWILDCARD BATCH"
        release = "4.4.1" if self._is_old else "4.5.3"
        return f"SeedLink v4.0 (RingServer/{release}) :: SLPROTO:4.0 SLPROTO:3.1 CAP"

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

    def _resume_v3(self, number: int, times: list[float]) -> None:
        self._activate((self._ring.next - 1) & ~V3_SEQUENCE_MASK | number, times)

    def _start(self) -> None:
        if not self._authorised:
            self.closed = True
            raise RefusalError("AUTH", "Authentication required for streaming")
        if self._is_old and len(self._requests) > _MAX_OLD_PATTERNS:
            self.closed = True
            raise RefusalError("INTERNAL", "cannot compile matches (combined matches too large?)")
        numbers = [r.sequence for r in self._requests if r.sequence and self._holds_last_of(r)]
        times = [r.start for r in self._requests if r.start > -math.inf]
        ring = self._ring
        if numbers:
            self.cursor = max(numbers)
        elif times:
            after = (n for n in range(ring.oldest, ring.next) if ring[n].end > min(times))
            self.cursor = next(after, ring.next)
        else:
            self.cursor = ring.next
        self.streaming = True

    def _holds_last_of(self, request: Request) -> bool:
        """It needs the packet before the one asked for, which must begin in the second given."""
        ring, last = self._ring, (request.sequence or 0) - 1
        return ring.oldest <= last < ring.next and (
            request.start == -math.inf or request.start // 1 == ring[last].start // 1
        )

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
