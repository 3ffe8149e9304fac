"""Takes events, shaking, amplitudes and retracted picks, and gives the alerts of the rules."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from monitor.config.alerts import AlertSettings
from monitor.core.spans import DAY_S
from monitor.core.times import compact_time
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import LEAST
from monitor.earth.places import NamePlace, no_name
from monitor.earth.rays import Rays
from monitor.messages import Alert, Amplitude, Event, Message, Pick, Progress, Shaking, revised
from monitor.policy.alerts import conditions
from monitor.policy.alerts.conditions import Peak
from monitor.policy.alerts.forecast import Forecast, Forecaster
from monitor.policy.alerts.measured import (
    SAME_SHAKING_S,
    Footprint,
    MeasuredShaking,
    current,
    footprint_of,
)

_SHAKING_GROWTH_FACTOR = 2.0
# Shaking that no event explains is news only this far above what a standing alert has said.
_NEWS_INTENSITY = 1.0
# A provisional magnitude or place wanders while stations join and the scale changes, for seconds.
_LONGEST_DIP_S = 10.0
# A new peak can belong only to one of the newest events, and to one of the newest alerts.
_RECENT_EVENTS, _RECENT_ALERTS = 20, 200
# Bounds each table below, at far more than are ever open at once.
_MAX_REMEMBERED = 2000
_EVENT_FIELDS = {
    *("time", "decided_at", "latitude", "longitude", "depth_km", "place"),
    *("magnitude", "magnitude_is_lower_bound"),
}
# Anything older is playback or a very long outage, and no longer news.
_OLDEST_NEWS_S = DAY_S


class AlertRules:
    """Issues, updates and cancels one alert for each of `rules` and each earthquake.

    `rays` gives the S arrival at a rule's sites, and `inventory` places the stations whose shaking
    raises the intensity there. Messages of other types are ignored.

    An alert is `late` in all its revisions if its data was late, or if it is issued over
    `late_after_s` after the shaking. Each revision is made afresh, and keeps no field of the last.
    """

    def __init__(
        self,
        rules: Sequence[AlertSettings],
        rays: Rays,
        inventory: Inventory | None = None,
        name_place: NamePlace = no_name,
        late_after_s: float = math.inf,
    ) -> None:
        self._rays, self._name_place = rays, name_place
        self._measured = MeasuredShaking(inventory or Inventory())
        self._alerts: dict[str, Alert] = {}
        self._events: dict[str, Event] = {}
        # By rule and event, the id of its latest alert. Shaking may have issued and named that.
        self._latest: dict[tuple[str, str], str] = {}
        # For each rule and source, the strongest peak that met the rule; and each alert's sources.
        self._shaking: dict[tuple[str, str], Peak] = {}
        self._sources: dict[str, set[str]] = {}
        self._outside_since: dict[str, float] = {}
        self._now = -math.inf
        self.configure(rules, None, late_after_s)

    def configure(
        self, rules: Sequence[AlertSettings], inventory: Inventory | None, late_after_s: float
    ) -> None:
        self._rules, self._late_after_s = rules, late_after_s
        self._forecasting = [rule for rule in rules if rule.forecasts]
        self._forecasters = {r.name: Forecaster(r, self._measured, self._rays) for r in rules}
        if inventory:
            self._measured.configure(inventory)

    def restore(self, alerts: Iterable[Alert]) -> None:
        """Alerts from before a restart, which must not be issued again."""
        for alert in alerts:
            self._note(alert)

    def receive(self, message: Message, now: float = -math.inf) -> list[Alert]:
        self._now, results = now, list[Alert | None]()
        if isinstance(message, Event):
            # An earthquake that was learned of late stays so when its data catches up.
            if (known := self._events.get(message.id)) and known.late:
                message = message.model_copy(update={"late": True})
            _remember(self._events, message.id, message)
            if self._forecasting:
                self._measured.note_event(message, self._is_alerted(message.id))
            results = [self._on_event(r, message) for r in self._rules if r.is_about_events]
        elif isinstance(message, Peak):
            if isinstance(message, Shaking) and self._forecasting:
                results = self._on_shaking(message)
            for rule in self._rules:
                if conditions.exceeds_threshold(rule, message):
                    results += self._on_peak(rule, message)
        elif isinstance(message, Pick) and message.state == "retracted":
            results = self._on_retraction(message)
        elif isinstance(message, Progress) and self._forecasting:
            self._measured.note_progress(message)
        return [alert for alert in results if alert]

    def _note(self, alert: Alert) -> Alert:
        self._alerts.pop(alert.id, None)
        _remember(self._alerts, alert.id, alert)
        if alert.event_id:
            _remember(self._latest, (alert.rule, alert.event_id), alert.id)
        return alert

    def _issue(
        self, rule: AlertSettings, name: str, reason: str, shaken_at: float, **fields: Any
    ) -> Alert | None:
        """A cancelled alert stays so. The next one of that name is numbered."""
        if (age_s := self._now - shaken_at) > max(_OLDEST_NEWS_S, self._late_after_s):
            return None
        fields["late"] |= age_s > self._late_after_s
        unused, number = name, 1
        while unused in self._alerts:
            number += 1
            unused = f"{name}.{number}"
        return self._note(Alert(id=unused, state="issued", rule=rule.name, reason=reason, **fields))

    def _revise(self, last: Alert, state: str, reason: str, **fields: Any) -> Alert:
        fields |= {"id": last.id, "revision": last.revision + 1, "rule": last.rule}
        fields |= {"state": state, "reason": reason, "test": last.test, "drill": last.drill}
        fields["decided_at"] = max(fields["decided_at"], last.decided_at)
        fields["late"] |= last.late
        return self._note(Alert(**fields))

    def _standing(self, rule: AlertSettings, event_id: str) -> Alert | None:
        alert = self._alerts.get(self._latest.get((rule.name, event_id), ""))
        is_standing = alert and alert.state != "cancelled" and alert.event_id == event_id
        return alert if is_standing else None

    def _is_alerted(self, event_id: str) -> bool:
        return any(self._standing(rule, event_id) for rule in self._forecasting)

    def _standing_near(self, rule: AlertSettings, time: float) -> list[Alert]:
        """The last revised first."""
        return [
            alert
            for alert in islice(reversed(self._alerts.values()), _RECENT_ALERTS)
            if alert.rule == rule.name
            and alert.state != "cancelled"
            and abs(time - (alert.decided_at if alert.event_id else alert.time)) < SAME_SHAKING_S
        ]

    def _strongest_near(self, rule: AlertSettings, time: float) -> Alert | None:
        """One that has no event comes before any other, since unexplained shaking updates it."""
        standing = self._standing_near(rule, time)
        return max(standing, key=lambda a: (not a.event_id, a.intensity or LEAST), default=None)

    def _on_event(
        self, rule: AlertSettings, event: Event, peak: Peak | None = None
    ) -> Alert | None:
        """`peak` is the cause, unless a revision of the event is."""
        last, forecaster = self._standing(rule, event.id), self._forecasters[rule.name]
        footprint = self._measured.of(event.id) if rule.forecasts else {}
        rejection_reason = conditions.rejection_reason(rule, event, is_issued=last is not None)
        if rule.min_intensity and not rejection_reason:
            is_strict = rule.corroborated and event.state == "provisional" and last is None
            magnitude = event.corroborated_magnitude if is_strict else event.magnitude
            intensity = forecaster.intensity(event, magnitude, footprint)
            rejection_reason = conditions.intensity_shortfall(rule, intensity, last is not None)
        if last and self._is_passing(last.id, event, is_rejected=rejection_reason is not None):
            rejection_reason = None
        shaking = self._peaks_of(rule, event) if rule.is_about_shaking else []
        if last is None and (rejection_reason or (rule.is_about_shaking and not shaking)):
            return None
        forecast = forecaster.of_event(event, footprint)
        fields = event.model_dump(include=_EVENT_FIELDS, mode="python") | {"event_id": event.id}
        fields |= _forecast_fields(rule, forecast, event.decided_at)
        fields["late"] = event.late or bool(peak and peak.late)
        fields |= _peak_fields(max(shaking, key=lambda peak: peak.value)) if shaking else {}
        if last is None:
            if ahead := self._issued_ahead_of(rule, event):
                return self._revise(ahead, "updated", "its earthquake is now located", **fields)
            name = f"alert-{rule.name}-{event.id}"
            shaken_at = max(conditions.shaken_at(rule, event, forecast), (peak or event).time)
            return self._issue(rule, name, "the event meets the rule", shaken_at, **fields)
        if rejection_reason:
            outlasting = self._outlasting(rule, last, event) if event.state == "retracted" else None
            return outlasting or self._revise(last, "cancelled", rejection_reason, **fields)
        change = conditions.source_change(last, event)
        change = change or (conditions.intensity_change(last, forecast) if rule.forecasts else None)
        return self._revise(last, "updated", change, **fields) if change else None

    def _issued_ahead_of(self, rule: AlertSettings, event: Event) -> Alert | None:
        """The alert that the event's shaking raised before there was an event to explain it."""
        for alert in self._standing_near(rule, event.decided_at):
            station = None if alert.event_id else alert.station
            if station and self._measured.is_passing(event, station, alert.time):
                return alert
        return None

    def _outlasting(self, rule: AlertSettings, last: Alert, event: Event) -> Alert | None:
        """What was measured stands when its event is retracted, unless another alert says it."""
        if not rule.is_only_about_intensity or len(self._standing_near(rule, event.decided_at)) > 1:
            return None
        forecast = self._of_shaking(rule, self._measured.unexplained, event.decided_at)
        if conditions.intensity_shortfall(rule, forecast.intensity, is_issued=True):
            return None
        fields = self._measured_fields(rule, forecast, event)
        return self._revise(last, "updated", "its event was retracted, but it shook", **fields)

    def _is_passing(self, name: str, event: Event, is_rejected: bool) -> bool:
        """Whether a provisional event has been outside the rule too briefly to cancel its alert."""
        if not is_rejected or event.state != "provisional":
            self._outside_since.pop(name, None)
            return False
        if name not in self._outside_since:
            _remember(self._outside_since, name, event.decided_at)
        return event.decided_at - self._outside_since[name] < _LONGEST_DIP_S

    def _on_shaking(self, peak: Shaking) -> list[Alert | None]:
        """For the rules that go by intensity, or that have sites at which to raise it."""
        measured, results = self._measured, []
        event = measured.note_shaking(peak, self._is_alerted)
        footprint = measured.of(event.id) if event else measured.unexplained
        for rule in self._forecasting:
            if not (rule.is_about_events if event else rule.is_only_about_intensity):
                continue
            last = (
                self._standing(rule, event.id) if event else self._strongest_near(rule, peak.time)
            )
            floors = conditions.intensity_floors(rule, last)
            if self._forecasters[rule.name].is_moved_by(peak.station, peak.time, footprint, floors):
                results.append(
                    self._on_event(rule, event, peak)
                    if event
                    else self._on_unexplained(rule, peak, last)
                )
        return results

    def _on_unexplained(
        self, rule: AlertSettings, peak: Shaking, last: Alert | None
    ) -> Alert | None:
        forecast = self._of_shaking(rule, self._measured.unexplained, peak.time)
        if not (reading := forecast.raised_by) or forecast.intensity is None:
            return None
        fields = self._measured_fields(rule, forecast, peak)
        if last and not last.event_id:
            has_grown = forecast.intensity >= (last.intensity or LEAST)
            change = conditions.intensity_change(last, forecast) if has_grown else None
            return self._revise(last, "updated", change, **fields) if change else None
        said = (last.intensity or LEAST) if last else -math.inf
        is_weak = conditions.intensity_shortfall(rule, forecast.intensity, is_issued=False)
        if is_weak or forecast.intensity < said + _NEWS_INTENSITY:
            return None
        reason = f"intensity {reading.intensity:.1f} at {reading.station}"
        name = _name(rule, reading.station, reading.time)
        return self._issue(rule, name, reason, reading.time, **fields)

    def _of_shaking(
        self, rule: AlertSettings, footprint: Footprint, time: float, centre: str | None = None
    ) -> Forecast:
        readings = {reading.station: reading for reading in current(footprint.values(), time)}
        position = self._measured.position(centre, time) if centre else None
        return self._forecasters[rule.name].of_shaking(readings, position)

    def _measured_fields(
        self, rule: AlertSettings, forecast: Forecast, cause: Event | Peak
    ) -> dict[str, Any]:
        reading = forecast.raised_by
        assert reading is not None
        place = self._place_of(reading.station, reading.time)
        fields = {"time": reading.time, "place": place, "late": cause.late}
        return fields | _forecast_fields(rule, forecast, cause.decided_at)

    def _place_of(self, station: str, time: float) -> str | None:
        position = self._measured.position(station, time)
        return self._name_place(*position) if position else None

    def _peaks_of(self, rule: AlertSettings, event: Event) -> list[Peak]:
        own = [peak for (name, _), peak in self._shaking.items() if name == rule.name]
        return self._belonging(own, event)

    def _belonging(self, peaks: list[Peak], event: Event) -> list[Peak]:
        """Where it does not list all its arrivals, any that came while its waves were passing."""
        if event.omitted_arrivals:
            return [p for p in peaks if self._measured.is_passing(event, p.station, p.time)]
        return conditions.belonging(peaks, event)

    def _on_peak(self, rule: AlertSettings, peak: Peak) -> list[Alert | None]:
        """It has reached the rule's own PGA or PGV."""
        _remember(self._shaking, (rule.name, _source(peak)), peak)
        if rule.is_about_events:
            events = list(self._events.values())[-_RECENT_EVENTS:]
            return [self._on_event(rule, e, peak) for e in events if self._belonging([peak], e)]
        # One earthquake shakes many stations, and gives one alert.
        last = next((a for a in self._standing_near(rule, peak.time) if not a.event_id), None)
        if last:
            self._sources.get(last.id, set()).add(_source(peak))
            before = last.pga_m_s2 if peak.kind == "pga" else last.pgv_m_s
            if before is None or peak.value < _SHAKING_GROWTH_FACTOR * before:
                return []
        forecast = self._of_shaking(rule, footprint_of(peak), peak.time, peak.station)
        fields = _forecast_fields(rule, forecast, peak.decided_at)
        fields |= {"time": peak.time, "place": self._place_of(peak.station, peak.time)}
        fields |= _peak_fields(peak) | {"late": peak.late}
        reason = f"{peak.kind.upper()} of {peak.value:.3g} {peak.unit} at {peak.station}"
        if last:
            return [self._revise(last, "updated", reason, **fields)]
        alert = self._issue(rule, _name(rule, peak.station, peak.time), reason, peak.time, **fields)
        if alert:
            _remember(self._sources, alert.id, {_source(peak)})
        return [alert]

    def _on_retraction(self, pick: Pick) -> list[Alert | None]:
        results: list[Alert | None] = []
        for name, sources in self._sources.items():
            if sources == {pick.id} and (last := self._alerts.get(name)):
                reason = f"its pick was retracted: {pick.reason}"
                fields = {"state": "cancelled", "reason": reason}
                decided_at = max(pick.decided_at, last.decided_at)
                results.append(self._note(revised(last, decided_at=decided_at, **fields)))
            sources.discard(pick.id)
        return results


def _remember(memory: dict[Any, Any], key: object, value: object) -> None:
    memory[key] = value
    if len(memory) > _MAX_REMEMBERED:
        del memory[next(iter(memory))]


def _name(rule: AlertSettings, station: str, time: float) -> str:
    return f"alert-{rule.name}-{station}-{compact_time(time)}"


def _source(peak: Peak) -> str:
    """An amplitude stands or falls with its pick. Shaking stands by itself."""
    return peak.pick_id if isinstance(peak, Amplitude) else peak.id


def _peak_fields(peak: Peak) -> dict[str, Any]:
    return {"station": peak.station, "pga_m_s2" if peak.kind == "pga" else "pgv_m_s": peak.value}


def _forecast_fields(rule: AlertSettings, forecast: Forecast, decided_at: float) -> dict[str, Any]:
    """A rule on PGA or PGV names the station that met it, and no other."""
    fields = {"sites": forecast.sites, "intensity": forecast.intensity}
    if (reading := forecast.raised_by) and not rule.is_about_shaking:
        fields |= {name: getattr(reading, name) for name in ("station", "pga_m_s2", "pgv_m_s")}
    return fields | {"decided_at": max(decided_at, forecast.decided_at)}
