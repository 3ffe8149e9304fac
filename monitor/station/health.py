"""Judge each station from what the station stage has seen of it."""

from bisect import bisect_left
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from monitor.compiled import Floats
from monitor.config.outputs import HealthSettings
from monitor.messages import Health, HealthState, Trigger
from monitor.station.amplitudes import is_clipped
from monitor.station.samples import SampleRing
from monitor.station.sensor import HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Channel, Sensor
from monitor.station.signals import band_level, butterworth
from monitor.station.stage import StationStage, is_silent
from monitor.times import readable_time

CHECK_EVERY_S = 5.0
CLOCK_AHEAD_S = 2.0
SLOW_PACKET_S = 0.26

_FIRST_DATA_S = 20.0
_FLAT_S = 5.0
_GAP_WINDOW_S, _HOUR_S = 600.0, 3600.0
_CLOCK_FAULT_S = 120.0
_NOISE_BANDS_HZ = ((1, 3), (3, 10), (10, 30))
_NOISE_WINDOW_S = 6.0


@dataclass
class _History:
    first_seen: float
    checked_at: float = -np.inf
    stepped_at: float = -np.inf
    steps: int = 0
    decision_s: float | None = None
    processing_s: float | None = None
    # Twice a minute: the time, and the seconds of data missed so far.
    losses: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=121))
    triggers: deque[float] = field(default_factory=lambda: deque(maxlen=4000))
    retractions: deque[float] = field(default_factory=lambda: deque(maxlen=4000))


