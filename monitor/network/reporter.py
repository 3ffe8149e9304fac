"""The revisions of events: when each hypothesis is published, revised or ended, and with what."""

import hashlib
import math
from functools import partial
from typing import Any

from monitor.core.codes import station_of
from monitor.core.times import compact_time
from monitor.earth.geodesy import earth_centred
from monitor.earth.places import NamePlace
from monitor.messages import Event
from monitor.network.association.associator import UNSUPPORTED, Associator
from monitor.network.association.hypothesis import EventHypothesis
from monitor.network.association.merging import SAME_KM, SAME_S
from monitor.network.lifecycle import EventRegistry, EventState
from monitor.network.location.kernels import EPICENTRE
from monitor.network.location.locator import Locator
from monitor.network.location.origin import origin_fields
from monitor.network.magnitude.estimate import Magnitude
from monitor.network.model.size import CONFIDENCE
from monitor.network.sizing import Sizer
from monitor.network.stations import ObservedOnset, count_groups

_DOUBTS = {
    "noise": UNSUPPORTED,
    "distant": "it is a distant earthquake",
    "later-phase": "it is a later phase of another earthquake",
    "fault": "its onsets are those of a fault that is common to the stations",
}

# A first revision needs these odds. It then stands for as long as it is the likeliest explanation.
_LEAST_LOG_ODDS = math.log(CONFIDENCE / (1 - CONFIDENCE))
# No feature of its amplitudes can overturn these.
_SURE_LOG_ODDS = 12.0
# Often enough for a person or a warning, and seldom enough for a subscriber to keep up. An event
# with more arrivals than a revision has stations is revised half as often.
_REVISION_INTERVAL_S = 1.0
# With fewer arrivals each new one can move the event far, so it is fitted and published at once.
_WELL_CONSTRAINED_ARRIVALS = 12
# A smaller change of magnitude is within the scatter of the stations, and not worth a revision.
_MIN_MAGNITUDE_CHANGE = 0.1
# An event whose stations' data has stopped ends this much later. That outlasts a reconnection.
_STALLED_S = 30.0
# After a restart, an onset is one of an archived event if their times agree to this.
_SAME_ONSET_S = 0.5
# Of the station's hash in an id: enough to tell apart events that begin in the same 0.01 s.
_ID_HASH_DIGITS = 4


