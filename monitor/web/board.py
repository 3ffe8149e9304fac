"""The latest update of each recent message, from which each browser reads what it has not yet seen.

Nothing is queued for an individual browser, so a slow one uses no memory and delays nothing.
"""

import time
from collections import OrderedDict
from itertools import takewhile
from typing import Any, NamedTuple

from monitor.formats.text.alert_wording import headline, shaking_words
from monitor.messages import Alert, Event, Message, Review

Update = dict[str, Any]

_MARKER_FIELDS = {
    "trigger": ("state", "time"),
    "pick": ("state", "time", "phase"),
    "recorder": ("state", "start_time", "end_time"),
    "recording": ("state",),
}
_MARKERS_KEPT_S, _MAX_MARKERS, _MAX_ALERTS = 90.0, 10_000, 50
MAX_EVENTS = 100


class _Entry(NamedTuple):
    serial: int
    posted_at: float
    update: Update


def summary(event: Event) -> Update:
    fields = {name: value for name, value in vars(event).items() if not isinstance(value, tuple)}
    return fields | {"mechanism": event.mechanism and vars(event.mechanism)}


def _in_words(alert: Alert) -> Update:
    sites = [
        vars(site) | {"shaking": site.intensity and shaking_words(site.intensity)}
        for site in alert.sites
    ]
    return vars(alert) | {"headline": headline(alert), "sites": sites}


class MessageBoard:
    """Holds recent updates with serial numbers, so that a reader can ask for only new ones."""

    def __init__(self) -> None:
        self._serial = 0
        self._markers: OrderedDict[str, _Entry] = OrderedDict()
        self._alerts: OrderedDict[str, _Entry] = OrderedDict()
        self._events: OrderedDict[str, _Entry] = OrderedDict()

    def post(self, message: Message) -> None:
        now, message = time.monotonic(), message.event if isinstance(message, Review) else message
        if isinstance(message, Event):
            self._put(self._events, summary(message), now, MAX_EVENTS)
        elif isinstance(message, Alert):
            self._put(self._alerts, _in_words(message), now, _MAX_ALERTS)
        elif names := _MARKER_FIELDS.get(message.type):
            update = {name: getattr(message, name) for name in ("type", "id", "station", *names)}
            self._put(self._markers, update, now, _MAX_MARKERS)
            while now - next(iter(self._markers.values())).posted_at > _MARKERS_KEPT_S:
                self._markers.popitem(last=False)

    def _put(
        self, entries: OrderedDict[str, _Entry], update: Update, now: float, limit: int
    ) -> None:
        self._serial += 1
        entries[update["id"]] = _Entry(self._serial, now, update)
        entries.move_to_end(update["id"])
        if len(entries) > limit:
            entries.popitem(last=False)

    def since(self, serial: int) -> tuple[list[Update], int]:
        """Return the latest update of each id changed after `serial`, and the newest serial."""
        updates = [
            entry.update
            for entries in (self._alerts, self._events, self._markers)
            for entry in takewhile(lambda entry: entry.serial > serial, reversed(entries.values()))
        ]
        return updates, self._serial
