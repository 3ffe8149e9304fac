"""Takes packets from files, and gives the messages of both pipelines, as fast as they go."""

import math
from collections.abc import Iterable, Iterator
from contextlib import closing, nullcontext
from itertools import chain, islice

import numpy as np

from monitor.archive.continuous.store import ContinuousStore
from monitor.archive.database import ARCHIVED, Archive
from monitor.archive.history import store_history
from monitor.archive.lock import exclusive
from monitor.archive.recordings import RecordingStore
from monitor.blocks import PacketBlock
from monitor.config import Settings
from monitor.earth.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.messages import Message, Trigger
from monitor.packet import Packet
from monitor.pipeline import NetworkPipeline, StationPipeline, instance_name
from monitor.station.limits import LONGEST_BRIDGE_S

_KEPT = *ARCHIVED, Trigger
_TICK_S = 1.0
# Enough to fill the records of a large network.
_PACKETS_PER_WRITE = 20_000
_PACKETS_PER_BLOCK = 1000


class Replay:
    """Drives the pipelines by the data's own time: `now` is the end of the newest packet.

    With a `data_dir` in `settings` it also fills an archive. `view` and `buffer` may be read
    between steps.
    """

    def __init__(self, settings: Settings, inventory: Inventory) -> None:
        settings.check_continuous()
        # A health message that says nothing new is for those who join late, and nobody does.
        health = settings.health.model_copy(update={"interval_s": math.inf})
        self._settings = settings = settings.model_copy(
            update={"health": health, "mark_as_test": True}
        )
        self._stations = StationPipeline(settings, inventory)
        self.view, self.buffer = self._stations.view, self._stations.buffer
        self._network = (
            NetworkPipeline(settings, inventory) if inventory.stations or settings.alert else None
        )
        self.now = -math.inf

    def run(self, packets: Iterable[Packet]) -> Iterator[list[Message]]:
        """Packets must come in the order of their ends. Gives the messages of each step."""
        rest = iter(packets)
        return self.run_blocks(
            iter(lambda: PacketBlock.of(islice(rest, _PACKETS_PER_BLOCK)) or None, None)
        )

    def run_blocks(self, blocks: Iterable[PacketBlock]) -> Iterator[list[Message]]:
        folder = self._settings.data_dir
        with exclusive(folder), closing(Archive(folder)) if folder else nullcontext() as archive:
            store = None
            if archive and folder:
                store = RecordingStore(
                    folder, instance_name(self._settings), self._settings.recorder
                )
                archive.write((message, False) for message in store.reconcile(archive.recordings()))
            if continuous_dir := self._settings.continuous_dir:
                blocks = _archived(
                    blocks, ContinuousStore(continuous_dir, self._settings.continuous)
                )
            for messages, is_break in self._steps(blocks):
                if archive and store:
                    for recorded in self._stations.take_recordings(
                        math.inf if is_break else self.now
                    ):
                        messages += store.write(recorded)
                    if kept := [(m, False) for m in messages if isinstance(m, _KEPT)]:
                        archive.write(kept)
                    if history := self._stations.take_history(self.now if is_break else None):
                        store_history(archive, history)
                yield messages

    def _steps(self, blocks: Iterable[PacketBlock]) -> Iterator[tuple[list[Message], bool]]:
        parts: list[PacketBlock] = []
        step_end, ticks = -math.inf, 0
        for block in blocks:
            reached, first = np.maximum.accumulate(block.ends()), 0
            while first < len(block):
                if (end := block.end(first)) > step_end:
                    if parts:
                        ticks += 1
                        yield self._step(parts, ticks), False
                        if block.heads["start"][first] - self.now > LONGEST_BRIDGE_S:
                            yield self._finish(), True
                    parts, step_end = [], (end // _TICK_S + 1) * _TICK_S
                last = int(reached.searchsorted(step_end, "right"))
                parts.append(block[first:last])
                first = last
        if parts:
            yield self._step(parts, ticks + 1), False
            yield self._finish(), True

    def _step(self, parts: list[PacketBlock], ticks: int) -> list[Message]:
        self.now = parts[-1].end(-1)
        messages = self._stations.receive_all(parts, self.now)
        messages += chain.from_iterable(self._stations.tick(self.now, ticks, {}))
        return messages + self._locate(messages, last=False)

    def _finish(self) -> list[Message]:
        """Nothing follows for a long time, so all that is open is concluded now."""
        messages = self._stations.finish(self.now)
        return (
            messages + self._locate(messages, last=True) + self._stations.stop_recorders(self.now)
        )

    def _locate(self, messages: list[Message], last: bool) -> list[Message]:
        if self._network is None:
            return []
        located = self._network.receive(messages, self.now)
        located += self._network.finish(self.now) if last else []
        return located + [
            order
            for message in located
            for order in self._stations.control_recorders(message, self.now)
        ]


def _archived(blocks: Iterable[PacketBlock], store: ContinuousStore) -> Iterator[PacketBlock]:
    """The same blocks, which also go into the continuous archive."""
    packets: list[Packet] = []
    for block in blocks:
        packets += block
        if len(packets) >= _PACKETS_PER_WRITE:
            store.write(packets)
            packets = []
        yield block
    store.write(packets)
    store.summarise()
    if store.problem:
        raise OnsetdError(f"the continuous archive is not whole: {store.problem}")
