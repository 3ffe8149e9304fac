"""The tracker, which makes one sensor's picks and candidates and measures amplitudes.

Its inputs are the peaks of the classifier's probabilities, and the detector's confirmed triggers
and growths. A growth is an emergent onset that the slow ratio has found. The tracker is the only
part of the stage that declares an onset to be P or S. Each onset gets up to three looks from the
classifier, whose peaks are known this long after the onset:

- Early look, 0.5 s: a clear P or S is picked.
- First look, 0.9 s: a likely onset is picked.
- Second look, 2.5 s: a weaker onset is picked, and a pick that is no longer supported is retracted.

A peak that is too weak for a pick becomes a candidate, and such a P is picked after all if its S
follows. At a noisy site an onset needs more, as `site_odds.py` estimates. The early look at P comes
with the trigger's verdict, from the vertical alone. Everything else is processed in order of data
time, so the way in which the data is divided into packets cannot change the result.
"""

import math
from typing import Any, NamedTuple

from monitor.config.processing import PickerSettings
from monitor.core.times import compact_time
from monitor.messages import Candidate, Message, Phase, Pick, revised
from monitor.station.amplitude.coda import Coda
from monitor.station.classifier.model import EARLY_LOOK, FIRST_LOOK, LOOK_S, REACH_S, SECOND_LOOK, S
from monitor.station.classifier.peaks import Peak
from monitor.station.ingest.components import ComponentSource
from monitor.station.picking import measurements
from monitor.station.picking.onset_list import OnsetList, TrackedOnset
from monitor.station.picking.site_odds import SiteOdds
from monitor.station.trigger.detector import Growth
from monitor.station.trigger.verdict import Confirmation

_PHASES: tuple[Phase, Phase] = "P", "S"

# The probability needed for a pick at the second look: for an onset by itself, and for one that
# makes a pair of P and S with a pick. Two onsets that could make a pair are both picked if their
# probabilities add up to the third number. All were chosen on the data sets of
# docs/explanation/accuracy.md.
_LONE_PROBABILITY, _PAIRED_PROBABILITY, _PAIR_TOTAL = 0.9, 0.3, 1.2
# The first look needs this much more probability, because a wrong pick has to be retracted later.
_FIRST_LOOK_MARGIN = 0.03
# The probability needed for an onset that has a confirmed trigger. If the vertical alone gives P
# this much, it is picked at once.
_TRIGGERED_PROBABILITY = 0.65
# The probability at which the early look picks an S that follows a picked P.
_EARLY_S_PROBABILITY = 0.5
# An existing pick is kept if the second look gives this share of the probability needed to pick it,
# so that a small difference between two looks causes no retraction.
_STANDING_SHARE = 0.5
# The probability at which the second look picks an onset that resembles random samples.
_WHITE_PROBABILITY = 0.6
# A pick is made from the vertical alone only if the trigger came within this long of the onset. The
# first look cannot then have found the onset before the trigger, and picked it under another id.
_PROMPT_TRIGGER_S = 0.4
# This long after an onset, its second look is complete, even if that look put the peak a little
# later. A pick that the second look has not upheld is then retracted.
_SETTLED_S = LOOK_S[SECOND_LOOK] + 0.7
# A trigger goes before a peak that the same sample decided. Their times can differ by rounding, so
# the trigger is due this much earlier.
TIE_S = 1e-4
# A growth that begins within this long after a pick belongs to the same earthquake, and is not
# picked as a new P.
_SAME_EARTHQUAKE_S = 12.0
# A pick with this signal-to-noise ratio is a sharp onset, and keeps its uncertainty within a
# growth.
_CLEAR_SNR = 4.0


class _Dues(NamedTuple):
    """The data time at which each kind of work is next due, or infinity if none is waiting."""

    confirmation: float
    peak: float
    settling: float
    growth: float
    coda: float


