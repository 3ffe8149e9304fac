"""Message counts and delay measurements for the metrics."""

import math
import time
from collections import Counter

from monitor.core.blocks import PacketBlock
from monitor.messages import Message, Trigger
from monitor.outputs.metrics import Delays
from monitor.outputs.outbox import QueuedMessage
from monitor.policy.health import HealthMonitor

_TIMED_TYPES = "trigger", "pick", "event"


class Meter:
    """Counts messages, and measures the delays of packets and messages.

    It also reports to `health`, if there is one, how long each trigger took to send. Every
    `received` argument is a `time.perf_counter()` value.
    """

    def __init__(self, health: HealthMonitor | None) -> None:
        self.delays = Delays()
        # The key is a message's type, and its phase and state if it has them: ("pick", "P valid").
        self.counts: Counter[tuple[str, str]] = Counter()
        self._health, self._data_received = health, -math.inf

    @property
    def since_data_s(self) -> float:
        return time.perf_counter() - self._data_received

    def note_data(self, received: float) -> None:
        self._data_received = received

    def note_packets(self, packets: PacketBlock, now: float, received: float) -> None:
        self._data_received = received
        self.delays.sample_feed(packets, now)

    def count(self, message: Message) -> None:
        fields = vars(message)
        self.counts[message.type, " ".join(filter(None, map(fields.get, ("phase", "state"))))] += 1
        # Emergent triggers are left out: they always take seconds, however fast the daemon is.
        if isinstance(message, Trigger) and message.state == "triggered" and not message.emergent:
            self.delays.note_decision(message.decided_at - message.time)

    def note_sent(self, queued: QueuedMessage) -> None:
        message = queued.message
        if queued.received and message.type in _TIMED_TYPES:
            delay_s = time.perf_counter() - queued.received
            self.delays.note_processing(message.type, delay_s)
            if self._health and isinstance(message, Trigger):
                self._health.note_sent(message, delay_s)
