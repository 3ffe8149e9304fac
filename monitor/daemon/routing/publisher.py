"""Takes messages, and hands each to the outbox, the receivers, and the listeners."""

from collections.abc import Callable

from monitor.config import Settings
from monitor.daemon.clock import Clock
from monitor.daemon.deliveries import Deliveries
from monitor.messages import INTERNAL, Message, Trigger
from monitor.outputs.mqtt.link import BrokerLink
from monitor.outputs.outbox import Outbox, is_expired
from monitor.pipeline.publishing import is_public, mark_if_late

Listener = Callable[[Message], object]


class Publisher:
    """Decides who gets each message. It never waits: all that it hands on is queued or instant."""

    def __init__(
        self,
        settings: Settings,
        clock: Clock,
        outbox: Outbox,
        link: BrokerLink,
        deliveries: Deliveries,
    ) -> None:
        self._settings, self._clock = settings, clock
        self._outbox, self._link, self._deliveries = outbox, link, deliveries
        self._listeners: list[Listener] = []
        self._of_corrections: list[Listener] = []

    def configure(self, settings: Settings) -> None:
        self._settings = settings

    def add_listener(self, listener: Listener, hears_corrections: bool = False) -> None:
        self._listeners.append(listener)
        self._of_corrections += [listener] * hears_corrections

    def publish(self, message: Message, received: float | None = None) -> None:
        """`received` is the `time.perf_counter()` of the packet that caused it."""
        if is_public(message):
            self._outbox.put(message, received)
            if isinstance(message, Trigger):
                self._link.send_now()
            self._deliveries.put(message)
            self.notify_listeners(message)
        elif message.type in INTERNAL and self._settings.role == "pick":
            self._outbox.put(message)  # The locator is behind the broker.

    def correct(self, message: Message) -> None:
        """It replaces what an earlier run left retained, so most listeners do not hear of it."""
        self._outbox.put(message)
        self._deliveries.put(message)
        for listener in self._of_corrections:
            listener(message)

    def notify_listeners(self, message: Message) -> None:
        for listener in self._listeners:
            listener(message)

    def prepare(self, message: Message) -> Message | None:
        """A message that has waited, as it should leave now; None if it no longer should."""
        now = self._clock.now()
        if is_expired(message, now):
            return None
        return mark_if_late(message, now, self._settings.late_after_s)
