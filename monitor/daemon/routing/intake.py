"""Messages from the broker, passed to the parts of the daemon that need them in its role."""

import logging
import time
from abc import ABC, abstractmethod

from monitor.config import Settings
from monitor.daemon.clock import Clock, DataClock
from monitor.daemon.meter import Meter
from monitor.daemon.routing.picker_tracker import PickerTracker
from monitor.daemon.routing.publisher import Publisher
from monitor.daemon.routing.router import Router
from monitor.daemon.workers.locator import LocatorWorker
from monitor.errors import OnsetdError
from monitor.messages import (
    Alert,
    Event,
    Health,
    Message,
    Progress,
    Recorder,
    Shaking,
    Trigger,
    parse,
    revised,
)
from monitor.outputs.mqtt.connection import Incoming
from monitor.outputs.mqtt.link import topics_of_role
from monitor.pipeline.publishing import instance_name, is_public, mark_if_late
from monitor.pipeline.station import StationPipeline
from monitor.sources.live import LiveSources

logger = logging.getLogger(__name__)

# A number beyond this, or nearer to 0 than its inverse, is refused. No measurement is that
# extreme, and within these bounds no formula overflows.
_LARGEST = 1e40
# By this time after the start, every working station that a pattern covers has sent data.
_ALL_STATIONS_IN_S = 55.0


class Intake(ABC):
    """The base of the two roles' intakes.

    Anyone with access to the broker may send anything. What is not an onsetd message is counted in
    `unreadable`, logged once, acknowledged and ignored.
    """

    def __init__(
        self, settings: Settings, clock: Clock, publisher: Publisher, locator: LocatorWorker
    ) -> None:
        self.topics = topics_of_role(settings.role)
        self.retained_topics: list[str] = []
        self.unreadable = self.duplicates = 0
        self._settings, self._clock = settings, clock
        self._publisher, self._locator = publisher, locator

    def configure(self, settings: Settings) -> None:
        self._settings = settings

    def receive(self, incoming: Incoming) -> None:
        try:
            self._receive(incoming)
        except Exception as error:  # A bad message must not stop the daemon.
            if not self.unreadable:
                is_ours = not isinstance(error, OnsetdError)
                logger.warning("ignoring a message from the broker: %s", error, exc_info=is_ours)
            self.unreadable += 1
            if incoming.acknowledge:
                self._locator.acknowledge_in_turn(incoming.acknowledge)

    @abstractmethod
    def _receive(self, incoming: Incoming) -> None: ...

    def _parse(self, incoming: Incoming) -> Message | None:
        """Return the message, or None for an empty payload, which only clears a retained one."""
        if not incoming.payload:
            return None
        for name, value in vars(message := parse(incoming.payload)).items():
            if type(value) is float and value and not 1 / _LARGEST < abs(value) < _LARGEST:
                raise OnsetdError(f"{message.id}: {name} cannot be {value:g}")
        return message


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

    def _receive(self, incoming: Incoming) -> None:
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
    """Passes other daemons' triggers and events to our recorders, and corrects the retained
    messages of an earlier run.
    """

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        publisher: Publisher,
        locator: LocatorWorker,
        router: Router,
        stations: StationPipeline,
        sources: LiveSources,
    ) -> None:
        super().__init__(settings, clock, publisher, locator)
        self._router, self._stations, self._instance = router, stations, instance_name(settings)
        self._sources, self._started_at = sources, time.monotonic()
        self.retained_topics = ["health/#"]

    def _receive(self, incoming: Incoming) -> None:
        kind = incoming.topic.partition("/")[0]
        if kind == "recorder":
            if incoming.retained and isinstance(order := self._parse(incoming), Recorder):
                self._stop_if_stale(order)
        elif kind == "health":
            if incoming.retained and isinstance(health := self._parse(incoming), Health):
                self._clear_if_stale(health)
        elif kind == "alert":  # The archive needs it to keep its recordings longest.
            if isinstance(alert := self._parse(incoming), Alert):
                self._locator.submit_from_broker(alert, self._clock.now())
        # A large network's triggers are many, and only one policy needs them.
        elif kind == "event" or self._settings.recorder.start_on == "coincidence":
            self._act_on(self._parse(incoming))

    def _act_on(self, message: Message | None) -> None:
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
        self._router.dispatch(self._stations.act_on(message, now), now)

    def _stop_if_stale(self, order: Recorder) -> None:
        """Stop a recorder that an earlier run of this daemon left running."""
        is_our_start = order.instance == self._instance and order.state == "start"
        if is_our_start and not self._stations.is_recording(order.station):
            end = order.decided_at
            stop = revised(order, state="stop", cause="restart", end_time=end, expires_at=None)
            self._publisher.correct(stop)

    def _clear_if_stale(self, health: Health) -> None:
        """Withdraw the health that an earlier run retained for a station that this run does not
        get.
        """
        station, now_ms = health.station, int(time.time() * 1000)
        if health.removed or health.instance != self._instance:
            return
        may_come = time.monotonic() - self._started_at < _ALL_STATIONS_IN_S
        if self._stations.health.is_assessed(station) or (
            may_come and self._sources.is_selected(station)
        ):
            return
        logger.info("clearing the health of %s, which this daemon no longer gets", station)
        last = Health(
            id=health.id,
            revision=max(now_ms, health.revision + 1),
            station=station,
            state="silent",
            reason=f"{self._instance} no longer gets this station",
            checked_at=self._clock.now() or health.checked_at,
            instance=self._instance,
            removed=True,
        )
        self._publisher.correct(last)
