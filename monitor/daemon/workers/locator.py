"""The worker thread that runs the network pipeline and writes the archive.

An event or an alert is archived before it is published, so a restarted daemon knows every id that a
consumer may have seen, and every delivery that is still pending. This daemon's own picks and
amplitudes are written with the next event, alert or checkpoint. Those from the broker are written
before they are acknowledged.
"""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

from monitor.archive.database import ARCHIVED, Archive, Delivery
from monitor.archive.history import prune_history, store_history
from monitor.archive.maintenance import in_maintenance
from monitor.config import Settings
from monitor.daemon.deliveries import owed
from monitor.daemon.workers.base import Worker
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError, cause
from monitor.messages import Alert, Event, Message, Trigger
from monitor.outputs.mqtt.connection import Acknowledge
from monitor.pipeline.network import NetworkPipeline
from monitor.policy.history import HistoryEntry, HistorySample
from monitor.system.priority import giving_way

logger = logging.getLogger(__name__)

# The most jobs that may be queued. Backpressure starts far below this, so only a source that cannot
# be paused reaches it.
_MAX_QUEUED = 100_000
# The least interval between batches in a daemon that also picks. Each batch costs the event loop
# two thread switches.
_PACE_S = 0.01
# An archive in memory is trimmed after this many writes.
_WRITES_PER_TRIM = 2000
# If the network stage fails twice within this time, an archived pick may be the cause, so the stage
# is restarted without the archived picks and amplitudes.
_SAME_FAULT_S = 60.0
# While writes to the archive fail: the interval between attempts, and the most rows that are kept
# in memory (about 100 MB).
_RETRY_S, _MAX_UNWRITTEN = 2.0, 50_000


@dataclass(slots=True)
class _Job:
    # The current time for the network stage. With None or 0, this job does not run the stage.
    now: float | None
    # Whether the archive must be written before the job counts as done.
    writes_now: bool
    own: list[Message] = field(default_factory=list)
    from_broker: list[Message] = field(default_factory=list)
    sent: list[tuple[str, int]] = field(default_factory=list)
    settled: list[Delivery] = field(default_factory=list)
    history: list[HistoryEntry] = field(default_factory=list)
    state: dict[str, object] = field(default_factory=dict)
    reconfigure: Callable[[], None] | None = None
    received: float | None = None
    acknowledge: Acknowledge | None = None
    reads_inbox: bool = False


@dataclass
class _Batch:
    """Data waiting to be archived, in the form that `Archive.write` and `store_history` take."""

    rows: list[tuple[Message, bool]] = field(default_factory=list)
    sent: list[tuple[str, int]] = field(default_factory=list)
    state: dict[str, object] = field(default_factory=dict)
    owed: list[Delivery] = field(default_factory=list)
    settled: list[Delivery] = field(default_factory=list)
    history: list[HistoryEntry] = field(default_factory=list)

    def add(self, job: _Job) -> None:
        self.rows += [(m, True) for m in job.own if isinstance(m, ARCHIVED)]
        self.rows += [(m, False) for m in job.own if isinstance(m, Trigger)]
        self.rows += [(m, False) for m in job.from_broker if isinstance(m, ARCHIVED)]
        self.sent += job.sent
        self.state |= job.state
        self.settled += job.settled
        self.history += job.history

    def trim(self) -> None:
        """Limit the batch's size while writes are failing. Events and alerts are dropped last."""
        if len(self.rows) > _MAX_UNWRITTEN:
            self.rows.sort(key=lambda row: isinstance(row[0], Event | Alert))
        for waiting in (self.rows, self.sent, self.owed, self.settled, self.history):
            del waiting[:-_MAX_UNWRITTEN]


@dataclass
class Located:
    """The result of one batch of jobs.

    `messages` are the events and alerts. `received` is the `time.perf_counter()` at which the first
    packet that may have caused them arrived. `acknowledgements` may now be sent to the broker.
    `maintenance` has the stations that are out, each with the reason, if they were looked up.
    """

    messages: list[Message]
    received: float | None = None
    acknowledgements: list[Acknowledge] = field(default_factory=list)
    maintenance: dict[str, str] | None = None


