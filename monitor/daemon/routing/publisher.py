"""Publication of messages to the broker's outbox, the receivers and in-process listeners."""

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
    """Decides where each message goes.

    No method blocks: each destination either queues the message or handles it at once.
    """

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
        """Send a public message to every destination, and an internal one only to a remote locator.

        `received` is the `time.perf_counter()` at which the packet that caused the message arrived.
        """
        if is_public(message):
            self._outbox.put(message, received)
            if isinstance(message, Trigger):
                self._link.send_now()
            self._deliveries.put(message)
            self.notify_listeners(message)
        elif message.type in INTERNAL and self._settings.role == "pick":
            self._outbox.put(message)  # A picker reaches its locator through the broker.

    def correct(self, message: Message) -> None:
        """Publish a message that replaces one that an earlier run left retained on the broker.

        Of the listeners, only those added with `hears_corrections` are called.
        """
        self._outbox.put(message)
        self._deliveries.put(message)
        for listener in self._of_corrections:
            listener(message)

    def notify_listeners(self, message: Message) -> None:
        for listener in self._listeners:
            listener(message)

    def prepare(self, message: Message) -> Message | None:
        """Return a queued message for sending, marked late if it is, or None if it has expired."""
        now = self._clock.now()
        if is_expired(message, now):
            return None
        return mark_if_late(message, now, self._settings.late_after_s)
