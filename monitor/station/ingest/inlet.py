"""The fast path for packets, which appends routine ones to their rings within one kernel call.

A packet is routine if it simply continues its channel, and the channel is open, which means that
the stage has cleared it for this path. Nearly all packets are routine. The stage handles each of
the others itself, and then opens the channel again. The packets of a stream that the stage has
refused are only counted, in the same kernel.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from monitor.core.blocks import PacketBlock, Streams
from monitor.core.packet import Packet
from monitor.kernels.arrays import enlarged
from monitor.kernels.compiled import Floats, Integers, Records, exact_kernel, kernel_part
from monitor.station.buffers import ring_table
from monitor.station.buffers.ring import SampleStore
from monitor.station.ingest.admission import Admission
from monitor.station.ingest.channel import Channel
from monitor.station.ingest.feeds import Feeds

Keep = Callable[[Packet], None]

# Processing may lag a channel's data by at most this much, so that the samples which it needs are
# still in the rings.
MAX_DEFERRAL_S = 5.0
# The two queues of rings with new samples. UNSCANNED waits for the trigger, and GROWN for the
# shaking monitor and the classifier.
UNSCANNED, GROWN = range(2)

# A vertical's raw record is saved this often, so that its timing quality can be reported.
_SAMPLE_EVERY_S = 10.0
# Each queue's length and round number. A ring is in a queue if its feed carries the queue's current
# round, so raising the round takes all rings out at once.
_TALLY = np.dtype([("length", "i8"), ("round", "i8")])
# Stand-ins for a channel number, for a stream that has not been looked up yet or has been refused.
_UNKNOWN, _REFUSED = -1, -2


@kernel_part
def _enqueue(feed: Any, number: int, queue: int, queues: Integers, tallies: Records) -> None:
    tally = tallies[queue]
    if feed.rounds[queue] != tally.round:
        feed.rounds[queue], queues[queue, tally.length] = tally.round, number
        tally.length += 1


@exact_kernel
def _take(
    heads: Records,
    values: Floats,
    first: int,
    now: float,
    numbers: Integers,
    feeds: Records,
    extents: Records,
    queues: Integers,
    tallies: Records,
) -> tuple[int, bool, int]:
    """Append routine packets to their rings, from position `first` in the block.

    Return the position at which the kernel stopped, whether it appended that packet and stopped
    only so that its raw record can be saved, and how many refused packets it skipped.
    """
    refused = 0
    for place in range(first, len(heads)):
        head = heads[place]
        number = numbers[head.stream]
        if number == _REFUSED:
            refused += 1
            continue
        if number == _UNKNOWN or not feeds[number].is_open:
            return place, False, refused
        feed, ring, length_s = feeds[number], extents[number], head.count / head.rate
        is_queued = feed.rounds[GROWN] == tallies[GROWN].round
        largest = ring_table.LARGEST_FLOAT if head.is_float else ring_table.LARGEST_COUNT
        impossible, overwritten = 0, ring.count + head.count - ring.size
        for value in values[head.first : head.first + head.count]:
            impossible += not abs(value) <= largest
        is_lost = overwritten > feed.handed and (
            ring.origin + overwritten / ring.rate > feed.protected_from
        )
        if (
            head.rate != ring.rate
            or head.is_float != feed.is_float
            or not abs(head.start - (ring.origin + ring.count / ring.rate)) <= feed.tolerance_s
            or length_s > feed.longest_packet_s
            or (is_queued and head.start - feed.grown_since >= MAX_DEFERRAL_S)
            or impossible
            or is_lost
        ):
            return place, False, refused
        ring_table.append(ring, values, head.first, head.count, largest)
        feed.received_at, feed.latency_s = now, now - head.start - length_s
        feed.packet_length_s = length_s
        feed.grown_since = feed.grown_since if is_queued else head.start
        _enqueue(feed, number, GROWN, queues, tallies)
        if feed.is_vertical:
            _enqueue(feed, number, UNSCANNED, queues, tallies)
        if (
            feed.is_vertical
            and head.length
            and abs(head.start - feed.sampled_at) >= _SAMPLE_EVERY_S
        ):
            feed.sampled_at = head.start
            return place, True, refused
    return len(heads), False, refused


class Inlet:
    """Appends routine packets to the channels' rings, and queues those rings for processing.

    If the `keep` callback is set, a channel's routine samples are handed over to it on request, and
    before the channel is closed. Until then they exist only in the ring.
    """

    def __init__(
        self, store: SampleStore, channels: Mapping[str, Channel], admission: Admission
    ) -> None:
        self.feeds, self._admission = Feeds(), admission
        self.keep: Keep | None = None
        self._store, self._channels = store, channels
        self._numbers = WeakKeyDictionary[Streams, Integers]()
        self._queues = np.empty((2, 0), np.int64)
        self._tallies = np.array([(0, 1), (0, 1)], _TALLY)
        self._lengths: Any = self._tallies["length"].data
        self._rounds: Any = self._tallies["round"].data

    def add(self, number: int) -> None:
        self.feeds.add(number)
        if (missing := len(self.feeds.table) - self._queues.shape[1]) > 0:
            self._queues = np.pad(self._queues, ((0, 0), (0, missing)))

    def take(self, block: PacketBlock, place: int, now: float) -> int:
        """Store a block's packets from position `place` on, until one is not routine.

        Return that packet's position, or the block's length if all were stored.
        """
        numbers = self._numbers.get(block.streams)
        if numbers is None or len(numbers) < len(block.streams.names):
            numbers = self._numbers[block.streams] = self._more_numbers(block.streams, numbers)
        tables = self.feeds.table, self._store.extents, self._queues, self._tallies
        while True:
            place, is_taken, refused = _take(
                block.heads, block.values, place, now, numbers, *tables
            )
            if refused:
                self._admission.count_refused(refused)
            if place == len(block.heads):
                return place
            own = block.streams.number(stream := block.stream(place))
            if self._admission.refuses(stream):
                numbers[own] = _REFUSED
            elif (channel := self._channels.get(stream)) is None:
                return place
            elif is_taken:
                channel.last_record, place = block.record(place), place + 1
            elif numbers[own] == _UNKNOWN:
                numbers[own] = channel.number
            else:
                return place

    def _more_numbers(self, streams: Streams, known: Integers | None) -> Integers:
        """Return the table from a source's stream numbers to channel numbers, extended."""
        if known is not None:
            return enlarged(known, len(streams.names), fill=_UNKNOWN)
        channels = map(self._channels.get, streams.names)
        return np.array([channel.number if channel else _UNKNOWN for channel in channels], np.int64)

    def open(self, channel: Channel, is_float: bool) -> None:
        """Let the channel's packets take the fast path, if they are floats or counts as stated.

        All the samples now in the ring count as handed over, because `keep` has had their packets.
        """
        if (ring := channel.ring) and ring.is_float >= is_float:
            columns, number = self.feeds.columns, channel.number
            columns["is_open"][number], columns["tolerance_s"][number] = 1, ring.drift_s
            columns["is_vertical"][number] = channel.role == "vertical"
            columns["handed"][number], columns["is_float"][number] = ring.count, is_float

    def close(self, channel: Channel) -> None:
        """Take a channel off the fast path. Call this before anything else changes its ring."""
        self.hand_over(channel)
        self.feeds.columns["is_open"][channel.number] = 0

    def hand_over(self, channel: Channel) -> None:
        if self.keep and self.unhanded_s(channel) and (ring := channel.ring):
            columns, number = self.feeds.columns, channel.number
            first, columns["handed"][number] = columns["handed"][number], ring.count
            self.keep(ring.packet_since(channel.stream, first, columns["is_float"][number]))

    def unhanded_s(self, channel: Channel) -> float:
        """Return how many seconds of the channel's routine samples have not been handed over."""
        columns, number = self.feeds.columns, channel.number
        if (ring := channel.ring) is None or not columns["is_open"][number]:
            return 0.0
        return float(ring.count - columns["handed"][number]) / ring.rate

    def protect(self, channels: Iterable[Channel], since: float) -> None:
        """Keep samples from `since` on from being overwritten before they have been handed over."""
        for channel in channels:
            self.feeds.columns["protected_from"][channel.number] = since

    def enqueue(self, queue: int, number: int, since: float) -> None:
        """Queue a ring that has gained samples from `since` on, other than by the fast path."""
        rounds = self.feeds.columns["rounds"]
        if rounds[number, queue] != self._rounds[queue]:
            rounds[number, queue] = self._rounds[queue]
            self._queues[queue, self._lengths[queue]] = number
            self._lengths[queue] += 1
            if queue == GROWN:
                self.feeds.columns["grown_since"][number] = since

    def grown_since(self, number: int) -> float:
        """Return the time of a ring's oldest unclassified sample, or infinity if there is none."""
        columns = self.feeds.columns
        is_queued = columns["rounds"][number, GROWN] == self._rounds[GROWN]
        return float(columns["grown_since"][number]) if is_queued else math.inf

    def has_queued(self, queue: int) -> bool:
        return bool(self._lengths[queue])

    def dequeue(self, queue: int, most: int | None = None) -> Integers:
        """Remove and return the numbers of a queue's rings, in order: all, or the first `most`."""
        queued = self._queues[queue, : self._lengths[queue]]
        numbers = queued[:most].copy()
        self._lengths[queue] = left = len(queued) - len(numbers)
        if left:
            self.feeds.table["rounds"][numbers, queue], queued[:left] = 0, queued[-left:]
        else:
            self._rounds[queue] += 1
        return numbers
