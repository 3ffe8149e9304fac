"""Takes onsets one at a time, and assigns them to event hypotheses.

A new onset joins the hypothesis that predicts it. A pick that none predicts starts a search among
its neighbours' unassigned onsets and those of weak hypotheses, which the result may replace.
"""

import math
from collections.abc import Iterable
from itertools import islice

from monitor.config.processing import NetworkSettings
from monitor.messages import Event
from monitor.network.association import parameters
from monitor.network.association.evidence import (
    chance_rate_per_s,
    learn_reliability,
    longest_s_minus_p_s,
    matches,
    peak_log_ratios,
)
from monitor.network.association.fitting import Fitter, Trial
from monitor.network.association.ghosts import (
    is_later_phase,
    is_lost_in_wave_train,
    is_simultaneous,
)
from monitor.network.association.hypothesis import EventHypothesis, Explanation, are_duplicates
from monitor.network.association.nucleation import (
    network_trial,
    settling_trial,
    single_station_trial,
)
from monitor.network.association.priors import Hypocenter, SourcePrior
from monitor.network.association.teleseism import is_beyond_limits, is_distant, is_plane_wave
from monitor.network.lifecycle import EventRegistry, HypothesisId
from monitor.network.location.locator import Locator
from monitor.network.magnitude.windows import Size
from monitor.network.stations import ObservedOnset, S, Stations, count_sites