class LocatorWorker(Worker[_Job, Located]):
    """Runs `network`, which is None in a picker, and writes all but reviews to `archive`.

    A failed write does not stop the worker: it is logged once, counted in `failures`, described in
    `problem` and retried. An unexpected exception in the network stage is counted in `faults`, and
    the stage is rebuilt from the archive, as after a restart.

    `is_paced` spaces the batches out. It is set only in a daemon that also picks, because the
    broker waits for the acknowledgements of a daemon that only locates.
    """

    def __init__(
        self, settings: Settings, network: NetworkPipeline | None, archive: Archive, is_paced: bool
    ) -> None:
        super().__init__("locating", _MAX_QUEUED, _PACE_S if is_paced else 0.0)
        self.failures = self.faults = self._writes = self._inbox_number = 0
        self._settings, self._fault_at = settings, -math.inf
        self.problem: str | None = None
        self._network, self._archive = network, archive
        self._sent: list[tuple[str, int]] = []
        self._batch, self._retry_at = _Batch(), -math.inf

    @property
    def shortfalls(self) -> dict[str, str]:
        """For each alert rule that cannot fire now, the reason. Any thread may read it."""
        return self._network.coverage.shortfalls if self._network else {}

    def submit_own(self, messages: list[Message], now: float, received: float | None) -> None:
        self._put(_Job(now, writes_now=False, own=messages, received=received))

    def submit_from_broker(
        self,
        message: Message,
        now: float,
        received: float | None = None,
        acknowledge: Acknowledge | None = None,
    ) -> None:
        """Queue a message from the broker. `Located` returns `acknowledge` after the write."""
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
        """Queue the acknowledgement of a message that needs no processing.

        It waits behind earlier jobs because MQTT requires acknowledgements in the order of receipt.
        """
        self._put(_Job(None, writes_now=True, acknowledge=acknowledge))

    def note_sent(self, message: Message) -> None:
        """Note that a message has left the outbox, so the next checkpoint deletes its disk copy."""
        if self._archive.folder and isinstance(message, ARCHIVED):
            self._sent.append((message.id, message.revision))

    def note_settled(self, delivery: Delivery) -> None:
        """Record that a delivery is no longer pending.

        The record is written at once, so that a daemon that is killed seldom repeats a delivery.
        """
        if self._archive.folder:
            self._put(_Job(None, writes_now=True, settled=[delivery]))

    def checkpoint(self, now: float | None, state: dict[str, object]) -> None:
        """Advance the network stage to `now`, and write pending rows and the restart `state`.

        New reviews and maintenance, which any process may have stored, are read too.
        """
        sent, self._sent = self._sent, []
        state = state if self._archive.folder else {}
        self._put(_Job(now, writes_now=True, sent=sent, state=state, reads_inbox=True))

    def submit_history(self, entries: list[HistoryEntry]) -> None:
        if entries and self._archive.folder:
            self._put(_Job(None, writes_now=True, history=entries))

    def save_positions(self, positions: object) -> None:
        if positions:
            self.checkpoint(None, {"positions": positions})

    def configure(self, settings: Settings, inventory: Inventory, now: float) -> None:
        if self._network:
            reconfigure = partial(self._reconfigure, self._network, settings, inventory)
            self._put(_Job(now, writes_now=True, reconfigure=reconfigure))

    def _reconfigure(
        self, network: NetworkPipeline, settings: Settings, inventory: Inventory
    ) -> None:
        self._settings = settings
        network.configure(settings, inventory)

    async def end_open_events(self, now: float) -> Located:
        """End the open events at shutdown, and return the resulting events and alerts.

        No more jobs may be submitted. The final revisions are not archived.
        """
        await self.drained()
        return Located(self._network.finish(now) if self._network else [])

    def _work(self, jobs: list[_Job]) -> Located:
        located: list[Message] = []
        inputs: list[Message] = []
        for job, following in zip(jobs, [*jobs[1:], None], strict=True):
            if job.reconfigure:
                job.reconfigure()
            self._batch.add(job)
            inputs += job.own + job.from_broker
            # A backlog of jobs is passed to the network stage one second of data at a time.
            if self._network and job.now and not _is_in_same_second(job.now, following):
                located += self._locate(self._network, inputs, job.now)
                inputs = []
        maintenance = None
        if self._archive.folder and any(job.reads_inbox for job in jobs):
            with suppress(OnsetdError):  # The next write reports what is wrong with the archive.
                maintenance = {
                    code: str(own) for code, own in in_maintenance(self._archive).items()
                }
                located += self._new_reviews(self._network) if self._network else []
        if (located or any(job.writes_now for job in jobs)) and time.monotonic() > self._retry_at:
            self._write()
        received = next((job.received for job in jobs if job.received), None)
        acknowledgements = [job.acknowledge for job in jobs if job.acknowledge]
        return Located(located, received, acknowledgements, maintenance)

    def _new_reviews(self, network: NetworkPipeline) -> list[Message]:
        found, self._inbox_number = self._archive.inbox(self._inbox_number)
        network.note_reviews(found)
        return self._outgoing(found)

    def _outgoing(self, found: list[Message]) -> list[Message]:
        """Add messages to the next write, with their deliveries, and return them."""
        self._batch.rows += [(message, True) for message in found]
        self._batch.owed += [d for message in found for d in owed(message, self._settings)]
        return found

    def _locate(self, network: NetworkPipeline, inputs: list[Message], now: float) -> list[Message]:
        try:
            return self._outgoing(network.receive(inputs, now, giving_way))
        except Exception:
            self.faults += 1
            is_repeat = time.monotonic() - self._fault_at < _SAME_FAULT_S
            self._fault_at = time.monotonic()
            if not is_repeat:
                logger.exception("location failed, and starts anew; please report this")
        self._write()
        state = self._archive.restart_state()
        network.start_anew(state._replace(unfinished=[]) if is_repeat else state)
        return []

    def _write(self) -> None:
        batch = self._batch
        if batch == _Batch():
            return
        try:
            self._archive.write(
                giving_way(batch.rows), batch.sent, batch.state, batch.owed, batch.settled
            )
            self._batch = _Batch()
            if batch.history:
                store_history(self._archive, batch.history)
            if times := [m.checked_at for m in batch.history if isinstance(m, HistorySample)]:
                prune_history(self._archive, times[-1])
            self._writes += 1
            if self._writes % _WRITES_PER_TRIM == 0:
                self._archive.forget_old()
            self.problem = None
        except Exception as error:  # A failed write must not stop location.
            self.failures, self._retry_at = self.failures + 1, time.monotonic() + _RETRY_S
            if (problem := cause(error)) != self.problem:
                logger.error("%s", problem)
            self.problem = problem
            # Database failures raise OnsetdError. Any other error is a bug that would recur at
            # every retry, so the batch is discarded.
            if not isinstance(error, OnsetdError):
                self._batch = _Batch()
            self._batch.trim()


def _is_in_same_second(now: float, job: _Job | None) -> bool:
    return job is not None and job.now is not None and job.now // 1 == now // 1
