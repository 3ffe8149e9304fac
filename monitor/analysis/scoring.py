"""Scoring of onsetd's triggers, picks and events against a reference bulletin."""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean, median
from typing import TypeVar

from monitor.earth.geodesy import distance_km
from monitor.formats.bulletin.contents import Bulletin, Origin
from monitor.messages import Event, Message, Phase, Pick, Trigger
from monitor.sources.files import Segment

Figures = dict[str, float | None]

DEADLINE_S = 0.32
_ANALYST_SCATTER_S = 0.1
_WARM_UP_S = 5.0
_SAME_PICK_S = 0.5
_SAME_EVENT_S, _SAME_EVENT_KM = 2.0, 15.0
_CLOSE_S: dict[Phase, float] = {"P": 0.1, "S": 0.2}
_M = TypeVar("_M", Pick, Event)


def score(messages: Sequence[Message], bulletin: Bulletin) -> Figures:
    """Return the figures of agreement between `messages` and `bulletin`, by name.

    A share is a fraction of the bulletin's readings, or of those that match one of our picks. A
    share or a median is None if there is nothing to compute it from.
    """
    figures = _score_picks(messages, bulletin) if bulletin.readings else {}
    figures |= (
        _score_events(_latest_valid(messages, Event), bulletin.origins) if bulletin.origins else {}
    )
    return {name: value and round(value, 3) for name, value in figures.items()}


def keep_recorded(bulletin: Bulletin, segments: Sequence[Segment]) -> None:
    """Remove from `bulletin` the readings and origins that the waveforms do not cover."""
    spans = defaultdict(list)
    for segment in segments:
        spans[segment.stream.split(".")[1]].append((segment.start + _WARM_UP_S, segment.end))

    def is_within(time: float, own: Iterable[tuple[float, float]]) -> bool:
        return any(start < time < end for start, end in own)

    every = {span for own in spans.values() for span in own}
    bulletin.readings = [
        r for r in bulletin.readings if is_within(r.pick.time, spans[_name(r.pick)])
    ]
    bulletin.origins = [origin for origin in bulletin.origins if is_within(origin.time + 2, every)]


def drop_repeats(bulletin: Bulletin) -> int:
    """Remove repeated readings of one onset from `bulletin`, and return how many were removed.

    For example, an analyst may read S on both horizontals.
    """
    kept, last = [], dict[tuple[str, str], float]()
    for reading in sorted(bulletin.readings, key=lambda reading: reading.pick.time):
        key = reading.pick.station, reading.phase
        if reading.pick.time - last.get(key, -math.inf) > _ANALYST_SCATTER_S:
            kept.append(reading)
            last[key] = reading.pick.time
    dropped, bulletin.readings = len(bulletin.readings) - len(kept), kept
    return dropped


def _latest_valid(messages: Iterable[Message], kind: type[_M]) -> list[_M]:
    ordered = sorted((m for m in messages if isinstance(m, kind)), key=lambda m: m.revision)
    return [m for m in {m.id: m for m in ordered}.values() if m.state != "retracted"]


def _share(flags: Sequence[bool]) -> float | None:
    return fmean(flags) if flags else None


def _median(values: Sequence[float]) -> float | None:
    return median(values) if values else None


def _name(message: Pick | Trigger) -> str:
    return message.stream.split(".")[1]  # Bulletins often leave out the network.


def _score_picks(messages: Sequence[Message], bulletin: Bulletin) -> Figures:
    decisions, picks = defaultdict(list), defaultdict(list)
    triggers = [m for m in messages if isinstance(m, Trigger) and m.state == "triggered"]
    for trigger in sorted(triggers, key=lambda trigger: trigger.decided_at):
        decisions[_name(trigger)].append(trigger.decided_at)
    for pick in _latest_valid(messages, Pick):
        picks[_name(pick), pick.phase].append(pick)
    figures: Figures = {"triggers": len(triggers), "picks": sum(map(len, picks.values()))}
    matched: list[tuple[Pick, Pick]] = []
    for phase, close_s in _CLOSE_S.items():
        labels = [reading.pick for reading in bulletin.readings if reading.phase == phase]
        pairs = [
            (label, nearest)
            for label in labels
            if (nearest := _nearest(picks[_name(label), phase], label.time))
        ]
        errors = [abs(pick.time - label.time) for label, pick in pairs]
        matched += pairs
        key = phase.lower()
        figures[f"{key}_readings"] = len(labels)
        if phase == "P":
            delays = [_delay(decisions[_name(label)], label.time) for label in labels]
            figures["triggered_within_0.32s"] = _share([d <= DEADLINE_S + 1e-3 for d in delays])
            figures["median_trigger_delay_s"] = _median([delay for delay in delays if delay <= 1])
        close = sum(error <= close_s + 1e-3 for error in errors)
        figures[f"{key}_within_{close_s}s"] = close / len(labels) if labels else None
        figures[f"{key}_within_its_uncertainty"] = _share(
            [error <= pick.uncertainty_s for error, (_, pick) in zip(errors, pairs, strict=True)]
        )
    signs = [(label.polarity, pick.polarity) for label, pick in matched if label.polarity]
    return figures | {
        "picks_without_reading": (figures["picks"] or 0) - len({pick.id for _, pick in matched}),
        "polarity_given": _share([ours is not None for _, ours in signs]),
        "polarity_right": _share([ours == theirs for theirs, ours in signs if ours]),
    }


def _nearest(picks: list[Pick], time: float) -> Pick | None:
    near = [pick for pick in picks if abs(pick.time - time) <= _SAME_PICK_S]
    return min(near, key=lambda pick: abs(pick.time - time), default=None)


def _delay(decisions: list[float], onset: float) -> float:
    index = bisect_left(decisions, onset - _ANALYST_SCATTER_S)
    return decisions[index] - onset if index < len(decisions) else math.inf


def _score_events(events: list[Event], origins: list[Origin]) -> Figures:
    options = sorted(
        (time_error + distance / 6, distance, number, event.id)
        for number, origin in enumerate(origins)
        for event in events
        if (time_error := abs(event.time - origin.time)) <= _SAME_EVENT_S
        and (distance := distance_km(origin[1:3], (event.latitude, event.longitude)))
        <= _SAME_EVENT_KM
    )
    free, pairs = {event.id: event for event in events}, dict[int, tuple[Event, float]]()
    for _, distance, number, name in options:
        if number not in pairs and name in free:
            pairs[number] = free.pop(name), distance

    def error(field: str) -> float | None:
        values = ((getattr(origins[n], field), getattr(e, field)) for n, (e, _) in pairs.items())
        return _median([abs(a - b) for a, b in values if a is not None and b is not None])

    return {
        "bulletin_events": len(origins),
        "events_found": len(pairs),
        "events_not_in_bulletin": len(free),
        "median_epicentre_error_km": _median([distance for _, distance in pairs.values()]),
        "median_depth_error_km": error("depth_km"),
        "median_magnitude_error": error("magnitude"),
    }
