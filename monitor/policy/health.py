"""Takes each station's snapshot and triggers, and gives health messages."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

from monitor.config.outputs import HealthSettings
from monitor.messages import Health, HealthState, Trigger
from monitor.station.limits import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from monitor.station.view import StationCondition, StationView
from monitor.times import readable_time

# Data cannot come before it was sampled, so this much is a wrong clock and not jitter.
CLOCK_AHEAD_S = 2.0
# With records over a quarter of a second, a trigger cannot be sent within 0.32 s of the onset.
SLOW_PACKET_S = 0.26

_CHECK_EVERY_S = 5.0
# A large network's checks are spread over this many ticks, with at least this many in each.
_TICKS_PER_ROUND, _MIN_CHECKS_PER_TICK = 16, 40
# A station that was asked for gets this long to connect and fill its first record.
_FIRST_DATA_S = 20.0
# A working sensor's counts change within a fraction of a second, even at the quietest site.
_FLAT_S = 5.0
# A clock step is shown for this long, so that a person or a scrape can see it.
_CLOCK_FAULT_S = 120.0
# The state goes by recent gaps, so that it recovers soon, and the figures by the last hour.
_GAP_WINDOW_S, _HOUR_S = 600.0, 3600.0
# How often the data missed so far is noted, which is the shortest span that availability is over.
_LOSS_STEP_S = 30.0
# Over one a second, which is as fast as a channel can trigger.
_MAX_TRIGGERS_PER_HOUR = 4000


class _Loss(NamedTuple):
    time: float
    missed_s: float


@dataclass
class _History:
    first_seen: float
    checked_at: float = -math.inf
    stepped_at: float = -math.inf
    clock_steps: int = 0
    decision_s: float | None = None
    processing_s: float | None = None
    losses: deque[_Loss] = field(
        default_factory=lambda: deque(maxlen=round(_HOUR_S / _LOSS_STEP_S) + 1)
    )
    triggers: deque[float] = field(default_factory=lambda: deque(maxlen=_MAX_TRIGGERS_PER_HOUR))
    retractions: deque[float] = field(default_factory=lambda: deque(maxlen=_MAX_TRIGGERS_PER_HOUR))


@dataclass
class _Assessment:
    """Most are never published or looked at, so the message is made only when it is asked for."""

    fields: dict[str, Any]

    @cached_property
    def message(self) -> Health:
        return Health.model_validate(self.fields)


class HealthMonitor:
    """Judges the stations of `view` by the limits in `settings`. `instance` signs the messages.

    It gives a message when a station's state changes, and repeats it at the settings' interval.
    """

    def __init__(self, settings: HealthSettings, view: StationView, instance: str) -> None:
        self._settings, self._view, self._instance = settings, view, instance
        self._assessments: dict[str, _Assessment] = {}
        self._published: dict[str, Health] = {}
        self._histories: dict[str, _History] = {}

    def configure(self, settings: HealthSettings) -> None:
        self._settings = settings

    def assessed_stations(self) -> list[str]:
        """Any thread may call this and `latest`."""
        return list(self._assessments)

    def is_assessed(self, station: str) -> bool:
        return station in self._assessments

    def latest(self, station: str) -> Health:
        """The result of its last check, whether that was published or not."""
        return self._assessments[station].message

    def count(self, trigger: Trigger) -> None:
        history = self._histories.setdefault(trigger.station, _History(trigger.decided_at))
        if trigger.state == "triggered":
            history.triggers.append(trigger.decided_at)
            history.decision_s = trigger.decided_at - trigger.time
        elif trigger.state == "retracted":
            history.retractions.append(trigger.decided_at)

    def note_sent(self, trigger: Trigger, processing_s: float) -> None:
        if trigger.state == "triggered":
            self._histories[trigger.station].processing_s = processing_s

    def due(self, now: float, expected: Iterable[str]) -> list[str]:
        """The stations to check now, of those with data and those `expected`."""
        names, histories = {*self._view.stations, *expected}, self._histories
        for name in names - histories.keys():
            histories[name] = _History(now)
        due = [n for n in names if abs(now - histories[n].checked_at) >= _CHECK_EVERY_S]
        due.sort(key=lambda name: (histories[name].checked_at, name))
        return due[: max(_MIN_CHECKS_PER_TICK, len(names) // _TICKS_PER_ROUND)]

    def check(
        self, names: Iterable[str], now: float, revision: int, expected: Mapping[str, str | None]
    ) -> list[Health]:
        """`expected` has the stations asked for, each with the reason if it was refused."""
        messages = []
        for name in names:
            history, last = self._histories[name], self._published.get(name)
            history.checked_at = now
            if has_data := name in self._view.stations:
                fields = self._assess(name, history, now)
            elif expected[name] or abs(now - history.first_seen) > _FIRST_DATA_S:
                reason = expected[name] or "no data has come; check its codes with `onsetd check`"
                fields = {"state": "never-seen", "reason": reason}
            else:
                continue
            fields |= {
                "id": f"health-{name}",
                "station": name,
                "instance": self._instance,
                "revision": revision,
                "checked_at": now,
            }
            if last and self._is_repeat(last, fields["state"], now):
                self._assessments[name] = _Assessment(fields | {"noise_counts": last.noise_counts})
                continue
            noise = self._view.noise_counts(name) if has_data else {}
            self._assessments[name] = _Assessment(fields | {"noise_counts": noise})
            self._published[name] = self.latest(name)
            messages.append(self._published[name])
        return messages

    def _is_repeat(self, last: Health, state: str, now: float) -> bool:
        return state == last.state and abs(now - last.checked_at) < self._settings.interval_s

    def _assess(self, name: str, history: _History, now: float) -> dict[str, Any]:
        condition = self._view.condition(name, now, clip_window_s=_CHECK_EVERY_S)
        silent_s = max(now - condition.received_at, 0) if condition.is_silent else 0.0
        missed_s, losses = condition.missed_s + silent_s, history.losses
        if not losses or abs(now - losses[-1].time) >= _LOSS_STEP_S:
            while losses and losses[-1].time > now:  # The clock has stepped back.
                losses.pop()
            losses.append(_Loss(now, missed_s if losses else 0.0))
        if condition.clock_steps > history.clock_steps:
            history.clock_steps, history.stepped_at = condition.clock_steps, now
        state, reason = self._state(
            condition,
            has_stepped=abs(now - history.stepped_at) < _CLOCK_FAULT_S,
            availability=_availability(losses, now, missed_s, _GAP_WINDOW_S),
            false_triggers=_in_last_hour(history.retractions, condition.data_time),
        )
        return {
            "state": state,
            "reason": reason,
            "latency_s": round(condition.latency_s, 3),
            "packet_length_s": condition.packet_length_s,
            "decision_s": history.decision_s,
            "processing_s": history.processing_s,
            "availability": _availability(losses, now, missed_s, _HOUR_S),
            "triggers_per_hour": _in_last_hour(history.triggers, condition.data_time),
            "threshold": condition.threshold,
        }

    def _state(
        self, station: StationCondition, has_stepped: bool, availability: float, false_triggers: int
    ) -> tuple[HealthState, str]:
        """The first that applies, from the worst down."""
        settings, latency_s = self._settings, station.latency_s
        if station.is_silent:
            return (
                "silent",
                f"no data on {station.stream} since {readable_time(station.received_at)}",
            )
        if latency_s < -CLOCK_AHEAD_S:
            return "bad-clock", f"its time stamps are {-latency_s:.0f} s ahead of this host's clock"
        if has_stepped:
            return "bad-clock", f"its clock stepped back, and is now {latency_s:.0f} s behind"
        if not station.can_trigger:
            rates = f"{LOWEST_RATE_HZ:.0f} to {HIGHEST_RATE_HZ - 1:.0f} Hz"
            return "never-seen", f"data comes, but no enabled vertical channel of {rates}"
        if flat := [stream for stream, flat_s in station.flat_s.items() if flat_s > _FLAT_S]:
            return "flat", f"{', '.join(flat)} does not change"
        if station.clipped_streams:
            return "clipped", f"{', '.join(station.clipped_streams)} is at the end of its range"
        if latency_s > settings.max_latency_s:
            return "late", f"its data is {latency_s:.0f} s old when it comes, or its clock is slow"
        if not station.is_warm:
            return "warming-up", "it is learning its noise"
        if availability < settings.min_availability:
            return "gappy", f"{1 - availability:.0%} of the last ten minutes is missing"
        if station.silent_streams:
            return "gappy", f"no data on {', '.join(station.silent_streams)}"
        if false_triggers > settings.max_false_triggers_per_hour:
            return "noisy", f"{false_triggers} false triggers in the last hour"
        if station.packet_length_s > SLOW_PACKET_S:
            length = f"{station.packet_length_s:.2g} s"
            return "ok", f"working, but records of {length} delay its triggers by up to {length}"
        return "ok", "working"


def _availability(losses: deque[_Loss], now: float, missed_s: float, window_s: float) -> float:
    index = bisect_left(losses, now - window_s, key=attrgetter("time"))
    first = losses[index] if index < len(losses) else _Loss(now, 0)
    return min(max(1 - (missed_s - first.missed_s) / max(now - first.time, _LOSS_STEP_S), 0.0), 1.0)


def _in_last_hour(times: deque[float], now: float) -> int:
    while times and abs(now - times[0]) >= _HOUR_S:
        times.popleft()
    return len(times)
