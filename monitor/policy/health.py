"""Assessment of each station's state of health, and the Health messages that report it."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any

from monitor.config.outputs import HealthSettings
from monitor.core.codes import abridged
from monitor.core.times import readable_time
from monitor.messages import ChannelFault, Fault, Health, HealthState, Trigger
from monitor.policy.channel_faults import channel_faults
from monitor.policy.history import HistoryKeeper
from monitor.station.limits import HIGHEST_RATE_HZ, LOWEST_RATE_HZ
from monitor.station.snapshots import StationCondition, StationView

# Time stamps further ahead of the host's clock than this mean a wrong clock. Data cannot arrive
# before it was sampled, and jitter is smaller than this.
CLOCK_AHEAD_S = 2.0
# Records longer than this, just over a quarter of a second, are reported as slow. With them, a
# trigger cannot be sent within 0.32 s of the onset.
SLOW_PACKET_S = 0.26

_CHECK_EVERY_S = 5.0
# A large network's checks are spread over this many ticks, with at least this many in each.
_TICKS_PER_ROUND, _MIN_CHECKS_PER_TICK = 16, 40
# A requested station has this long to connect and fill its first record before it is "never-seen".
_FIRST_DATA_S = 20.0
# A clock step is reported for this long, so that a person or a scrape of the metrics can see it.
_CLOCK_FAULT_S = 120.0
# The windows over which availability is measured. The "gappy" state uses the short one, so that it
# clears soon. The published figures use the last hour.
_GAP_WINDOW_S, _HOUR_S = 600.0, 3600.0
# The interval at which the total of missing data is sampled. It is also the shortest time over
# which availability is measured.
_LOSS_STEP_S = 30.0
_MAX_LOSSES = round(_HOUR_S / _LOSS_STEP_S) + 1
# The most trigger times to keep for a station. It covers an hour at one trigger a second, which is
# as fast as a channel can trigger.
_MAX_TRIGGERS_PER_HOUR = 4000

_FLAT_WORDS = {
    "stuck": "does not change",
    "dead": "is dead: it shows next to none of the motion on the sensor's other channels",
}


def _numbers() -> "array[float]":
    return array("d")


@dataclass(slots=True)
class _Tally:
    first_seen: float
    checked_at: float = -math.inf
    stepped_at: float = -math.inf
    clock_steps: int = 0
    decision_s: float | None = None
    processing_s: float | None = None
    # Times of checks, and the total seconds of data that had been missed by each of those times.
    loss_times: "array[float]" = field(default_factory=_numbers)
    losses_s: "array[float]" = field(default_factory=_numbers)
    triggers: "array[float]" = field(default_factory=_numbers)
    retractions: "array[float]" = field(default_factory=_numbers)

    def note_loss(self, now: float, missed_s: float) -> None:
        times, losses_s = self.loss_times, self.losses_s
        if not times or abs(now - times[-1]) >= _LOSS_STEP_S:
            while times and times[-1] > now:  # The clock has stepped back.
                del times[-1], losses_s[-1]
            losses_s.append(missed_s if times else 0.0)
            times.append(now)
            del times[:-_MAX_LOSSES], losses_s[:-_MAX_LOSSES]

    def availability(self, now: float, missed_s: float, window_s: float) -> float:
        since, before_s = now, 0.0
        if (index := bisect_left(self.loss_times, now - window_s)) < len(self.loss_times):
            since, before_s = self.loss_times[index], self.losses_s[index]
        return min(max(1 - (missed_s - before_s) / max(now - since, _LOSS_STEP_S), 0.0), 1.0)


@dataclass
class _Assessment:
    """The result of one check. Most are never read, so the Health message is built on demand."""

    fields: dict[str, Any]

    @cached_property
    def message(self) -> Health:
        return Health.model_validate(self.fields)


class HealthMonitor:
    """Checks the stations of `view` against the limits in `settings`, and produces Health messages.

    A message, labelled with `instance`, is produced when a station's state or faults change, and is
    repeated every `settings.interval_s`. `history` collects the results that are to be archived. If
    `is_spread`, a large network's checks are spread over several ticks. Otherwise every station is
    checked as soon as it is due.
    """

    def __init__(
        self, settings: HealthSettings, view: StationView, instance: str, is_spread: bool = True
    ) -> None:
        self._settings, self._view, self._instance = settings, view, instance
        self._is_spread = is_spread
        self._assessments: dict[str, _Assessment] = {}
        self._published: dict[str, Health] = {}
        self._tallies: dict[str, _Tally] = {}
        # The stations in order of their next check: the one that has waited longest comes first.
        self._turns: dict[str, None] = {}
        self._stations_listed = 0
        self._faults: Mapping[str, tuple[Fault, ...]] = {}
        self.history = HistoryKeeper(view)
        self.maintenance: Mapping[str, str] = {}
        """The stations that are taken out, each with the reason."""

    def configure(self, settings: HealthSettings) -> None:
        self._settings = settings

    def set_faults(self, faults: Mapping[str, tuple[Fault, ...]]) -> None:
        """Replace the faults found by calibration. `faults` is keyed by station."""
        self._faults = faults

    def assessed_stations(self) -> list[str]:
        """Return the stations that have been assessed. Any thread may call this and `latest`."""
        return list(self._assessments)

    def is_assessed(self, station: str) -> bool:
        return station in self._assessments

    def latest(self, station: str) -> Health:
        """Return the result of the station's last check, whether or not it was published."""
        return self._assessments[station].message

    def count(self, trigger: Trigger) -> None:
        """Count a trigger, unless it is primed: those say nothing of the station's own noise."""
        tally = self._tallies.setdefault(trigger.station, _Tally(trigger.decided_at))
        if trigger.primed:
            return
        if trigger.state == "triggered":
            tally.triggers.append(trigger.decided_at)
            tally.decision_s = trigger.decided_at - trigger.time
        elif trigger.state == "retracted":
            tally.retractions.append(trigger.decided_at)
        del tally.triggers[:-_MAX_TRIGGERS_PER_HOUR], tally.retractions[:-_MAX_TRIGGERS_PER_HOUR]

    def note_sent(self, trigger: Trigger, processing_s: float) -> None:
        if trigger.state == "triggered":
            self._tallies[trigger.station].processing_s = processing_s

    def due(self, now: float, expected: Iterable[str]) -> list[str]:
        """Return the stations to check now, from among those that have data or are `expected`."""
        tallies, stations = self._tallies, self._view.stations
        if len(stations) > self._stations_listed or not self._turns.keys() >= set(expected):
            self._stations_listed = len(stations)
            new = sorted({*stations, *expected} - self._turns.keys())
            tallies |= {name: _Tally(now) for name in new if name not in tallies}
            self._turns = dict.fromkeys(new) | self._turns
        most = max(_MIN_CHECKS_PER_TICK, len(self._turns) // _TICKS_PER_ROUND)
        waiting = (n for n in self._turns if abs(now - tallies[n].checked_at) >= _CHECK_EVERY_S)
        return list(islice(waiting, most if self._is_spread else None))

    def check(
        self, names: Iterable[str], now: float, revision: int, expected: Mapping[str, str | None]
    ) -> list[Health]:
        """Check the named stations, and return the Health messages to publish.

        `expected` maps each requested station to the reason why it was refused, or to None.
        """
        messages = []
        for name in names:
            tally, last = self._tallies[name], self._published.get(name)
            tally.checked_at, self._turns[name] = now, self._turns.pop(name)
            if has_data := name in self._view.stations:
                fields = self._assess(name, tally, now)
            elif name in expected and (
                expected[name] or abs(now - tally.first_seen) > _FIRST_DATA_S
            ):
                reason = expected[name] or "no data has come; check its codes with `onsetd check`"
                fields = {"state": "never-seen", "reason": reason}
            else:
                continue
            if name in self.maintenance:
                fields |= {"state": "maintenance", "reason": self.maintenance[name]}
                fields |= {"channel_faults": {}, "contradictions": {}}
            fields |= {
                "id": f"health-{name}",
                "station": name,
                "instance": self._instance,
                "revision": revision,
                "checked_at": now,
                "faults": self._faults.get(name, ()),
            }
            if last and self._is_repeat(last, fields, now):
                self._assessments[name] = _Assessment(fields | {"noise_counts": last.noise_counts})
                continue
            noise = self._view.noise_counts(name) if has_data else {}
            self._assessments[name] = _Assessment(fields | {"noise_counts": noise})
            self._published[name] = self.latest(name)
            messages.append(self._published[name])
        return messages

    def _is_repeat(self, last: Health, fields: dict[str, Any], now: float) -> bool:
        present = fields["state"], fields["faults"], fields.get("channel_faults", {})
        is_same = present == (last.state, last.faults, last.channel_faults)
        is_same &= fields.get("contradictions", {}) == last.contradictions
        return is_same and abs(now - last.checked_at) < self._settings.interval_s

    def _assess(self, name: str, tally: _Tally, now: float) -> dict[str, Any]:
        condition = self._view.condition(name, now, clip_window_s=_CHECK_EVERY_S)
        silent_s = max(now - condition.received_at, 0) if condition.is_silent else 0.0
        tally.note_loss(now, missed_s := condition.missed_s + silent_s)
        if condition.clock_steps > tally.clock_steps:
            tally.clock_steps, tally.stepped_at = condition.clock_steps, now
        levels = self.history.follow(name, condition, now)
        unwell = channel_faults(condition, levels)
        state, reason = self._state(
            condition,
            unwell,
            has_stepped=abs(now - tally.stepped_at) < _CLOCK_FAULT_S,
            availability=tally.availability(now, missed_s, _GAP_WINDOW_S),
            false_triggers=_in_last_hour(tally.retractions, condition.data_time),
        )
        doubts = [fault.reason for fault in self._faults.get(name, ())]
        if contradictions := self._view.contradictions(name):
            stream, text = min(contradictions.items())
            doubts.append(f"no amplitudes from {abridged(contradictions)}; on {stream}, {text}")
        if state == "ok" and doubts:
            reason = f"working, but {'; '.join(doubts)}"
        return {
            "state": state,
            "reason": reason,
            "latency_s": round(condition.latency_s, 3),
            "packet_length_s": condition.packet_length_s,
            "decision_s": tally.decision_s,
            "processing_s": tally.processing_s,
            "availability": tally.availability(now, missed_s, _HOUR_S),
            "triggers_per_hour": _in_last_hour(tally.triggers, condition.data_time),
            "threshold": condition.threshold,
            "rsam_counts": levels.rsam_counts,
            "rsam_m_s": None if condition.stream in contradictions else levels.rsam_m_s,
            "timing_quality_percent": levels.timing_quality_percent,
            "channel_faults": unwell,
            "contradictions": contradictions,
        }

    def _state(
        self,
        station: StationCondition,
        unwell: dict[str, ChannelFault],
        has_stepped: bool,
        availability: float,
        false_triggers: int,
    ) -> tuple[HealthState, str]:
        """Return the most serious state that applies to the station, and the reason in words."""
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
        for kind, words in _FLAT_WORDS.items():
            if flat := [stream for stream, fault in unwell.items() if fault == kind]:
                return "flat", f"{', '.join(flat)} {words}"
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


def _in_last_hour(times: "array[float]", now: float) -> int:
    while times and abs(now - times[0]) >= _HOUR_S:
        del times[0]
    return len(times)
