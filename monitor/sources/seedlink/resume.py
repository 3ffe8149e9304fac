"""The choice of where each SeedLink session begins, so that a lost connection loses no data.

A session normally requests what follows the last record received, by its sequence number. A station
that has sent nothing yet is requested from the time at which the connection was last up to date.

If resuming by number brings no data, the next session resumes by time, and as a last resort takes
live data. Both can skip records, and the real cause may have been the connection or a silent
station. So once their first record shows that data flows, the number is tried once more.

ringserver is given a fallback position as well as the number, which it uses if its ring has been
reset or overwritten. The fallback is too early on purpose, and the surplus records are dropped
here.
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
# A channel that lags the rest of its station or server by more than this is taken to have stopped,
# and moves the start time no further back.
_MAX_LAG_S = 600.0
# The lag assumed for a station's other channels when only its last record is known.
_USUAL_LAG_S = 60.0


class ResumeMethod(Enum):
    NUMBER = auto()
    TIME = auto()
    LIVE = auto()


# The method to use, indexed cyclically by the number of consecutive sessions that the server has
# ended at once. Live data leaves a gap, so it is last.
_METHODS = (
    ResumeMethod.NUMBER,
    ResumeMethod.TIME,
    ResumeMethod.NUMBER,
    ResumeMethod.TIME,
    ResumeMethod.LIVE,
)


@dataclass
class _Surplus:
    """The records to drop after a fallback position that was too early.

    A record is dropped if its number is at most `last_number`, and it ends no later than its
    station's `wanted_from` time.
    """

    wanted_from: Callable[[str], float]
    last_number: int


class Resumption:
    """Plans where each session begins, from the records that earlier sessions received.

    `positions` is updated in place, and is current after each call of `settle`. A station without a
    position begins `backfill_s` before the first session, or live if that is 0. A server that
    numbers all its stations' records in one sequence resumes after `last_record` if that is given,
    and otherwise after the highest position.
    """

    def __init__(
        self, positions: Positions, backfill_s: float, last_record: tuple[int, float] | None = None
    ) -> None:
        self.positions, self._backfill_s, self._last_record = positions, backfill_s, last_record
        self._stream_starts: dict[str, float] = {}
        # When the connection was last up to date. A station without a position had sent nothing by
        # then.
        self._caught_up_at: float | None = None
        # The sequence number first requested from a ringserver, reused until it sends a record.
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
        # The remaining attributes describe the current session.
        self._greeting, self._method = Greeting("", "", 3), ResumeMethod.NUMBER
        self._timeless: set[str] = set()
        self._asked: dict[str, Position] = {}
        self._surplus: _Surplus | None = None
        self._latest = LatestRecords()
        self._received: set[str] = set()
        self._has_records, self._last_sequence = False, -1

    def plan(self, greeting: Greeting, now: float, order: Order) -> Order:
        """Start a session, and return `order` with the position at which each station begins."""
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
                return Position(time=backfill)  # Stations with positions are requested by name.
            if greeting.is_ringserver:
                # ringserver uses the number only if that record begins at this time, and so detects
                # a reset of its ring.
                return Position(sequence, start)
            # SeisComP, which is what most version 3 servers run, may refuse a time or find no data
            # for it.
            return Position(sequence, time if greeting.version == 4 else None)

        def position(code: str) -> Position:
            at = resume("*.*" if greeting.has_one_counter else code)
            return Position(at.sequence) if code in self._timeless else at

        if greeting.is_ringserver and overall is not None:
            order = order._replace(fallback=partial(self._fallback, slowest, overall, now))
        by_name = method is ResumeMethod.NUMBER and not greeting.has_one_counter
        return order._replace(position=position, named=list(self.positions) if by_name else [])

    def _fallback(self, slowest: dict[str, float], time: float, now: float) -> Dialogue[Position]:
        """Return a position in a ringserver's ring that precedes all the data from `time` on."""
        is_first = not self.positions and self._first_number is None
        extent = None
        # ringserver before 4.0 may disconnect when asked for its list. If the last request went
        # unanswered, this session skips it.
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
        """Return, by station, the start time of the last record of its most delayed channel.

        Times in the future are left out, because a server may withhold every record that ends
        before the requested time.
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
        """Note that the server ended a session at once, perhaps because of what was requested."""
        if self._is_listing:
            self._next_method = self._method
        elif self._working_method and self._method is ResumeMethod.NUMBER:
            self._next_method = self._working_method
        else:
            self._failures, self._working_method = self._failures + 1, None

    def note_unreadable(self) -> None:
        """Note that the server sent bytes that are not valid SeedLink.

        If that happens twice at the same positions, the damage is in the server's backlog, so the
        next session takes live data.
        """
        self.settle()
        if self._unreadable_after == self.positions:
            self._next_method = self._working_method = ResumeMethod.LIVE
        self._unreadable_after = dict(self.positions)

    def note_caught_up(self, time: float) -> None:
        """Note that all the data that the server had at `time` has been read."""
        self._caught_up_at = max(time, self._caught_up_at or time)

    def note_block(self, block: PacketBlock) -> tuple[PacketBlock, str | None]:
        """Note a block's positions, and return the packets to use and any reason to resubscribe."""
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
        """Bring `positions` up to date with all the packets noted so far."""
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
        """Return a reason to resubscribe if a station's first record suggests skipped data."""
        is_first_of_all, self._has_records = not self._has_records, True
        if self._greeting.has_one_counter and not is_first_of_all:
            return None
        asked = self._asked_of(station)
        if asked.sequence is not None and self._follows(sequence, asked.sequence):
            self._surplus = None
        elif asked.sequence is not None and not self._greeting.is_ringserver:
            # A server that is asked for a number that it has not reached sends live data.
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
        """Lower the positions that exceed `sequence`, after the server's counter wraps or restarts.

        Otherwise the highest position would no longer be that of the last record.
        """
        for station, (number, start) in self.positions.items():
            if number > sequence:
                self.positions[station] = max(sequence - 1, 0), start

    def note_silence(self) -> str | None:
        """Return a reason to resubscribe if the request may be why some stations have sent nothing.

        A restarted server may wait for its counter to reach an old number. A server that applies
        the start time to live records withholds a station whose clock is slow. ringserver does
        neither.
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
    """Return the earliest time, but no more than `_MAX_LAG_S` before the median.

    The lag is measured from the median because one wrong timestamp does not move it.
    """
    return max(min(times), median_low(times) - _MAX_LAG_S)


def _covered(stations: Iterable[str], code: str) -> list[str]:
    return [station for station in stations if matches(station, code)] if has_wildcard(code) else []
