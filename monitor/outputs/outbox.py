"""The outbox: a bounded priority queue of the messages that are to be sent to the broker."""

import asyncio
import logging
import math
import time
from collections import OrderedDict, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from monitor.messages import Alert, Event, Message, Pick, Recorder, Review, Trigger

logger = logging.getLogger(__name__)

# The memory that a queued message uses in addition to its JSON.
_OVERHEAD_BYTES = 1500


@dataclass(slots=True)
class QueuedMessage:
    """A message in the outbox.

    `received` is the `time.perf_counter()` at which the packet that caused the message arrived.
    """

    number: int
    message: Message
    payload: bytes
    received: float | None = None
    queued_at: float = field(default_factory=time.monotonic)
    # How many lost connections this message is suspected of causing.
    strikes: int = 0
    # Whether this message was set aside, and is now sent to test if the broker accepts its type.
    is_trial: bool = False
    # The queue that holds this message, or None while it is in flight.
    queue: "_Queue | None" = None

    @property
    def size_bytes(self) -> int:
        return len(self.payload) + _OVERHEAD_BYTES


_Queue = OrderedDict[int, QueuedMessage]


class Outbox:
    """Holds up to `limit_bytes` of messages, each until the broker has acknowledged it.

    Triggers are sent first, then alerts, events and recorder starts, then the rest. For retained
    messages, only the newest of each topic is kept. A message that the broker refuses can be set
    aside, where it delays no other.

    When the outbox is full, it drops the oldest message that is not a pick, an event, a review or
    an alert. Next it drops messages that were set aside, then picks and reviews, and last events
    and alerts. `on_removed` is called for each message that leaves, so that its copy on disk can be
    deleted.
    """

    def __init__(self, limit_bytes: float, on_removed: Callable[[Message], None]) -> None:
        self.dropped = self._size_bytes = self._count = 0
        self._limit_bytes, self._on_removed = limit_bytes, on_removed
        self._triggers, self._urgent, self._others = _Queue(), _Queue(), _Queue()
        self._in_flight, self._expendable = _Queue(), _Queue()
        self._set_aside: dict[str, _Queue] = defaultdict(_Queue)  # By type.
        # The newest message of each topic, for the types in which it supersedes earlier messages.
        self._newest: dict[str, QueuedMessage] = {}
        self._next_number = 1
        self._wakeup, self._settled = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return self._count

    def put(self, message: Message, received: float | None = None) -> None:
        payload = message.model_dump_json().encode()
        queued = QueuedMessage(self._next_number, message, payload, received)
        self._next_number += 1
        self._count += 1
        self._size_bytes += queued.size_bytes
        if _is_replaceable(message) or isinstance(message, Event):
            older, self._newest[message.topic] = self._newest.get(message.topic), queued
            if older and older.queue is not None and _is_replaceable(message):
                self._release(self._dequeue(older))
        self._enqueue(queued, self._queue_for(message))
        while self._size_bytes > self._limit_bytes and len(self) - len(self._in_flight) > 1:
            self._drop(self._first_to_drop(), "the outbox is full; see mqtt.outbox_mb")

    def peek(self) -> QueuedMessage | None:
        """Return the next message to send, without removing it, or None if there is none."""
        queue = self._triggers or self._urgent or self._others
        return _head(queue) if queue else None

    def take(self) -> QueuedMessage | None:
        """Return the next message to send, and mark it as in flight."""
        if queued := self.peek():
            self._in_flight[queued.number] = self._dequeue(queued)
        return queued

    def is_outdated(self, queued: QueuedMessage) -> bool:
        """Return whether a later revision or retained message on its topic has been queued."""
        is_tracked = _is_replaceable(queued.message) or isinstance(queued.message, Event)
        return is_tracked and self._newest.get(queued.message.topic) is not queued

    def settle(self, queued: QueuedMessage) -> None:
        """Remove an in-flight message that has been acknowledged, or need no longer be sent."""
        if self._in_flight.pop(queued.number, None):
            self._release(queued)
        self._wakeup.set()

    def requeue_in_flight(self) -> None:
        """Put unacknowledged messages back at the front of their queues after a lost connection."""
        for number in sorted(self._in_flight, reverse=True):
            queued = self._in_flight.pop(number)
            self._put_back(queued, self._queue_for(queued.message), is_first=True)

    def set_aside(self, queued: QueuedMessage) -> None:
        """Hold back an in-flight message that the broker refuses for now."""
        if self._in_flight.pop(queued.number, None):
            self._put_back(queued, self._set_aside[queued.message.type], is_first=False)
        self._settled.set()

    def try_again(self, kind: str, max_age_s: float) -> bool:
        """Queue the oldest set-aside message of type `kind` as a trial.

        Those older than `max_age_s` are dropped first. Returns False if no message is left to try.
        """
        queue = self._set_aside[kind]
        while queue and time.monotonic() - _head(queue).queued_at > max_age_s:
            self._drop(_head(queue), "the broker has refused them for too long")
        if not queue:
            return False
        queued = self._dequeue(_head(queue))
        queued.is_trial = True
        self._enqueue(queued, self._queue_for(queued.message))
        return True

    def bring_back(self, kind: str) -> None:
        """Move all set-aside messages of type `kind` to the front of their queues."""
        for _, queued in sorted(self._set_aside[kind].items(), reverse=True):
            self._put_back(self._dequeue(queued), self._queue_for(queued.message), is_first=True)

    async def changed(self) -> None:
        """Wait until there may be another message to take, or room for one more in flight."""
        await self._wakeup.wait()
        self._wakeup.clear()

    async def drained(self) -> None:
        """Wait until every message has been acknowledged or set aside."""
        while self._in_flight or self.peek():
            self._settled.clear()
            await self._settled.wait()

    def _queue_for(self, message: Message) -> _Queue:
        if isinstance(message, Trigger):
            return self._triggers
        is_start = isinstance(message, Recorder) and message.state == "start"
        return self._urgent if is_start or isinstance(message, Event | Alert) else self._others

    def _enqueue(self, queued: QueuedMessage, queue: _Queue) -> None:
        queue[queued.number], queued.queue = queued, queue
        if not isinstance(queued.message, Pick | Event | Review | Alert):
            self._expendable[queued.number] = queued
        self._wakeup.set()

    def _put_back(self, queued: QueuedMessage, queue: _Queue, is_first: bool) -> None:
        if _is_replaceable(queued.message) and self.is_outdated(queued):
            self._release(queued)
        else:
            self._enqueue(queued, queue)
            queue.move_to_end(queued.number, last=not is_first)

    def _dequeue(self, queued: QueuedMessage) -> QueuedMessage:
        assert queued.queue is not None
        self._expendable.pop(queued.number, None)
        del queued.queue[queued.number]
        queued.queue = None
        return queued

    def _first_to_drop(self) -> QueuedMessage:
        queues = self._expendable, *self._set_aside.values(), self._others, self._urgent
        return _head(next(filter(None, queues)))

    def _drop(self, queued: QueuedMessage, reason: str) -> None:
        self.dropped += 1
        if math.log10(self.dropped).is_integer():
            logger.warning("dropping messages, %d so far: %s", self.dropped, reason)
        self._release(self._dequeue(queued))

    def _release(self, queued: QueuedMessage) -> None:
        self._count -= 1
        self._size_bytes -= queued.size_bytes
        if self._newest.get(topic := queued.message.topic) is queued:
            del self._newest[topic]
        self._on_removed(queued.message)
        self._settled.set()


def _is_replaceable(message: Message) -> bool:
    return message.retained or message.type == "progress"


def _head(queue: _Queue) -> QueuedMessage:
    return next(iter(queue.values()))


def is_expired(message: Message, now: float) -> bool:
    """Return whether a message is an expired recorder start, which must not be sent."""
    return isinstance(message, Recorder) and (message.expires_at or now) < now
