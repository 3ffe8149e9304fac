"""Decide which events and which shaking raise alerts. No I/O and no clock."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from monitor.codes import matches
from monitor.config.outputs import AlertSettings
from monitor.earth.geodesy import Plane, distance_km, earth_centred
from monitor.earth.rays import MAX_DISTANCE_KM, Rays
from monitor.messages import Alert, Amplitude, Event, Message, Pick, Site, revised
from monitor.times import compact_time

# The changes that are worth an update. An issued alert also survives this much less magnitude,
# so that a value at the threshold does not issue and cancel by turns.
_MAGNITUDE_CHANGE = 0.3
_MOVE_KM = 10.0
_SHAKING_GROWTH = 2.0
_ONE_SHAKING_S = 60.0
_MOST_REMEMBERED = 2000


class AlertRules:
    def __init__(self, rules: Sequence[AlertSettings], rays: Rays) -> None:
        self.rules, self.rays = rules, rays
        self._alerts: dict[str, Alert] = {}
        self._events: dict[str, Event] = {}
        # For each rule and pick, the strongest shaking that met the rule; and each alert's picks.
        self._shaking: dict[tuple[str, str], Amplitude] = {}
        self._picks: dict[str, set[str]] = {}

    def remember(self, alerts: Iterable[Alert]) -> None:
        """Alerts from before a restart, which must not be issued again."""
        self._alerts |= {alert.id: alert for alert in alerts}

    def receive(self, message: Message) -> list[Alert]:
        news: list[Alert | None] = []
        if isinstance(message, Event):
            _keep(self._events, message.id, message)
            news = [self._on_event(rule, message) for rule in self.rules if rule.is_about_events]
        elif isinstance(message, Amplitude):
            for rule in self.rules:
                if _is_strong(rule, message):
                    news += self._on_shaking(rule, message)
        elif isinstance(message, Pick) and message.state == "retracted":
            news = self._on_retraction(message)
        alerts = [alert for alert in news if alert]
        for alert in alerts:
            _keep(self._alerts, alert.id, alert)
        return alerts

    def _on_event(self, rule: AlertSettings, event: Event) -> Alert | None:
        name = f"alert-{rule.name}-{event.id}"
        told = self._alerts.get(name)
        if told and told.state == "cancelled":
            return None
        objection = _objection(rule, event, lenient=told is not None)
        shaking = [s for a in event.arrivals if (s := self._shaking.get((rule.name, a.pick_id)))]
        if told is None and (objection or event.late or (rule.is_about_shaking and not shaking)):
            return None
        fields = event.model_dump(include=_EVENT_FIELDS, mode="python") | {
            "sites": [
                self._site(site.name, (site.latitude, site.longitude), event) for site in rule.site
            ],
            **(_shaking_fields(max(shaking, key=lambda s: s.value)) if shaking else {}),
        }
        if told is None:
            reason = "the event meets the rule"
            return Alert(
                id=name, state="issued", rule=rule.name, event_id=event.id, reason=reason, **fields
            )
        if objection:
            return revised(told, state="cancelled", reason=objection, **fields)
        change = _change(told, event)
        return revised(told, state="updated", reason=change, **fields) if change else None

    def _site(self, name: str, place: tuple[float, float], event: Event) -> Site:
        far = distance_km((event.latitude, event.longitude), place)
        arrival = None
        if far <= MAX_DISTANCE_KM:
            depth = max(event.depth_km, self.rays.model.top_km)
            arrival = event.time + float(self.rays.times("S", depth, np.array([far]))[0])
        return Site(name=name, distance_km=far, s_arrival=arrival)

    def _on_shaking(self, rule: AlertSettings, peak: Amplitude) -> list[Alert | None]:
        _keep(self._shaking, (rule.name, peak.pick_id), peak)
        if rule.is_about_events:
            events = [
                e
                for e in list(self._events.values())[-20:]
                if any(a.pick_id == peak.pick_id for a in e.arrivals)
            ]
            return [self._on_event(rule, event) for event in events]
        # One earthquake shakes many stations, and gives one alert.
        own = (a for a in reversed(self._alerts.values()) if a.rule == rule.name and not a.event_id)
        told = next(
            (a for a in own if a.state != "cancelled" and abs(peak.time - a.time) < _ONE_SHAKING_S),
            None,
        )
        fields = {"time": peak.time, "decided_at": peak.decided_at, **_shaking_fields(peak)}
        reason = f"{peak.kind.upper()} of {peak.value:.3g} {peak.unit} at {peak.station}"
        if told is None:
            if peak.late:
                return []
            name = f"alert-{rule.name}-{peak.station}-{compact_time(peak.time)}"
            _keep(self._picks, name, {peak.pick_id})
            return [
                Alert(
                    id=name, state="issued", rule=rule.name, event_id=None, reason=reason, **fields
                )
            ]
        self._picks.get(told.id, set()).add(peak.pick_id)
        before = told.pga_m_s2 if peak.kind == "pga" else told.pgv_m_s
        grown = before is not None and peak.value >= _SHAKING_GROWTH * before
        return [revised(told, state="updated", reason=reason, **fields)] if grown else []

    def _on_retraction(self, pick: Pick) -> list[Alert | None]:
        news: list[Alert | None] = []
        for name, picks in self._picks.items():
            if picks == {pick.id} and (told := self._alerts.get(name)):
                reason = f"its pick was retracted: {pick.reason}"
                news.append(
                    revised(told, state="cancelled", reason=reason, decided_at=pick.decided_at)
                )
            picks.discard(pick.id)
        return news


_EVENT_FIELDS = {
    *("time", "decided_at", "latitude", "longitude", "depth_km"),
    *("magnitude", "magnitude_is_lower_bound"),
}


def _keep(memory: dict[Any, Any], key: object, value: object) -> None:
    memory[key] = value
    if len(memory) > _MOST_REMEMBERED:
        del memory[next(iter(memory))]


def _is_strong(rule: AlertSettings, peak: Amplitude) -> bool:
    least = {"pga": rule.min_pga_m_s2, "pgv": rule.min_pgv_m_s}.get(peak.kind)
    return bool(
        least and peak.value >= least and any(matches(peak.stream, p) for p in rule.streams)
    )


def _shaking_fields(peak: Amplitude) -> dict[str, Any]:
    return {"station": peak.station, "pga_m_s2" if peak.kind == "pga" else "pgv_m_s": peak.value}


def _objection(rule: AlertSettings, event: Event, lenient: bool) -> str | None:
    """Why the event does not meet the rule. A final event gets no leniency."""
    if event.state == "retracted":
        return f"the event was retracted: {event.reason}"
    if lenient and event.state == "provisional":
        margin = _MAGNITUDE_CHANGE if not event.magnitude_is_lower_bound else math.inf
        if event.magnitude is None or event.magnitude >= (rule.min_magnitude or -9) - margin:
            return None
    if rule.min_magnitude is not None and (
        event.magnitude is None or event.magnitude < rule.min_magnitude
    ):
        return f"the magnitude is {event.magnitude}, under {rule.min_magnitude:g}"
    if event.station_count < (rule.min_stations or 0):
        return f"only {event.station_count} stations locate it"
    if rule.methods and event.method not in rule.methods:
        return f"its method is {event.method}"
    place = event.latitude, event.longitude
    far = _outside_km(place, rule.region) if rule.region else 0.0
    if rule.latitude is not None and rule.longitude is not None:
        far = distance_km((rule.latitude, rule.longitude), place)
    return f"it is {far:.0f} km away" if far > (rule.max_distance_km or 0) else None


def _change(told: Alert, event: Event) -> str | None:
    if event.magnitude is not None and (
        told.magnitude is None or abs(event.magnitude - told.magnitude) >= _MAGNITUDE_CHANGE - 1e-9
    ):
        return f"the magnitude is now {event.magnitude:.1f}"
    if event.magnitude_is_lower_bound and not told.magnitude_is_lower_bound:
        return "the near stations clipped, so the magnitude is a lower bound"
    moved = distance_km(
        (told.latitude or 0, told.longitude or 0), (event.latitude, event.longitude)
    )
    return f"the epicentre moved by {moved:.0f} km" if moved >= _MOVE_KM else None


def _outside_km(place: tuple[float, float], corners: Sequence[tuple[float, float]]) -> float:
    """The distance to a region, and 0 inside it."""
    # On a map around the place itself, the far side of the earth would wrap into a ring round it.
    plane = Plane(*corners[0])
    point = plane.project(earth_centred(*place))
    starts = plane.project(np.array([earth_centred(*corner) for corner in corners])) - point
    ends = np.roll(starts, -1, axis=0)
    crosses = starts[:, 0] * ends[:, 1] - starts[:, 1] * ends[:, 0]
    if abs(np.arctan2(crosses, (starts * ends).sum(axis=1)).sum()) > math.pi:
        return 0.0
    sides = ends - starts
    along = np.clip(-(starts * sides).sum(axis=1) / np.maximum((sides**2).sum(axis=1), 1e-12), 0, 1)
    return float(np.hypot(*(starts + along[:, None] * sides).T).min())
