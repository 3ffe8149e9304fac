"""The router, which passes each part's messages to the publisher and the parts that need them."""

from monitor.daemon.clock import Clock
from monitor.daemon.routing.backpressure import Backpressure
from monitor.daemon.routing.publisher import Publisher
from monitor.daemon.workers.locator import Located, LocatorWorker
from monitor.messages import Message
from monitor.pipeline.station import StationPipeline
from monitor.policy.history import HistoryEntry

# The message types that are only published, since neither the network stage nor the archive uses
# them.
_PUBLISHED_ONLY = "recorder", "health"


class Router:
    def __init__(
        self,
        clock: Clock,
        publisher: Publisher,
        locator: LocatorWorker,
        backpressure: Backpressure,
        stations: StationPipeline | None,
    ) -> None:
        self._clock, self._publisher, self._locator = clock, publisher, locator
        self._backpressure, self._stations = backpressure, stations

    def dispatch(self, messages: list[Message], now: float, received: float | None = None) -> None:
        """Publish the station pipeline's messages, and pass them on to be located and archived."""
        for message in messages:
            self._publisher.publish(message, received)
        if onward := [message for message in messages if message.type not in _PUBLISHED_ONLY]:
            self._locator.submit_own(onward, now, received)
            self._backpressure.note_queued(self._locator.depth)

    def dispatch_history(self, entries: list[HistoryEntry]) -> None:
        self._locator.submit_history(entries)

    def dispatch_recordings(self, recordings: list[Message]) -> None:
        self.dispatch(recordings, self._clock.now())

    def dispatch_located(self, located: Located) -> None:
        """Publish events and alerts, which are archived by now, and pass them to the stations."""
        now = self._clock.now()
        for message in located.messages:
            self._publisher.publish(message, located.received)
            if self._stations:
                self.dispatch(self._stations.act_on(message, now), now)
        if self._stations and located.maintenance is not None:
            self._stations.set_maintenance(located.maintenance)
        for acknowledge in located.acknowledgements:
            acknowledge()
        self._backpressure.note_done(self._locator.depth)
