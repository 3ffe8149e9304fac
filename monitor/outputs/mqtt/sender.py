"""Publication of the outbox on one connection, paced to what the link can carry."""

import time
from collections import deque
from collections.abc import Callable
from functools import partial

from monitor.messages import Event, Health, Message, Trigger
from monitor.outputs.mqtt.connection import MqttConnection
from monitor.outputs.mqtt.refusals import TOO_LARGE, Refusals
from monitor.outputs.mqtt.shortening import shorter_forms
from monitor.outputs.outbox import Outbox, QueuedMessage

# A trigger cannot overtake the bytes in flight. So these are limited to what the link has carried
# in the last second, or to what a link of 64 kbit/s would carry if that is more.
_WINDOW_S, _SMALLEST_WINDOW_BYTES = 1.0, 8000
# A revision that has waited this long on a working link is skipped if a newer one waits.
_CONGESTED_S = 2.0
# A removed station's last health message reaches the present subscribers, and then expires.
_REMOVED_EXPIRY_S = 1

Prepare = Callable[[Message], Message | None]
"""A callback that returns a message as it should be sent now, or None to drop it."""
OnSent = Callable[[QueuedMessage], None]


class Sender:
    def __init__(
        self,
        connection: MqttConnection,
        outbox: Outbox,
        refusals: Refusals,
        prepare: Prepare,
        on_sent: OnSent,
    ) -> None:
        self._connection, self._outbox, self._refusals = connection, outbox, refusals
        self._prepare, self._on_sent = prepare, on_sent
        self._connected_at = time.monotonic()
        # By number: each message, its size, and the form in which it went.
        self._in_flight: dict[int, tuple[QueuedMessage, int, Message]] = {}
        self._carried: deque[tuple[float, int]] = deque()
        self._in_flight_bytes = self._carried_bytes = 0

    async def run(self) -> None:
        while True:
            self.send_now()
            await self._outbox.changed()

    def send_now(self) -> None:
        while (queued := self._outbox.peek()) and self._has_room_for(queued):
            self._outbox.take()
            self._send(queued)
        self._connection.write()

    def note_loss(self) -> None:
        """Record that the connection was lost, which a message in flight may have caused."""
        sent = list(self._in_flight.values())
        can_shorten = bool(sent and shorter_forms(sent[0][2], 0))
        self._refusals.note_loss([(queued, size) for queued, size, _ in sent], can_shorten)

    def _has_room_for(self, queued: QueuedMessage) -> bool:
        # One place stays free for the status.
        if self._in_flight and self._connection.in_flight + 1 >= self._connection.max_in_flight:
            return False
        if not self._in_flight:
            return True
        # A message that may have broken a connection is sent alone, to find out whether it did.
        if queued.strikes or next(iter(self._in_flight.values()))[0].strikes:
            return False
        window_bytes = max(self._carried_bytes, _SMALLEST_WINDOW_BYTES)
        return self._in_flight_bytes < window_bytes or isinstance(queued.message, Trigger)

    def _send(self, queued: QueuedMessage) -> None:
        connection, refusals = self._connection, self._refusals
        if self._is_overtaken(queued):
            refusals.counts[queued.message.type, "skipped"] += 1
            return self._outbox.settle(queued)
        if (message := self._prepare(queued.message)) is None:
            return self._outbox.settle(queued)
        payload = queued.payload if message is queued.message else _encoded(message)
        size_bytes = connection.packet_bytes(topic := message.topic, payload)
        limit_bytes = min(connection.max_packet_bytes, refusals.safe_bytes)
        room_bytes = limit_bytes - (size_bytes - len(payload))
        if size_bytes > limit_bytes and (forms := shorter_forms(message, room_bytes)):
            refusals.note_shortened(queued, limit_bytes)
            if len(forms) > 1:
                for form in forms:
                    self._outbox.put(form)
                return self._outbox.settle(queued)
            message, payload = forms[0], _encoded(forms[0])
            size_bytes = connection.packet_bytes(topic, payload)
        if size_bytes > connection.max_packet_bytes:
            return refusals.note_refused(queued, TOO_LARGE)
        if reason := refusals.foreseen(queued, size_bytes):
            return refusals.note_refused(queued, reason)
        self._in_flight[queued.number] = queued, size_bytes, message
        self._in_flight_bytes += size_bytes
        expiry_s = _REMOVED_EXPIRY_S if isinstance(message, Health) and message.removed else 0
        on_reply = partial(self._on_reply, queued.number)
        connection.publish(topic, payload, message.retained, on_reply, expiry_s)
        return self._on_sent(queued)

    def _is_overtaken(self, queued: QueuedMessage) -> bool:
        """Return whether to skip an event's old revision. After an outage all are sent, unless the
        link is too slow for them.
        """
        return (
            isinstance(queued.message, Event)
            and self._outbox.is_outdated(queued)
            and time.monotonic() - max(queued.queued_at, self._connected_at) > _CONGESTED_S
        )

    def _on_reply(self, number: int, reasons: list[str | None]) -> None:
        queued, size_bytes, _ = self._in_flight.pop(number)
        self._in_flight_bytes -= size_bytes
        self._carried_bytes += size_bytes
        self._carried.append((now := time.monotonic(), size_bytes))
        while now - self._carried[0][0] > _WINDOW_S:
            self._carried_bytes -= self._carried.popleft()[1]
        if reason := reasons[0]:
            self._refusals.note_refused(queued, reason)
        else:
            self._refusals.note_taken(queued, size_bytes)


def _encoded(message: Message) -> bytes:
    return message.model_dump_json().encode()
