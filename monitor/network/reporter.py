"""Takes the hypotheses, decides when each is revised or ends, and gives the event messages."""

import hashlib
import math
from functools import partial
from typing import Any

from monitor.config.processing import MagnitudeSettings
from monitor.core.codes import station_of
from monitor.core.times import compact_time
from monitor.earth.geodesy import distance_km
from monitor.earth.places import NamePlace
from monitor.errors import OnsetdError
from monitor.messages import Event
from monitor.network.association.associator import Associator
from monitor.network.association.hypothesis import EventHypothesis
from monitor.network.association.parameters import MAX_REVISED_STATIONS
from monitor.network.footprint import footprint
from monitor.network.lifecycle import EventRegistry, EventState
from monitor.network.location.locator import Locator
from monitor.network.location.solution import Location
from monitor.network.magnitude.estimate import Magnitude
from monitor.network.sizing import measure
from monitor.network.stations import ObservedOnset, Stations, count_sites

# Often enough for a person or a warning, and seldom enough for a subscriber to keep up.
_REVISION_INTERVAL_S = 1.0
# A revision costs in proportion to its arrivals, so a larger event is revised less often.
_REVISED_ARRIVALS_PER_S, _MOST_REVISED_ARRIVALS = 200, 2 * MAX_REVISED_STATIONS
# With fewer arrivals each new one can move the event far, so it is fitted and published at once.
_WELL_CONSTRAINED_ARRIVALS = 12
# A smaller change of magnitude is within the scatter of the stations, and not worth a revision.
_MIN_MAGNITUDE_CHANGE = 0.1
# Up to this many arrivals, a gain of this much in the corroborated magnitude goes out at once.
_EARLY_ARRIVALS, _URGENT_MAGNITUDE_GAIN = 20, 0.3
# One message starts at most two hypotheses: one by a search, and one from a single station.
_MAX_NEW_HYPOTHESES = 2

# An event whose stations' data has stopped ends this much later. That outlasts a reconnection.
_STALLED_S = 30.0

# After a restart a hypothesis is an archived event if they share two onsets, each to this much,
_SAME_ONSET_S, _MIN_SHARED_ONSETS = 0.5, 2
# while even a poor first solution has its origin within this of the last one;
_MAX_ORIGIN_SHIFT_S = 60.0
# or if their origins agree to this, as two solutions from different stations do.
_SAME_ORIGIN_S, _SAME_EPICENTRE_KM = 2.0, 30.0

# Of the station's hash in an id: enough to tell apart events that begin in the same 0.01 s.
_ID_HASH_DIGITS = 4


def event_id(first: ObservedOnset) -> str:
    """From the earliest onset, so the same picks give the same id."""
    digest = hashlib.sha256(first.station.code.encode()).hexdigest()[:_ID_HASH_DIGITS]
    return f"{compact_time(first.time)[:-1].replace('.', '')}-{digest}"