class HealthMonitor:
    """While it `is_watched`, `latest` holds each station's newest health, news or not."""

    def __init__(self, settings: HealthSettings, stage: StationStage) -> None:
        self.settings, self._stage = settings, stage
        self.latest: dict[str, Health] = {}
        self.is_watched = False
        self._told: dict[str, Health] = {}
        self._histories: dict[str, _History] = {}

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

    def due(self, now: float, expected: Mapping[str, str | None]) -> list[str]:
        """The stations to check now. `expected` names those asked for, each with the reason if it
        was refused.
        """
        names, histories = self._stage.stations.keys() | expected.keys(), self._histories
        for name in names - histories.keys():
            histories[name] = _History(now)
        due = [n for n in names if abs(now - histories[n].checked_at) >= CHECK_EVERY_S]
        # The checks of a large network are spread over the ticks.
        due.sort(key=lambda name: (histories[name].checked_at, name))
        return due[: max(40, len(names) // 16)]

    def check(
        self, names: list[str], now: float, revision: int, expected: Mapping[str, str | None]
    ) -> list[Health]:
        stations, news = self._stage.stations, []
        for name in names:
            history, told = self._histories[name], self._told.get(name)
            history.checked_at = now
            repeat = told is None or abs(now - told.checked_at) >= self.settings.interval_s
            if name in stations:
                fields = self._judge(list(stations[name].values()), history, now)
                if told and not repeat and fields["state"] == told.state:
                    fields["noise_counts"] = told.noise_counts
                else:
                    fields["noise_counts"] = _noise(_main_channel(list(stations[name].values())))
            elif expected[name] or abs(now - history.first_seen) > _FIRST_DATA_S:
                reason = expected[name] or "no data has come; check its codes with `onsetd check`"
                fields = {"state": "never-seen", "reason": reason}
            else:
                continue
            is_news = repeat or told is None or fields["state"] != told.state
            if not (is_news or self.is_watched):
                continue
            health = self.latest[name] = Health.model_validate(
                {
                    "id": f"health-{name}",
                    "revision": revision,
                    "station": name,
                    "checked_at": now,
                    **fields,
                }
            )
            if is_news:
                news.append(health)
                self._told[name] = health
        return news

    def _judge(self, sensors: list[Sensor], history: _History, now: float) -> dict[str, object]:
        channel = _main_channel(sensors)
        ring = channel.continuity.ring
        data_time = ring.end if ring else now
        silent_s = max(now - channel.heard_at, 0) if is_silent(channel, now) else 0.0
        missed_s = channel.continuity.missed_s + silent_s
        if not history.losses or abs(now - history.losses[-1][0]) >= 30:
            while history.losses and history.losses[-1][0] > now:  # The clock has stepped back.
                history.losses.pop()
            history.losses.append((now, missed_s if history.losses else 0.0))
        if (steps := channel.faults["time-step"]) > history.steps:
            history.steps, history.stepped_at = steps, now
        recent = _availability(history, now, missed_s, _GAP_WINDOW_S)
        false_triggers = _in_last_hour(history.retractions, data_time)
        state, reason = self._state(sensors, channel, history, now, recent, false_triggers)
        return {
            "state": state,
            "reason": reason,
            "latency_s": round(channel.latency_s, 3),
            "packet_length_s": channel.packet_length_s,
            "decision_s": history.decision_s,
            "processing_s": history.processing_s,
            "availability": _availability(history, now, missed_s, _HOUR_S),
            "triggers_per_hour": _in_last_hour(history.triggers, data_time),
            "threshold": channel.threshold.at(data_time),
        }

    def _state(
        self,
        sensors: list[Sensor],
        channel: Channel,
        history: _History,
        now: float,
        availability: float,
        false_triggers: int,
    ) -> tuple[HealthState, str]:
        settings, latency_s, watcher = self.settings, channel.latency_s, channel.watcher
        if is_silent(channel, now):
            return "silent", f"no data on {channel.stream} since {readable_time(channel.heard_at)}"
        if latency_s < -CLOCK_AHEAD_S:
            return "bad-clock", f"its time stamps are {-latency_s:.0f} s ahead of this host's clock"
        if abs(now - history.stepped_at) < _CLOCK_FAULT_S:
            return "bad-clock", f"its clock stepped back, and is now {latency_s:.0f} s behind"
        if watcher is None or channel is not channel.sensor.vertical:
            rates = f"{LOWEST_RATE_HZ:.0f} to {HIGHEST_RATE_HZ - 1:.0f} Hz"
            return "never-seen", f"data comes, but no enabled vertical channel of {rates}"
        channels = [c for sensor in sensors for c in sensor.channels.values() if c.watcher]
        watchers = {c.stream: c.watcher for c in channels if c.watcher}
        if flat := [stream for stream, w in watchers.items() if w.ratios.flat_s > _FLAT_S]:
            return "flat", f"{', '.join(flat)} does not change"
        limit = self._stage.context.picker.clip_counts
        newest = {stream: _newest(w.ring, CHECK_EVERY_S) for stream, w in watchers.items()}
        if clipped := [stream for stream in newest if is_clipped(newest[stream], limit, 0.0)]:
            return "clipped", f"{', '.join(clipped)} is at the end of its range"
        if latency_s > settings.max_latency_s:
            return "late", f"its data is {latency_s:.0f} s old when it comes, or its clock is slow"
        if not watcher.ratios.is_warm:
            return "warming-up", "it is learning its noise"
        if availability < settings.min_availability:
            return "gappy", f"{1 - availability:.0%} of the last ten minutes is missing"
        if dead := [c.stream for c in channels if is_silent(c, now)]:
            return "gappy", f"no data on {', '.join(dead)}"
        if false_triggers > settings.max_false_triggers_per_hour:
            return "noisy", f"{false_triggers} false triggers in the last hour"
        if channel.packet_length_s > SLOW_PACKET_S:
            length = f"{channel.packet_length_s:.2g} s"
            return "ok", f"working, but records of {length} delay its triggers by up to {length}"
        return "ok", "working"


def _main_channel(sensors: list[Sensor]) -> Channel:
    """The vertical heard from last, or failing that any channel."""
    verticals = [sensor.vertical for sensor in sensors if sensor.vertical]
    if len(verticals) == 1:
        return verticals[0]
    channels = verticals or [channel for sensor in sensors for channel in sensor.channels.values()]
    newest = max(channel.heard_at for channel in channels)
    return next(channel for channel in channels if not is_silent(channel, newest))


def _availability(history: _History, now: float, missed_s: float, window_s: float) -> float:
    place = bisect_left(history.losses, (now - window_s,))
    since, before_s = history.losses[place] if place < len(history.losses) else (now, 0)
    return min(max(1 - (missed_s - before_s) / max(now - since, 30.0), 0.0), 1.0)


def _in_last_hour(times: deque[float], now: float) -> int:
    while times and abs(now - times[0]) >= _HOUR_S:
        times.popleft()
    return len(times)


def _newest(ring: SampleRing, seconds: float) -> Floats:
    return ring.window(ring.count - round(seconds * ring.rate), ring.count)


def _noise(channel: Channel) -> dict[str, float]:
    ring = channel.continuity.ring
    if ring is None or np.isfinite(values := _newest(ring, _NOISE_WINDOW_S)).sum() < 3 * ring.rate:
        return {}
    return {
        f"{low}-{high}": band_level(butterworth(low, high, ring.rate), values, round(ring.rate))
        for low, high in _NOISE_BANDS_HZ
        if low < 0.4 * ring.rate
    }
