"""The latest triggers, picks, recordings and events, from which each browser takes what it lacks.

Nothing is queued for a browser, so a slow one costs no memory and holds nothing up.
"""

import time
from collections import OrderedDict
from itertools import takewhile
from typing import Any, NamedTuple

from monitor.messages import Event, Message

Note = dict[str, Any]

_MARK_FIELDS = {
    "trigger": ("state", "time"),
    "pick": ("state", "time", "phase"),
    "recorder": ("state", "start_time", "end_time"),
    "recording": ("state",),
}
_MARKS_KEPT_S, _MOST_MARKS, _MOST_EVENTS = 90.0, 10_000, 100


class _Entry(NamedTuple):
    serial: int
    posted_at: float
    note: Note


def summary(event: Event) -> Note:
    return {name: value for name, value in vars(event).items() if not name.endswith("arrivals")}


class Board:
    """`serial` counts the notes posted so far."""

    def __init__(self) -> None:
        self.serial = 0
        self._marks: OrderedDict[str, _Entry] = OrderedDict()
        self._events: OrderedDict[str, _Entry] = OrderedDict()

    def post(self, message: Message) -> None:
        now = time.monotonic()
        if isinstance(message, Event):
            self._put(self._events, summary(message), now, _MOST_EVENTS)
        elif names := _MARK_FIELDS.get(message.type):
            note = {name: getattr(message, name) for name in ("type", "id", "station", *names)}
            self._put(self._marks, note, now, _MOST_MARKS)
            while now - next(iter(self._marks.values())).posted_at > _MARKS_KEPT_S:
                self._marks.popitem(last=False)

    def _put(self, shelf: OrderedDict[str, _Entry], note: Note, now: float, most: int) -> None:
        self.serial += 1
        shelf[note["id"]] = _Entry(self.serial, now, note)
        shelf.move_to_end(note["id"])
        if len(shelf) > most:
            shelf.popitem(last=False)

    def since(self, serial: int) -> list[Note]:
        """The newest note of each id that has changed."""
        return [
            entry.note
            for shelf in (self._events, self._marks)
            for entry in takewhile(lambda entry: entry.serial > serial, reversed(shelf.values()))
        ]
