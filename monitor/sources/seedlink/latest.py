"""Tracking of the sequence number and start time of each stream's latest SeedLink record.

A kernel stores them in a table, and they are converted to Python objects only on request.
"""

from collections.abc import Iterable

import numpy as np

from monitor.core.blocks import PacketBlock, Streams
from monitor.kernels.arrays import enlarged
from monitor.kernels.compiled import Records, kernel

# One row for each stream. `turn` is the ordinal of its latest record among all records since the
# last `take`, or 0 if the stream has had none since then.
_LATEST = np.dtype([("is_known", "i8"), ("turn", "i8"), ("sequence", "i8"), ("start", "f8")])
_LARGEST_SEQUENCE = 2**63 - 1


@kernel
def _note(heads: Records, latest: Records, turn: int, least: int, rises: bool) -> tuple[int, int]:
    for place in range(len(heads)):
        head = heads[place]
        sequence = np.int64(head.sequence)
        if head.stream >= len(latest) or not latest[head.stream].is_known or sequence < least:
            return place, least
        own = latest[head.stream]
        own.turn, own.sequence, own.start = turn + place + 1, sequence, head.start
        least = int(sequence) if rises else least
    return len(heads), least


class LatestRecords:
    def __init__(self) -> None:
        self._streams, self._stations = Streams(), dict[int, str]()
        self._latest, self._turn = np.zeros(0, _LATEST), 0

    def admit(self, streams: Streams, number: int, station: str) -> None:
        """Register a stream, so that `note_known` accepts its packets. Call `take` first."""
        if streams is not self._streams:
            self._streams, self._stations, self._latest = streams, {}, np.zeros(0, _LATEST)
        if number not in self._stations:
            self._latest, self._stations[number] = enlarged(self._latest, number + 1), station
            self._latest["is_known"][number] = True

    def note_known(self, block: PacketBlock, least: int | None) -> tuple[int, int]:
        """Note a block's leading packets, and return their count and the new value of `least`.

        Noting stops at the first packet of an unregistered stream. If `least` is not None, it also
        stops at the first sequence number that is below `least` or below the previous packet's.
        """
        if block.streams is not self._streams or (least or 0) > _LARGEST_SEQUENCE:
            return 0, least or 0
        count, least = _note(block.heads, self._latest, self._turn, least or 0, least is not None)
        self._turn += count
        return count, least

    def take(self) -> tuple[Iterable[tuple[str, tuple[int, float]]], Iterable[tuple[str, float]]]:
        """Return the stations' positions and the streams' start times noted since the last call.

        Both are ordered oldest first.
        """
        if not self._turn:
            return (), ()
        turns, self._turn = self._latest["turn"], 0
        changed = np.flatnonzero(turns)
        changed = changed[turns[changed].argsort()]
        turns[changed], numbers = 0, changed.tolist()
        sequences, starts = (self._latest[name][changed].tolist() for name in ("sequence", "start"))
        stations = map(self._stations.__getitem__, numbers)
        streams = map(self._streams.names.__getitem__, numbers)
        positions = zip(sequences, starts, strict=True)
        return zip(stations, positions, strict=True), zip(streams, starts, strict=True)
