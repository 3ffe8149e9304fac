"""The worker thread that writes the continuous waveform archive."""

import time
from typing import NamedTuple

from monitor.archive.continuous.store import ContinuousStore
from monitor.config import Settings
from monitor.core.blocks import PacketBlock
from monitor.daemon.workers.base import Worker
from monitor.sources.seedlink.rewind import Positions

# The interval between writes. Each write opens every channel's file, so records are batched.
_WRITE_EVERY_S = 2.0
# The time allowed for computing summaries after each write. It leaves the thread mostly idle.
_SUMMARISE_FOR_S = 0.5
# The queue's limit in bytes, which holds several seconds of the largest network's data.
_MAX_QUEUED_BYTES = 300e6
_MAX_QUEUED_BATCHES = 10_000

ServerPositions = dict[str, Positions]


class _Batch(NamedTuple):
    settings: Settings
    blocks: list[PacketBlock]
    positions: ServerPositions | None
    is_last: bool


class ContinuousWorker(Worker[_Batch, ServerPositions | None]):
    """Writes the continuous archive off the event loop, while the settings enable it.

    SeedLink resume positions pass through the same queue, and are returned only after the packets
    before them have been written. A restart therefore requests all unwritten data again. Packets
    that arrive while the queue is full are counted in `dropped`.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__("continuous", _MAX_QUEUED_BATCHES)
        self._store: ContinuousStore | None = None
        self._blocks: list[PacketBlock] = []
        self._positions: ServerPositions | None = None
        self._flushed_at = time.monotonic()
        # Each of these counters is changed by one thread only, so they need no lock.
        self._queued_bytes = self._worked_bytes = 0
        self.configure(settings)

    @property
    def size_bytes(self) -> int:
        return self._store.size_bytes if self._store else 0

    @property
    def failures(self) -> int:
        return self._store.failures if self._store else 0

    @property
    def lost(self) -> int:
        """The number of records lost to a full queue or to failed writes."""
        return self.dropped + (self._store.dropped if self._store else 0)

    @property
    def problem(self) -> str | None:
        if self._is_full:
            return "the disk is too slow, and records are being dropped"
        return self._store.problem if self._store and self.is_enabled else None

    @property
    def _is_full(self) -> bool:
        return self._queued_bytes - self._worked_bytes >= _MAX_QUEUED_BYTES

    def configure(self, settings: Settings) -> None:
        self.is_enabled, self._settings = settings.continuous_dir is not None, settings

    def receive(self, packets: PacketBlock) -> None:
        if not self.is_enabled:
            return
        if self._is_full:
            self.dropped += len(packets)
        else:
            self._queued_bytes += packets.size_bytes
            self._blocks.append(packets)

    def tick(self, positions: ServerPositions | None) -> ServerPositions | None:
        """Flush the gathered packets if that is due, and return any positions to be saved now.

        `positions` is returned at once only if the archive is disabled and nothing is pending.
        Otherwise it is queued behind the packets, and becomes the result of their batch.
        """
        if not (self.is_enabled or self._blocks or self._positions or self.depth):
            return positions
        self._positions = positions or self._positions
        if time.monotonic() - self._flushed_at >= _WRITE_EVERY_S:
            self.flush()
        return None

    def flush(self, is_last: bool = False) -> None:
        if self.depth < _MAX_QUEUED_BATCHES:
            self._put(_Batch(self._settings, self._blocks, self._positions, is_last))
            self._blocks, self._positions, self._flushed_at = [], None, time.monotonic()

    def _work(self, batches: list[_Batch]) -> ServerPositions | None:
        if not batches:
            return None
        blocks = [block for batch in batches for block in batch.blocks]
        packets = [packet for block in blocks for packet in block]
        settings, is_last = batches[-1].settings, batches[-1].is_last
        if settings.data_dir and (packets or settings.continuous_dir):
            self._store = self._store or ContinuousStore(settings.data_dir, settings.continuous)
            self._store.configure(settings.continuous)
            self._store.write(packets)
            self._store.prune()
            self._store.summarise(0.0 if is_last else _SUMMARISE_FOR_S)
        self._worked_bytes += sum(block.size_bytes for block in blocks)
        return next((batch.positions for batch in reversed(batches) if batch.positions), None)
