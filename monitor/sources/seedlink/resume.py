"""Where each session with a SeedLink server begins, so that a broken link loses nothing.

Every session asks for what follows the last record received, by its sequence number. A station
that has sent nothing yet is asked for from the time at which the link was last up to date.

A time, and then live data, are tried only when that brings nothing, and only for one session. Both
can skip records, and the fault may have lain with the link or a silent station. So when their first
record shows that data flows, the number is tried once more.

ringserver is given a second position with the number, which it uses if its ring has been reset or
overwritten. That position lies too early on purpose, and the surplus is dropped here.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache, partial
from statistics import median_low

import numpy as np

from monitor.core.blocks import PacketBlock
from monitor.core.codes import abridged, has_wildcard, matches, station_of
from monitor.formats.seedlink.frames import V3_SEQUENCE_MASK
from monitor.sources.seedlink.handshake import Dialogue, Greeting, Order, Position, Subscription
from monitor.sources.seedlink.latest import LatestRecords
from monitor.sources.seedlink.rewind import Positions
from monitor.sources.seedlink.ring import number_before, request_extent

MAX_STATIONS = 100_000
# A channel that is further behind its station, or its server, has stopped and sets no start time.
_MAX_LAG_S = 600.0
# What a station's other channels may lag by, where only its last record is known.
_USUAL_LAG_S = 60.0


class ResumeMethod(Enum):
    NUMBER = auto()
    TIME = auto()
    LIVE = auto()


# By how many sessions in a row the server has ended at once. Live data leaves a gap, so it is last.
_METHODS = (
    ResumeMethod.NUMBER,
    ResumeMethod.TIME,
    ResumeMethod.NUMBER,
    ResumeMethod.TIME,
    ResumeMethod.LIVE,
)


@dataclass
class _Surplus:
    """The records up to `last_number` that end before their station's `wanted_from`."""

    wanted_from: Callable[[str], float]
    last_number: int


