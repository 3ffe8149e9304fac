"""Takes messages from the broker, and passes each to the part that this role has for it."""

import logging
import time
from abc import ABC, abstractmethod

from monitor.config import Settings
from monitor.daemon.clock import Clock, DataClock
from monitor.daemon.locator_worker import LocatorWorker
from monitor.daemon.meter import Meter
from monitor.daemon.picker_tracker import PickerTracker
from monitor.daemon.publisher import Publisher
from monitor.daemon.router import Router
from monitor.errors import OnsetdError
from monitor.messages import Event, Message, Progress, Recorder, Shaking, Trigger, parse, revised
from monitor.outputs.mqtt import Incoming
from monitor.pipeline import StationPipeline, instance_name, is_public, mark_if_late

logger = logging.getLogger(__name__)

_SUBSCRIBED_TYPES = {
    "all": "recorder",
    "pick": "recorder trigger shaking event",
    "locate": "trigger pick amplitude shaking candidate progress recording health",
}


class Intake(ABC):
    """Anyone with access to the broker may send anything. What is not our message is counted in
    `unreadable`, logged once and ignored.
    """

    def __init__(
        self, settings: Settings, clock: Clock, publisher: Publisher, locator: LocatorWorker
    ) -> None:
        self.topics = [f"{kind}/#" for kind in _SUBSCRIBED_TYPES[settings.role].split()]
        self.unreadable = self.duplicates = 0
        self._settings, self._clock = settings, clock
        self._publisher, self._locator = publisher, locator

    def configure(self, settings: Settings) -> None:
        self._settings = settings

    @abstractmethod
    def receive(self, incoming: Incoming) -> None: ...

    def _parse(self, incoming: Incoming) -> Message | None:
        try:
            return parse(incoming.payload) if incoming.payload else None
        except OnsetdError as error:
            if not self.unreadable:
                logger.warning("ignoring a message from the broker: %s", error)
            self.unreadable += 1
            return None


class LocatorIntake(Intake):
    """Passes the pickers' messages to the locator, each once."""

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        publisher: Publisher,
        locator: LocatorWorker,
        meter: Meter,
    ) -> None:
        super().__init__(settings, clock, publisher, locator)
        self._meter, self._pickers = meter, PickerTracker()

    def receive(self, incoming: Incoming) -> None:
        message = self._parse(incoming)
        if message is None or self._pickers.is_duplicate(message):
            self.duplicates += message is not None
            self._locator.acknowledge_in_turn(incoming.acknowledge)
            return
        received = time.perf_counter()
        if isinstance(message, Progress) and message.spans_s:
            self._meter.note_data(received)
            if isinstance(self._clock, DataClock):
                self._clock.set(self._pickers.data_time(message))
        if is_public(message):
            self._publisher.notify_listeners(message)
        now = self._clock.now() or vars(message).get("decided_at", 0.0)
        message = mark_if_late(message, now, self._settings.late_after_s)
        self._locator.submit_from_broker(message, now, received, incoming.acknowledge)


class PickerIntake(Intake):
    """Lets other daemons' triggers and events control our recorders, and stops stale ones."""

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        publisher: Publisher,
        locator: LocatorWorker,
        router: Router,
        stations: StationPipeline,
    ) -> None:
        super().__init__(settings, clock, publisher, locator)
        self._router, self._stations, self._instance = router, stations, instance_name(settings)

    def receive(self, incoming: Incoming) -> None:
        kind = incoming.topic.partition("/")[0]
        if kind == "recorder":
            if incoming.retained and isinstance(order := self._parse(incoming), Recorder):
                self._stop_if_stale(order)
        # A large network's triggers are many, and only one policy needs them.
        elif kind == "event" or self._settings.recorder.start_on == "coincidence":
            self._control_recorders(self._parse(incoming))

    def _control_recorders(self, message: Message | None) -> None:
        now = self._clock.now()
        if isinstance(message, Event):
            self._publisher.notify_listeners(message)
            self._locator.submit_from_broker(message, now)
        # Our own triggers and shaking come back too, and have been acted on.
        elif not isinstance(message, Trigger | Shaking) or self._stations.has_stream(
            message.stream
        ):
            return
        message = mark_if_late(message, now, self._settings.late_after_s)
        self._router.dispatch(self._stations.control_recorders(message, now), now)

    def _stop_if_stale(self, order: Recorder) -> None:
        """Stop a recorder that an earlier run of this daemon left running."""
        is_our_start = order.instance == self._instance and order.state == "start"
        if is_our_start and not self._stations.is_recording(order.station):
            end = order.decided_at
            stop = revised(order, state="stop", cause="restart", end_time=end, expires_at=None)
            self._publisher.stop_stale_recorder(stop)
