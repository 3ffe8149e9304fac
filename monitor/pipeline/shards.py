"""The station pipeline of a replay, run in one process or in several.

A shard is a station pipeline for a subset of the stations. The shards' outcomes are merged so that
the result does not depend on how many shards there are.
"""

import gc
import logging
import math
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import ExitStack
from enum import Enum, auto
from itertools import chain
from logging.handlers import QueueHandler
from operator import attrgetter
from queue import SimpleQueue
from typing import NamedTuple

import numpy as np

from monitor.archive.pre_event import Excerpt
from monitor.config import Settings
from monitor.core.blocks import PacketBlock
from monitor.core.codes import station_of
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.messages import Message, Progress
from monitor.pipeline.station import StationPipeline
from monitor.policy.history import HistoryEntry
from monitor.station.message_order import interleaved

# A task is a batch of steps that is sent to the child processes. These are the packets in one task,
# and the most tasks that the children may run ahead of the parent.
_PACKETS_PER_TASK, _TASKS_AHEAD = 4000, 4
_BY_STATION = attrgetter("station")


class Action(Enum):
    RECEIVE = auto()
    # The next two actions come before a long gap in the data, and at its end.
    CONCLUDE = auto()
    STOP_RECORDERS = auto()


class Step(NamedTuple):
    action: Action
    now: float
    number: int
    blocks: list[PacketBlock]


class Outcome(NamedTuple):
    """What the station pipeline produced in one step.

    `found` has the messages from the step's action. `ticked` has those from the tick that follows,
    except for the progress message, which is in `progress`.
    """

    found: list[Message]
    ticked: list[Message]
    progress: Progress | None
    recordings: list[Excerpt]
    history: list[HistoryEntry]


class Shard:
    def __init__(self, settings: Settings, inventory: Inventory) -> None:
        self.stations = StationPipeline(settings, inventory, is_replay=True)
        self._keeps_files = settings.data_dir is not None

    def take(self, step: Step) -> Outcome:
        stations, now, ticked, progress = self.stations, step.now, list[Message](), None
        if step.action is Action.RECEIVE:
            found = stations.receive_all(step.blocks, now)
            for message in chain.from_iterable(stations.tick(now, step.number, {})):
                if isinstance(message, Progress):
                    progress = message
                else:
                    ticked.append(message)
        elif step.action is Action.CONCLUDE:
            found = stations.finish(now)
        else:
            found = stations.stop_recorders(now)
        if not self._keeps_files:
            return Outcome(found, ticked, progress, [], [])
        has_ended = step.action is Action.STOP_RECORDERS
        recordings = stations.take_recordings(math.inf if has_ended else now)
        history = stations.take_history(now if has_ended else None)
        return Outcome(found, ticked, progress, recordings, history)

    def run(self, steps: Iterable[Step]) -> Iterator[tuple[Step, Outcome]]:
        return ((step, merged([self.take(step)])) for step in steps)


def merged(outcomes: list[Outcome]) -> Outcome:
    """Merge the shards' outcomes, in an order independent of which shard had which station."""
    found, ticked, reports, recordings, history = zip(*outcomes, strict=True)
    if progress := reports[0]:
        spans = sorted(chain.from_iterable(report.spans_s.items() for report in reports))
        peaks = sorted(chain.from_iterable(r.accelerations_m_s2.items() for r in reports))
        progress = progress.model_copy(
            update={"spans_s": dict(spans), "accelerations_m_s2": dict(peaks)}
        )
    return Outcome(
        interleaved(list(chain(*found))),
        sorted(chain(*ticked), key=_BY_STATION),
        progress,
        sorted(chain(*recordings), key=_BY_STATION),
        sorted(chain(*history), key=_BY_STATION),
    )


_Result = tuple[list[Outcome], list[logging.LogRecord]]


class Jobs:
    """Runs shards in `count` child processes. New stations are assigned to them in rotation."""

    def __init__(self, settings: Settings, inventory: Inventory, count: int) -> None:
        self._settings, self._inventory, self._count = settings, inventory, count
        self._job_of: dict[str, int] = {}

    def run(self, steps: Iterable[Step]) -> Iterator[tuple[Step, Outcome]]:
        context = multiprocessing.get_context("spawn")
        start = _begin, (self._settings, self._inventory, logging.getLogger("monitor").level)
        pending: deque[tuple[list[Step], list[Future[_Result]]]] = deque()
        with ExitStack() as stack:
            jobs = [ProcessPoolExecutor(1, context, *start) for _ in range(self._count)]
            for job in jobs:
                stack.callback(job.shutdown, cancel_futures=True)
            try:
                for task in _tasks(steps):
                    shares = zip(jobs, zip(*map(self._shares, task), strict=True), strict=True)
                    pending.append((task, [job.submit(_work, own) for job, own in shares]))
                    while len(pending) > _TASKS_AHEAD:
                        yield from _gathered(*pending.popleft())
                while pending:
                    yield from _gathered(*pending.popleft())
            except BrokenExecutor:
                raise OnsetdError(
                    "a job was killed, perhaps for memory; try fewer --jobs"
                ) from None

    def _shares(self, step: Step) -> list[Step]:
        shares = [step._replace(blocks=[]) for _ in range(self._count)]
        for block in step.blocks:
            numbers, which = np.unique(block.heads["stream"], return_inverse=True)
            stations = (station_of(block.streams.names[number]) for number in numbers.tolist())
            jobs = np.array(list(map(self._job, stations)))[which]
            for job, share in enumerate(shares):
                share.blocks.append(block.chosen(jobs == job))
        return shares

    def _job(self, station: str) -> int:
        return self._job_of.setdefault(station, len(self._job_of) % self._count)


def _tasks(steps: Iterable[Step]) -> Iterator[list[Step]]:
    task, packets = [], 0
    for step in steps:
        task.append(step)
        if (packets := packets + sum(map(len, step.blocks))) >= _PACKETS_PER_TASK:
            yield task
            task, packets = [], 0
    if task:
        yield task


def _gathered(task: list[Step], futures: list[Future[_Result]]) -> Iterator[tuple[Step, Outcome]]:
    outcomes, logs = zip(*(future.result() for future in futures), strict=True)
    for record in chain(*logs):
        logging.getLogger(record.name).handle(record)
    for step, *own in zip(task, *outcomes, strict=True):
        yield step, merged(own)


# The state of a child process: its shard, and the log records to return to the parent.
_shard: Shard
_log: "SimpleQueue[logging.LogRecord]" = SimpleQueue()


def _begin(settings: Settings, inventory: Inventory, log_level: int) -> None:
    global _shard
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    logging.getLogger("monitor").setLevel(log_level)
    logging.getLogger().addHandler(QueueHandler(_log))
    _shard = Shard(settings, inventory)
    collect_seldom()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _work(steps: Iterable[Step]) -> _Result:
    outcomes = list(map(_shard.take, steps))
    return outcomes, [_log.get() for _ in range(_log.qsize())]


def collect_seldom() -> None:
    """Make garbage collection infrequent, and exempt the objects that are already loaded.

    Those objects last for the whole run, and a replay has no deadline that a long collection could
    miss.
    """
    gc.freeze()
    gc.set_threshold(50_000)