def event_id(first: ObservedOnset) -> str:
    """Return an id made from the earliest onset, so that the same picks give the same id."""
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
        sizer: Sizer,
        registry: EventRegistry,
        finals_only: bool,
        name_place: NamePlace,
    ) -> None:
        self._associator, self._locator, self._sizer = associator, locator, sizer
        self._registry, self._finals_only, self._name_place = registry, finals_only, name_place

    def first_solutions(self) -> list[Event]:
        """Return the first revision of each hypothesis that has just become an event."""
        registry, events = self._registry, []
        for hypothesis in () if self._finals_only else list(self._associator.hypotheses.values()):
            is_new = registry.state(hypothesis.id) is EventState.TENTATIVE
            is_fitted = registry.has_changed(hypothesis.id) and not hypothesis.pending_changes
            if is_new and is_fitted and self._is_open(hypothesis):
                events += self._revise(hypothesis, is_ending=False)
        return events

    def corroborations(self, onset: ObservedOnset) -> list[Event]:
        """Weigh the first peaks of a pick at once, since an alert may be waiting for them."""
        hypothesis = self._associator.hypotheses.get(self._associator.table.owner(onset))
        if (
            hypothesis is None
            or not (last := self._registry.published(hypothesis.id))
            or len(hypothesis.found.arrivals) > 2 * _WELL_CONSTRAINED_ARRIVALS
            or last.corroborated_magnitude is not None
        ):
            return []
        return self._revise(hypothesis, is_ending=False, only_if_corroborated=True)

    def revisions(self, end_all: bool = False) -> list[Event]:
        """Return all revisions that are due now, with the retractions last."""
        events = []
        for hypothesis in list(self._associator.hypotheses.values()):
            if self._is_open(hypothesis):
                events += self._review(hypothesis, end_all)
        return events + self._registry.collect()

    def _is_open(self, hypothesis: EventHypothesis) -> bool:
        """Return whether it is open, after letting a new one go on as an event before a restart."""
        registry, key = self._registry, hypothesis.id
        if registry.state(key) is EventState.TENTATIVE:
            registry.resume(key, partial(_is_same_event, hypothesis))
            if resumed := registry.published(key):
                self._associator.known.events[key] = resumed.id, resumed.revision
            if not registry.is_open(key):
                self._associator.end(hypothesis)
        return registry.is_open(key)

    def _has_passed(self, hypothesis: EventHypothesis) -> bool:
        """Return whether S has crossed the stations that saw it, or their data has stopped."""
        origin, end = hypothesis.found.time, hypothesis.end_time
        has_stalled = self._registry.since_new_arrivals_s(hypothesis.id) > end - origin + _STALLED_S
        return has_stalled or self._associator.data_time(hypothesis) > end

    def _review(self, hypothesis: EventHypothesis, must_end: bool) -> list[Event]:
        registry, key, is_vast = self._registry, hypothesis.id, hypothesis.found.is_vast
        is_ending = must_end or self._has_passed(hypothesis)
        is_due = is_ending or registry.since_review_s(key) >= _REVISION_INTERVAL_S * (1 + is_vast)
        is_tenuous = len(hypothesis.found.arrivals) < _WELL_CONSTRAINED_ARRIVALS
        # A fit takes all the stations, so that of a vast event waits for many changes.
        least_changes = is_vast * len(hypothesis.found.arrivals) // _WELL_CONSTRAINED_ARRIVALS
        # While the odds are low, the growth of its amplitudes may still decide them.
        is_unsure = is_due and hypothesis.onset_log_odds < _SURE_LOG_ODDS
        has_changes = hypothesis.pending_changes > least_changes or is_unsure
        if is_ending or (not self._finals_only and has_changes and (is_due or is_tenuous)):
            self._associator.reconsider(hypothesis)
        if not registry.is_open(key):
            return []
        # The new fit may be farther away, with its largest waves still to come.
        is_ending = is_ending and (must_end or self._has_passed(hypothesis))
        if self._finals_only and not is_ending:
            return []
        if is_due or (registry.has_changed(key) and is_tenuous):
            return self._revise(hypothesis, is_ending)
        return []

    def _revise(
        self, hypothesis: EventHypothesis, is_ending: bool, only_if_corroborated: bool = False
    ) -> list[Event]:
        """Return its next revision, unless another explanation is likelier or nothing is new."""
        registry, associator, key = self._registry, self._associator, hypothesis.id
        data_time, last = associator.data_time(hypothesis), registry.published(key)
        # A restart goes over old data, from which it would say less than it has said.
        if not is_ending and registry.is_catching_up(key, data_time):
            return []
        measured = self._sizer.measure(hypothesis, is_ending)
        associator.note_size(hypothesis, measured.extent)
        if not registry.is_open(key):
            return []
        # It may only be misplaced, so a doubt is not its end until its waves have passed.
        if hypothesis.log_odds < (0 if last else _LEAST_LOG_ODDS):
            if not is_ending:
                registry.note_doubt(key)
                return []
            if last:
                registry.withdraw(key, _DOUBTS[hypothesis.best_odds[1]], data_time)
            else:
                registry.end_unpublished(key)
            associator.end(hypothesis)
            return []
        magnitude = measured.magnitude
        if only_if_corroborated and not (magnitude and magnitude.corroborated):
            return []
        if last and not (is_ending or registry.has_changed(key) or _differs(magnitude, last)):
            registry.note_review(key)
            return []
        fields, shaken_at = self._sizer.shaking(hypothesis, is_ending)
        fields |= self._origin_fields(hypothesis, is_ending)
        fields["log_odds"], fields["alternative"] = hypothesis.best_odds
        fields["place"] = self._name_place(fields["latitude"], fields["longitude"])
        fields |= magnitude.fields() if magnitude else {}
        if magnitude and is_ending:
            fields["station_magnitudes"] = [own.published() for own in magnitude.readings]
        fields["reason"] = measured.why_withheld or fields["reason"]
        fields["decided_at"] = max(
            measured.decided_at,
            shaken_at,
            hypothesis.decided_at,
            last.decided_at if last else 0,
            data_time if is_ending else 0,
        )
        event = registry.publish(key, lambda: event_id(hypothesis.first_onset), fields, is_ending)
        associator.known.events[key] = event.id, event.revision
        if is_ending:
            associator.end(hypothesis)
        return [event]

    def _origin_fields(self, hypothesis: EventHypothesis, is_ending: bool) -> dict[str, Any]:
        found, arrivals = hypothesis.found, hypothesis.found.arrivals
        if is_partial := found.is_vast and not is_ending:
            near = set(hypothesis.nearest_stations)
            arrivals = [arrival for arrival in arrivals if arrival.onset.station in near]
        solution = self._locator.locate(arrivals, None, found.predicted, hypothesis.depth)
        if hypothesis.depth:
            # Onsets in the P coda may fit a depth by chance, and then say nothing of it.
            alone = self._locator.locate(arrivals, None, found.predicted).posterior_covariance
            solution.posterior_covariance += (1 - CONFIDENCE) * alone
        if mirrored := hypothesis.mirrored:
            # Either side may be the true one, so the stated errors reach to the other.
            other_side = (mirrored.predicted.source - found.predicted.source)[EPICENTRE]
            covariance = solution.posterior_covariance
            covariance[EPICENTRE, EPICENTRE] += other_side[:, None] * other_side / 2
        fields = origin_fields(self._locator.rays, solution, hypothesis.depth_phases)
        if is_partial:
            fields["omitted_arrivals"] = len(found.arrivals) - len(arrivals)
            fields["station_count"] = count_groups(found.stations)
        return fields


def _differs(magnitude: Magnitude | None, last: Event) -> bool:
    if magnitude is None:
        return last.magnitude is not None
    return (
        magnitude.type != last.magnitude_type
        or magnitude.is_lower_bound != last.magnitude_is_lower_bound
        or _has_moved(magnitude.value, last.magnitude)
        or _has_moved(magnitude.corroborated, last.corroborated_magnitude)
    )


def _has_moved(value: float | None, last: float | None) -> bool:
    if value is None or last is None:
        return value != last
    return abs(value - last) >= _MIN_MAGNITUDE_CHANGE


def _is_same_event(hypothesis: EventHypothesis, event: Event) -> bool:
    """Return whether the two share two onsets, or their origins agree."""
    times = {
        (onset.station.code, "PS"[phase]): onset.time for onset, phase in hypothesis.found.arrivals
    }
    shared = sum(
        abs(times.get((station_of(arrival.stream), arrival.phase), 0) - arrival.time)
        < _SAME_ONSET_S
        for arrival in event.arrivals
    )
    apart_km = math.dist(earth_centred(event.latitude, event.longitude), hypothesis.found.point_km)
    return shared >= 2 or (apart_km < SAME_KM and abs(event.time - hypothesis.found.time) < SAME_S)
