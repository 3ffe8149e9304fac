"""The detector, which raises triggers on one vertical and then confirms or retracts them.

A sharp trigger is raised when the spectral ratio, or the comparison method that is configured,
rises through the threshold. It is confirmed if the classifier, run on the vertical alone, finds an
onset there and the samples are not an instrument artefact. An emergent trigger is raised by the
slow ratio, and is confirmed if the score lasts and the samples are not an artefact.

Every decision is made at the end of a hop, from the samples before it. So the result depends
neither on the length of the packets nor on the other channels.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.config.processing import DEFAULT_THRESHOLDS
from monitor.core.times import compact_time
from monitor.kernels.compiled import Floats
from monitor.messages import Trigger, revised
from monitor.station.buffers.ring import SampleRing
from monitor.station.classifier.picker import view_vertical
from monitor.station.dsp import artefacts
from monitor.station.dsp.onset import (
    TRIGGER_LOOK_BACK_S,
    Onset,
    Timing,
    growth_onset,
    refined_onset,
    trigger_onset,
)
from monitor.station.dsp.signals import butterworth, filtered, intact
from monitor.station.trigger import slow_ratio, spectral_ratio
from monitor.station.trigger.comparison import METHODS, Furuzawa, log_slope
from monitor.station.trigger.scanner import Attention, Scanned
from monitor.station.trigger.threshold import Threshold

# The slow ratio's threshold at the default `trigger.threshold`. It changes in proportion to that
# setting. Twelve hours of noise from busy sites stay just under it.
SLOW_THRESHOLD = 5.2

# After a trigger, the score must fall below this fraction of the threshold to re-arm the detector.
_REARM_SHARE = 0.5
# The dead time: a sharp trigger comes at least this long after the channel's previous trigger.
_DEAD_S = 0.8
# A sharp trigger is first judged when its onset has had the classifier's early look. If it cannot
# be confirmed then, it is judged again after the first look. Each line gives the delay after the
# onset, and then the shortest and the longest delay after the trigger.
_EARLY_VERDICT_S, _EARLY_LIMITS_S = 0.52, (0.12, 0.52)
_VERDICT_S, _VERDICT_LIMITS_S = 0.92, (0.52, 0.92)
# The probability of an onset, P plus S, that confirms a trigger at the early and at the final
# verdict. The latter is lower than a pick needs, because the trigger is itself evidence and a
# retraction stops a recorder.
_EARLY_PROBABILITY, _CONFIRMING_PROBABILITY = 0.6, 0.35
# The classifier's onset may lie up to this long after the trigger that it confirms.
_ONSET_SLACK_S = 0.12
# An emergent trigger is confirmed if, this long after it, the score is still at least this fraction
# of the score that raised it.
_EMERGENT_VERDICT_S, _LASTING_SHARE = 0.8, 0.85
# An emergent onset raises no trigger if a confirmed sharp trigger came after it, or within this
# long before it. Both are taken to be the same earthquake.
_SAME_EARTHQUAKE_S = 10.0
# The corner of the high-pass that removes the microseism before the artefact screen counts swings.
_SWING_HIGH_PASS_HZ = 0.7
# The longest delay from a sharp onset to its trigger, if the onset triggers at all.
TRIGGER_DELAY_S = 0.3

# Bounds for `Attention` that select every hop.
_EVERY_HOP = (-math.inf, -math.inf)


class Confirmation(NamedTuple):
    """A confirmed sharp trigger's onset, with its P probability from the vertical alone."""

    trigger_id: str
    triggered_at: float
    decided_at: float
    onset: Onset
    p_probability: float


class Growth(NamedTuple):
    """Motion that has grown far above the quiet level, as the slow ratio found it.

    `trigger_id` names its emergent trigger, or is None if a sharp trigger had already reported it.
    """

    trigger_id: str | None
    decided_at: float
    timing: Timing


Detection = Trigger | Confirmation | Growth


@dataclass
class _Sharp:
    """A sharp trigger that awaits its verdict, which is due at the sample index `due`."""

    trigger: Trigger
    due: int
    is_early: bool = True


class _Slow(NamedTuple):
    """A growth that awaits its verdict, which is due at the sample index `due`."""

    trigger: Trigger | None
    due: int
    score: float
    timing: Timing


