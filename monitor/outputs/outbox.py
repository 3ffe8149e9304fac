"""The bounded queue to the broker. It takes messages, and holds each until it is acknowledged."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from monitor.messages import Alert, Event, Message, Pick, Recorder, Trigger

# What a message takes in memory beside its JSON.
_OVERHEAD_BYTES = 1500


@dataclass(slots=True)
class QueuedMessage:
    """`received` is the `time.perf_counter()` of the packet that caused the message."""

    number: int
    message: Message
    payload: str
    received: float | None = None

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + _OVERHEAD_BYTES


_Queue = OrderedDict[int, QueuedMessage]


class Outbox:
    """Holds up to `limit_bytes` of messages, each until the broker has acknowledged it.

    Triggers go first. Of retained messages only a topic's newest waits. When the outbox is full,
    the oldest message is dropped that is not a pick, an event or an alert; and if all are, the
    oldest of them. `on_removed` is told of each message that leaves, so that its copy on disk can
    go too.
    """

    def __init__(self, limit_bytes: float, on_removed: Callable[[Message], None]) -> None:
        self.dropped = self._size_bytes = 0
        self._limit_bytes, self._on_removed = limit_bytes, on_removed
        self._triggers, self._others, self._in_flight = _Queue(), _Queue(), _Queue()
        # Those among the others that may be dropped first.
        self._expendable = _Queue()
        self._newest_retained: dict[str, int] = {}
        self._next_number = 1
        self._wakeup, self._emptied = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._triggers) + len(self._others) + len(self._in_flight)

    @property
    def has_waiting(self) -> bool:
        return bool(self._triggers or self._others)

    def put(self, message: Message, received: float | None = None) -> None:
        queued = QueuedMessage(self._next_number, message, message.model_dump_json(), received)
        self._next_number += 1
        if message.retained or message.type == "progress":
            if older := self._others.get(self._newest_retained.get(message.topic, 0)):
                self._release(self._dequeue(older))
            self._newest_retained[message.topic] = queued.number
        self._queue_for(message)[queued.number] = queued
        if not isinstance(message, Trigger | Pick | Event | Alert):
            self._expendable[queued.number] = queued
        self._size_bytes += queued.size_bytes
        while self._size_bytes > self._limit_bytes and len(self) - len(self._in_flight) > 1:
            self.dropped += 1
            self._release(self._dequeue(self._first_to_drop()))
        self._wakeup.set()

    def take(self) -> QueuedMessage | None:
        """The next to send, which is in flight from now on."""
        if not self.has_waiting:
            return None
        queued = self._dequeue(_head(self._triggers or self._others))
        self._in_flight[queued.number] = queued
        return queued

    def settle(self, queued: QueuedMessage) -> None:
        """It has been acknowledged, or is no longer worth sending."""
        if self._in_flight.pop(queued.number, None):
            self._release(queued)
        if self.has_waiting:
            self._wakeup.set()

    def requeue_in_flight(self) -> None:
        """The connection is lost, so what was not acknowledged goes first next time."""
        for number in sorted(self._in_flight, reverse=True):
            queued = self._in_flight.pop(number)
            queue = self._queue_for(queued.message)
            queue[number] = queued
            queue.move_to_end(number, last=False)

    async def changed(self) -> None:
        """Wait until there may be more to take, or room in flight for it."""
        await self._wakeup.wait()
        self._wakeup.clear()

    async def drained(self) -> None:
        while len(self):
            self._emptied.clear()
            await self._emptied.wait()

    def _queue_for(self, message: Message) -> _Queue:
        return self._triggers if isinstance(message, Trigger) else self._others

    def _first_to_drop(self) -> QueuedMessage:
        heads = [_head(queue) for queue in (self._triggers, self._expendable) if queue]
        return min(heads, key=lambda queued: queued.number) if heads else _head(self._others)

    def _dequeue(self, queued: QueuedMessage) -> QueuedMessage:
        self._expendable.pop(queued.number, None)
        return self._queue_for(queued.message).pop(queued.number)

    def _release(self, queued: QueuedMessage) -> None:
        self._size_bytes -= queued.size_bytes
        self._on_removed(queued.message)
        if not len(self):
            self._emptied.set()


def _head(queue: _Queue) -> QueuedMessage:
    return next(iter(queue.values()))


def is_expired(message: Message, now: float) -> bool:
    """A start that has expired must not switch a recorder on."""
    return isinstance(message, Recorder) and (message.expires_at or now) < now
