"""Takes the records and failures of one server's sessions, and says where the next should begin."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from enum import Enum, auto
from functools import cache
from statistics import median_low

from monitor.blocks import PacketBlock
from monitor.codes import has_wildcard, matches, station_of
from monitor.formats.seedlink_frames import V3_SEQUENCE_MASK
from monitor.sources.seedlink.handshake import Greeting, Position, Subscription
from monitor.sources.seedlink.latest import LatestRecords
from monitor.sources.seedlink.rewind import Positions

MAX_STATIONS = 100_000
# A channel that is further behind its station, or its server, has stopped and sets no start time.
_MAX_LAG_S = 600.0
# What a station's other channels may lag by, where only its last record is known.
_USUAL_LAG_S = 60.0
# A record that ends this long before the time asked for is not just one of a slow station.
_FAR_OLDER_S = 60.0
# Such records must lead the others by this many, among this many at the start of a session.
_FAR_OLDER_LEAD, _JUDGED_RECORDS = 20, 1000


class Method(Enum):
    NUMBER = auto()
    TIME = auto()
    LIVE = auto()


# By how many sessions in a row the server has ended at once. Live data leaves a gap, so it is last.
_METHODS = Method.NUMBER, Method.TIME, Method.NUMBER, Method.TIME, Method.LIVE


class Resumption:
    """Brings `positions` up to date at each `settle`. `default` says where a station without one
    begins.
    """

    def __init__(self, positions: Positions, default: Callable[[], Position]) -> None:
        self.positions, self._default = positions, default
        self._stream_starts: dict[str, float] = {}
        self._latest = LatestRecords()
        self._received: set[str] = set()
        self._live_only: set[str] = set()
        self._failures = 0
        self._unreadable_after: Positions | None = None
        self._next_method: Method | None = None
        self._asked: dict[str, Position] = {}
        self._has_one_counter, self._version, self._last_sequence = False, 3, -1
        # Whether the server turns to the time by itself when it lacks the number.
        self._goes_by_time = False
        self._far_older_before, self._lead, self._judged = 0.0, 0, 0

    @property
    def _method(self) -> Method:
        return self._next_method or _METHODS[self._failures % len(_METHODS)]

    def named(self, greeting: Greeting) -> list[str]:
        """The stations that must be asked for by name, since their numbers are their own."""
        by_name = self._method is Method.NUMBER and not greeting.has_one_counter
        return list(self.positions) if by_name else []

    def planner(self, greeting: Greeting, now: float) -> Callable[[str], Position]:
        """For a new session: where each station, or pattern of them, begins."""
        self._has_one_counter, self._version = greeting.has_one_counter, greeting.version
        self._goes_by_time = greeting.is_ringserver
        self._live_only -= set(self._heard_from(self._live_only))
        method, slowest = self._method, self._slowest_channels(now)

        @cache
        def resume(code: str) -> Position:
            stations = [code] if code in self.positions else _covered(self.positions, code)
            if not stations:
                return self._default()
            times = [slowest[station] for station in stations if station in slowest]
            time = _slowest(times) if times else None
            if method is Method.TIME:
                return Position(time=time)
            if not (greeting.has_one_counter or code in self.positions):
                return self._default()  # Those with positions have been named.
            sequence, start = max(self.positions[station] for station in stations)
            if greeting.is_ringserver:
                # With this very time it checks the number, and after a reset goes by the time.
                return Position(sequence, start if start < now else None)
            # SeisComP, and so most servers of version 3, may refuse a time or find nothing by it.
            return Position(sequence, time if greeting.version == 4 else None)

        def position(code: str) -> Position:
            if method is Method.LIVE or code in self._live_only:
                return Position()
            return resume("*.*" if greeting.has_one_counter else code)

        return position

    def _slowest_channels(self, now: float) -> dict[str, float]:
        """By station. A server may hold back every record that ends before the time asked for,
        so a stamp from the future is never used.
        """
        starts = defaultdict(list)
        for stream, start in self._stream_starts.items():
            starts[station_of(stream)].append(start)
        found = {
            station: _slowest(starts[station]) if station in starts else start - _USUAL_LAG_S
            for station, (_, start) in self.positions.items()
        }
        return {station: max(time, 0.0) for station, time in found.items() if time < now}

    def begin(self, subscription: Subscription) -> None:
        self._asked, self._last_sequence = subscription.accepted, -1
        self._received.clear()
        self._latest = LatestRecords()
        times = [at.time for at in self._asked.values() if at.time is not None]
        self._far_older_before = min(times, default=0.0) - _FAR_OLDER_S
        self._lead, self._judged = 0, 0 if times else _JUDGED_RECORDS

    def note_failure(self) -> None:
        """The server ended a session at once. What we asked for may be the cause."""
        self._failures, self._next_method = self._failures + 1, None

    def note_unreadable(self) -> None:
        """What the server sent was not SeedLink. Twice at one place, it lies in its backlog."""
        self.settle()
        if self._unreadable_after == self.positions:
            self._next_method = Method.LIVE
        self._unreadable_after = dict(self.positions)

    def note_block(self, block: PacketBlock) -> tuple[int, str | None]:
        """How many of its packets may be used, and why the server must be asked anew after them."""
        first, least = 0, self._last_sequence if self._has_one_counter else None
        if self._judged >= _JUDGED_RECORDS and (least is None or least >= 0):
            first, self._last_sequence = self._latest.note_known(block, least)
        if first < len(block):
            self.settle()
            names, heads = block.streams.names, block.heads[first:].tolist()
            for place, (number, _, count, _, start, rate, *_, sequence) in enumerate(heads, first):
                station, end = station_of(stream := names[number]), start + count / rate
                if reason := self.note_record(station, stream, sequence, start, end):
                    return place, reason
                if station in self._received:
                    self._latest.admit(block.streams, number, station)
        return len(block), None

    def settle(self) -> None:
        stations, streams = self._latest.take()
        self.positions.update(stations)
        self._stream_starts.update(streams)

    def note_record(
        self, station: str, stream: str, sequence: int, start: float, end: float
    ) -> str | None:
        """Says why, if the record must not be used and the server must be asked anew."""
        if station not in self._received:
            if self._has_restarted(station, sequence):
                self._next_method = Method.TIME
                return "its numbers have begun anew; asking for the backlog by time"
            if len(self._received) >= MAX_STATIONS:
                return None
            self._received.add(station)
            self._failures, self._next_method = 0, None
        if self._judged < _JUDGED_RECORDS and self._is_far_older(station, sequence, end):
            self._next_method = Method.LIVE
            return "its backlog is far older than was asked for; asking for live data"
        if self._has_one_counter:
            if sequence < self._last_sequence or self._last_sequence < 0:
                self._forget_numbers_above(sequence)
            self._last_sequence = sequence
        self.positions[station], self._stream_starts[stream] = (sequence, start), start
        return None

    def _asked_of(self, station: str) -> Position:
        fitting = (at for code, at in self._asked.items() if matches(station, code))
        return self._asked.get(station) or next(fitting, Position())

    def _is_behind(self, sequence: int, asked: Position) -> bool:
        """Whether a record's number is no later than the one that we resumed after."""
        if asked.sequence is None:
            return False
        if self._version == 4:
            return sequence <= asked.sequence
        return (asked.sequence - sequence) & V3_SEQUENCE_MASK < V3_SEQUENCE_MASK // 2

    def _has_restarted(self, station: str, sequence: int) -> bool:
        """Asked for a number that it has not reached, a server goes live and skips its backlog."""
        if self._has_one_counter and self._received:
            return False
        return self._is_behind(sequence, self._asked_of(station)) and not self._goes_by_time

    def _is_far_older(self, station: str, sequence: int, end: float) -> bool:
        """ringserver begins at the first record that ends after the time, so one old record with a
        stamp in the future brings the rest of its ring.
        """
        self._judged += 1
        if end >= self._far_older_before:
            self._lead -= 1
        elif (asked := self._asked_of(station)).sequence is None or self._is_behind(
            sequence, asked
        ):
            self._lead += 1
        return self._lead >= _FAR_OLDER_LEAD

    def _forget_numbers_above(self, sequence: int) -> None:
        """The counter has wrapped or begun anew, so the highest number is no longer the last."""
        for station, (number, start) in self.positions.items():
            if number > sequence:
                self.positions[station] = max(sequence - 1, 0), start

    def note_silence(self) -> str | None:
        """Says why, if what has sent nothing since the session began must be asked for anew.

        A restarted server may wait for an old number, and a wrong clock for a wrong time.
        """
        is_by_number = any(at.sequence is not None for at in self._asked.values())
        if is_by_number and not (self._received or self._goes_by_time):
            self._next_method = Method.TIME
            return "nothing follows our last number; asking for the backlog by time"
        waiting = [code for code, at in self._asked.items() if at != Position()]
        heard = set(self._heard_from(waiting))
        if not (silent := [code for code in waiting if code not in heard]):
            return None
        self._live_only.update(silent)
        return f"no backlog for {', '.join(silent[:5])}; asking for live data"

    def _heard_from(self, codes: Iterable[str]) -> list[str]:
        return [c for c in codes if c in self._received or _covered(self._received, c)]


def _slowest(times: list[float]) -> float:
    """Lag counts from the median, which one stray stamp does not move."""
    return max(min(times), median_low(times) - _MAX_LAG_S)


def _covered(stations: Iterable[str], code: str) -> list[str]:
    return [station for station in stations if matches(station, code)] if has_wildcard(code) else []
