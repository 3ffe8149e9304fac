"""Watch one channel's scores hop by hop, and announce and judge its triggers.

Everything here happens at a hop, on the samples before it, so neither the length of the packets
nor the other channels can change what is decided.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from monitor.config.processing import DEFAULT_THRESHOLDS
from monitor.messages import Trigger, revised
from monitor.station.methods import METHODS, Furuzawa, log_slope
from monitor.station.onset import EARLY_VERDICT_S, VERDICT_S, Onset, find_onset
from monitor.station.ratios import END, RATIOS, ROWS, SCORE, BandRatios
from monitor.station.samples import SampleRing
from monitor.station.threshold import Threshold
from monitor.times import compact_time

SECOND_LOOK_THRESHOLD = 5.4

_WEAK_SCORE = 2.45
_WEAK_SLOW_SCORE = 2.9
_REARM_SHARE = 0.5
_DEAD_S = 0.8
_SAME_ONSET_S = 0.3
_LOOK_BACK_S = 1.0
_SLOW_LOOK_BACK_S = 1.6
_WEAK_WAIT_S = 0.5

Kind = Literal["trigger", "second-look", "weak"]


@dataclass
class Detection:
    """An onset that has been judged. Only a weak one may be no earthquake."""

    kind: Kind
    onset: Onset
    decided_at: float
    trigger_id: str | None = None


@dataclass
class _Pending:
    kind: Kind
    noticed: int
    due: int
    look_back_s: float
    trigger: Trigger | None = None
    early: bool = False


class _Crossing:
    """True once each time that a score rises through a level."""

    def __init__(self, rearm_share: float = _REARM_SHARE) -> None:
        self.armed, self._rearm_share = True, rearm_share

    def __call__(self, score: float, level: float) -> bool:
        if score < level * self._rearm_share:
            self.armed = True
        elif self.armed and score >= level:
            self.armed = False
            return True
        return False


class WeakOnsets:
    """Notices faint rises on a channel. That is all that a horizontal is watched for.

    It needs `advance` once the ring's count passes `look_after`, which `patience_s` puts off.
    """

    def __init__(
        self, ring: SampleRing, notice: Callable[[int, float], None], patience_s: float = 0.0
    ) -> None:
        self.look_after, self._patience = 0, int(patience_s * ring.rate)
        self.ring, self.ratios = ring, BandRatios(ring)
        self._notice = notice
        self._weak, self._weak_slow = _Crossing(), _Crossing()
        self._scanned = 0
        self._chunk = int((ROWS - 2) * self.ratios.hop_s * ring.rate)
        self._calm_below = _WEAK_SCORE

    def advance(self) -> None:
        count, ratios = self.ring.count, self.ratios
        while self._scanned < count:
            stop = self._scanned + self._chunk
            self._scanned, first = stop if stop < count else count, ratios.hops
            if ratios.scan(self._scanned) >= self._calm_below and ratios.hops > first:
                self._look(ratios.rows_since(first))
                self._calm_below = self._quiet_level()
        self.look_after = count + self._patience

    def look_closely(self) -> None:
        """Examine the next hops whatever they score, because a threshold has changed."""
        self._calm_below = 0.0

    def _quiet_level(self) -> float:
        """Hops that score below this need no attention."""
        return _WEAK_SCORE if self._weak.armed and self._weak_slow.armed else 0.0

    def _look(self, rows: np.ndarray) -> None:
        for end, score, slow_score in rows[:, :RATIOS].tolist():
            if slow_score or score >= _WEAK_SCORE or not self._weak.armed:
                self._look_for_weak(int(end), score, slow_score)

    def _look_for_weak(self, end: int, score: float, slow_score: float) -> None:
        if self._weak(score, _WEAK_SCORE):
            self._notice(end, _LOOK_BACK_S)
        if slow_score and self._weak_slow(slow_score, _WEAK_SLOW_SCORE):
            self._notice(end, _SLOW_LOOK_BACK_S)


class Detector(WeakOnsets):
    def __init__(
        self,
        stream: str,
        ring: SampleRing,
        threshold: Threshold,
        second_look: Callable[[], bool],
        announce: Callable[[Trigger], None],
        report: Callable[[Detection], None],
    ) -> None:
        super().__init__(ring, self._notice_weak)
        self._stream, self._threshold, self._second_look = stream, threshold, second_look
        self._announce, self._report = announce, report
        self._pending: list[_Pending] = []
        self._slow = _Crossing()
        self._triggered_at = self._found_at = self._weak_at = -np.inf
        settings = threshold.settings
        method = METHODS.get(settings.method)
        self._method = method(self.ring, settings) if method else None
        self._fast = _Crossing(self._method.rearm_share if self._method else _REARM_SHARE)
        self.look_closely()

    @property
    def is_busy(self) -> bool:
        return bool(self._pending)

    @property
    def watching_since(self) -> float | None:
        """From when on, without a break, it would have noticed an onset."""
        watched_s = self.ratios.watched_s
        return self.ring.end - watched_s if watched_s else None

    @property
    def undecided_since(self) -> float:
        """Every onset before this time has been reported, emergent ones aside."""
        if not self._pending:
            return self.ring.end - 0.3
        return self.ring.time(min(pending.noticed for pending in self._pending)) - 0.3

    def finish(self) -> None:
        """The samples have ended: judge what is pending on those that there are."""
        for pending in self._pending:
            pending.early = False
            self._judge(pending, self.ring.count)
        self._pending.clear()

    def _quiet_level(self) -> float:
        if self._pending or self._method or not (self._fast.armed and self._slow.armed):
            return 0.0
        return min(super()._quiet_level(), self._threshold.settings.base_threshold)

    def _look(self, rows: np.ndarray) -> None:
        ring, settings = self.ring, self._threshold.settings
        scores = self._method.scores(rows[:, END].astype(int)) if self._method else rows[:, SCORE]
        base = settings.base_threshold
        calm = min(base, _WEAK_SCORE)
        hops = zip(rows[:, :RATIOS].tolist(), scores.tolist(), strict=True)
        for number, ((hop_end, own_score, slow_score), score) in enumerate(hops):
            end = int(hop_end)
            for pending in self._pending:
                if pending.due <= end:
                    self._judge_due(end)
                    break
            if (
                not slow_score
                and score < calm > own_score
                and self._fast.armed
                and self._weak.armed
            ):
                continue
            time = ring.time(end - 1)
            level = self._threshold.at(time) if score >= base else base
            # The spectral score is exactly 0 while a channel warms up or is interrupted.
            if self._fast(score, level) and own_score and time - self._triggered_at >= _DEAD_S:
                self._trigger(end, score, level, np.log(rows[number, RATIOS:]) / 2)
            if slow_score and self._second_look() and not self._method:
                scale = self._threshold.at(time) / DEFAULT_THRESHOLDS["spectral"]
                if self._slow(slow_score, SECOND_LOOK_THRESHOLD * scale):
                    self._wait("second-look", end, _WEAK_WAIT_S, _SLOW_LOOK_BACK_S)
            self._look_for_weak(end, own_score, slow_score)

    def _notice_weak(self, end: int, look_back_s: float) -> None:
        self._wait("weak", end, _WEAK_WAIT_S, look_back_s)

    def _wait(self, kind: Kind, end: int, wait_s: float, look_back_s: float) -> None:
        if self.ring.time(end) - self._triggered_at > look_back_s:
            self._pending.append(
                _Pending(kind, end, end + round(wait_s * self.ring.rate), look_back_s)
            )

    def _trigger(self, end: int, score: float, threshold: float, log_ratios: np.ndarray) -> None:
        ring = self.ring
        self._triggered_at = decided_at = ring.time(end - 1)
        onset = find_onset(ring, end, end, _LOOK_BACK_S)
        if isinstance(self._method, Furuzawa):
            ratio, slope = self._method.spectrum(end)
        else:
            ratio, slope = np.exp(log_ratios.max()), log_slope(self.ratios.centres_hz, log_ratios)
        trigger = Trigger(
            id=f"trigger-{self._stream}-{compact_time(decided_at)}",
            stream=self._stream,
            state="triggered",
            time=onset.time if onset else decided_at,
            decided_at=decided_at,
            method=self._threshold.settings.method,
            ratio=ratio,
            slope=slope,
            score=score,
            threshold=threshold,
        )
        self._announce(trigger)
        due = max(ring.index(trigger.time + EARLY_VERDICT_S), ring.index(decided_at + 0.15))
        self._pending = [pending for pending in self._pending if pending.trigger]
        self._pending.append(_Pending("trigger", end, due, _LOOK_BACK_S, trigger, early=True))

    def _judge_due(self, end: int) -> None:
        self._pending = [p for p in self._pending if p.due > end or not self._judge(p, end)]

    def _judge(self, pending: _Pending, end: int) -> bool:
        """False if it must wait for more samples."""
        ring, trigger, kind = self.ring, pending.trigger, pending.kind
        onset = find_onset(ring, pending.noticed, end, pending.look_back_s)
        decided_at = ring.time(end - 1)
        rejection_reason = None
        if onset is None:
            rejection_reason = "a gap hides the onset"
        elif kind != "weak":
            seen_s = (len(onset.white) - onset.index) / ring.rate
            if not (seen_s > 0.9 * EARLY_VERDICT_S and onset.is_plainly_lasting()):
                if pending.early and (due := ring.index(onset.time + VERDICT_S)) > end:
                    pending.due, pending.early = due, False
                    return False
                rejection_reason = (
                    onset.rejection_reason() if seen_s > 0.7 else "the data broke off"
                )
            if kind == "second-look" and not onset.is_emergent():
                kind = "weak"
        if trigger:
            self._threshold.record(decided_at, confirmed=not rejection_reason)
            state = "retracted" if rejection_reason else "confirmed"
            time = onset.time if onset else trigger.time
            self._announce(
                revised(
                    trigger, state=state, time=time, decided_at=decided_at, reason=rejection_reason
                )
            )
        if onset is None or abs(onset.time - self._found_at) < _SAME_ONSET_S:
            return True
        if kind != "weak" and not rejection_reason:
            self._found_at = onset.time
            self._report(Detection(kind, onset, decided_at, trigger.id if trigger else None))
        elif abs(onset.time - self._weak_at) >= _SAME_ONSET_S:
            self._weak_at = onset.time
            self._report(Detection("weak", onset, decided_at))
        return True
