"""The tracker, which makes one sensor's picks and candidates and measures amplitudes.

Its inputs are the peaks of the classifier's probabilities, and the detector's confirmed triggers
and growths. A growth is an emergent onset that the slow ratio has found. The tracker is the only
part of the stage that declares an onset to be P or S. Each onset gets up to three looks from the
classifier, whose peaks are known this long after the onset:

- Early look, 0.5 s: a clear P or S is picked.
- First look, 0.9 s: a likely onset is picked.
- Second look, 2.5 s: a weaker onset is picked, and a pick that is no longer supported is retracted.

A peak that is too weak for a pick becomes a candidate. The early look at P comes with the trigger's
verdict, from the vertical alone. Everything else is processed in order of data time, so the way in
which the data is divided into packets cannot change the result.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.config.processing import PickerSettings
from monitor.core.times import compact_time
from monitor.kernels.compiled import Floats
from monitor.messages import Candidate, Message, Phase, Pick, revised
from monitor.station.amplitude.coda import Coda
from monitor.station.classifier.model import EARLY_LOOK, FIRST_LOOK, LOOK_S, SECOND_LOOK
from monitor.station.classifier.peaks import Peak
from monitor.station.ingest.components import ComponentSource
from monitor.station.picking import measurements
from monitor.station.trigger.detector import Confirmation, Growth

_PHASES: tuple[Phase, Phase] = "P", "S"

# The probability needed for a pick at the second look: for any onset, and for an S that follows a
# picked P. Both were chosen on the data sets of docs/explanation/accuracy.md.
PICK_PROBABILITY, _EXPECTED_S_PROBABILITY = 0.45, 0.22
# The first look needs this much more probability, because a wrong pick has to be retracted later.
_FIRST_LOOK_MARGIN = 0.05
# The probability of P at which a confirmed trigger is picked at once, from the vertical alone.
_VERTICAL_PROBABILITY = 0.45
# The probability at which the early look picks an S that follows a picked P.
_EARLY_S_PROBABILITY = 0.5
# An existing pick is kept if the second look gives at least this probability. It is far below that
# needed to pick, so that a small difference between two looks causes no retraction.
_STANDING_PROBABILITY = 0.15
# An onset that looks like white noise can still be real, because a near earthquake's coda can be
# white, above all at a low sample rate. It is picked if the second look gives it this probability,
# which depends on the result of the artefact check.
_WHITE_ONSET_PROBABILITIES = {"doubtful": 0.55, "random samples": 0.8}
# Two peaks are the same onset if they are this close: the first limit applies to peaks of the same
# phase, and the second to peaks of different phases.
_SAME_ONSET_S, _SAME_ONSET_OTHER_PHASE_S = 0.4, 0.2
# A pick is made from the vertical alone only if the trigger came within this long of the onset. The
# first look cannot then have found the onset before the trigger, and picked it under another id.
_PROMPT_TRIGGER_S = 0.4
# This long after an onset, its second look is complete, even if that look put the peak a little
# later. A pick that the second look has not upheld is then retracted.
_SETTLED_S = LOOK_S[SECOND_LOOK] + 0.7
# A growth that begins within this long after a pick belongs to the same earthquake, and is not
# picked as a new P.
_SAME_EARTHQUAKE_S = 12.0
# A pick with this signal-to-noise ratio is a sharp onset, and keeps its uncertainty within a
# growth.
_CLEAR_SNR = 4.0
# How long picks are remembered. It exceeds the largest allowed `max_s_minus_p_s`, and any growth.
_MEMORY_S = 130.0


@dataclass(eq=False)
class _Onset:
    """An onset that the tracker knows of. `pick` is its pick's latest revision, if it has one."""

    time: float
    phase: Phase
    trigger_id: str | None = None
    pick: Pick | None = None
    # Whether a candidate has been sent; whether the onset has had its full measurement on all
    # components; and whether the second look has supported the pick.
    is_candidate: bool = False
    is_read: bool = False
    is_upheld: bool = False
    direction: Floats = field(default_factory=lambda: measurements.UP)

    @property
    def standing(self) -> Pick | None:
        return self.pick if self.pick and self.pick.state == "valid" else None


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
        self._onsets: list[_Onset] = []
        self._unsettled: list[_Onset] = []
        self._coda: Coda | None = None
        # The time of the newest sample on which any decision so far has depended.
        self._decided_at = -math.inf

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
        if is_prompt and confirmation.p_probability >= _VERTICAL_PROBABILITY:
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
            self._confirmed[0][0].triggered_at if self._confirmed else math.inf,
            self._peaks[0].decided_at if self._peaks else math.inf,
            self._unsettled[0].time + _SETTLED_S if self._unsettled else math.inf,
            max(growth.decided_at, growth.timing.time + _SETTLED_S) if growth else math.inf,
            self._coda.next_due if self._coda else math.inf,
        )

    def _on_confirmation(self, confirmation: Confirmation, pick: Pick | None) -> None:
        self._decided_at = max(self._decided_at, confirmation.decided_at)
        time = confirmation.onset.time
        onset = self._find(time, "P")
        if onset is None or (pick and onset.pick):
            onset = self._remember(time, "P")
        onset.trigger_id = confirmation.trigger_id
        if pick:
            onset.time, onset.phase, onset.pick = time, "P", pick
            self._await_second_look(onset)

    def _on_peak(self, peak: Peak) -> list[Message]:
        phase, is_first = _PHASES[peak.phase], peak.look == FIRST_LOOK
        onset = self._find(peak.time, phase) or self._remember(peak.time, phase)
        if peak.look == EARLY_LOOK:
            return self._on_early_s(onset, peak)
        is_expected = phase == "S" and not onset.standing and self._p_before(peak.time)
        needed = _EXPECTED_S_PROBABILITY if is_expected else PICK_PROBABILITY
        is_likely = peak.probability >= needed + _FIRST_LOOK_MARGIN * is_first
        if onset.standing and onset.phase == phase:
            is_standing = peak.probability >= _STANDING_PROBABILITY
            onset.is_upheld |= is_standing and not is_first
            return self._pick(onset, peak) if is_standing and not onset.is_read else []
        if is_likely and (phase == "S" or onset.trigger_id or self.settings.second_look):
            retracted = self._retract(onset, f"it is {'an S' if phase == 'S' else 'a P'} wave")
            onset.phase, onset.pick, onset.is_upheld = phase, None, not is_first
            return retracted + self._pick(onset, peak)
        return [] if onset.pick or onset.is_candidate else self._candidate(onset, peak)

    def _on_early_s(self, onset: _Onset, peak: Peak) -> list[Message]:
        """Pick a likely S from the early look, or else send it as a candidate.

        An event's first location often waits for an S, so the pick is sent now and measured again
        later.
        """
        if onset.pick or onset.is_candidate:
            return []
        if peak.probability < _EARLY_S_PROBABILITY or not self._p_before(peak.time):
            return self._candidate(onset, peak)
        onset.phase = "S"
        return self._pick(onset, peak)

    def _settle(self, onset: _Onset) -> list[Message]:
        return [] if onset.is_upheld else self._retract(onset, "a second look does not confirm it")

    def _on_growth(self, growth: Growth) -> list[Message]:
        """Pick the start of a growth as P, unless the earthquake has been picked already.

        Large motion must have had an onset, even if the classifier found none. A growth that is
        mostly on the horizontals becomes an S candidate instead.
        """
        time, uncertainty_s, _ = growth.timing
        for onset in sorted(self._onsets, key=lambda onset: onset.time):
            has_begun = onset.phase == "P" or onset.time < time + 2 * uncertainty_s
            if (pick := onset.standing) and has_begun and onset.time > time - _SAME_EARTHQUAKE_S:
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
        onset = self._remember(time, "P")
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

    def _pick(self, onset: _Onset, peak: Peak) -> list[Message]:
        """Measure an onset on all components, and create its pick or revise the existing one.

        If the samples are an artefact, make no pick, and retract any that exists.
        """
        parts = self._source.components(
            peak.time - measurements.LEAD_S - _SAME_ONSET_S, peak.decided_at
        )
        artefact = measurements.artefact_at(parts, onset.phase, peak.time, peak.decided_at)
        if artefact in _WHITE_ONSET_PROBABILITIES and peak.look == SECOND_LOOK:
            is_wave = peak.probability >= _WHITE_ONSET_PROBABILITIES[artefact]
            artefact = None if is_wave else "random samples"
        if artefact and artefact != "doubtful":
            return self._retract(onset, artefact)
        links: dict[str, Any] = {}
        if onset.phase == "P":
            read = measurements.read_p(parts, peak.time, peak.decided_at, self.settings.onset)
            stream = parts.channels[0].code
        else:
            p = self._p_before(peak.time)
            before = (p.time, p.direction) if p else (-math.inf, measurements.UP)
            read = measurements.read_s(parts, peak.time, peak.probability, *before)
            stream = parts.channels[parts.has_horizontals].code
            links = {"p_pick_id": p.pick.id} if p and p.pick else {}
        if read is None:
            return []
        more = {"probability": peak.probability, "decided_at": self._decided_at, **links}
        if onset.pick:
            if abs(read.fields["time"] - onset.pick.time) < onset.pick.uncertainty_s:
                del read.fields["time"]  # A new time would make the locator search again.
            onset.pick = revised(onset.pick, **read.fields, **more)
        else:
            onset.pick = _new_pick(
                onset.phase, stream, read.fields, trigger_id=onset.trigger_id, **more
            )
        # An amplitude can raise an alert, so a doubtful onset gets none until it has been measured
        # again.
        onset.time, onset.direction = peak.time, read.direction
        onset.is_read = not artefact and peak.look != EARLY_LOOK
        self._await_second_look(onset)
        return [onset.pick, *(self._follow(onset) if onset.is_read else ())]

    def _candidate(self, onset: _Onset, peak: Peak) -> list[Message]:
        onset.is_candidate, phase = True, _PHASES[peak.phase]
        parts = self._source.components(peak.time - measurements.LEAD_S, peak.decided_at)
        stream = parts.channels[phase == "S" and parts.has_horizontals].code
        fields = measurements.read_candidate(parts, phase, peak.time, peak.probability).fields
        more = {"probability": peak.probability, "decided_at": self._decided_at}
        return [_new_candidate(phase, stream, fields, **more)]

    def _retract(self, onset: _Onset, reason: str) -> list[Message]:
        if not (pick := onset.standing):
            return []
        onset.pick = revised(pick, state="retracted", reason=reason, decided_at=self._decided_at)
        if self._coda and self._coda.pick_id == pick.id:
            self._coda = None
        return [onset.pick]

    def _follow(self, onset: _Onset) -> list[Message]:
        """Start measuring amplitudes after the newest P pick, or after an S pick that has no P.

        An S that arrives during a measurement only affects when that measurement ends.
        """
        pick, coda, messages = onset.pick, self._coda, list[Message]()
        assert pick is not None
        later = [o for o in self._onsets if o.standing and o.time > onset.time]
        # The second look may find a P after the first look has picked its S.
        s = min(later, key=lambda other: other.time, default=None)
        if (
            onset.phase == "P"
            and s
            and s.pick
            and s.phase == "S"
            and self._p_before(s.time) is onset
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

    def _p_before(self, time: float) -> _Onset | None:
        """Return the P onset to which an S at `time` would belong, or None.

        That is the last pick before `time`, provided that it is a P within `max_s_minus_p_s`.
        """
        earlier = (
            o for o in self._onsets if o.standing and o.time < time - _SAME_ONSET_OTHER_PHASE_S
        )
        last = max(earlier, key=lambda onset: onset.time, default=None)
        is_its_p = last and last.phase == "P" and time - last.time <= self.settings.max_s_minus_p_s
        return last if is_its_p else None

    def _find(self, time: float, phase: Phase) -> _Onset | None:
        near = (
            onset
            for onset in self._onsets
            if abs(onset.time - time)
            < (_SAME_ONSET_S if onset.phase == phase else _SAME_ONSET_OTHER_PHASE_S)
            and (onset.standing or not onset.pick)
        )
        return min(near, key=lambda o: (o.phase != phase, abs(o.time - time)), default=None)

    def _remember(self, time: float, phase: Phase) -> _Onset:
        self._onsets = [
            onset
            for onset in self._onsets
            if time - onset.time < (_MEMORY_S if onset.standing else 2 * _SETTLED_S)
        ]
        self._onsets.append(_Onset(time, phase))
        return self._onsets[-1]

    def _await_second_look(self, onset: _Onset) -> None:
        self._unsettled = sorted(
            {*self._unsettled, onset}, key=lambda other: (other.time, other.phase)
        )


def _new_pick(phase: Phase, stream: str, fields: dict[str, Any], **more: Any) -> Pick:
    name = f"{phase.lower()}-{stream}-{compact_time(fields['time'])}"
    return Pick(id=name, stream=stream, phase=phase, **fields, **more)


def _new_candidate(phase: Phase, stream: str, fields: dict[str, Any], **more: Any) -> Candidate:
    name = f"candidate-{stream}-{compact_time(fields['time'])}"
    return Candidate(id=name, stream=stream, phase=phase, **fields, **more)