class Tracker:
    """Makes the picks of the sensor that `source` reads. `settings` may be replaced at any time."""

    def __init__(self, source: ComponentSource, settings: PickerSettings) -> None:
        self.settings, self._source = settings, source
        # The time that the data must reach for `advance` to have work, or infinity if none is
        # waiting.
        self.next_due = math.inf
        self._peaks: list[Peak] = []
        self._confirmed: list[tuple[Confirmation, Pick | None]] = []
        self._growths: list[Growth] = []
        self._onsets = OnsetList(settings.max_s_minus_p_s)
        self._site = SiteOdds()
        self._unsettled: list[TrackedOnset] = []
        self._coda: Coda | None = None
        # The time of the newest sample on which any decision so far has depended.
        self._decided_at = -math.inf

    def configure(self, settings: PickerSettings) -> None:
        self.settings, self._onsets.max_s_minus_p_s = settings, settings.max_s_minus_p_s

    def add_peaks(self, peaks: list[Peak]) -> None:
        if peaks:
            self._peaks += peaks
            self.next_due = min(self._dues())

    def add_growth(self, growth: Growth) -> None:
        self._growths.append(growth)
        self.next_due = min(self._dues())

    def add_confirmation(self, confirmation: Confirmation) -> list[Message]:
        """Queue a confirmed trigger.

        Pick a clear P at once, without waiting for the horizontals.
        """
        onset, pick = confirmation.onset, None
        is_prompt = confirmation.triggered_at - onset.time <= _PROMPT_TRIGGER_S
        if is_prompt and confirmation.p_probability >= _TRIGGERED_PROBABILITY:
            vertical = self._source.vertical_at(onset.time)
            pick = _new_pick(
                "P",
                vertical.code,
                measurements.vertical_fields(onset, vertical.sign),
                probability=confirmation.p_probability,
                decided_at=confirmation.decided_at,
                trigger_id=confirmation.trigger_id,
            )
        self._confirmed.append((confirmation, pick))
        self._confirmed.sort(key=lambda pair: pair[0].triggered_at)
        self.next_due = min(self._dues())
        return [pick] if pick else []

    def advance(self, until: float) -> list[Message]:
        """Do all the work that is due up to `until`, in time order, and return its messages.

        The caller must have added all the peaks, and the verdicts of all the triggers, up to that
        time.
        """
        messages: list[Message] = []
        while (due := min(dues := self._dues())) <= until:
            self._decided_at = max(self._decided_at, due)
            if due == dues.confirmation:
                self._on_confirmation(*self._confirmed.pop(0))
            elif due == dues.peak:
                messages += self._on_peak(self._peaks.pop(0))
            elif due == dues.settling:
                messages += self._settle(self._unsettled.pop(0))
            elif due == dues.growth:
                messages += self._on_growth(self._growths.pop(0))
            elif self._coda:
                messages += self._coda.step(self._decided_at)
        self.next_due = due
        return messages

    def finish(self, end: float) -> list[Message]:
        """Conclude the work, since the data ends at `end`.

        A pick awaiting its second look stays valid.
        """
        messages = self.advance(end)
        self._decided_at = max(self._decided_at, end)
        while self._growths:
            messages += self._on_growth(self._growths.pop(0))
        if self._coda:
            messages += self._coda.finish(end, self._decided_at)
        self._unsettled, self._coda = [], None
        self.next_due = min(self._dues())
        return messages

    def _dues(self) -> _Dues:
        growth = self._growths[0] if self._growths else None
        return _Dues(
            self._confirmed[0][0].triggered_at - TIE_S if self._confirmed else math.inf,
            self._peaks[0].decided_at if self._peaks else math.inf,
            self._unsettled[0].time + _SETTLED_S if self._unsettled else math.inf,
            max(growth.decided_at, growth.timing.time + _SETTLED_S) if growth else math.inf,
            self._coda.next_due if self._coda else math.inf,
        )

    def _on_confirmation(self, confirmation: Confirmation, pick: Pick | None) -> None:
        self._decided_at = max(self._decided_at, confirmation.decided_at)
        time = confirmation.onset.time
        onset = self._onsets.find(time, "P")
        if onset is None or (pick and onset.pick):
            onset = self._onsets.add(time, "P")
        onset.trigger_id = confirmation.trigger_id
        if pick:
            onset.time, onset.phase, onset.pick = time, "P", pick
            self._await_second_look(onset)

    def _on_peak(self, peak: Peak) -> list[Message]:
        phase, is_first = _PHASES[peak.phase], peak.look == FIRST_LOOK
        onset = self._onsets.find(peak.time, phase) or self._onsets.add(peak.time, phase)
        if peak.look == EARLY_LOOK:
            return self._on_early_s(onset, peak)
        # A pick's other phase is expected, however noisy the site is.
        is_paired = self._onsets.is_paired(peak.time, phase)
        chance = peak.probability if is_paired else self._site.adjusted(peak)
        needed, weak_p = (_PAIRED_PROBABILITY, None) if is_paired else self._needed(onset, peak)
        if not is_first:
            self._site.count(peak)
        if onset.standing and onset.phase == phase:
            is_standing = chance >= _STANDING_SHARE * needed
            onset.is_upheld |= is_standing and not is_first
            is_due = not onset.is_read or (onset.peak and _is_sharper(peak, onset.peak))
            return self._pick(onset, peak) if is_standing and is_due else []
        is_likely = chance >= needed + _FIRST_LOOK_MARGIN * is_first
        if is_likely and (phase == "S" or self._may_pick_p(onset)):
            messages = self._retract(onset, f"it is {'an S' if phase == 'S' else 'a P'} wave")
            onset.phase, onset.pick = phase, None
            onset.is_upheld, onset.is_read = not is_first, False
            messages += self._pick(onset, peak)
            if onset.standing and weak_p and weak_p.weak_peak:
                weak_p.is_upheld = True
                messages += self._pick(weak_p, weak_p.weak_peak)
            return messages
        if not (onset.pick or is_first) and phase == onset.phase:
            onset.weak_peak = max(peak, onset.weak_peak or peak, key=lambda own: own.probability)
        return [] if onset.pick or onset.is_candidate else self._candidate(onset, peak)

    def _may_pick_p(self, onset: TrackedOnset) -> bool:
        return bool(onset.trigger_id or self.settings.second_look)

    def _needed(self, onset: TrackedOnset, peak: Peak) -> tuple[float, TrackedOnset | None]:
        """Return the probability that an unpaired peak needs, and any weak P to pick with it."""
        alone = _TRIGGERED_PROBABILITY if onset.trigger_id else _LONE_PROBABILITY
        before = self._onsets.unpicked_p_before(peak.time) if peak.phase == S else ()
        weak = {p: self._site.adjusted(own) for p, own in before if self._may_pick_p(p)}
        p = max(weak, key=weak.__getitem__, default=None)
        if p is None or weak[p] < _PAIRED_PROBABILITY:
            return alone, None
        return min(_PAIR_TOTAL - weak[p], alone), p

    def _on_early_s(self, onset: TrackedOnset, peak: Peak) -> list[Message]:
        """Pick a likely S from the early look, or else send it as a candidate.

        An event's first location often waits for an S, so the pick is sent now and measured again
        later.
        """
        if onset.pick or onset.is_candidate:
            return []
        if peak.probability < _EARLY_S_PROBABILITY or not self._onsets.p_before(peak.time):
            return self._candidate(onset, peak)
        onset.phase = "S"
        return self._pick(onset, peak)

    def _settle(self, onset: TrackedOnset) -> list[Message]:
        return [] if onset.is_upheld else self._retract(onset, "a second look does not confirm it")

    def _on_growth(self, growth: Growth) -> list[Message]:
        """Pick the start of a growth as P, unless the earthquake has been picked already.

        Large motion must have had an onset, even if the classifier found none. A growth that is
        mostly on the horizontals becomes an S candidate instead.
        """
        time, uncertainty_s, _ = growth.timing
        for onset in self._onsets.picked(after=time - _SAME_EARTHQUAKE_S):
            has_begun = onset.phase == "P" or onset.time < time + 2 * uncertainty_s
            if (pick := onset.standing) and has_begun:
                if onset.trigger_id or not growth.trigger_id or pick.time < time:
                    return []
                # A weak pick after the growth's start may be a later wiggle and not the true onset,
                # so widen its uncertainty to cover that start.
                doubt_s = pick.time - time + uncertainty_s if (pick.snr or 0) < _CLEAR_SNR else 0.0
                onset.pick = revised(
                    pick,
                    uncertainty_s=max(pick.uncertainty_s, doubt_s),
                    trigger_id=growth.trigger_id,
                    decided_at=self._decided_at,
                )
                return [onset.pick]
        if not (growth.trigger_id or self.settings.second_look):
            return []
        parts = self._source.components(time - measurements.LEAD_S, growth.decided_at)
        if measurements.is_growing_s(parts, time, growth.decided_at):
            # An emergent S is too imprecise to locate a source, and often comes from a distant
            # earthquake.
            return [
                _new_candidate(
                    "S",
                    parts.channels[1].code,
                    growth.timing._asdict(),
                    decided_at=self._decided_at,
                )
            ]
        onset = self._onsets.add(time, "P")
        onset.is_read = onset.is_upheld = True
        onset.pick = _new_pick(
            "P",
            parts.channels[0].code,
            growth.timing._asdict(),
            frequency_hz=measurements.dominant_frequency_hz(parts, time, growth.decided_at),
            decided_at=self._decided_at,
            trigger_id=growth.trigger_id,
        )
        return [onset.pick, *self._follow(onset)]

    def _pick(self, onset: TrackedOnset, peak: Peak) -> list[Message]:
        """Measure an onset on all components, and create its pick or revise the existing one.

        If the samples are an artefact, make no pick, and retract any that exists.
        """
        parts = self._source.components(peak.time - measurements.LEAD_S - REACH_S, peak.decided_at)
        artefact = measurements.artefact_at(parts, onset.phase, peak.time, peak.decided_at)
        # Near a nodal plane P is all coda, which can be as white as random samples, above all at a
        # low sample rate. So the second look decides.
        if artefact in ("random samples", "doubtful") and peak.look == SECOND_LOOK:
            artefact = None if peak.probability >= _WHITE_PROBABILITY else "random samples"
        if artefact and artefact != "doubtful":
            return self._retract(onset, artefact)
        links: dict[str, Any] = {}
        if onset.phase == "P":
            read = measurements.read_p(parts, peak, self.settings.onset)
            stream = parts.channels[0].code
        else:
            p = self._onsets.p_before(peak.time)
            before = (p.time, p.direction) if p else (-math.inf, measurements.UP)
            read = measurements.read_s(parts, peak, *before)
            stream = parts.channels[parts.has_horizontals].code
            links = {"p_pick_id": p.pick.id} if p and p.pick else {}
        if read is None:
            return []
        more = {"probability": peak.probability, "decided_at": self._decided_at, **links}
        if onset.pick:
            if abs(read.fields["time"] - onset.pick.time) < read.fields["uncertainty_s"] / 2:
                del read.fields["time"]  # A new time would make the locator search again.
            onset.pick = revised(onset.pick, **read.fields, **more)
        else:
            onset.pick = _new_pick(
                onset.phase, stream, read.fields, trigger_id=onset.trigger_id, **more
            )
        # An amplitude can raise an alert, so a doubtful onset gets none until it has been measured
        # again.
        onset.time, onset.direction, onset.peak = peak.time, read.direction, peak
        is_first_reading = not (onset.is_read or artefact or peak.look == EARLY_LOOK)
        onset.is_read |= is_first_reading
        self._await_second_look(onset)
        return [onset.pick, *(self._follow(onset) if is_first_reading else ())]

    def _candidate(self, onset: TrackedOnset, peak: Peak) -> list[Message]:
        onset.is_candidate, phase = True, _PHASES[peak.phase]
        parts = self._source.components(peak.time - measurements.LEAD_S, peak.decided_at)
        stream = parts.channels[phase == "S" and parts.has_horizontals].code
        fields = measurements.read_candidate(parts, peak).fields
        more = {"probability": peak.probability, "decided_at": self._decided_at}
        return [_new_candidate(phase, stream, fields, **more)]

    def _retract(self, onset: TrackedOnset, reason: str) -> list[Message]:
        if not (pick := onset.standing):
            return []
        onset.pick = revised(pick, state="retracted", reason=reason, decided_at=self._decided_at)
        if self._coda and self._coda.pick_id == pick.id:
            self._coda = None
        return [onset.pick]

    def _follow(self, onset: TrackedOnset) -> list[Message]:
        """Start measuring amplitudes after the newest P pick, or after an S pick that has no P.

        An S that arrives during a measurement only affects when that measurement ends.
        """
        pick, coda, messages = onset.pick, self._coda, list[Message]()
        assert pick is not None
        later = self._onsets.picked(after=onset.time)
        # The second look may find a P after the first look has picked its S.
        s = later[0] if later else None
        if (
            onset.phase == "P"
            and s
            and s.pick
            and s.phase == "S"
            and self._onsets.p_before(s.time) is onset
        ):
            s.pick = revised(s.pick, p_pick_id=pick.id, decided_at=self._decided_at)
            messages.append(s.pick)
        if any(other.phase == "P" and other.is_read for other in later):
            return messages
        if onset.phase == "S" and coda and coda.is_open:
            coda.note_s(pick.time)
            return messages
        if coda:
            messages += coda.close(self._decided_at)
        parts = self._source.components(pick.time - measurements.LEAD_S, self._decided_at)
        self._coda = coda = Coda.open(pick, parts, self.settings)
        if coda and s:
            coda.note_s(s.time)
        return messages + (list(coda.step(self._decided_at)) if coda else [])

    def _await_second_look(self, onset: TrackedOnset) -> None:
        self._unsettled = sorted(
            {*self._unsettled, onset}, key=lambda other: (other.time, other.phase)
        )


def _is_sharper(peak: Peak, earlier: Peak) -> bool:
    """Return whether a look has found a better time for an onset than its own earlier peak."""
    return peak.look == earlier.look and peak.spread_s < earlier.spread_s


def _new_pick(phase: Phase, stream: str, fields: dict[str, Any], **more: Any) -> Pick:
    name = f"{phase.lower()}-{stream}-{compact_time(fields['time'])}"
    return Pick(id=name, stream=stream, phase=phase, **fields, **more)


def _new_candidate(phase: Phase, stream: str, fields: dict[str, Any], **more: Any) -> Candidate:
    name = f"candidate-{stream}-{compact_time(fields['time'])}"
    return Candidate(id=name, stream=stream, phase=phase, **fields, **more)
