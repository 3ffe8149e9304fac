"""Recutting of recorded waveforms into packets of one length, as a live feed would deliver them.

The packets are ordered by their end times. The work is done on whole blocks with NumPy, so no
Python code runs for each packet.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from monitor.core.blocks import HEAD, PacketBlock, Streams
from monitor.kernels.compiled import Floats

# The size of an output block: about this many samples (8 MB), and at most this many seconds of each
# run.
_BLOCK_SAMPLES, _LONGEST_BLOCK_S = 2**20, 120.0
# The columns of a packet table. Each row is a packet, and the packets' samples are stored
# consecutively in a separate array.
_COLUMNS = _START, _RATE, _COUNT, _STREAM, _IS_FLOAT = range(5)


class Run(NamedTuple):
    """A gapless stretch of one stream, at a nearly constant sample rate.

    `blocks` is not read until the output is close to `start`.
    """

    stream: str
    start: float
    rate: float
    blocks: Iterator[PacketBlock]


def _ends(table: Floats) -> Floats:
    return table[:, _START] + table[:, _COUNT] / table[:, _RATE]


class _Cutter:
    """Cuts one run into packets. A packet is timed from the record in which it begins."""

    def __init__(self, run: Run, stream: int, length_s: float, span: tuple[float, float]) -> None:
        self.rate, self.has_ended = run.rate, False
        self._blocks, self._stream, self._span = run.blocks, stream, span
        self._count = max(round(length_s * run.rate), 1)
        # `_table` has the packets that are cut but not yet taken, and `_rest` the incomplete packet
        # that follows them. `_values` has the samples of both.
        self._table, self._values = np.empty((0, len(_COLUMNS))), np.empty(0)
        self._ends, self._rest = np.empty(0), self._table

    def take(self, until: float, tables: list[Floats], values: list[Floats]) -> None:
        """Append the packets that end by `until` to `tables`, and their samples to `values`."""
        while True:
            count = int(self._ends.searchsorted(until, "right"))
            tables.append(self._table[:count])
            values.append(self._values[: count * self._count])
            self._table, self._ends = self._table[count:], self._ends[count:]
            self._values = self._values[count * self._count :]
            if len(self._table):
                return
            if (block := next(self._blocks, None)) and block.heads["start"][0] < self._span[1]:
                self._cut(*self._within_span(block))
            elif len(self._rest):
                self._table, self._ends, self._rest = self._rest, _ends(self._rest), self._rest[:0]
                self._blocks = iter(())
            else:
                self.has_ended = True
                return

    def _within_span(self, block: PacketBlock) -> tuple[Floats, Floats]:
        heads, (start, end) = block.heads, self._span
        columns = heads["start"], heads["rate"], heads["count"], heads["stream"], heads["is_float"]
        records = np.column_stack(columns)
        inside = np.flatnonzero((_ends(records) > start) & (records[:, _START] < end)).tolist()
        if not inside:
            return records[:0], block.values[:0]
        first, last = inside[0], inside[-1]
        # Only the first and last records can extend beyond the span, so only they are trimmed.
        opening, closing = block[first], block[last]
        skipped, kept = (
            opening.index(max(start, opening.start)),
            closing.index(min(end, closing.end)),
        )
        records[last, _COUNT] = kept
        records[first, _COUNT] -= skipped
        records[first, _START] = opening.part(skipped).start
        values = block.values[heads["first"][first] + skipped : heads["first"][last] + kept]
        return records[first : last + 1], values

    def _cut(self, records: Floats, values: Floats) -> None:
        records = np.concatenate([self._rest, records])
        self._values = np.concatenate([self._values, values])
        record_firsts = np.cumsum(records[:, _COUNT]) - records[:, _COUNT]
        firsts = np.arange(0, len(self._values), self._count)
        begun_in = record_firsts.searchsorted(firsts, "right") - 1
        table = records[begun_in]
        table[:, _START] += (firsts - record_firsts[begun_in]) / table[:, _RATE]
        table[:, _COUNT] = np.minimum(len(self._values) - firsts, self._count)
        table[:, _STREAM], whole = self._stream, len(self._values) // self._count
        self._table, self._rest, self._ends = table[:whole], table[whole:], _ends(table[:whole])


def recut(
    runs: Sequence[Run], length_s: float, start: float = -math.inf, end: float = math.inf
) -> Iterator[PacketBlock]:
    """Yield the samples between `start` and `end` as blocks of packets that are `length_s` long.

    `runs` must be sorted by start time.
    """
    streams, waiting, cutters, until = Streams(), deque(runs), list[_Cutter](), -math.inf
    while waiting or cutters:
        until = until if cutters else max(waiting[0].start, start)
        while waiting and waiting[0].start <= until + max(_LONGEST_BLOCK_S, length_s):
            run = waiting.popleft()
            cutters.append(_Cutter(run, streams.number(run.stream), length_s, (start, end)))
        samples_per_s = sum(cutter.rate for cutter in cutters)
        until += max(min(_BLOCK_SAMPLES / samples_per_s, _LONGEST_BLOCK_S), length_s)
        tables, values = list[Floats](), list[Floats]()
        for cutter in cutters:
            cutter.take(until, tables, values)
        cutters = [cutter for cutter in cutters if not cutter.has_ended]
        if len(table := np.concatenate(tables)):
            yield PacketBlock(streams, _heads(table), np.concatenate(values))


def _heads(table: Floats) -> np.ndarray:
    order, heads = _ends(table).argsort(kind="stable"), np.zeros(len(table), HEAD)
    heads["first"] = (np.cumsum(table[:, _COUNT]) - table[:, _COUNT])[order]
    for name, column in zip(
        ("start", "rate", "count", "stream", "is_float"), table[order].T, strict=True
    ):
        heads[name] = column
    return heads
