"""The locator's thread. It takes the stations' messages, archives them, and gives events and
alerts.

An event or an alert is in the archive before it is published, so a restart knows every id that a
consumer may have seen, and every delivery that is still owed. Our own picks and amplitudes are
written with it or at the next checkpoint, and those from the broker before they are
acknowledged.
"""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from monitor.archive.database import ARCHIVED, Archive, Delivery
from monitor.archive.history import prune_history, store_history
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

# Far above where backpressure sets in, so only a source that cannot be paused gets here.
_MAX_QUEUED = 100_000
# Each batch costs the event loop two changes of thread, so beside a picker they are this far apart.
_PACE_S = 0.01
# An archive in memory is trimmed after this many writes.
_WRITES_PER_TRIM = 2000
# A second fault within this time may come from a pick in the archive, so those are left there.
_SAME_FAULT_S = 60.0
# While the archive fails, it is tried this often, and so many rows wait: about 100 MB.
_RETRY_S, _MAX_UNWRITTEN = 2.0, 50_000


@dataclass(slots=True)
class _Job:
    # None or 0 if there is no time to give the network stage.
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


@dataclass
class _Batch:
    """What the archive has yet to be given, as `Archive.write` and `store_history` take it."""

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
        """Bound its memory while the archive refuses it. Events and alerts are given up last."""
        if len(self.rows) > _MAX_UNWRITTEN:
            self.rows.sort(key=lambda row: isinstance(row[0], Event | Alert))
        for waiting in (self.rows, self.sent, self.owed, self.settled, self.history):
            del waiting[:-_MAX_UNWRITTEN]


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

    A failed write stops nothing: it is logged once, counted in `failures`, named in `problem` and
    tried again. The broker waits for a locator's acknowledgements, so only a
    daemon that also picks `is_paced`. A fault of our own in the network stage is counted in
    `faults`, and the stage starts anew from the archive, as after a restart.
    """

    def __init__(
        self, settings: Settings, network: NetworkPipeline | None, archive: Archive, is_paced: bool
    ) -> None:
        super().__init__("locating", _MAX_QUEUED, _PACE_S if is_paced else 0.0)
        self.failures = self.faults = self._writes = 0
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

    def note_settled(self, delivery: Delivery) -> None:
        """This is written at once, so that a kill seldom has a delivery made twice."""
        if self._archive.folder:
            self._put(_Job(None, writes_now=True, settled=[delivery]))

    def checkpoint(self, now: float | None, state: dict[str, object]) -> None:
        """Give the network stage the time, and write all that waits, with `state` for a restart."""
        sent, self._sent = self._sent, []
        self._put(
            _Job(now, writes_now=True, sent=sent, state=state if self._archive.folder else {})
        )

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
        """For when no more jobs come. The final revisions are not archived."""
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
            # Jobs that have piled up are taken a second of data at a time.
            if self._network and job.now and not _is_in_same_second(job.now, following):
                found = self._locate(self._network, inputs, job.now)
                self._batch.rows += [(message, True) for message in found]
                self._batch.owed += [d for message in found for d in owed(message, self._settings)]
                located += found
                inputs = []
        if (located or any(job.writes_now for job in jobs)) and time.monotonic() > self._retry_at:
            self._write()
        received = next((job.received for job in jobs if job.received), None)
        return Located(located, received, [job.acknowledge for job in jobs if job.acknowledge])

    def _locate(self, network: NetworkPipeline, inputs: list[Message], now: float) -> list[Message]:
        try:
            return network.receive(inputs, now, giving_way)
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
        except Exception as error:  # No row is worth the location.
            self.failures, self._retry_at = self.failures + 1, time.monotonic() + _RETRY_S
            if (problem := cause(error)) != self.problem:
                logger.error("%s", problem)
            self.problem = problem
            # What the database did not refuse is a fault of ours, and would fail for ever.
            if not isinstance(error, OnsetdError):
                self._batch = _Batch()
            self._batch.trim()


def _is_in_same_second(now: float, job: _Job | None) -> bool:
    return job is not None and job.now is not None and job.now // 1 == now // 1
