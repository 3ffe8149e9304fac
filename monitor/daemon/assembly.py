"""Construction and wiring of the daemon's parts.

Packets and messages flow between the parts as follows:

sources ─▶ station driver ─▶ router ─▶ publisher ─▶ broker link, receivers
   │             │             ▲ │
   ▼             ▼             │ ▼
continuous   recording worker ─┴ locator worker ◀─ intake ◀─ broker link
  worker
"""

import asyncio

from monitor.archive.database import Archive
from monitor.archive.maintenance import in_maintenance
from monitor.archive.offline import PROTECTED
from monitor.archive.recordings import RecordingStore
from monitor.archive.search import Query, find_events
from monitor.archive.setup import setup_state
from monitor.calibration.calibrate import STATE_KEY
from monitor.config import Settings
from monitor.core.blocks import PacketBlock
from monitor.daemon.clock import Clock, DataClock, HostClock
from monitor.daemon.coverage_watch import CoverageWatch
from monitor.daemon.deliveries import Deliveries
from monitor.daemon.meter import Meter
from monitor.daemon.routing.backpressure import Backpressure
from monitor.daemon.routing.intake import Intake, LocatorIntake, PickerIntake
from monitor.daemon.routing.publisher import Publisher
from monitor.daemon.routing.router import Router
from monitor.daemon.station_driver import StationDriver
from monitor.daemon.ticker import Ticker
from monitor.daemon.workers.calibrator import Calibrator
from monitor.daemon.workers.chores import Chores
from monitor.daemon.workers.continuous import ContinuousWorker
from monitor.daemon.workers.locator import LocatorWorker
from monitor.daemon.workers.recordings import RecordingWorker
from monitor.earth.instruments.inventory import Inventory
from monitor.outputs.mqtt.home_assistant import HomeAssistantLink
from monitor.outputs.mqtt.link import BrokerLink
from monitor.outputs.outbox import Outbox
from monitor.pipeline.network import NetworkPipeline
from monitor.pipeline.publishing import instance_name
from monitor.pipeline.station import StationPipeline
from monitor.sources.live import LiveSources
from monitor.web.board import MAX_EVENTS, MessageBoard

_NO_SOURCES = {"seedlink": (), "datacast": (), "shard": "1/1"}


