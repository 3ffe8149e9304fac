"""The detector, which raises triggers on one vertical and then confirms or retracts them.

A sharp trigger is raised when the spectral ratio, or the comparison method that is configured,
rises through the threshold, and `verdict.py` judges it. An emergent trigger is raised by the slow
ratio, and is confirmed if the score lasts and the samples are not an artefact.

Every decision is made at the end of a hop, from the samples before it. So the result depends
neither on the length of the packets nor on the other channels.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.config.processing import DEFAULT_THRESHOLDS
from monitor.kernels.compiled import Floats
from monitor.messages import Trigger
from monitor.station.buffers.ring import SampleRing
from monitor.station.dsp import artefacts
from monitor.station.dsp.onset import Timing, growth_onset
from monitor.station.dsp.signals import butterworth, filtered, intact
from monitor.station.trigger import slow_ratio, spectral_ratio
from monitor.station.trigger.comparison import METHODS, Furuzawa
from monitor.station.trigger.scanner import Attention, Scanned
from monitor.station.trigger.threshold import Threshold
from monitor.station.trigger.verdict import (
    DEAD_S,
    Confirmation,
    Pending,
    concluded,
    raised,
    spectrum_of,
)

# The slow ratio's threshold at the default `trigger.threshold`. It changes in proportion to that
# setting. Twelve hours of noise from busy sites stay just under it.
SLOW_THRESHOLD = 5.2

# After a trigger, the score must fall below this fraction of the threshold to re-arm the detector.
_REARM_SHARE = 0.5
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


class Growth(NamedTuple):
    """Motion that has grown far above the quiet level, as the slow ratio found it.

    `trigger_id` names its emergent trigger, or is None if a sharp trigger had already reported it.
    """

    trigger_id: str | None
    decided_at: float
    timing: Timing


Detection = Trigger | Confirmation | Growth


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
        self._sharp: list[Pending] = []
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
            found += self._judge(pending, self._ring.count, reason)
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
        if decided_at - self._triggered_at < DEAD_S:
            return []
        self._triggered_at = decided_at
        if isinstance(self._method, Furuzawa):
            spectrum = self._method.spectrum(end)
        else:
            spectrum = spectrum_of(spectral_ratio.band_edges_hz(ring.rate), np.log(band_ratios))
        fields = self._fields(score, self._threshold.at(decided_at))
        self._sharp.append(Pending(self._stream, ring, end, spectrum, **fields))
        return [self._sharp[-1].trigger]

    def _fields(self, score: float, threshold: float) -> dict[str, Any]:
        return {"method": self._threshold.settings.method, "score": score, "threshold": threshold}

    def _judge_due(self, end: int) -> list[Detection]:
        found: list[Detection] = []
        for pending in [pending for pending in self._sharp if pending.due <= end]:
            if verdict := self._judge(pending, end):
                found += verdict
                self._sharp.remove(pending)
        return found

    def _judge(self, pending: Pending, end: int, last_reason: str = "") -> list[Detection]:
        if (verdict := pending.judge(end, last_reason)) is None:
            return []
        trigger, confirmation = verdict
        self._threshold.record(trigger.decided_at, confirmed=bool(confirmation))
        if confirmation is None:
            return [trigger]
        self._confirmed_at = confirmation.triggered_at
        return [trigger, confirmation]

    def _concluded(self, trigger: Trigger, end: int, reason: str | None) -> Trigger:
        self._threshold.record(decided_at := self._ring.time(end - 1), confirmed=not reason)
        return concluded(trigger, decided_at, reason)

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
            spectrum = spectrum_of(slow_ratio.band_edges_hz(self._ring.rate), rises)
            fields = self._fields(score, level)
            trigger = raised(
                self._stream, time, spectrum, time=timing.time, emergent=True, **fields
            )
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
