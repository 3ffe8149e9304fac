"""Route packets to the stages, and their messages to the outputs."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from monitor.archive.database import ARCHIVED, Archive
from monitor.archive.recordings import RecordingStore
from monitor.config import Settings
from monitor.daemon.back_office import BackOffice, Job, Outcome
from monitor.daemon.clock import DataClock, HostClock
from monitor.daemon.deliveries import Deliveries
from monitor.daemon.intake import Intake
from monitor.daemon.systemd import notify
from monitor.daemon.worker import Worker
from monitor.earth.inventory import Inventory
from monitor.messages import Message, Progress, Recording, Trigger
from monitor.outputs.metrics import Delays
from monitor.outputs.mqtt import BrokerLink
from monitor.outputs.outbox import Outbox, Parcel, is_stale
from monitor.packet import Packet
from monitor.pipeline import Locating, Picking, instance_name, is_public, marked
from monitor.sources.feeds import Feeds

logger = logging.getLogger(__name__)

_TICK_S, _PACE_S, _SLICE_S = 0.5, 0.01, 0.0005
_MOST_JOBS, _MOST_RECORDINGS = 100_000, 20_000
# With this many jobs waiting the sockets are left to fill, until half of them are done.
_OVERLOADED_JOBS = 4000
_PRUNE_EVERY_S = 600.0


def _for(seconds: float) -> Callable[[], bool]:
    end = time.perf_counter() + seconds
    return lambda: time.perf_counter() < end


class Core:
    def __init__(
        self, settings: Settings, inventory: Inventory, archive: Archive, tasks: asyncio.TaskGroup
    ) -> None:
        self.settings, self.inventory = settings, inventory
        self.archive, self._tasks = archive, tasks
        self.instance = instance_name(settings)
        self.clock = DataClock() if settings.clock == "data" else HostClock()
        self.delays = Delays()
        self.counts: Counter[tuple[str, str]] = Counter()
        self.reloads: Counter[str] = Counter()
        self.listeners: list[Callable[[Message], object]] = []
        self.heard_at = self._ticked_at = -float("inf")
        self._ticks, self._was_behind = 0, False
        self._reading: list[asyncio.Task[None]] = []
        self._sent: list[tuple[str, int]] = []

        self.picking = Picking(settings, inventory) if settings.role != "locate" else None
        if self.picking:
            self.picking.stage.context.waiting = {}
        self._put_off: asyncio.Queue[float] = asyncio.Queue(1)
        self.feeds = Feeds(settings, self._deliver, archive.state("positions"))
        locating = Locating(settings, inventory) if settings.role != "pick" else None
        if locating:
            locating.restore(archive)
        self.office = BackOffice(locating, archive)
        pace_s = _PACE_S if self.picking else 0.0  # The broker waits for a locator's receipts.
        self.jobs = Worker("locating", self.office.work, self._located, _MOST_JOBS, pace_s)
        self.writer = Worker("recording", self._write_files, self._announce, _MOST_RECORDINGS)
        self.store = None
        if settings.data_dir and self.picking:
            self.store = RecordingStore(settings.data_dir, self.instance, settings.recorder)
        self.deliveries = Deliveries(tasks)
        self.outbox = Outbox(settings.mqtt.outbox_mb * 1e6, self._forget)
        self.intake = Intake(self)
        self.link = BrokerLink(
            settings.mqtt,
            self.instance,
            self.outbox,
            self._stamp,
            self._note_delay,
            self.intake.topics,
            self.intake.take,
            persistent=settings.role == "locate",
        )

    def start(self) -> None:
        self.deliveries.configure(self.settings)
        for message in self.archive.unsent():
            self.outbox.put(message)
        if store := self.store:
            indexed = self.archive.messages(Recording, "SELECT message FROM recordings")
            self.writer.put(partial(store.reconcile, indexed))
        for part in (self.jobs, self.writer, self.link):
            self._tasks.create_task(part.run())
        sources = self.feeds.sources if self.picking else []
        self._reading = [self._tasks.create_task(part.run()) for part in sources]
        self._reading.append(self._tasks.create_task(self._keep_time()))
        if self.picking:
            self._reading.append(self._tasks.create_task(self._work_on(self.picking)))

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        self.settings, self.inventory = settings, inventory
        self.deliveries.configure(settings)
        if self.picking:
            self.picking.configure(settings, inventory)
        if self.store:
            self.store.settings = settings.recorder
        if locating := self.office.locating:
            self.jobs.put(
                Job(self.clock.now(), change=partial(locating.configure, settings, inventory))
            )

    async def say_farewell(self) -> None:
        """Stop the recorders, write their files, and send what waits."""
        for task in self._reading:
            task.cancel()
        now = self.clock.now()
        if self.picking:
            self.spread(self.picking.work_on(now, lambda: True), now)
            self.spread(self.picking.stop_recorders(now), now)
            self._record(self.picking.recorded())
        # Open events end here, unless there is an archive from which the next run takes them up.
        if (locating := self.office.locating) and self.archive.folder is None:
            await self.jobs.drained()
            self._located(Outcome(locating.finish(now), None))
        await self.writer.drained()
        await self.jobs.drained()
        if self.link.connected:
            await self.outbox.drained()
        self.jobs.put(Job(0.0, sent=self._sent))
        await self.jobs.drained()
        await self.deliveries.drained()

    def _deliver(self, packets: list[Packet], received: float) -> None:
        if not packets or self.picking is None:
            return
        self.clock.follow(packets)
        now, self.heard_at = self.clock.now(), received
        if messages := self.picking.receive(packets, now):
            self.spread(messages, now, received)
        if self.picking.stage.context.waiting and self._put_off.empty():
            self._put_off.put_nowait(received)
        # Sped-up data needs its ticks sooner than the host's clock would give them.
        if now - self._ticked_at > 2 * _TICK_S and isinstance(self.clock, DataClock):
            for _ in self._tick():
                pass
        self.delays.sample_feed(packets[0], now)

    async def _work_on(self, picking: Picking) -> None:
        """Picks and amplitudes are made in slices, between which packets come and triggers go."""
        while True:
            received = await self._put_off.get()
            while picking.stage.context.waiting:
                await asyncio.sleep(0)
                now = self.clock.now()
                self.spread(picking.work_on(now, _for(_SLICE_S)), now, received)

    async def _keep_time(self) -> None:
        pruned_at = time.monotonic()
        while True:
            await asyncio.sleep(_TICK_S)
            for _ in self._tick():
                await asyncio.sleep(0)
            notify("WATCHDOG=1")
            if self.store and time.monotonic() - pruned_at > _PRUNE_EVERY_S:
                pruned_at = time.monotonic()
                self.writer.put(self.store.prune)

    def _tick(self) -> Iterator[None]:
        """It pauses wherever packets may be taken."""
        now = self._ticked_at = self.clock.now()
        self._mind_capacity()
        self._ticks = max(self._ticks + 1, int(time.time() * 1000))  # Above those of earlier runs.
        if self.picking and now:  # The data's clock has no time until the first packet.
            for messages in self.picking.tick(now, self._ticks, self.feeds.expected()):
                self.spread(messages, now)
                yield
            self._record(self.picking.recorded(now))
        now = self.clock.now()
        job, self._sent = Job(now, sent=self._sent), []
        if self.archive.folder and (places := self.feeds.resume_from(now)):
            job.state["positions"] = places
        self.jobs.put(job)

    def _mind_capacity(self) -> None:
        if self.is_behind != self._was_behind:
            self._was_behind = self.is_behind
            if not self.is_behind:
                logger.info("caught up")
            elif self.feeds.flowing.is_set():
                logger.warning("over capacity: data comes faster than it can be read; see --shard")
            else:
                logger.warning("over capacity: location cannot keep up, so reading is held back")

    @property
    def is_behind(self) -> bool:
        return not self.feeds.flowing.is_set() or any(s.status.behind for s in self.feeds.sources)

    def spread(self, messages: list[Message], now: float, received: float | None = None) -> None:
        """Publish the station side's messages, and pass them on to be located and archived."""
        for message in messages:
            self._publish(message, received)
        if onward := [m for m in messages if m.type not in ("recorder", "health")]:
            self.jobs.put(Job(now, own=onward, received=received))
            if self.jobs.depth > _OVERLOADED_JOBS and self.feeds.flowing.is_set():
                self.feeds.flowing.clear()
                self._mind_capacity()

    def _publish(self, message: Message, received: float | None = None) -> None:
        if is_public(message):
            self.outbox.put(message, received)
            if isinstance(message, Trigger):
                self.link.send_now()
            self.deliveries.put(message)
            self.show(message)
        elif self.settings.role == "pick" and message.type != "recorder":
            if isinstance(message, Progress):
                message = message.model_copy(update={"id": self.instance, "revision": self._ticks})
            self.outbox.put(message)

    def show(self, message: Message) -> None:
        """Count it, and give it to the listeners."""
        fields = vars(message)
        self.counts[message.type, " ".join(filter(None, map(fields.get, ("phase", "state"))))] += 1
        if isinstance(message, Trigger) and message.state == "triggered":
            self.delays.decision.observe(message.decided_at - message.time)
        for listener in self.listeners:
            listener(message)

    def _located(self, outcome: Outcome) -> None:
        now = self.clock.now()
        for message in outcome.messages:
            self._publish(message, outcome.received)
            if self.picking:
                self.spread(self.picking.follow(message, now), now)
        for receipt in outcome.receipts:
            receipt()
        if self.jobs.depth <= _OVERLOADED_JOBS // 2:
            self.feeds.flowing.set()

    def _record(self, recordings: list[list[Packet]]) -> None:
        if store := self.store:
            for packets in recordings:
                self.writer.put(partial(store.write, packets))

    def _write_files(self, steps: list[Callable[[], list[Recording]]]) -> list[Message]:
        return [message for step in steps for message in step()]

    def _announce(self, recordings: list[Message]) -> None:
        self.spread(recordings, self.clock.now())

    def _stamp(self, message: Message) -> Message | None:
        now = self.clock.now()
        return None if is_stale(message, now) else marked(message, now, self.settings.late_after_s)

    def _note_delay(self, parcel: Parcel) -> None:
        if parcel.received and parcel.message.type in ("trigger", "pick", "event"):
            delay_s = time.perf_counter() - parcel.received
            self.delays.processing.labels(parcel.message.type).observe(delay_s)
            if self.picking and isinstance(parcel.message, Trigger):
                self.picking.health.note_sent(parcel.message, delay_s)

    def _forget(self, message: Message) -> None:
        if self.archive.folder and isinstance(message, ARCHIVED):
            self._sent.append((message.id, message.revision))
