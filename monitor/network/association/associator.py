"""The assignment of onsets to hypotheses, one onset at a time.

A new onset joins the source that predicts it. A pick that none predicts starts a search among its
neighbours' unassigned onsets and those of weak hypotheses, which the result may replace.
"""

import math

import numpy as np

from monitor.kernels.compiled import Records
from monitor.network.association.alternatives import Alternatives
from monitor.network.association.fitting import Fitter
from monitor.network.association.hypothesis import EventHypothesis, Explanation, Extent
from monitor.network.association.merging import MAX_APART_S, SAME_KM, SAME_S, is_same_earthquake
from monitor.network.association.nucleation import Nucleator
from monitor.network.lifecycle import EventRegistry
from monitor.network.location.depth_phases import depth_from_phases, find_depth_phases
from monitor.network.location.kernels import DEPTH
from monitor.network.location.locator import Locator
from monitor.network.location.prediction import PredictedArrivals
from monitor.network.model import priors, sources
from monitor.network.model.records import NONE, P, S
from monitor.network.model.sources import Source, Sources
from monitor.network.onset_table import OnsetTable
from monitor.network.stations import ObservedOnset, Stations, indices_of

UNSUPPORTED = "too few picks are left to support it"
"""The reason for withdrawing an event whose onsets are no more than noise."""

# A hypothesis is established once its log odds reach this many times `min_evidence`.
_ESTABLISHED_SHARE = 1.5
# Depth phases are looked for only if the arrivals leave the depth less sure than this.
_UNRESOLVED_DEPTH_KM = 3.0
# A station's site term moves by this for each unit by which its detections exceed the expected.
_LEARNING_RATE = 0.1
# The error of a source's mirror image is stated too, unless it is this much less likely.
_MIRROR_LOG_ODDS = 6.0