class Assembly:
    """The daemon's parts, built from the settings and ready to start.

    Each part is constructed from parts that were made before it. In a daemon with the role
    `locate`, `stations` and `driver` are None. The parts run in the task group `tasks`, so the
    failure of one ends them all.
    """

    def __init__(
        self, settings: Settings, inventory: Inventory, archive: Archive, tasks: asyncio.TaskGroup
    ) -> None:
        self.settings, self.inventory, self.archive = settings, inventory, archive
        self.instance = instance_name(settings)
        clock: Clock = DataClock() if settings.clock == "data" else HostClock()
        self.clock = clock
        self._tasks, self._inputs = tasks, list[asyncio.Task[None]]()

        state, self.board = archive.restart_state(), MessageBoard()
        self._earlier_alerts = state.alerts
        shown = find_events(archive, Query(retracted=True, limit=MAX_EVENTS), with_lists=False)
        for message in (*reversed(shown), *state.alerts):
            self.board.post(message)
        self.calibrator = Calibrator(settings, inventory, archive)
        self.chores = Chores(archive, clock, lambda: (self.settings, self.calibrator.corrected))
        network, self.stations, store = None, None, None
        if settings.role != "pick":
            network = NetworkPipeline(settings, self.calibrator.corrected)
            network.restore(state)
        if settings.role != "locate":
            self.stations = StationPipeline(settings, inventory, defers_work=True)
            self.stations.health.set_faults(self.calibrator.faults)
            self.stations.set_maintenance({c: str(m) for c, m in in_maintenance(archive).items()})
            if settings.data_dir:
                store = RecordingStore(settings.data_dir, self.instance, settings.recorder)
        self.locator = LocatorWorker(settings, network, archive, is_paced=self.stations is not None)
        self.recordings = RecordingWorker(store, archive)
        self.continuous = ContinuousWorker(settings)

        self.meter = Meter(self.stations.health if self.stations else None)
        self.deliveries = Deliveries(settings, tasks, self.locator.note_settled, clock.now)
        self.outbox = Outbox(settings.mqtt.outbox_mb * 1e6, self.locator.note_sent)
        self.link = BrokerLink(
            settings.mqtt, self.instance, self.outbox, persistent=settings.role == "locate"
        )
        self.publisher = Publisher(settings, clock, self.outbox, self.link, self.deliveries)
        self.publisher.add_listener(self.meter.count)
        self.publisher.add_listener(self.board.post)
        self.home_assistant = None
        if settings.mqtt.home_assistant:
            self.home_assistant = HomeAssistantLink(settings, self.instance, shown)
            self.publisher.add_listener(self.home_assistant.receive, hears_corrections=True)

        self.backpressure = Backpressure()
        self.router = Router(clock, self.publisher, self.locator, self.backpressure, self.stations)
        # A locator may share a settings file with the pickers, but must not read their sources.
        sourced = settings if self.stations else settings.model_copy(update=_NO_SOURCES)
        self.sources = LiveSources(
            sourced, self._receive_packets, archive.state("positions"), self.backpressure.flowing
        )
        self.driver: StationDriver | None = None
        self.intake: Intake
        if self.stations:
            self.driver = StationDriver(
                self.stations, clock, self.router, self.recordings, self.instance
            )
            self.intake = PickerIntake(
                settings,
                clock,
                self.publisher,
                self.locator,
                self.router,
                self.stations,
                self.sources,
            )
        else:
            self.intake = LocatorIntake(settings, clock, self.publisher, self.locator, self.meter)
        self.ticker = Ticker(
            clock,
            self.sources,
            self.driver,
            self.locator,
            self.continuous,
            self.backpressure,
            CoverageWatch(self.deliveries.put),
        )

    def start(self) -> None:
        self.deliveries.start(self.archive.undelivered(), self._earlier_alerts)
        for message in self.archive.unsent():
            self.outbox.put(message)
        self.locator.checkpoint(None, PROTECTED | setup_state(self.settings))
        self.recordings.reconcile()
        spawn = self._tasks.create_task
        spawn(self.locator.run(self.router.dispatch_located))
        spawn(self.recordings.run(self.router.dispatch_recordings))
        spawn(self.continuous.run(self.locator.save_positions))
        spawn(self.link.run(self.intake, self.publisher.prepare, self.meter.note_sent))
        if self.home_assistant:
            spawn(self.home_assistant.run())
        if self.driver:
            self._inputs += [*map(spawn, self.sources.runs()), spawn(self.driver.run())]
        self._inputs += [
            spawn(self.ticker.run()),
            spawn(self.recordings.tend(self.locator.drained)),
            spawn(self.chores.run()),
            spawn(self.calibrator.run(self._take_calibration)),
        ]

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        self.settings, self.inventory = settings, inventory
        for part in (
            self.deliveries,
            self.publisher,
            self.intake,
            self.recordings,
            self.continuous,
        ):
            part.configure(settings)
        self.calibrator.configure(settings, inventory)
        if self.stations:
            self.stations.configure(settings, inventory)
            self.stations.health.set_faults(self.calibrator.faults)
        self.locator.configure(settings, self.calibrator.corrected, self.clock.now())
        self.locator.checkpoint(None, setup_state(settings))

    def stop_input(self) -> None:
        """Stop the flow of packets and the periodic work, but leave the outputs running."""
        for task in self._inputs:
            task.cancel()

    def _take_calibration(self) -> None:
        calibrator = self.calibrator
        self.locator.checkpoint(None, {STATE_KEY: calibrator.latest.model_dump(mode="json")})
        if self.stations:
            self.stations.health.set_faults(calibrator.faults)
        if self.settings.calibration.apply:
            self.locator.configure(self.settings, calibrator.corrected, self.clock.now())

    def _receive_packets(self, packets: PacketBlock, received: float) -> None:
        if packets and self.driver:
            self.clock.follow(packets)
            now = self.clock.now()
            self.driver.receive(packets, now, received)
            self.continuous.receive(packets)
            self.ticker.catch_up(now)
            self.meter.note_packets(packets, now, received)