class EventReporter:
    """Locates and sizes the associator's hypotheses, and has the registry publish them.

    With `finals_only` it makes no provisional revisions.
    """

    def __init__(
        self,
        associator: Associator,
        locator: Locator,
        registry: EventRegistry,
        stations: Stations,
        settings: MagnitudeSettings,
        finals_only: bool,
        name_place: NamePlace,
    ) -> None:
        self._name_place = name_place
        self._associator, self._locator, self._registry = associator, locator, registry
        self._stations, self._settings, self._finals_only = stations, settings, finals_only

    def configure(self, settings: MagnitudeSettings) -> None:
        self._settings = settings

    def first_solutions(self) -> list[Event]:
        """Of the hypotheses that the last message has started."""
        registry, events = self._registry, []
        for hypothesis in () if self._finals_only else self._associator.newest(_MAX_NEW_HYPOTHESES):
            key = hypothesis.id
            is_tentative = registry.state(key) is EventState.TENTATIVE
            if is_tentative and registry.has_changed(key) and not hypothesis.pending_changes:
                registry.resume(key, partial(_is_same_event, hypothesis))
                if registry.is_open(key):
                    events += self._revise(hypothesis, is_ending=False)
        return events

    def corroborations(self, onset: ObservedOnset) -> list[Event]:
        """An alert may be waiting for the first peaks of this pick, so they are weighed at once."""
        key = onset.assigned_to
        if key is None or self._finals_only or not self._registry.is_open(key):
            return []
        hypothesis = self._associator.hypothesis(key)
        if not self._registry.published(key) or hypothesis.arrival_count > _EARLY_ARRIVALS:
            return []
        return self._revise(hypothesis, is_ending=False, only_if_corroborated=True)

    def revisions(self, end_all: bool = False) -> list[Event]:
        """All that are due now, with the retractions last."""
        registry, associator, events = self._registry, self._associator, []
        for key in registry.open_ids():
            hypothesis = associator.hypothesis(key)
            if registry.state(key) is EventState.TENTATIVE:
                registry.resume(key, partial(_is_same_event, hypothesis))
            if registry.is_open(key):  # An earlier one's fit may have merged it away.
                events += self._review(hypothesis, end_all or self._has_passed(hypothesis))
        retractions, forgotten = registry.collect(lambda key: associator.hypothesis(key).data_time)
        associator.forget(forgotten)
        return events + retractions

    def _has_passed(self, hypothesis: EventHypothesis) -> bool:
        """Whether S has crossed the stations that saw it, or their data has stopped."""
        origin, end = hypothesis.origin_time, hypothesis.end_time
        has_stalled = self._registry.since_new_arrivals_s(hypothesis.id) > end - origin + _STALLED_S
        return has_stalled or hypothesis.data_time > end

    def _review(self, hypothesis: EventHypothesis, is_ending: bool) -> list[Event]:
        registry, key = self._registry, hypothesis.id
        arrivals = min(hypothesis.arrival_count, _MOST_REVISED_ARRIVALS)
        interval_s = max(_REVISION_INTERVAL_S, arrivals / _REVISED_ARRIVALS_PER_S)
        is_due = is_ending or registry.since_review_s(key) >= interval_s
        # A fit takes all the stations, so that of a vast event waits for many changes.
        has_changes = hypothesis.needs_fit if hypothesis.is_vast else hypothesis.pending_changes
        if is_ending or (has_changes and (is_due or _is_tenuous(hypothesis))):
            self._associator.refit(hypothesis)
        if not registry.is_open(key) or (self._finals_only and not is_ending):
            return []
        if is_due or (registry.has_changed(key) and _is_tenuous(hypothesis)):
            return self._revise(hypothesis, is_ending)
        return []

    def _revise(
        self, hypothesis: EventHypothesis, is_ending: bool, only_if_corroborated: bool = False
    ) -> list[Event]:
        """Its next revision, unless it is in doubt or nothing has changed."""
        registry, associator, key = self._registry, self._associator, hypothesis.id
        # A restart goes over old data, from which it would say less than it has said.
        if not is_ending and registry.is_catching_up(key, hypothesis.data_time):
            return []
        last, others = registry.published(key), associator.overlapping(hypothesis)
        measured = measure(hypothesis, others, self._stations, self._settings, is_ending)
        magnitude, size, measured_at, objection, why_withheld = measured
        doubt = associator.weigh(hypothesis, size)
        if not registry.is_open(key):
            return []
        # It may only be misplaced, so a doubt is not its end until its waves have passed.
        if doubt or (objection and (is_ending or last is None)):
            if not is_ending:
                registry.note_doubt(key)
            elif last or objection:
                registry.withdraw(key, doubt or objection or "")
            else:
                registry.end_unpublished(key)
            return []
        if only_if_corroborated and not (last and _is_better_corroborated(magnitude, last)):
            return []
        if last and not (is_ending or registry.has_changed(key) or _differs(magnitude, last)):
            registry.note_review(key)
            return []
        shaken = footprint(hypothesis, others, self._stations, is_ending)
        decided_at = max(
            measured_at,
            shaken.decided_at,
            hypothesis.decided_at,
            last.decided_at if last else 0,
            hypothesis.data_time if is_ending else 0,
        )
        fields = self._origin_fields(hypothesis, is_ending)
        fields["place"] = self._name_place(fields["latitude"], fields["longitude"])
        fields |= magnitude.fields() if magnitude else {}
        fields["reason"] = objection or why_withheld or fields["reason"]
        event = registry.publish(
            key,
            lambda: event_id(hypothesis.first_onset),
            fields | shaken.fields() | {"decided_at": decided_at},
            is_final=is_ending,
        )
        if is_ending:
            self._associator.learn_from(hypothesis, event)
        return [event]

    def _origin_fields(self, hypothesis: EventHypothesis, is_ending: bool) -> dict[str, Any]:
        solution, is_partial = hypothesis.solution, hypothesis.is_vast and not is_ending
        arrivals = list(hypothesis.nearest.arrivals) if is_partial else solution.arrivals
        try:
            location = self._locator.locate(arrivals, None, solution, hypothesis.depth)
        except OnsetdError:
            location = Location(solution, "single-station")
        fields = self._locator.describe(location, hypothesis.depth_phases)
        if is_partial:
            fields["omitted_arrivals"] = hypothesis.arrival_count - len(arrivals)
            fields["station_count"] = count_sites(hypothesis.stations)
        return fields


def _is_tenuous(hypothesis: EventHypothesis) -> bool:
    return hypothesis.arrival_count < _WELL_CONSTRAINED_ARRIVALS


def _differs(magnitude: Magnitude | None, last: Event) -> bool:
    if magnitude is None:
        return last.magnitude is not None
    return (
        magnitude.type != last.magnitude_type
        or magnitude.is_lower_bound != last.magnitude_is_lower_bound
        or _has_moved(magnitude.value, last.magnitude)
        or _has_moved(magnitude.corroborated, last.corroborated_magnitude)
    )


def _is_better_corroborated(magnitude: Magnitude | None, last: Event) -> bool:
    if magnitude is None or magnitude.corroborated is None:
        return False
    before = -math.inf if last.corroborated_magnitude is None else last.corroborated_magnitude
    return magnitude.corroborated >= before + _URGENT_MAGNITUDE_GAIN


def _has_moved(value: float | None, last: float | None) -> bool:
    if value is None or last is None:
        return value != last
    return abs(value - last) >= _MIN_MAGNITUDE_CHANGE


def _is_same_event(hypothesis: EventHypothesis, event: Event) -> bool:
    shift_s = abs(event.time - hypothesis.origin_time)
    if not shift_s < _MAX_ORIGIN_SHIFT_S:
        return False
    times = {onset.station.code: onset.time for onset in reversed(hypothesis.onsets)}
    shared = sum(
        abs(times.get(station_of(arrival.stream), 0) - arrival.time) < _SAME_ONSET_S
        for arrival in event.arrivals
    )
    shift_km = distance_km((event.latitude, event.longitude), hypothesis.solution.place)
    is_same_origin = shift_km < _SAME_EPICENTRE_KM and shift_s < _SAME_ORIGIN_S
    return shared >= min(_MIN_SHARED_ONSETS, len(times)) or is_same_origin
