"""Replay of recorded packets through the station and network pipelines, as fast as possible."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np

from monitor.archive.continuous.store import ContinuousStore
from monitor.archive.offline import replay_archive
from monitor.archive.recordings import RecordingStore
from monitor.archive.setup import setup_state
from monitor.config import Settings
from monitor.core.blocks import PacketBlock
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.messages import Message
from monitor.pipeline.network import NetworkPipeline
from monitor.pipeline.publishing import instance_name
from monitor.pipeline.shards import Action, Jobs, Outcome, Shard, Step
from monitor.station.limits import LONGEST_BRIDGE_S

_TICK_S = 1.0
# How many packets are written to the continuous archive at once. It is enough to fill whole
# miniSEED records for a large network.
_PACKETS_PER_WRITE = 20_000
_PACKETS_PER_BLOCK = 1000


class Replay:
    """Drives the pipelines by the data's own time: `now` is the end of the newest packet.

    If `settings` has a `data_dir`, the results are also archived there. With one job, `view` and
    `buffer` may be read between steps. With more, the stations are divided among `jobs` child
    processes.
    """

    def __init__(self, settings: Settings, inventory: Inventory, jobs: int = 1) -> None:
        settings.check_continuous()
        if jobs > 1 and settings.recorder.heeds_others:
            raise OnsetdError(
                f"recorder.start_on = {settings.recorder.start_on} needs all stations in one "
                "process, so leave out --jobs"
            )
        # Unchanged health messages are repeated only for late subscribers, and a replay has none.
        health = settings.health.model_copy(update={"interval_s": math.inf})
        self._settings = settings = settings.model_copy(
            update={"health": health, "mark_as_test": True}
        )
        shard = Shard(settings, inventory)
        self._stations, self._work = (
            shard.stations,
            Jobs(settings, inventory, jobs) if jobs > 1 else shard,
        )
        self.view, self.buffer = self._stations.view, self._stations.buffer
        self._network = (
            NetworkPipeline(settings, inventory) if inventory.stations or settings.alert else None
        )
        self.now = -math.inf

    def run(self, packets: Iterable[Packet]) -> Iterator[list[Message]]:
        """Yield the messages of each step. `packets` must be in order of their end times."""
        rest = iter(packets)
        batches = iter(lambda: list(islice(rest, _PACKETS_PER_BLOCK)), [])
        return self.run_blocks(map(PacketBlock.of, batches))

    def run_blocks(self, blocks: Iterable[PacketBlock]) -> Iterator[list[Message]]:
        """Yield the messages of each step, as `run` does, from blocks of packets.

        A failed write raises OnsetdError. Size and age limits are not applied, so nothing is
        deleted.
        """
        settings, outcomes = self._settings, self._work.run
        if settings.data_dir is None:
            yield from (self._with_events(*pair) for pair in outcomes(steps_of(blocks)))
            return
        with replay_archive(folder := settings.data_dir) as results:
            store = RecordingStore(
                folder, instance_name(settings), settings.recorder, results.is_protected
            )
            if not results.is_protected:
                results.archive.write([], state=setup_state(settings))
            results.write([*store.reconcile(results.archive.recordings())], [])
            if settings.continuous_dir:
                blocks = _archived(blocks, ContinuousStore(folder, settings.continuous))
            for step, outcome in outcomes(steps_of(blocks)):
                messages = self._with_events(step, outcome)
                for recorded in outcome.recordings:
                    messages += store.write(recorded)
                results.write(messages, outcome.history)
                yield messages
                if store.failures:
                    raise OnsetdError(f"the recordings in {folder} are not whole: {store.problem}")

    def _with_events(self, step: Step, outcome: Outcome) -> list[Message]:
        self.now = step.now
        messages = [*outcome.found, *outcome.ticked, *filter(None, [outcome.progress])]
        if self._network is None or step.action is Action.STOP_RECORDERS:
            return messages
        located = self._network.receive(messages, step.now)
        located += self._network.finish(step.now) if step.action is Action.CONCLUDE else []
        orders = (self._stations.act_on(message, step.now) for message in located)
        return [*messages, *located, *(order for own in orders for order in own)]


def steps_of(blocks: Iterable[PacketBlock]) -> Iterator[Step]:
    """Group the packets into steps, each with the packets that end within one tick.

    Before a long gap in the data, and at its end, two more steps conclude whatever is still open
    and stop the recorders.
    """
    parts: list[PacketBlock] = []
    step_end, number = -math.inf, 0
    for block in blocks:
        reached, first = np.maximum.accumulate(block.ends()), 0
        while first < len(block):
            if (end := block.end(first)) > step_end:
                if parts:
                    yield from _step_of(parts, number := number + 1, block.heads["start"][first])
                parts, step_end = [], (end // _TICK_S + 1) * _TICK_S
            last = int(reached.searchsorted(step_end, "right"))
            parts.append(block[first:last])
            first = last
    if parts:
        yield from _step_of(parts, number + 1, math.inf)


def _step_of(parts: list[PacketBlock], number: int, next_start: float) -> Iterator[Step]:
    now = parts[-1].end(-1)
    yield Step(Action.RECEIVE, now, number, parts)
    if next_start - now > LONGEST_BRIDGE_S:
        yield Step(Action.CONCLUDE, now, number, [])
        yield Step(Action.STOP_RECORDERS, now, number, [])


def _archived(blocks: Iterable[PacketBlock], store: ContinuousStore) -> Iterator[PacketBlock]:
    """Yield the blocks unchanged, and write their packets to the continuous archive."""
    packets: list[Packet] = []
    for block in blocks:
        packets += block
        if len(packets) >= _PACKETS_PER_WRITE:
            store.write(packets)
            packets = []
        yield block
    store.write(packets)
    store.summarise()
    if store.problem or store.dropped:
        cause = store.problem or f"{store.dropped} packets could not be written"
        raise OnsetdError(f"the continuous archive is not whole: {cause}")
