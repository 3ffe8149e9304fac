"""Decide when each station's recorder starts and stops. No I/O and no clock."""

import math
from dataclasses import dataclass, field

from monitor.codes import matches
from monitor.config.outputs import RecorderSettings
from monitor.earth.geodesy import distance_km
from monitor.messages import Event, Message, Recorder, Trigger, revised
from monitor.station.stage import StationStage
from monitor.times import compact_time

RETRACTED = "retracted"

# The coda has decayed when it is within this factor of the noise's amplitude.
_DECAYED = 2.0
_SLOWEST_KM_S = 2.5
# Each check reads the last second, so a live daemon may skip every other tick.
_CHECK_EVERY_S = 0.6


@dataclass
class _Run:
    """`causes` are the triggers and events that keep it going."""

    message: Recorder
    onset: float
    loud_until: float
    noise: float | None
    causes: set[str] = field(default_factory=set)
    checked_at: float = -math.inf


class RecorderControl:
    """A `late` start is for the built-in recorder alone: its data is too old for any other."""

    def __init__(self, settings: RecorderSettings, stage: StationStage, instance: str) -> None:
        self.settings, self._stage, self._instance = settings, stage, instance
        self._runs: dict[str, _Run] = {}
        self._triggers: dict[str, Trigger] = {}
        self._served: dict[str, set[str]] = {}

    def receive(self, message: Message, now: float) -> list[Recorder]:
        """Takes triggers and events, of this daemon or of others."""
        if not isinstance(message, Trigger | Event):
            return []
        if message.state == "retracted":
            return self._retract(message, now)
        policy = self.settings.start_on
        if isinstance(message, Event):
            return self._on_event(message, now) if policy == "event" else []
        if policy == "coincidence" and message.state == "triggered":
            return self._on_coincidence(message, now)
        extends = message.state == "triggered" and message.station in self._runs
        if extends or (policy, message.state) in (
            ("trigger", "triggered"),
            ("confirmation", "confirmed"),
        ):
            return self._start(message.station, message, message.time, message.time, now)
        return []

    def is_running(self, station: str) -> bool:
        return station in self._runs

    def _on_coincidence(self, trigger: Trigger, now: float) -> list[Recorder]:
        settings = self.settings

        def counts(code: str) -> bool:
            return any(matches(code, pattern) for pattern in settings.coincidence_streams)

        if not counts(trigger.stream):
            return []
        # A station whose data comes late may still complete a coincidence.
        self._triggers = {
            n: t for n, t in self._triggers.items() if abs(t.time - trigger.time) < 180
        }
        self._triggers[trigger.id] = trigger
        near = [
            t
            for t in self._triggers.values()
            if abs(t.time - trigger.time) <= settings.coincidence_window_s
        ]
        for first in sorted(near, key=lambda t: t.time):
            group = [t for t in near if 0 <= t.time - first.time <= settings.coincidence_window_s]
            if len({t.station for t in group}) >= settings.coincidence_count:
                stations = list(filter(counts, self._stage.stations))
                news = [
                    m
                    for s in stations
                    for m in self._start(s, trigger, first.time, trigger.time, now)
                ]
                for station in stations:
                    self._runs[station].causes |= {t.id for t in group}
                return news
        return []

    def _on_event(self, event: Event, now: float) -> list[Recorder]:
        served = self._served.setdefault(event.id, set())
        if len(self._served) > 1000:
            del self._served[next(iter(self._served))]
        news = []
        for station in self._stage.stations.keys() - served:
            place = self._stage.context.inventory.station(station, event.time)
            if place is None:
                continue
            far = distance_km((event.latitude, event.longitude), (place.latitude, place.longitude))
            if far <= self.settings.event_radius_km:
                served.add(station)
                passed = event.time + math.hypot(far, event.depth_km) / _SLOWEST_KM_S
                news += self._start(station, event, event.time, passed, now)
        return news

    def _start(
        self, station: str, cause: Trigger | Event, onset: float, loud_until: float, now: float
    ) -> list[Recorder]:
        if station not in self._stage.stations:
            return []
        run = self._runs.get(station)
        if run:
            run.causes.add(cause.id)
            run.loud_until = max(run.loud_until, loud_until)
            if cause.late or not run.message.late:
                return []
            run.message = revised(run.message, late=False, **self._lease(now, cause.decided_at))
            return [run.message]
        message = Recorder(
            id=f"recorder-{station}-{compact_time(onset)}",
            station=station,
            instance=self._instance,
            state="start",
            start_time=onset - self.settings.pre_event_s,
            cause=self.settings.start_on,
            cause_id=cause.id,
            late=cause.late,
            **self._lease(now, cause.decided_at),
        )
        self._runs[station] = _Run(message, onset, loud_until, None, {cause.id})
        return [message]

    def _lease(self, now: float, decided_at: float) -> dict[str, float]:
        return {"expires_at": now + self.settings.lease_s, "decided_at": decided_at}

    def _retract(self, cause: Trigger | Event, now: float) -> list[Recorder]:
        self._triggers.pop(cause.id, None)
        needed = self.settings.coincidence_count if self.settings.start_on == "coincidence" else 1
        news = []
        for station, run in [(s, run) for s, run in self._runs.items() if cause.id in run.causes]:
            run.causes.remove(cause.id)
            if len(run.causes) < needed:
                news.append(self._stop(station, RETRACTED, cause.decided_at))
        return news

    def _stop(self, station: str, cause: str, end: float) -> Recorder:
        message = self._runs.pop(station).message
        return revised(
            message, state="stop", cause=cause, end_time=end, expires_at=None, decided_at=end
        )

    def due(self, now: float) -> list[str]:
        """The stations whose recordings should be checked."""
        return [s for s, run in self._runs.items() if abs(now - run.checked_at) >= _CHECK_EVERY_S]

    def check(self, stations: list[str], now: float) -> list[Recorder]:
        """Stop or renew their recordings."""
        settings, news = self.settings, []
        for station in stations:
            if (run := self._runs.get(station)) is None:
                continue
            run.checked_at = now
            reached, is_live = self._stage.reached(station, now)
            if run.noise is None:
                run.noise = self._stage.level(station, run.onset - 5.5, run.onset - 0.5)
            if (
                run.noise
                and self._stage.level(station, reached - 1, reached) > _DECAYED * run.noise
            ):
                run.loud_until = max(run.loud_until, reached)
            if reached >= run.loud_until + settings.post_event_s:
                news.append(
                    self._stop(station, "coda-decayed", run.loud_until + settings.post_event_s)
                )
            elif reached >= run.onset + settings.max_length_s:
                news.append(self._stop(station, "max-length", run.onset + settings.max_length_s))
            elif not is_live:
                news.append(self._stop(station, "data-ended", reached))
            elif (run.message.expires_at or 0) - now < settings.lease_s * 2 / 3:
                run.message = revised(run.message, **self._lease(now, reached))
                news.append(run.message)
        return news

    def finish(self, now: float) -> list[Recorder]:
        return [self._stop(s, "shutdown", self._stage.reached(s, now)[0]) for s in list(self._runs)]
