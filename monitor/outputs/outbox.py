"""Messages on their way to the broker, in order and within a limit."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from monitor.messages import Alert, Event, Message, Pick, Recorder, Trigger

# What a message takes in memory beside its JSON.
_OVERHEAD_BYTES = 1500


@dataclass(slots=True)
class Parcel:
    """`received` is the `time.perf_counter()` of the packet that caused the message."""

    number: int
    message: Message
    payload: str
    received: float | None = None

    @property
    def size(self) -> int:
        return len(self.payload) + _OVERHEAD_BYTES


class Outbox:
    """A parcel stays until the broker has acknowledged it.

    Triggers go first. Of retained messages only a topic's newest waits. When the outbox is full,
    the oldest message is dropped that is not a pick, an event or an alert; and if all are, the
    oldest of them. `forget` is told of each message that leaves, so that its copy on disk can go
    too. `stirred` is set when there may be something new to take.
    """

    def __init__(self, limit_bytes: float, forget: Callable[[Message], None]) -> None:
        self.dropped = self.size_bytes = 0
        self._limit_bytes, self._forget = limit_bytes, forget
        self._waiting: OrderedDict[int, Parcel] = OrderedDict()
        self._flying: dict[int, Parcel] = {}
        self._expendable: OrderedDict[int, None] = OrderedDict()
        self._triggers: OrderedDict[int, None] = OrderedDict()
        self._retained: dict[str, int] = {}
        self._next = 1
        self.stirred, self._emptied = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._waiting) + len(self._flying)

    def put(self, message: Message, received: float | None = None) -> None:
        parcel = Parcel(self._next, message, message.model_dump_json(), received)
        if message.retained or message.type == "progress":
            if (older := self._waiting.pop(self._retained.get(message.topic, 0), None)) is not None:
                self._discard(older)
            self._retained[message.topic] = parcel.number
        self._next += 1
        self._waiting[parcel.number] = parcel
        self.size_bytes += parcel.size
        if isinstance(message, Trigger):
            self._triggers[parcel.number] = None
        if not isinstance(parcel.message, Pick | Event | Alert):
            self._expendable[parcel.number] = None
        while self.size_bytes > self._limit_bytes and len(self._waiting) > 1:
            oldest = self._waiting.pop(next(iter(self._expendable or self._waiting)))
            self.dropped += 1
            self._discard(oldest)
        self.stirred.set()

    def _discard(self, parcel: Parcel) -> None:
        self.size_bytes -= parcel.size
        self._expendable.pop(parcel.number, None)
        self._triggers.pop(parcel.number, None)
        self._forget(parcel.message)
        if not len(self):
            self._emptied.set()

    @property
    def has_waiting(self) -> bool:
        return bool(self._waiting)

    def take(self) -> Parcel | None:
        if not self._waiting:
            return None
        number = next(iter(self._triggers or self._waiting))
        self._expendable.pop(number, None)
        self._triggers.pop(number, None)
        parcel = self._flying[number] = self._waiting.pop(number)
        return parcel

    def settle(self, parcel: Parcel) -> None:
        """It has been acknowledged, or is no longer worth sending."""
        if self._flying.pop(parcel.number, None):
            self._discard(parcel)

    def rewind(self) -> None:
        """The connection is lost, so what was not acknowledged goes first next time."""
        for number in sorted(self._flying, reverse=True):
            self._waiting[number] = self._flying.pop(number)
            self._waiting.move_to_end(number, last=False)
            if isinstance(self._waiting[number].message, Trigger):
                self._triggers[number] = None
                self._triggers.move_to_end(number, last=False)

    async def drained(self) -> None:
        while len(self):
            self._emptied.clear()
            await self._emptied.wait()


def is_stale(message: Message, now: float) -> bool:
    """A start that has expired must not switch a recorder on."""
    return isinstance(message, Recorder) and (message.expires_at or now) < now