class Detector:
    """Raises and judges the triggers of the vertical `stream`, whose samples are in `ring`."""

    def __init__(self, stream: str, ring: SampleRing, threshold: Threshold) -> None:
        self._stream, self._ring, self._threshold = stream, ring, threshold
        method = METHODS.get(threshold.settings.method)
        self._method = method(ring, threshold.settings) if method else None
        self._rearm_share = self._method.rearm_share if self._method else _REARM_SHARE
        self._screen = artefacts.ArtefactScreen(ring.rate)
        self._sharp: list[_Sharp] = []
        self._slow: _Slow | None = None
        self._is_armed = self._is_slow_armed = True
        self._triggered_at = self._confirmed_at = -math.inf
        # The highest slow score that has been rejected, for example as an artefact, since the
        # channel was last quiet. Only a higher score is considered again.
        self._dismissed = 0.0

    @property
    def attention(self) -> Attention:
        """The ranges of scores that the scanner must report to this detector next."""
        base = self._threshold.settings.base_threshold
        is_idle = self._is_armed and not (self._sharp or self._method)
        slow = SLOW_THRESHOLD * base / DEFAULT_THRESHOLDS[self._threshold.settings.method]
        rearm = _REARM_SHARE * slow if self._dismissed or not self._is_slow_armed else -math.inf
        return Attention(
            (base, -math.inf) if is_idle else _EVERY_HOP,
            _EVERY_HOP if self._slow else (slow if self._is_slow_armed else math.inf, rearm),
        )

    @property
    def is_busy(self) -> bool:
        return bool(self._sharp or self._slow)

    @property
    def first_unjudged(self) -> float:
        """The time of the oldest sharp trigger that has no verdict yet, or infinity."""
        return self._sharp[0].trigger.decided_at if self._sharp else math.inf

    @property
    def reported_until(self) -> float:
        """The time before which every sharp onset has been confirmed or retracted."""
        return min(self._ring.end, self.first_unjudged) - TRIGGER_DELAY_S

    def look(self, scanned: Scanned) -> list[Detection]:
        """Process the new hops of both ratios in time order, and return what they decide."""
        sharp, slow = scanned
        hops: list[tuple[int, bool, float, int]] = []
        if sharp:
            scores = self._method.scores(sharp.ends) if self._method else sharp.scores
            pairs = enumerate(zip(sharp.ends.tolist(), scores.tolist(), strict=True))
            hops += [(end, False, score, number) for number, (end, score) in pairs]
        if slow:
            pairs = enumerate(zip(slow.ends.tolist(), slow.scores.tolist(), strict=True))
            hops = sorted(hops + [(end, True, score, number) for number, (end, score) in pairs])
        found: list[Detection] = []
        base = self._threshold.settings.base_threshold
        for end, is_slow, score, number in hops:
            if slow and is_slow:
                found += self._look_at_slow(end, score, slow.rises[number])
            elif sharp and (self._sharp or score >= base or not self._is_armed):
                found += self._judge_due(end)
                # The spectral score is exactly 0 while a channel warms up or is interrupted.
                if self._crosses(end, score) and sharp.scores[number]:
                    found += self._trigger(end, score, sharp.ratios[number])
        return found

    def finish(self, reason: str) -> list[Detection]:
        """Judge the pending triggers now, because no more samples will come.

        Those that cannot be confirmed from the samples available are retracted with `reason`.
        """
        found: list[Detection] = []
        for pending in self._sharp:
            pending.is_early = False
            found += self._judge(pending, self._ring.count, reason) or []
        self._sharp = []
        return [*found, *self.abandon(reason)]

    def abandon(self, reason: str) -> list[Trigger]:
        """Retract every trigger that has no verdict yet, without reading any samples."""
        waiting = [p.trigger for p in (*self._sharp, self._slow) if p and p.trigger]
        self._sharp, self._slow = [], None
        return [self._concluded(trigger, self._ring.count, reason) for trigger in waiting]

    def _crosses(self, end: int, score: float) -> bool:
        """Return whether the score has just risen through the threshold while armed."""
        level = self._threshold.settings.base_threshold
        level = self._threshold.at(self._ring.time(end - 1)) if score >= level else level
        if score < level * self._rearm_share:
            self._is_armed = True
        elif self._is_armed and score >= level:
            self._is_armed = False
            return True
        return False

    def _trigger(self, end: int, score: float, band_ratios: Floats) -> list[Trigger]:
        ring, decided_at = self._ring, self._ring.time(end - 1)
        if decided_at - self._triggered_at < _DEAD_S:
            return []
        self._triggered_at, onset = decided_at, trigger_onset(ring, end)
        if isinstance(self._method, Furuzawa):
            spectrum = self._method.spectrum(end)
        else:
            spectrum = _spectrum(spectral_ratio.band_edges_hz(ring.rate), np.log(band_ratios))
        time, level = onset.time if onset else decided_at, self._threshold.at(decided_at)
        trigger = self._message(end, time, score, level, spectrum, is_emergent=False)
        self._sharp.append(_Sharp(trigger, self._due(trigger, _EARLY_VERDICT_S, _EARLY_LIMITS_S)))
        return [trigger]

    def _message(
        self,
        end: int,
        time: float,
        score: float,
        threshold: float,
        spectrum: tuple[float, float],
        is_emergent: bool,
    ) -> Trigger:
        decided_at = self._ring.time(end - 1)
        return Trigger(
            id=f"trigger-{self._stream}-{compact_time(decided_at)}",
            stream=self._stream,
            state="triggered",
            time=time,
            decided_at=decided_at,
            method=self._threshold.settings.method,
            ratio=spectrum[0],
            slope=spectrum[1],
            score=score,
            threshold=threshold,
            emergent=is_emergent,
        )

    def _due(self, trigger: Trigger, after_onset_s: float, limits_s: tuple[float, float]) -> int:
        soonest, latest = (trigger.decided_at + limit_s for limit_s in limits_s)
        return self._ring.index(min(max(trigger.time + after_onset_s, soonest), latest))

    def _judge_due(self, end: int) -> list[Detection]:
        found: list[Detection] = []
        for pending in [pending for pending in self._sharp if pending.due <= end]:
            if verdict := self._judge(pending, end):
                found += verdict
                self._sharp.remove(pending)
        return found

    def _judge(self, pending: _Sharp, end: int, doubt: str = "") -> list[Detection] | None:
        """Return a sharp trigger's verdict, or None if the verdict must wait for more samples."""
        ring, trigger = self._ring, pending.trigger
        earliest = trigger.decided_at - TRIGGER_LOOK_BACK_S
        seen = view_vertical(ring, end, earliest, trigger.decided_at + _ONSET_SLACK_S)
        probability = seen.p_probability + seen.s_probability
        counts = ring.window(ring.index(trigger.time - artefacts.ONSET_LEAD_S), end)
        artefact = artefacts.onset_artefact(counts, ring.rate)
        if pending.is_early and (artefact or probability < _EARLY_PROBABILITY):
            pending.due, pending.is_early = self._due(trigger, _VERDICT_S, _VERDICT_LIMITS_S), False
            return None
        if artefact and artefact != "doubtful":
            return [self._concluded(trigger, end, artefact)]
        if probability < _CONFIRMING_PROBABILITY:
            reason = f"it is unlike an earthquake's onset (probability {probability:.2f})"
            return [self._concluded(trigger, end, doubt or reason)]
        if (onset := refined_onset(ring, seen.time, end)) is None:
            return [self._concluded(trigger, end, "a gap hides the onset")]
        self._confirmed_at = trigger.decided_at
        verdict = self._concluded(trigger, end, None, onset.time)
        times = trigger.decided_at, verdict.decided_at
        return [verdict, Confirmation(trigger.id, *times, onset, seen.p_probability)]

    def _concluded(
        self, trigger: Trigger, end: int, reason: str | None, time: float | None = None
    ) -> Trigger:
        """Return the trigger's verdict: retracted if there is a `reason`, or else confirmed."""
        decided_at, state = self._ring.time(end - 1), "retracted" if reason else "confirmed"
        self._threshold.record(decided_at, confirmed=not reason)
        time = trigger.time if time is None else time
        return revised(trigger, state=state, time=time, decided_at=decided_at, reason=reason)

    def _artefact(self, end: int) -> artefacts.Artefact | None:
        ring = self._ring
        counts = ring.window(end - round(artefacts.WINDOW_S * ring.rate), end)[None]
        if (counts := counts[:, intact(counts, counts.shape[1] - 1)]).shape[1] < ring.rate:
            return None
        motion = filtered(butterworth(_SWING_HIGH_PASS_HZ, None, ring.rate), counts)
        return self._screen.check(counts[0], motion[0], ring.time(end))

    def _look_at_slow(self, end: int, score: float, rises: Floats) -> list[Detection]:
        if self._slow:
            return self._judge_slow(self._slow, end, score) if self._slow.due <= end else []
        settings, time = self._threshold.settings, self._ring.time(end - 1)
        scale = SLOW_THRESHOLD / DEFAULT_THRESHOLDS[settings.method]
        if score and score < _REARM_SHARE * scale * settings.base_threshold:
            self._is_slow_armed, self._dismissed = True, 0.0
        # Wait for any sharp trigger's verdict. Also ignore a score no higher than one already
        # rejected, because the score of an artefact only falls afterwards.
        if not self._is_slow_armed or self._sharp or score <= self._dismissed:
            return []
        if score < (level := scale * self._threshold.at(time)):
            return []
        if self._artefact(end) or (timing := growth_onset(self._ring, end)) is None:
            self._dismissed = score
            return []
        trigger = None
        if self._confirmed_at < timing.time - _SAME_EARTHQUAKE_S:
            spectrum = _spectrum(slow_ratio.band_edges_hz(self._ring.rate), rises)
            trigger = self._message(end, timing.time, score, level, spectrum, is_emergent=True)
            self._triggered_at = time
        self._is_slow_armed = False
        self._slow = _Slow(trigger, self._ring.index(time + _EMERGENT_VERDICT_S), score, timing)
        return [trigger] if trigger else []

    def _judge_slow(self, pending: _Slow, end: int, score: float) -> list[Detection]:
        self._slow, trigger = None, pending.trigger
        reason = self._artefact(end) if score >= _LASTING_SHARE * pending.score else "it died away"
        found: list[Detection] = []
        if trigger:
            found.append(self._concluded(trigger, end, reason))
        if not reason:
            found.append(
                Growth(trigger.id if trigger else None, self._ring.time(end - 1), pending.timing)
            )
        else:
            self._is_slow_armed, self._dismissed = True, pending.score
        return found


def _spectrum(bands_hz: list[tuple[float, float]], log_energies: Floats) -> tuple[float, float]:
    """Return the bands' largest amplitude ratio, and the ratios' log-log slope."""
    centres_hz = np.sqrt(np.prod(bands_hz, axis=1))
    return float(np.exp(log_energies.max() / 2)), log_slope(centres_hz, log_energies / 2)