class Resumption:
    """Plans each session from the records of those before, and keeps `positions` up to date.

    They are current after each `settle`. A station without one begins `backfill_s` before the first
    session, or live if that is 0. A server with one counter for all its stations resumes after the
    highest position, or after `last_record` if that is given.
    """

    def __init__(
        self, positions: Positions, backfill_s: float, last_record: tuple[int, float] | None = None
    ) -> None:
        self.positions, self._backfill_s, self._last_record = positions, backfill_s, last_record
        self._stream_starts: dict[str, float] = {}
        # A station without a position had sent nothing up to this time.
        self._caught_up_at: float | None = None
        # Where a ringserver was asked to begin, for as long as it has sent no record.
        self._first_number: int | None = None
        # Whether the last request for a ringserver's list is still unanswered.
        self._is_listing = False
        self._failures = 0
        self._unreadable_after: Positions | None = None
        # For the next session only: its method, and the stations to ask for without a time.
        self._next_method: ResumeMethod | None = None
        self._next_timeless: set[str] = set()
        # The method that is known to bring data, should the number fail again.
        self._working_method: ResumeMethod | None = None
        # The rest is about the present session.
        self._greeting, self._method = Greeting("", "", 3), ResumeMethod.NUMBER
        self._timeless: set[str] = set()
        self._asked: dict[str, Position] = {}
        self._surplus: _Surplus | None = None
        self._latest = LatestRecords()
        self._received: set[str] = set()
        self._has_records, self._last_sequence = False, -1

    def plan(self, greeting: Greeting, now: float, order: Order) -> Order:
        """Start a session: return the `order` with the place at which each station begins."""
        self._greeting, self._surplus = greeting, None
        self._method = method = self._next_method or _METHODS[self._failures % len(_METHODS)]
        self._timeless, self._next_timeless, self._next_method = self._next_timeless, set(), None
        if self._caught_up_at is None:
            self._caught_up_at = now
        if method is ResumeMethod.LIVE:
            return order
        backfill = max(self._caught_up_at - self._backfill_s, 0.0) if self._backfill_s else None
        slowest = self._slowest_channels(now)
        overall = _slowest(list(slowest.values())) if slowest else backfill

        @cache
        def resume(code: str) -> Position:
            stations = [code] if code in self.positions else _covered(self.positions, code)
            if not stations:
                return Position(time=backfill)
            times = [slowest[station] for station in stations if station in slowest]
            time = _slowest(times) if times else overall
            if method is ResumeMethod.TIME:
                return Position(time=time)
            if greeting.has_one_counter:
                sequence, start = self._last_record or max(self.positions.values())
            elif code in self.positions:
                sequence, start = self.positions[code]
            else:
                return Position(time=backfill)  # Those with positions have been named.
            if greeting.is_ringserver:
                # It uses the number only if that record begins at this time, which detects a reset.
                return Position(sequence, start)
            # SeisComP, and so most servers of version 3, may refuse a time or find nothing by it.
            return Position(sequence, time if greeting.version == 4 else None)

        def position(code: str) -> Position:
            at = resume("*.*" if greeting.has_one_counter else code)
            return Position(at.sequence) if code in self._timeless else at

        if greeting.is_ringserver and overall is not None:
            order = order._replace(fallback=partial(self._fallback, slowest, overall, now))
        by_name = method is ResumeMethod.NUMBER and not greeting.has_one_counter
        return order._replace(position=position, named=list(self.positions) if by_name else [])

    def _fallback(self, slowest: dict[str, float], time: float, now: float) -> Dialogue[Position]:
        """Find a place in a ringserver's ring that lies before all the data from `time` on."""
        is_first = not self.positions and self._first_number is None
        extent = None
        # A server that hangs up on the question, as one before 4.0 may, is spared it the next time.
        self._is_listing = not self._is_listing
        if self._is_listing:
            extent = yield from request_extent(self._greeting, with_rate=is_first)
            self._is_listing = False
        if extent is None:
            return Position(time=time)
        self._surplus = _Surplus(lambda code: min(slowest.get(code, time), time), extent.newest)
        if self.positions:
            return Position(extent.oldest)
        if self._first_number is None:
            self._first_number = number_before(extent, now - time)
        elif not extent.oldest <= self._first_number <= extent.newest:
            self._first_number = extent.oldest
        return Position(self._first_number)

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
        self._asked, self._has_records, self._last_sequence = subscription.accepted, False, -1
        self._received.clear()
        self._latest = LatestRecords()

    def note_failure(self) -> None:
        """The server ended a session at once. What we asked for may be the cause."""
        if self._is_listing:
            self._next_method = self._method
        elif self._working_method and self._method is ResumeMethod.NUMBER:
            self._next_method = self._working_method
        else:
            self._failures, self._working_method = self._failures + 1, None

    def note_unreadable(self) -> None:
        """What the server sent was not SeedLink. Twice at one place, it lies in its backlog."""
        self.settle()
        if self._unreadable_after == self.positions:
            self._next_method = self._working_method = ResumeMethod.LIVE
        self._unreadable_after = dict(self.positions)

    def note_caught_up(self, time: float) -> None:
        """All that the server had at that time has been read."""
        self._caught_up_at = max(time, self._caught_up_at or time)

    def note_block(self, block: PacketBlock) -> tuple[PacketBlock, str | None]:
        """Return the packets to use, and the reason if the server must be asked anew after them."""
        first, least = 0, self._last_sequence if self._greeting.has_one_counter else None
        if not self._surplus and (least is None or least >= 0):
            first, self._last_sequence = self._latest.note_known(block, least)
        if first == len(block):
            return block, None
        self.settle()
        is_used, reason = np.arange(len(block)) < first, None
        names, heads = block.streams.names, block.heads[first:].tolist()
        for place, (number, _, count, _, start, rate, *_, sequence) in enumerate(heads, first):
            station = station_of(stream := names[number])
            if station not in self._received and (reason := self._check_first(station, sequence)):
                break
            if self._is_surplus(station, sequence, start + count / rate):
                continue
            is_used[place] = True
            if station in self._received or len(self._received) < MAX_STATIONS:
                self.note_record(station, stream, sequence, start)
                self._latest.admit(block.streams, number, station)
        return PacketBlock(block.streams, block.heads[is_used], block.values, block.data), reason

    def settle(self) -> None:
        stations, streams = self._latest.take()
        self.positions.update(stations)
        self._stream_starts.update(streams)

    def note_record(self, station: str, stream: str, sequence: int, start: float) -> None:
        self._received.add(station)
        if self._greeting.has_one_counter:
            if sequence < self._last_sequence or self._last_sequence < 0:
                self._forget_numbers_above(sequence)
            self._last_sequence, self._last_record = sequence, None
        self.positions[station], self._stream_starts[stream] = (sequence, start), start

    def _check_first(self, station: str, sequence: int) -> str | None:
        """Return the reason if a station's first record shows that a backlog may be skipped."""
        is_first_of_all, self._has_records = not self._has_records, True
        if self._greeting.has_one_counter and not is_first_of_all:
            return None
        asked = self._asked_of(station)
        if asked.sequence is not None and self._follows(sequence, asked.sequence):
            self._surplus = None
        elif asked.sequence is not None and not self._greeting.is_ringserver:
            # Asked for a number that it has not reached, a server goes live.
            self._next_method = self._working_method = ResumeMethod.TIME
            return "its numbers have begun anew; asking for the backlog by time"
        if not is_first_of_all:
            return None
        self._failures = 0
        if self._method is not ResumeMethod.NUMBER and self._working_method is None:
            last = self.positions.get(station)
            if asked.time is None or last is None or self._follows(sequence, last[0]):
                self._next_method, self._working_method = ResumeMethod.NUMBER, self._method
                return "data flows again; asking once more for what was missed"
        self._working_method = None
        return None

    def _asked_of(self, station: str) -> Position:
        fitting = (at for code, at in self._asked.items() if matches(station, code))
        return self._asked.get(station) or next(fitting, Position())

    def _follows(self, sequence: int, earlier: int) -> bool:
        if self._greeting.version == 4:
            return sequence > earlier
        return (earlier - sequence) & V3_SEQUENCE_MASK >= V3_SEQUENCE_MASK // 2

    def _is_surplus(self, station: str, sequence: int, end: float) -> bool:
        if (surplus := self._surplus) is None:
            return False
        if self._follows(sequence, surplus.last_number):
            self._surplus = None
            return False
        return end <= surplus.wanted_from(station)

    def _forget_numbers_above(self, sequence: int) -> None:
        """The counter has wrapped or begun anew, so the highest number is no longer the last."""
        for station, (number, start) in self.positions.items():
            if number > sequence:
                self.positions[station] = max(sequence - 1, 0), start

    def note_silence(self) -> str | None:
        """Return the reason if what has sent nothing in this session must be asked for anew.

        A restarted server may wait for an old number, and one that applies a time to live records
        holds back a station whose clock is slow. ringserver does neither.
        """
        if self._greeting.is_ringserver:
            return None
        if not self._received and any(at.sequence is not None for at in self._asked.values()):
            self._next_method = ResumeMethod.TIME
            return "nothing follows our last number; asking for the backlog by time"
        silent = [
            code
            for code, at in self._asked.items()
            if at.time is not None
            and not (code in self._received or _covered(self._received, code))
        ]
        if not silent:
            return None
        self._next_method = ResumeMethod.NUMBER if self._received else self._method
        self._next_timeless = self._timeless.union(silent)
        return f"nothing from {abridged(silent)}; asking without a start time"


def _slowest(times: list[float]) -> float:
    """Lag counts from the median, which one stray stamp does not move."""
    return max(min(times), median_low(times) - _MAX_LAG_S)


def _covered(stations: Iterable[str], code: str) -> list[str]:
    return [station for station in stations if matches(station, code)] if has_wildcard(code) else []
