"""Turn a sensor's onsets into P picks, S picks and candidates."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from monitor.compiled import Floats
from monitor.config.processing import PickerSettings
from monitor.messages import Candidate, Message, Phase, Pick, revised
from monitor.station.coda import Coda
from monitor.station.components import Components
from monitor.station.detector import Detection
from monitor.station.motion import (
    BODY_BAND_HZ,
    band_onset,
    first_swing,
    horizontal_to_vertical,
    read_motion,
    split_bands,
)
from monitor.station.onset import Onset, timing_error_s
from monitor.station.signals import butterworth, change_point, filtered, has_gap, mean_square
from monitor.times import compact_time

LEAD_S = 2.5

# Horizontal over vertical energy. Nine P waves in ten are under the first; few reach the second.
_LIKE_S, _SURELY_S = 2.0, 12.0
_P_TRAIN_S, _S_TRAIN_S = 1.2, 1.5
_SAME_ONSET_S = 0.3
_STRONG_SNR, _OVERWHELMING_SNR = 8.0, 50.0
_MIN_CANDIDATE_SNR = 1.5
# How clear a rise of the horizontals must be to be an S pick: after a P pick, after a weak onset
# on the vertical, and alone. The first two hold for `_NEAR_S`.
_S_AFTER_PICK_SNR, _S_AFTER_WEAK_SNR, _S_ALONE_SNR = 2.4, 3.6, 4.5
_NEAR_S = 10.0


class OnsetEstimate(NamedTuple):
    time: float
    uncertainty_s: float
    snr: float
    decided_at: float


class Picker:
    """Its methods are called in the order of the data's time, whatever the packets."""

    def __init__(self, settings: PickerSettings, emit: Callable[[Message], None]) -> None:
        self.settings, self._emit = settings, emit
        self.coda: Coda | None = None
        self._weak: deque[float] = deque(maxlen=4)
        self._rises: deque[float] = deque(maxlen=4)
        self._lone_s: Pick | None = None

    def read_weak(self, stream: str, estimate: OnsetEstimate) -> None:
        self._weak.append(estimate.time)
        self._candidate(stream, "P", estimate)

    def read(self, pick: Pick, onset: Onset, parts: Components, is_published: bool) -> None:
        """Decide what a first pick is, now that the horizontals are there or given up."""
        index = min(round(LEAD_S * parts.rate), onset.index)
        first = parts.rings[0].index(pick.time) - index
        ground = parts.ground(parts.counts(first, first + index + len(onset.white) - onset.index))
        energy_ratio = None
        if parts.has_horizontals:
            waves = filtered(butterworth(*BODY_BAND_HZ, parts.rate), ground)
            energy_ratio = horizontal_to_vertical(waves, index, parts.rate)
        coda = self.coda if self.coda and self.coda.is_open else None
        if coda and not is_published:
            coda.step(pick.decided_at)
            if self._belongs_to(coda, onset, energy_ratio):
                return
        if coda:
            coda.close(next_p=pick.time)

        direction = None
        rival = self._lone_s
        if rival and abs(pick.time - rival.time) > _SAME_ONSET_S:
            rival = None
        # Where the motion leaves it open, an onset with no P before it is itself the P.
        if (energy_ratio or 0) > (
            _LIKE_S if rival and self._is_announced(pick.time) else _SURELY_S
        ):
            if is_published:
                self._emit(_retracted(pick, "it moves like an S wave", pick.decided_at))
            if rival:
                return
            estimate = OnsetEstimate(
                pick.time, pick.uncertainty_s + 0.06, onset.snr, pick.decided_at
            )
            pick = _lone_s_pick(parts, estimate)
        else:
            if rival:
                self._emit(_retracted(rival, "it is a P wave", pick.decided_at))
                self._lone_s = None
            changes, direction = self._first_motion(pick, ground, index, parts)
            pick = revised(pick, **changes, revision=pick.revision + is_published)
        self._emit(pick)
        self.coda = Coda(pick, onset, parts, direction, self.settings, self._emit)

    def _belongs_to(self, coda: Coda, onset: Onset, energy_ratio: float | None) -> bool:
        """Whether an onset is part of the earthquake that is being followed."""
        after_p = onset.time - coda.pick.time
        if energy_ratio is None and coda.s_pick is None and after_p > _P_TRAIN_S:
            # On the vertical alone, S swings more slowly than P and is not vastly larger.
            sizes = [mean_square(wave.trace[wave.index :]) for wave in (onset, coda.onset)]
            if onset.frequency_hz < coda.onset.frequency_hz and 1 < sizes[0] / sizes[1] < 100:
                coda.set_s(onset.time, onset.uncertainty_s + 0.15, onset.snr, coda.decided_at)
                return True
        energy_ratio = 1.0 if energy_ratio is None else energy_ratio
        if onset.snr > _OVERWHELMING_SNR or (onset.snr > _STRONG_SNR and energy_ratio < 1):
            return False
        after_s = onset.time - coda.s_pick.time if coda.s_pick else math.inf
        in_s_train = -_SAME_ONSET_S < after_s < _S_TRAIN_S and energy_ratio > 0.5
        if energy_ratio > _LIKE_S or after_p < _P_TRAIN_S or in_s_train:
            estimate = OnsetEstimate(onset.time, onset.uncertainty_s, onset.snr, coda.decided_at)
            self._candidate(coda.pick.stream, "P", estimate)
            return True
        return False

    def _first_motion(
        self, pick: Pick, ground: Floats, index: int, parts: Components
    ) -> tuple[dict[str, Any], Floats | None]:
        changes: dict[str, Any] = {}
        direction = None
        if parts.has_horizontals:
            bands = split_bands(ground, parts.rate)
            motion = read_motion(bands, index, parts.rate)
            direction = motion.direction
            changes["rectilinearity"] = motion.rectilinearity
            changes["incidence_deg"] = motion.incidence_deg
            changes["incidence_error_deg"] = motion.incidence_error_deg
            if parts.is_oriented and motion.backazimuth_deg is not None:
                changes["backazimuth_deg"] = motion.backazimuth_deg
                changes["backazimuth_error_deg"] = motion.backazimuth_error_deg
            earliest = max(index - round(0.6 * parts.rate), index // 2)
            if self.settings.onset != "aic":
                agreed = band_onset(bands, direction, earliest, parts.rate)
                changes |= self._retimed(pick, ((agreed or index) - index) / parts.rate)
        if polarity := changes.get("polarity", pick.polarity):
            swing = first_swing(ground, index, 1 if polarity == "up" else -1, parts.rate)
            names = ("up", "north", "east") if parts.is_oriented else ("up",)
            changes |= {f"first_swing_{n}_counts": v for n, v in zip(names, swing, strict=False)}
        return changes, direction

    def _retimed(self, pick: Pick, shift_s: float) -> dict[str, Any]:
        """The bands lag an onset, so they correct the criterion only when they lead it."""
        leads = shift_s < -0.05
        if not leads and self.settings.onset == "combined":
            return {}
        return {
            "time": pick.time + shift_s,
            "uncertainty_s": max(pick.uncertainty_s, abs(shift_s) / 2),
            "polarity": None if leads else pick.polarity,
        }

    def read_rise(self, parts: Components, noticed: int, last: int, look_back_s: float) -> None:
        """Report a rise of the horizontals as an S pick, or as a candidate for one."""
        ring, rate = parts.rings[0], parts.rate
        first = noticed - round((look_back_s + LEAD_S) * rate)
        counts = parts.counts(first, last)
        if has_gap(counts):
            return
        settled = round(rate)
        waves = filtered(butterworth(*BODY_BAND_HZ, rate), parts.ground(counts))[:, settled:]
        across, latest = waves[1] ** 2 + waves[2] ** 2, noticed - first - settled
        index, width = change_point(across, latest - round(look_back_s * rate), latest, 6.0)
        time, coda = ring.time(first + settled + index), self.coda
        known = [*self._rises, *([coda.s_pick.time] if coda and coda.s_pick else [])]
        if any(abs(time - other) < _SAME_ONSET_S for other in known):
            return
        if (energy_ratio := horizontal_to_vertical(waves, index, rate)) < 1:
            return
        self._rises.append(time)
        snr, vertical_snr = (
            math.sqrt(mean_square(rows[:, index:]) / max(mean_square(rows[:, :index]), 1e-300))
            for rows in (waves[1:], waves[:1])
        )
        error_s = math.hypot(0.06, timing_error_s(width / rate, snr, rate))
        estimate = OnsetEstimate(time, error_s, snr, ring.time(last - 1))
        is_s = energy_ratio > _LIKE_S and snr > vertical_snr
        if not (is_s and self._pick_s(parts, estimate)):
            self._candidate(parts.channels[1].code, "S", estimate)

    def _pick_s(self, parts: Components, estimate: OnsetEstimate) -> bool:
        time, coda = estimate.time, self.coda
        if coda and coda.s_pick is None and _P_TRAIN_S < time - coda.pick.time < _NEAR_S:
            if estimate.snr >= _S_AFTER_PICK_SNR:
                coda.set_s(*estimate)
            return coda.s_pick is not None
        if coda and time - (coda.s_pick or coda.pick).time < _S_TRAIN_S:
            return False
        if estimate.snr < (_S_AFTER_WEAK_SNR if self._is_announced(time) else _S_ALONE_SNR):
            return False
        if self._lone_s and abs(time - self._lone_s.time) < _S_TRAIN_S:
            return False
        # An open search will find this one too, if it is better than the S that it has.
        if coda and coda.is_open and coda.is_searching:
            return False
        self._lone_s = _lone_s_pick(parts, estimate)
        self._emit(self._lone_s)
        return True

    def _is_announced(self, time: float) -> bool:
        return any(_P_TRAIN_S < time - weak < _NEAR_S for weak in self._weak)

    def _candidate(self, stream: str, phase: Phase, estimate: OnsetEstimate) -> None:
        if estimate.snr >= _MIN_CANDIDATE_SNR:
            name = f"candidate-{stream}-{compact_time(estimate.time)}"
            self._emit(Candidate(id=name, stream=stream, phase=phase, **estimate._asdict()))


def first_pick(detection: Detection, stream: str, sign: float) -> Pick:
    """The P pick that the vertical gives by itself."""
    onset = detection.onset
    polarity = onset.polarity()
    if polarity and sign < 0:
        polarity = "up" if polarity == "down" else "down"
    return Pick(
        id=f"p-{stream}-{compact_time(onset.time)}",
        stream=stream,
        phase="P",
        time=onset.time,
        uncertainty_s=onset.uncertainty_s,
        decided_at=detection.decided_at,
        snr=onset.snr,
        polarity=polarity,
        trigger_id=detection.trigger_id,
    )


def _retracted(pick: Pick, reason: str, decided_at: float) -> Pick:
    return revised(pick, state="retracted", reason=reason, decided_at=decided_at)


def _lone_s_pick(parts: Components, estimate: OnsetEstimate) -> Pick:
    stream = parts.channels[1].code
    name = f"s-{stream}-{compact_time(estimate.time)}"
    return Pick(id=name, stream=stream, phase="S", **estimate._asdict())
