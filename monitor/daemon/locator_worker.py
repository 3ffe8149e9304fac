"""The locator's thread. It takes the stations' messages, archives them, and gives events and
alerts.

An event or an alert is in the archive before it is published, so a restart knows every id that a
consumer may have seen. Our own picks and amplitudes are written with it or at the next checkpoint,
and those from the broker before they are acknowledged.
"""

import logging
import sqlite3
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from monitor.archive.database import ARCHIVED, Archive
from monitor.config import Settings
from monitor.daemon.worker import Worker
from monitor.earth.inventory import Inventory
from monitor.errors import cause
from monitor.messages import Message
from monitor.outputs.mqtt import Acknowledge
from monitor.pipeline import NetworkPipeline

logger = logging.getLogger(__name__)

# Far above where backpressure sets in, so only a source that cannot be paused gets here.
_MAX_QUEUED = 100_000
# Each batch costs the event loop two changes of thread, so beside a picker they are this far apart.
_PACE_S = 0.01
# An archive in memory is trimmed after this many writes.
_WRITES_PER_TRIM = 2000


@dataclass(slots=True)
class _Job:
    # None or 0 if there is no time to give the network stage.
    now: float | None
    # Whether the archive must be written before the job counts as done.
    writes_now: bool
    own: list[Message] = field(default_factory=list)
    from_broker: list[Message] = field(default_factory=list)
    sent: list[tuple[str, int]] = field(default_factory=list)
    state: dict[str, object] = field(default_factory=dict)
    reconfigure: Callable[[], None] | None = None
    received: float | None = None
    acknowledge: Acknowledge | None = None


@dataclass
class Located:
    """Events and alerts, the `time.perf_counter()` of the first packet that may be their cause,
    and the acknowledgements that the broker may now be given.
    """

    messages: list[Message]
    received: float | None = None
    acknowledgements: list[Acknowledge] = field(default_factory=list)


class LocatorWorker(Worker[_Job, Located]):
    """Runs `network`, which a picker lacks, and is the only writer of `archive`.

    A failed write loses the archive's copy and stops nothing: it is logged once, counted in
    `failures` and named in `problem`. The broker waits for a locator's acknowledgements, so only a
    daemon that also picks `is_paced`.
    """

    def __init__(self, network: NetworkPipeline | None, archive: Archive, is_paced: bool) -> None:
        super().__init__("locating", _MAX_QUEUED, _PACE_S if is_paced else 0.0)
        self.failures = self._writes = 0
        self.problem: str | None = None
        self._network, self._archive = network, archive
        self._sent: list[tuple[str, int]] = []
        # Each with whether it has yet to reach the broker.
        self._unwritten: list[tuple[Message, bool]] = []

    def submit_own(self, messages: list[Message], now: float, received: float | None) -> None:
        self._put(_Job(now, writes_now=False, own=messages, received=received))

    def submit_from_broker(
        self,
        message: Message,
        now: float,
        received: float | None = None,
        acknowledge: Acknowledge | None = None,
    ) -> None:
        """`acknowledge` comes back once the message is in the archive."""
        self._put(
            _Job(
                now,
                writes_now=True,
                from_broker=[message],
                received=received,
                acknowledge=acknowledge,
            )
        )

    def acknowledge_in_turn(self, acknowledge: Acknowledge | None) -> None:
        """For a message that needs no work. MQTT wants acknowledgements in the order of receipt."""
        self._put(_Job(None, writes_now=True, acknowledge=acknowledge))

    def note_sent(self, message: Message) -> None:
        """It has left the outbox, so the next checkpoint deletes the outbox's copy on disk."""
        if self._archive.folder and isinstance(message, ARCHIVED):
            self._sent.append((message.id, message.revision))

    def checkpoint(self, now: float | None, state: dict[str, object]) -> None:
        """Give the network stage the time, and write all that waits, with `state` for a restart."""
        sent, self._sent = self._sent, []
        self._put(
            _Job(now, writes_now=True, sent=sent, state=state if self._archive.folder else {})
        )

    def configure(self, settings: Settings, inventory: Inventory, now: float) -> None:
        if self._network:
            reconfigure = partial(self._network.configure, settings, inventory)
            self._put(_Job(now, writes_now=True, reconfigure=reconfigure))

    async def end_open_events(self, now: float) -> Located:
        """For when no more jobs come. The final revisions are not archived."""
        await self.drained()
        return Located(self._network.finish(now) if self._network else [])

    def _work(self, jobs: list[_Job]) -> Located:
        located: list[Message] = []
        inputs: list[Message] = []
        for job, following in zip(jobs, [*jobs[1:], None], strict=True):
            if job.reconfigure:
                job.reconfigure()
            self._unwritten += [(m, True) for m in job.own if isinstance(m, ARCHIVED)]
            self._unwritten += [(m, False) for m in job.from_broker if isinstance(m, ARCHIVED)]
            inputs += job.own + job.from_broker
            # Jobs that have piled up are taken a second of data at a time.
            if self._network and job.now and not _is_in_same_second(job.now, following):
                found = self._network.receive(inputs, job.now)
                self._unwritten += [(message, True) for message in found]
                located += found
                inputs = []
        if located or any(job.writes_now for job in jobs):
            sent = [key for job in jobs for key in job.sent]
            self._write(sent, {name: value for job in jobs for name, value in job.state.items()})
        received = next((job.received for job in jobs if job.received), None)
        return Located(located, received, [job.acknowledge for job in jobs if job.acknowledge])

    def _write(self, sent: list[tuple[str, int]], state: dict[str, object]) -> None:
        rows, self._unwritten = self._unwritten, []
        if not (rows or sent or state):
            return
        try:
            self._archive.write(rows, sent, state)
            self._writes += 1
            if self._writes % _WRITES_PER_TRIM == 0:
                self._archive.forget_old()
            self.problem = None
        except sqlite3.Error as error:
            self.failures += 1
            if (problem := cause(error)) != self.problem:
                logger.error("the archive cannot be written: %s", problem)
            self.problem = problem


def _is_in_same_second(now: float, job: _Job | None) -> bool:
    return job is not None and job.now is not None and job.now // 1 == now // 1
