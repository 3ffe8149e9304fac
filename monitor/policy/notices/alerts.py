"""The digest that decides which of a rule's alerts a person is notified of, and when."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from monitor.earth.geodesy import distance_km
from monitor.formats.text.alert_wording import (
    clock_time,
    headline,
    opening,
    sentence,
    station_intensity,
)
from monitor.messages import Alert, Message
from monitor.policy.notices.digest import Notice, Tone

# A change of one of these steps counts as large. A rise in magnitude or intensity by
# `_URGENT_STEPS` steps is sent at once.
_MAGNITUDE_STEP, _INTENSITY_STEP, _EPICENTRE_STEP_KM = 0.5, 1.0, 50.0
_URGENT_STEPS = 2
# A large change that is not urgent waits this long after the previous notice, by which time a
# growing magnitude has mostly settled.
_SETTLING_S = 15.0
# After this many earthquakes have been notified within this time, further ones count as a storm and
# are sent in summaries.
_STORM_COUNT, _STORM_S = 3, 600.0
# The wait for a storm's first summary, and the longest wait. Each further summary waits twice as
# long.
_FIRST_SUMMARY_S, _LONGEST_SUMMARY_S = 60.0, 3600.0
# An alert that expects at least this intensity at a site, enough for damage, is sent at once even
# in a storm.
_DAMAGING_INTENSITY = 5.5
# The most alerts to remember, which is far more than are ever open at once.
_MAX_REMEMBERED = 2000
_ROUNDING = 1e-9


class _Said(NamedTuple):
    alert: Alert
    at: float


class AlertDigest:
    """Turns one rule's alerts into notices for a person.

    In a storm of earthquakes, only one that is clearly larger than the recent ones, or that may do
    damage, is sent at once. The others are sent in summaries. A late alert is sent once, after its
    revisions have stopped, because speed no longer helps.

    `told` has the alerts that an earlier run has already handled, oldest first. A notice uses the
    past tense for shaking that passed more than `late_after_s` before the notice is sent.
    """

    def __init__(self, told: Iterable[Alert] = (), late_after_s: float = math.inf) -> None:
        self._late_after_s = late_after_s
        # By alert id: the revision that the person was last sent; the revision that was only
        # counted in a summary; and the latest revision of each recent alert.
        self._told = {alert.id: _Said(alert, -math.inf) for alert in told}
        self._counted: dict[str, _Said] = {}
        self._recent: dict[str, _Said] = {}
        # The alerts that wait to be sent: at once; after `_SETTLING_S`; and in the next summary.
        self._urgent: dict[str, Alert] = {}
        self._settling: dict[str, Alert] = {}
        self._held: dict[str, Alert] = {}
        # The late alerts that have not been sent, each with the time of its last revision.
        self._late: dict[str, _Said] = {}
        self._first_words_at: deque[float] = deque(maxlen=_STORM_COUNT)
        self._summary_at: float | None = None
        self._summary_interval_s = _FIRST_SUMMARY_S

    def holds(self, message_id: str) -> bool:
        queues = self._urgent, self._settling, self._held, self._late
        return any(message_id in waiting for waiting in queues)

    def take(self, message: Message, now: float) -> None:
        assert isinstance(message, Alert)
        self._late.pop(name := message.id, None)
        is_new = not (name in self._told or name in self._urgent)
        if message.late and is_new and message.state != "cancelled":
            self._held.pop(name, None)
            self._late[name] = _Said(message, now)
        else:
            self._weigh(message, now)

    def _weigh(self, message: Alert, now: float) -> None:
        name, is_cancelled = message.id, message.state == "cancelled"
        was_urgent = self._urgent.pop(name, None)
        self._settling.pop(name, None)
        self._held.pop(name, None)
        self._recent = {
            key: said
            for key, said in self._recent.items()
            if now - said.at < _STORM_S and key != name
        }
        if told := self._told.get(name):
            if is_cancelled or _steps_above(message, told.alert) >= _URGENT_STEPS:
                self._urgent[name] = message
            elif _has_changed_much(message, told.alert) and not told.alert.late:
                self._settling[name] = message
        elif not is_cancelled:
            self._take_untold(message, now, was_urgent is not None)
        if not is_cancelled:
            self._recent[name] = _Said(message, now)

    def _take_untold(self, alert: Alert, now: float, was_urgent: bool) -> None:
        counted = self._counted.get(alert.id)
        if counted and _steps_above(alert, counted.alert) < 1:
            return
        times = self._first_words_at
        is_storm = self._summary_at or (len(times) == _STORM_COUNT and now - times[0] < _STORM_S)
        if was_urgent or not is_storm or self._stands_out(alert):
            self._urgent[alert.id] = alert
            times.extend([now] * (not was_urgent))
        elif not counted:
            self._held[alert.id] = alert
            self._summary_at = self._summary_at or now + self._summary_interval_s

    def _stands_out(self, alert: Alert) -> bool:
        is_damaging = any((site.intensity or 0) >= _DAMAGING_INTENSITY for site in alert.sites)
        return is_damaging or all(_steps_above(alert, s.alert) >= 1 for s in self._recent.values())

    def next_notice(self, now: float, is_ending: bool = False) -> Notice | None:
        for name, (late, since) in list(self._late.items()):
            if is_ending or now - since >= _SETTLING_S:
                del self._late[name]
                self._weigh(late, now)
        settled = (
            alert
            for alert in self._settling.values()
            if is_ending or now - self._told[alert.id].at >= _SETTLING_S
        )
        if alert := next(iter(self._urgent.values()), None) or next(settled, None):
            return self._tell(alert, now)
        if self._summary_at is None or not (is_ending or now >= self._summary_at):
            return None
        held, self._held = list(self._held.values()), {}
        if not held:
            self._summary_at, self._summary_interval_s = None, _FIRST_SUMMARY_S
            return None
        self._summary_interval_s = min(2 * self._summary_interval_s, _LONGEST_SUMMARY_S)
        self._summary_at = now + self._summary_interval_s
        return self._sum_up(held, now) if len(held) > 1 else self._tell(held[0], now)

    def _tell(self, alert: Alert, now: float) -> Notice:
        self._urgent.pop(alert.id, None)
        self._settling.pop(alert.id, None)
        is_first = alert.id not in self._told
        self._remember(self._told, alert, now)
        # An alert is "issued" in the first notice that the person gets, whatever its revision.
        state = "cancelled" if alert.state == "cancelled" else "issued" if is_first else "updated"
        mark = opening(alert.test, state, alert.late)
        tone: Tone = "info" if state == "cancelled" or alert.late else "warning"
        return self._notice(mark + headline(alert), mark, alert, tone)

    def _notice(self, title: str, start: str, alert: Alert, tone: Tone) -> Notice:
        """Return a notice whose text is complete in itself, as some services show no title."""
        late_after_s = self._late_after_s
        return Notice(title, lambda now: start + sentence(alert, now, late_after_s), tone, alert.id)

    def _sum_up(self, held: list[Alert], now: float) -> Notice:
        largest = max(held, key=lambda alert: (alert.magnitude or 0, _intensity(alert) or 0))
        for alert in held:
            self._remember(self._told if alert is largest else self._counted, alert, now)
        title = f"{opening(largest.test)}{len(held)} more earthquake alerts"
        since = clock_time(min(alert.time for alert in held))
        return self._notice(title, f"{title} since {since}. The largest: ", largest, "info")

    def _remember(self, memory: dict[str, _Said], alert: Alert, now: float) -> None:
        memory[alert.id] = _Said(alert, now)
        while len(memory) > _MAX_REMEMBERED:
            del memory[oldest := next(iter(memory))]
            self._settling.pop(oldest, None)


def _intensity(alert: Alert) -> float | None:
    """Return the intensity at the rule's sites or at the alert's station, or None with neither.

    The intensity at the epicentre is not used, because it only follows the magnitude and fluctuates
    with the estimated depth.
    """
    if alert.sites:
        return alert.intensity
    return station_intensity(alert) if alert.station else None


def _differences(alert: Alert, other: Alert) -> list[float]:
    """Return `alert` minus `other` in steps of magnitude and intensity, where both are known."""
    pairs = (
        (alert.magnitude, other.magnitude, _MAGNITUDE_STEP),
        (_intensity(alert), _intensity(other), _INTENSITY_STEP),
    )
    return [(a - b) / step for a, b, step in pairs if a is not None and b is not None]


def _steps_above(alert: Alert, other: Alert) -> float:
    return max(_differences(alert, other), default=0) + _ROUNDING


def _has_changed_much(alert: Alert, told: Alert) -> bool:
    if alert.magnitude is not None and told.magnitude is None:
        return True
    places = [(a.latitude, a.longitude) for a in (alert, told)]
    known = [(north, east) for north, east in places if north is not None and east is not None]
    has_moved = len(known) == 2 and distance_km(*known) >= _EPICENTRE_STEP_KM
    return has_moved or any(abs(steps) + _ROUNDING >= 1 for steps in _differences(alert, told))