class Associator:
    """Owns the hypotheses, and the assignment of each onset to at most one of them.

    The onsets are those of `stations`, and `locator` fits them. `registry` is told when a
    hypothesis begins, changes or loses its support, and says which are still open. An onset that
    fits nothing stays unassigned.
    """

    def __init__(
        self,
        stations: Stations,
        locator: Locator,
        registry: EventRegistry,
        settings: NetworkSettings,
    ) -> None:
        self._stations, self._locator, self._registry = stations, locator, registry
        self._settings, self._prior = settings, SourcePrior()
        self._fitter = Fitter(stations, locator, self._prior, settings)
        self._hypotheses: dict[HypothesisId, EventHypothesis] = {}

    def configure(self, settings: NetworkSettings) -> None:
        self._settings = settings
        self._fitter.configure(settings)

    def hypothesis(self, key: HypothesisId) -> EventHypothesis:
        return self._hypotheses[key]

    def newest(self, count: int) -> list[EventHypothesis]:
        """In the order in which they began."""
        return list(islice(reversed(self._hypotheses.values()), count))[::-1]

    def add(self, onset: ObservedOnset, may_nucleate: bool) -> None:
        """The onset is on its station's list already. Only some are worth a search of their own."""
        nearby = [h for h in self._hypotheses.values() if h.may_concern(onset)]
        for hypothesis in nearby:
            self._extend_prediction(hypothesis, onset)
        fitting = [h for h in nearby if matches(h.predicted, onset.station, [onset])]
        if fitting:
            shaking = (h for h in fitting if h.has_in_regional_s_train(onset))
        else:
            shaking = (h for h in nearby if h.has_in_wave_train(onset))
        is_in_wave_train = any(not self._registry.is_withdrawn(h.id) for h in shaking)
        onset.peak_log_ratios = peak_log_ratios(onset, chance_rate_per_s(onset), is_in_wave_train)
        onset.longest_s_minus_p_s = longest_s_minus_p_s(onset)

        for hypothesis in fitting:
            self._offer(hypothesis, onset)
        if onset.assigned_to is None:
            for hypothesis in nearby:
                if self._registry.is_open(hypothesis.id) and hypothesis.has_in_wave_train(onset):
                    hypothesis.pending_changes += self._update_depth_phases(hypothesis)
        if onset.assigned_to is None and may_nucleate and (onset.is_pick or not fitting):
            self._nucleate(onset)
        if onset.is_pick and onset.phase == S:
            self._settle(onset)

    def remove(self, onset: ObservedOnset) -> None:
        """The onset has left its station's list. An event that has ended stays as it was."""
        if onset.assigned_to is not None and self._registry.is_open(onset.assigned_to):
            self._hypotheses[onset.assigned_to].remove(onset)

    def refit(self, hypothesis: EventHypothesis) -> None:
        """Fit an open hypothesis again, and withdraw it if too little is left."""
        self._update_depth_phases(hypothesis)
        explanation = self._fitter.explain_again(hypothesis)
        hypothesis.pending_changes = 0
        if explanation is None or not self._may_stand(hypothesis, explanation):
            self._withdraw(hypothesis, "too few picks are left to support it")
            return
        if hypothesis.arrivals.keys() != explanation.support.arrivals.keys():
            self._registry.note_new_arrivals(hypothesis.id)
        self._assign(hypothesis, explanation)
        self._merge_duplicate(hypothesis)

    def _may_stand(self, hypothesis: EventHypothesis, explanation: Explanation) -> bool:
        size, support = hypothesis.size, explanation.support
        if size.was_corroborated and (size.magnitude or 0) >= parameters.STEADY_MAGNITUDE:
            picked = {onset.station for onset, _ in support.arrivals if onset.is_pick}
            if count_sites(picked) >= parameters.MIN_STATIONS:
                return True
        return self._fitter.is_sufficient(support, parameters.RETENTION_SHARE)

    def weigh(self, hypothesis: EventHypothesis, size: Size) -> str | None:
        """Take its size, and give any reason why it is no local earthquake of its own.

        Only an undoubted magnitude counts. With it, a large earthquake takes in its parts.
        """
        hypothesis.size = size
        if doubt := self._doubt(hypothesis):
            hypothesis.size = size._replace(magnitude=None)
        elif hypothesis.rupture_s:
            self._merge_duplicate(hypothesis)
        return doubt

    def _doubt(self, hypothesis: EventHypothesis) -> str | None:
        if not hypothesis.arrivals:
            return None  # Its next fit will withdraw it.
        if is_beyond_limits(hypothesis, self._settings) or is_distant(hypothesis):
            return "it is a distant earthquake"
        if is_simultaneous(hypothesis, self._stations):
            return "its onsets came at the same instant everywhere"
        for other in self._hypotheses.values():
            if (
                other is not hypothesis
                and other.arrivals
                and not self._registry.is_withdrawn(other.id)
            ):
                if is_later_phase(hypothesis, other):
                    return "it is a later wave of another earthquake"
                if is_lost_in_wave_train(hypothesis, other):
                    return "it is too weak to be told from the waves of another earthquake"
        return None

    def overlapping(self, hypothesis: EventHypothesis) -> list[EventHypothesis]:
        """The others whose waves are under way at the same time."""
        start, end = hypothesis.origin_time, hypothesis.end_time
        return [
            other
            for other in self._hypotheses.values()
            if other is not hypothesis
            and start - parameters.MAX_TRAVEL_TIME_S - other.rupture_s < other.origin_time < end
            and not self._registry.is_withdrawn(other.id)
            and other.end_time > start
        ]

    def note_progress(self) -> None:
        """Some stations' data has gone further."""
        for hypothesis in self._hypotheses.values():
            hypothesis.note_progress()

    def learn_from(self, hypothesis: EventHypothesis, final: Event) -> None:
        """A final event shows which stations can be relied on, and where earthquakes happen. One
        that may be a chance fit starts no sequence, which would let more of its kind through.
        """
        learn_reliability(hypothesis.support)
        if hypothesis.evidence >= parameters.ESTABLISHED_EVIDENCE:
            self._prior.remember(Hypocenter(final.time, hypothesis.solution.place, final.depth_km))

    def forget(self, keys: Iterable[HypothesisId]) -> None:
        """Onsets that are still assigned to them stay explained."""
        for key in keys:
            del self._hypotheses[key]

    def _extend_prediction(self, hypothesis: EventHypothesis, onset: ObservedOnset) -> None:
        if not hypothesis.predicted.includes(onset.station):
            solution = hypothesis.solution
            hypothesis.predicted = self._locator.predict(
                solution.frame, solution.source, solution.covariance
            )

    def _offer(self, hypothesis: EventHypothesis, onset: ObservedOnset) -> None:
        """The onset fits one of the hypothesis's phases."""
        hypothesis.pending_changes += 1
        if self._registry.is_withdrawn(hypothesis.id):
            return
        if not self._registry.is_open(hypothesis.id):
            # A late station's onset no longer changes an ended event, and no other can outbid it.
            hypothesis.reserve(onset, math.inf)
        elif onset.is_pick:
            if hypothesis.needs_fit:
                self.refit(hypothesis)
            else:
                hypothesis.reserve(onset, 0.0)

    def _nucleate(self, anchor: ObservedOnset) -> None:
        weak, prior = self._weak_ids(), self._prior.greatest_log_ratio(anchor.time)
        # A second P at a station may be a second earthquake's. In a search that could take the
        # first one's onsets, they would outweigh it.
        is_second_p = any(self._hypotheses[key].is_overtaken_by(anchor) for key in weak)
        for available in (set(), weak) if is_second_p else (weak,):
            search = self._stations, self._locator, self._settings, available, prior
            if anchor.assigned_to is None and (trial := network_trial(anchor, *search)):
                self._propose(anchor, trial, available)
        is_lone_s = anchor.assigned_to is None and anchor.is_pick and anchor.phase == S
        may_locate = is_lone_s and self._fitter.may_locate_alone(anchor.station)
        if may_locate and (trial := single_station_trial(anchor, self._locator)):
            self._propose(anchor, trial, self._weak_ids())

    def _settle(self, s: ObservedOnset) -> None:
        """Try it as the S of each source whose P times left the distance open."""
        for key in self._registry.open_ids():
            hypothesis = self._hypotheses[key]
            is_waiting = (
                hypothesis.awaits_s and self._registry.is_open(key) and s.assigned_to != key
            )
            if is_waiting and (trial := settling_trial(hypothesis, s, self._locator)):
                self._propose(s, trial, self._weak_ids())

    def _weak_ids(self) -> set[HypothesisId]:
        return {key for key in self._registry.open_ids() if self._hypotheses[key].is_weak}

    def _propose(self, anchor: ObservedOnset, trial: Trial, available: set[HypothesisId]) -> None:
        explanation = self._fitter.explain(trial, available)
        if explanation is None or not self._fitter.is_sufficient(explanation.support):
            return
        onsets = {onset for onset, _ in explanation.support.arrivals}
        if anchor not in onsets:
            return
        # What the new source takes from others must be worth more to it than to them.
        loss, replaced = self._loss_to_rivals(onsets)
        if loss and explanation.evidence - self._settings.min_evidence <= loss:
            return
        owners = {onset.assigned_to for onset in onsets}
        hypothesis = min(replaced, key=self._precedence, default=None)
        if hypothesis is None:
            hypothesis = EventHypothesis(self._registry.open(), *explanation)
            self._hypotheses[hypothesis.id] = hypothesis
        self._registry.note_new_arrivals(hypothesis.id)
        self._assign(hypothesis, explanation)
        # What is left of a rival may turn out to be this event, which must be known before a second
        # id is published.
        for key in self._registry.open_ids():
            if key in owners and key != hypothesis.id and self._registry.is_open(key):
                self.refit(self._hypotheses[key])
        if self._registry.is_open(hypothesis.id):
            self._merge_duplicate(hypothesis)

    def _loss_to_rivals(self, onsets: set[ObservedOnset]) -> tuple[float, list[EventHypothesis]]:
        """The evidence that others would lose with these onsets, and those that could not last."""
        loss, replaced, min_evidence = 0.0, [], self._settings.min_evidence
        owners = {onset.assigned_to for onset in onsets}
        for rival in (h for h in self._hypotheses.values() if h.id in owners):
            taken = sum(ratio for (onset, _), ratio in rival.arrivals.items() if onset in onsets)
            if rival.evidence - taken < min_evidence and self._registry.is_open(rival.id):
                replaced.append(rival)
                taken = rival.evidence - min_evidence
            loss += taken
        return loss, replaced

    def _precedence(self, hypothesis: EventHypothesis) -> tuple[bool, bool, float]:
        """Sorts first the one whose id should live on: ended, or published first, or strong."""
        is_unpublished = self._registry.published(hypothesis.id) is None
        rank = -hypothesis.evidence if is_unpublished else hypothesis.id
        return self._registry.is_open(hypothesis.id), is_unpublished, rank

    def _assign(self, hypothesis: EventHypothesis, explanation: Explanation) -> None:
        _release(hypothesis, (onset for onset, _ in hypothesis.arrivals))
        hypothesis.adopt(explanation)
        hypothesis.awaits_s = is_plane_wave(hypothesis.solution)
        for (onset, _), log_ratio in hypothesis.arrivals.items():
            if onset.assigned_to != hypothesis.id:
                self.remove(onset)
            onset.assigned_to, onset.log_likelihood_ratio = hypothesis.id, log_ratio

    def _withdraw(self, hypothesis: EventHypothesis, reason: str) -> None:
        _release(hypothesis, hypothesis.onsets + hypothesis.reserved)
        self._registry.withdraw(hypothesis.id, reason)

    def _merge_duplicate(self, hypothesis: EventHypothesis) -> None:
        registry = self._registry
        for other in self._hypotheses.values():
            is_rival = other is not hypothesis and not registry.is_withdrawn(other.id)
            if not (is_rival and are_duplicates(hypothesis, other)):
                continue
            kept, dropped = sorted((hypothesis, other), key=self._precedence)
            if dropped.rupture_s and not (kept.rupture_s or registry.is_open(kept.id)):
                continue  # A large earthquake does not give way to a small one that has ended.
            event = registry.published(kept.id)
            self._withdraw(dropped, f"it is the same as {event.id if event else 'another'}")
            if registry.is_open(kept.id):
                is_later_part = dropped.origin_time - kept.origin_time > parameters.DUPLICATE_S
                if dropped.evidence > kept.evidence and not (kept.rupture_s and is_later_part):
                    better = Explanation(dropped.solution, dropped.predicted, dropped.support)
                    self._assign(kept, better)
                kept.pending_changes += 1
                registry.note_change(kept.id)
            return

    def _update_depth_phases(self, hypothesis: EventHypothesis) -> bool:
        """True if more were found. Their delays mean little until S has fixed the distance."""
        solution, key = hypothesis.solution, hypothesis.id
        is_resolved = solution.depth_variance_km2 < parameters.UNRESOLVED_DEPTH_VARIANCE_KM2
        has_s = any(phase == S for _, phase in solution.arrivals)
        if (is_resolved and hypothesis.depth is None) or not has_s:
            return False
        found = self._locator.find_depth_phases(solution, lambda o: o.assigned_to in (None, key))
        if len(found) <= len(hypothesis.depth_phases):
            return False
        for onset, *_ in hypothesis.depth_phases:
            onset.assigned_to = None
        for onset, *_ in found:
            onset.assigned_to, onset.log_likelihood_ratio = key, parameters.DEPTH_PHASE_LOG_RATIO
        hypothesis.depth_phases, hypothesis.depth = found, self._locator.depth_from_phases(found)
        self._registry.note_change(key)
        return True


def _release(hypothesis: EventHypothesis, onsets: Iterable[ObservedOnset]) -> None:
    for onset in onsets:
        if onset.assigned_to == hypothesis.id:
            onset.assigned_to = None