class Associator:
    """Owns the open hypotheses, and the assignment of each onset to at most one source.

    `known` is kept up to date with every source, and remembers those that have ended. `registry` is
    told when a hypothesis begins, changes or is withdrawn.
    """

    def __init__(
        self,
        stations: Stations,
        known: Sources,
        locator: Locator,
        registry: EventRegistry,
    ) -> None:
        self._stations, self.known, self._locator = stations, known, locator
        self._registry, self.table = registry, OnsetTable(stations)
        self._fitter = Fitter(stations, self.table, known, locator)
        self._nucleator = Nucleator(stations, self.table, locator, self._fitter)
        self._alternatives = Alternatives(stations, self.table, known, self._fitter)
        self.hypotheses: dict[int, EventHypothesis] = {}
        """The open ones, oldest first."""
        self._last_established: PredictedArrivals | None = None

    def add(self, onset: ObservedOnset) -> None:
        """Put an onset in the table, where a fit can find it. `associate` must follow."""
        self.table.add(onset, self._activity(onset))

    def associate(self, onset: ObservedOnset) -> None:
        """Find an onset's source. One that is neither a pick nor a trigger starts no hypothesis."""
        table = self.table
        if onset.row == NONE or table.owner(onset) != NONE:
            return
        fitting = [h for h in self.hypotheses.values() if h.found.fits(onset)]
        for hypothesis in fitting:
            hypothesis.pending_changes += 1
            if onset.is_pick and self._is_open(hypothesis):
                if hypothesis.needs_fit:
                    self.refit(hypothesis)
                elif table.owner(onset) == NONE and hypothesis.found.lacks(onset):
                    table.assign(onset, hypothesis.id)
        if table.owner(onset) == NONE:
            # A late onset no longer changes a source that has ended, but starts no other.
            passages, error = self._passages_at(onset), self._locator.settings.model_error
            table.assign(onset, *sources.claim(passages, table.records, onset.row, error))
        for hypothesis in list(self.hypotheses.values()) if table.owner(onset) == NONE else ():
            if self._is_open(hypothesis) and onset.station in hypothesis.found.stations:
                self._update_depth_phases(hypothesis)
        # A vast event sets off thousands of extra picks. A second one has others, which do not fit.
        is_extra = any(not onset.is_pick or hypothesis.found.is_vast for hypothesis in fitting)
        if table.owner(onset) == NONE and (onset.is_pick or onset.is_trigger) and not is_extra:
            self._nucleate(onset)
        if onset.is_pick and onset.phase == S:
            self._try_with_doubted(onset, is_extra)

    def _try_with_doubted(self, s: ObservedOnset, is_extra: bool) -> None:
        """Try an S pick with the P onsets of each hypothesis whose distance is in doubt.

        The S may show that they come from much farther than it seemed, or from far below. The
        search often misses such a source, because its cells are large there.
        """
        for hypothesis in list(self.hypotheses.values()):
            owner = self.table.owner(s)
            is_unexplained = owner in (NONE, *self._weak()) and not is_extra
            is_doubted = hypothesis.is_distant or (is_unexplained and self._is_weak(hypothesis))
            if is_doubted and self._is_open(hypothesis) and owner != hypothesis.id:
                self._propose(s, self._nucleator.settled(hypothesis, s), self._weak())

    def revise(self, onset: ObservedOnset) -> None:
        """Take note that an onset's message has changed, though not its time."""
        self.table.describe(onset, self._activity(onset))
        if hypothesis := self.hypotheses.get(self.table.owner(onset)):
            hypothesis.pending_changes += self._is_weak(hypothesis)

    def remove(self, onset: ObservedOnset) -> None:
        if hypothesis := self.hypotheses.get(self.table.owner(onset)):
            hypothesis.pending_changes += 1
            hypothesis.depth_phases = [d for d in hypothesis.depth_phases if d.onset is not onset]
        self.table.remove(onset)

    def refit(self, hypothesis: EventHypothesis) -> None:
        """Fit an open hypothesis again, and withdraw it if too little is left of it."""
        key, fitter = hypothesis.id, self._fitter
        self._update_depth_phases(hypothesis)
        found = fitter.explain(hypothesis.found.predicted, {key}, key, hypothesis.depth)
        needed = fitter.needed_evidence(found.arrivals) if found else math.inf
        # A published event may only be misplaced, so low evidence is not yet its end.
        is_published = self._registry.published(key) is not None
        if found and (found.evidence >= needed / 2 or (is_published and needed < math.inf)):
            self._adopt(hypothesis, found)
            self._merge(hypothesis)
        elif hypothesis.extent.magnitude is not None:
            # Its amplitudes keep it in its place until the onsets give a better one.
            hypothesis.pending_changes = 0
        else:
            self.withdraw(hypothesis, UNSUPPORTED)

    def reconsider(self, hypothesis: EventHypothesis) -> None:
        """Fit a hypothesis again. If it stays weak, search for a better source of its onsets."""
        self.refit(hypothesis)
        if self._is_open(hypothesis) and self._is_weak(hypothesis) and hypothesis.arrivals:
            anchor, _ = max(hypothesis.arrivals, key=lambda a: self.table.worths[a.onset.row])
            weak = self._weak()
            trial = self._nucleator.searched(anchor, weak, hypothesis.found.evidence)
            self._propose(anchor, trial, weak)

    def note_size(self, hypothesis: EventHypothesis, extent: Extent) -> None:
        """Take what its amplitudes show. A long rupture takes in the hypotheses of its parts."""
        hypothesis.extent = extent
        self._note(hypothesis)
        self._merge(hypothesis)

    def end(self, hypothesis: EventHypothesis) -> None:
        """Close a hypothesis that keeps its onsets, and learn how sensitive its stations are."""
        del self.hypotheses[hypothesis.id]
        self._note(hypothesis)
        if hypothesis.is_believed:
            found = hypothesis.found
            is_seen = (found.rows != NONE) & (found.probabilities > 0)
            surplus = (is_seen - found.probabilities).reshape(-1, 2).sum(axis=1)
            self._stations.records["site_term"][: len(surplus)] += _LEARNING_RATE * surplus

    def withdraw(self, hypothesis: EventHypothesis, reason: str) -> None:
        del self.hypotheses[hypothesis.id]
        self.known.discard(hypothesis.id)
        self.table.release(hypothesis.id)
        self._registry.withdraw(hypothesis.id, reason, self.data_time(hypothesis))

    def data_time(self, hypothesis: EventHypothesis) -> float:
        """Return the time that the data of most of a hypothesis's stations has reached."""
        times = np.sort(self._stations.records["watched_until"][hypothesis.found.indices])
        return float(times[len(times) // 2])

    def _is_open(self, hypothesis: EventHypothesis) -> bool:
        return hypothesis.id in self.hypotheses

    def _is_weak(self, hypothesis: EventHypothesis) -> bool:
        """Return whether a better source may still take its onsets."""
        support = min(hypothesis.onset_log_odds, 2 * hypothesis.found.weaker_phase)
        return support < _ESTABLISHED_SHARE * self._locator.settings.min_evidence

    def _weak(self) -> set[int]:
        return {key for key, hypothesis in self.hypotheses.items() if self._is_weak(hypothesis)}

    def _passages_at(self, onset: ObservedOnset) -> Records:
        near, index = self.known.between(onset.time, onset.time), indices_of([onset.station])
        return self.known.passages(near, self._stations.records, index).ravel()

    def _activity(self, onset: ObservedOnset) -> float:
        passages = self._passages_at(onset)
        return sources.activity(self._stations.records, onset.station.index, passages, onset.time)

    def _nucleate(self, anchor: ObservedOnset) -> None:
        nucleator, weak, needed = self._nucleator, self._weak(), self._locator.settings.min_evidence
        if earlier := self._last_established:
            needed -= math.log(priors.SEQUENCE_GAIN)
            self._propose(anchor, nucleator.repeated(anchor, earlier), weak, least=needed / 2)
        # A second P at a station may be a second earthquake's. In a search that could take the
        # first one's onsets, they would outweigh it.
        is_second = any(
            anchor.station in h.p_onsets for k, h in self.hypotheses.items() if k in weak
        )
        for available in (set(), weak) if is_second and anchor.phase == P else (weak,):
            if self.table.owner(anchor) == NONE:
                self._propose(anchor, nucleator.searched(anchor, available, needed), available)
        is_lone_s = self.table.owner(anchor) == NONE and anchor.phase == S
        if is_lone_s and self._fitter.may_locate_alone(anchor.station):
            self._propose(anchor, nucleator.single_station(anchor), weak)

    def _propose(
        self,
        anchor: ObservedOnset,
        trial: PredictedArrivals | None,
        available: set[int],
        least: float = -math.inf,
    ) -> None:
        """Accept a trial source if it explains the anchor, and adds more than its rivals lose.

        It takes the place, and so the id, of a rival that loses most of what it had.
        """
        found = self._fitter.explain(trial, available, least=least) if trial else None
        if not found or anchor.row not in (rows := found.rows[found.slots]):
            return
        surplus, replaced = found.evidence - self._fitter.needed_evidence(found.arrivals), []
        if not surplus >= 0:
            return
        for key in set(self.table.owners[rows].tolist()):
            if key in self.hypotheses and self.hypotheses[key].pending_changes:
                self.refit(self.hypotheses[key])
        owners = self.table.owners[rows]
        rivals = [self.hypotheses[key] for key in set(owners.tolist()) & self.hypotheses.keys()]
        for rival in rivals:
            lost = self.table.worths[rows[owners == rival.id]].sum()
            spare = rival.found.evidence - self._fitter.needed_evidence(rival.found.arrivals)
            spare += self._inertia(rival, found)
            if lost > min(spare, rival.found.worths.sum() / 2):
                replaced.append(rival)
                lost = spare
            # The evidence already allows for what it takes from any other.
            surplus -= max(lost, 0) * (rival.id in available)
        if surplus < 0:
            return
        if (hypothesis := min(replaced, key=self._precedence, default=None)) is None:
            hypothesis = EventHypothesis(self._registry.open(), found)
            self.hypotheses[hypothesis.id] = hypothesis
        self._adopt(hypothesis, found)
        # What is left of a rival may turn out to be this event, which must be known before a second
        # id is published.
        for rival in rivals:
            if rival is not hypothesis and self._is_open(rival):
                self.refit(rival)
        if self._is_open(hypothesis):
            self._merge(hypothesis)

    def _inertia(self, hypothesis: EventHypothesis, other: Explanation) -> float:
        """Return the evidence that a hypothesis's amplitudes would lose under another solution.

        One of another time would not explain them at all, and one far away would do so less well.
        Even without amplitudes, a source does not move far for a trifling gain.
        """
        own, evidence = hypothesis.found, hypothesis.extent.evidence
        if abs(other.time - own.time) > 2 * SAME_S:
            return 2 * evidence
        is_far = math.dist(other.point_km, own.point_km) > SAME_KM + 2 * own.error_km
        return min(evidence + 1, _MIRROR_LOG_ODDS) * is_far

    def _precedence(self, hypothesis: EventHypothesis) -> tuple[bool, bool, float]:
        """Sort first the hypothesis whose id should live on.

        That is one that may have raised an alert, then one that was published, and then the best.
        """
        is_unpublished = self._registry.published(hypothesis.id) is None
        if hypothesis.extent.magnitude is None:
            return is_unpublished, True, -hypothesis.found.evidence
        return is_unpublished, False, hypothesis.id

    def _adopt(self, hypothesis: EventHypothesis, found: Explanation) -> None:
        """Give a hypothesis this explanation or its mirror image, with the onsets and the odds."""
        key, table, fitter = hypothesis.id, self.table, self._fitter
        is_new, hypothesis.mirrored = found is hypothesis.found, None
        if trial := fitter.mirror_image(found):
            owners = {key, *table.owners[found.rows[found.slots]].tolist()}
            if mirrored := fitter.explain(trial, owners, key, hypothesis.depth):
                is_better = mirrored.evidence > found.evidence + 1
                if is_better and fitter.needed_evidence(mirrored.arrivals) < math.inf:
                    mirrored, found = found, mirrored
                is_close = found.evidence - mirrored.evidence < _MIRROR_LOG_ODDS
                hypothesis.mirrored = mirrored if is_close else None
        rows = found.rows[found.slots]
        for other in set(table.owners[rows].tolist()) & self.hypotheses.keys():
            self.hypotheses[other].pending_changes += 1
        if is_new or not np.array_equal(found.rows, hypothesis.found.rows):
            self._registry.note_new_arrivals(key)
        table.release(key)
        table.owners[rows], table.worths[rows] = key, found.worths[found.slots]
        hypothesis.depth_phases = [d for d in hypothesis.depth_phases if d.onset.row not in rows]
        for depth_phase in hypothesis.depth_phases:
            table.assign(depth_phase.onset, key)
        hypothesis.found, hypothesis.pending_changes = found, 0
        doubted = {k for k, other in self.hypotheses.items() if k == key or not other.is_believed}
        hypothesis.odds = self._alternatives.odds(found, key, doubted)
        self._note(hypothesis)

    def _source(self, hypothesis: EventHypothesis) -> Source:
        found, extent = hypothesis.found, hypothesis.extent
        return Source(
            hypothesis.id,
            found.time,
            found.point_km,
            found.depth_km,
            found.error_km,
            found.size if extent.size is None else extent.size,
            extent.least_size,
            extent.rupture_s,
            self._is_open(hypothesis),
            hypothesis.log_odds > _ESTABLISHED_SHARE * self._locator.settings.min_evidence,
            hypothesis.is_distant,
        )

    def _note(self, hypothesis: EventHypothesis) -> None:
        self.known.put(source := self._source(hypothesis))
        if source.is_established and source.is_open:
            self._last_established = hypothesis.found.predicted

    def _merge(self, hypothesis: EventHypothesis) -> None:
        """Withdraw whichever should give way, if another source is the same earthquake."""
        start, end = hypothesis.found.time, hypothesis.found.time + hypothesis.extent.rupture_s
        near = self.known.between(start, end + MAX_APART_S, MAX_APART_S)
        for record in (record for record in near.tolist() if record[0] != hypothesis.id):
            own, source, scale = self._source(hypothesis), Source(*record), self._stations.scale
            if not is_same_earthquake(own, source, hypothesis.p_onsets, self.table, scale):
                continue
            if (other := self.hypotheses.get(source.id)) is None:
                if own.rupture_s > 2 * source.rupture_s + 1:
                    continue  # A large earthquake does not give way to a small one that has ended.
                self.withdraw(hypothesis, "it is the same as an earlier event")
                return
            kept, dropped = sorted((hypothesis, other), key=self._precedence)
            event = self._registry.published(kept.id)
            self.withdraw(dropped, f"it is the same as {event.id if event else 'another'}")
            is_later_part = 1 < dropped.found.time - kept.found.time < kept.extent.rupture_s * 2
            if dropped.found.evidence > kept.found.evidence and not is_later_part:
                better = self._fitter.explain(dropped.found.predicted, {kept.id}, kept.id)
                if better and self._fitter.needed_evidence(better.arrivals) < math.inf:
                    self._adopt(kept, better)
            kept.pending_changes += 1
            self._registry.note_change(kept.id)
            return

    def _update_depth_phases(self, hypothesis: EventHypothesis) -> None:
        """Look for more depth phases. Their delays mean little until S has fixed the distance.

        By then they may have begun a hypothesis of their own, which is withdrawn.
        """
        found, key, table, rays = hypothesis.found, hypothesis.id, self.table, self._locator.rays
        is_resolved = found.predicted.covariance[DEPTH, DEPTH] < _UNRESOLVED_DEPTH_KM**2
        if (is_resolved and hypothesis.depth is None) or not (found.slots % 2).any():
            return
        weak = (self.hypotheses[other] for other in self._weak())
        available = {NONE, key, *(h.id for h in weak if h.may_be_later_phase_of(hypothesis))}
        phases = find_depth_phases(
            rays, found.predicted, hypothesis.arrivals, lambda o: table.owner(o) in available
        )
        if len(phases) > len(hypothesis.depth_phases):
            hypothesis.depth_phases = phases
            hypothesis.depth = depth_from_phases(rays, phases)
            rivals = {table.owner(own.onset) for own in phases} - {NONE, key}
            for depth_phase in phases:
                table.assign(depth_phase.onset, key)
            for rival in rivals:
                self.withdraw(self.hypotheses[rival], "its onsets are depth phases of another")
            hypothesis.pending_changes += 1
            self._registry.note_change(key)
