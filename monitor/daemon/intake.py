"""What each role takes from the broker, and what it does with it."""

import logging
import time
from typing import TYPE_CHECKING

from monitor.daemon.back_office import Job
from monitor.daemon.clock import DataClock
from monitor.daemon.pickers import Pickers
from monitor.errors import OnsetdError
from monitor.messages import Event, Message, Progress, Recorder, Trigger, parse, revised
from monitor.outputs.mqtt import Delivery
from monitor.pipeline import Picking, is_public, marked

if TYPE_CHECKING:
    from monitor.daemon.core import Core

logger = logging.getLogger(__name__)

_TYPES = {
    "all": "recorder",
    "pick": "recorder trigger event",
    "locate": "trigger pick amplitude candidate progress recording health",
}


class Intake:
    def __init__(self, core: "Core") -> None:
        self.topics = [f"{kind}/#" for kind in _TYPES[core.settings.role].split()]
        self.pickers, self.unreadable = Pickers(), 0
        self._core = core

    def take(self, delivery: Delivery) -> None:
        core, kind = self._core, delivery.topic.partition("/")[0]
        if core.picking is None:
            self._locate(delivery)
        elif kind == "recorder":
            if delivery.retained and isinstance(order := self._read(delivery), Recorder):
                self._clear_stale(core.picking, order)
        # A large network's triggers are many, and only one policy needs them.
        elif kind == "event" or core.settings.recorder.start_on == "coincidence":
            self._follow(core.picking, self._read(delivery))

    def _read(self, delivery: Delivery) -> Message | None:
        """Anyone with access to the broker may have sent it."""
        try:
            return parse(delivery.payload) if delivery.payload else None
        except OnsetdError as error:
            if not self.unreadable:
                logger.warning("ignoring a message from the broker: %s", error)
            self.unreadable += 1
            return None

    def _locate(self, delivery: Delivery) -> None:
        core, message = self._core, self._read(delivery)
        if message is None or self.pickers.is_repeat(message):
            core.jobs.put(Job(0.0, receipt=delivery.receipt))  # Receipts must go in order.
            return
        received = time.perf_counter()
        if isinstance(message, Progress) and message.spans_s:
            core.heard_at = received
            if isinstance(core.clock, DataClock):
                core.clock.set(self.pickers.reached(message))
        if is_public(message):
            core.show(message)
        now = core.clock.now() or vars(message).get("decided_at", 0.0)
        heard = [marked(message, now, core.settings.late_after_s)]
        core.jobs.put(Job(now, heard=heard, received=received, receipt=delivery.receipt))

    def _follow(self, picking: Picking, message: Message | None) -> None:
        core, now = self._core, self._core.clock.now()
        if isinstance(message, Event):
            core.show(message)
            core.jobs.put(Job(now, heard=[message]))
        # Our own triggers come back too, and have been acted on.
        elif not isinstance(message, Trigger) or message.stream in picking.stage.channels:
            return
        core.spread(picking.follow(marked(message, now, core.settings.late_after_s), now), now)

    def _clear_stale(self, picking: Picking, order: Recorder) -> None:
        """Stop a recorder that an earlier run of this daemon left running."""
        is_our_start = order.instance == self._core.instance and order.state == "start"
        if is_our_start and not picking.recorder.is_running(order.station):
            end = order.decided_at
            stop = revised(order, state="stop", cause="restart", end_time=end, expires_at=None)
            self._core.outbox.put(stop)
            self._core.deliveries.put(stop)
