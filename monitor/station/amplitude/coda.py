"""The window in which amplitudes are measured: from a pick until its waves have died away.

The window is extended in steps of 0.5 or 1 s, and the peaks are updated as it grows. It ends when
the motion has returned to the noise, when it has decayed well below its maximum after S, or at a
time limit. It stays open for longer while a large earthquake's displacement is still growing.
"""

import math

import numpy as np

from monitor.config.processing import PickerSettings
from monitor.kernels.compiled import Floats, kernel
from monitor.messages import Amplitude, Pick
from monitor.station.amplitude.amplitudes import LEAD_S, PD_WINDOW_S, Amplitudes
from monitor.station.dsp import artefacts
from monitor.station.dsp.signals import butterworth, has_gap, intact, mean_square, run_filter
from monitor.station.ingest.components import Components
from monitor.station.limits import BODY_BAND_HZ

# The window grows in short steps while S or the end of the Pd window may be near, and then in long
# ones. Short steps last for `_EARLY_S` after the pick or, once S has arrived, for the Pd window.
_EARLY_S, _SHORT_STEP_S, _LONG_STEP_S = 8.0, 0.5, 1.0
# The length of the noise window before the pick.
_NOISE_S = 2.0
# The measurement ends once the energy has stayed for this long under this multiple of the noise's.
# Until S has arrived, the wait is extended by the time that the energy has spent above that level.
_QUIET_FOR_S, _QUIET_ENERGY = 4.0, 1.5
# The largest waves follow S by a time that grows with distance. They are taken to have arrived once
# 1.6 times the S-P time, plus 4 s, has passed since P.
_SETTLED_S_MINUS_P_FACTOR, _SETTLED_MARGIN_S = 1.6, 4.0
# An S pick within 0.5 s of P may be only the growth of the P wave. The largest waves are then
# expected up to 10 s after P, which leaves time for the real S.
_DOUBTFUL_S_MINUS_P_S, _DOUBTFUL_SETTLED_S = 0.5, 10.0
# Once the largest waves have arrived, the measurement ends when the energy falls under this
# fraction of its maximum.
_DECAYED_ENERGY = 0.15
# The measurement ends at the latest this long after S, unless a rupture may be continuing.
_LONGEST_AFTER_S_S = 40.0
# A rupture may be continuing if a large displacement (PGD) has set a new peak within this time.
_GROWING_S = 20.0
# The limit on a measurement while a rupture continues. The longest known ruptures took about this
# long.
_LONGEST_RUPTURE_S = 500.0
# A longer gap ends the measurement, because the filters cannot bridge it.
_LONGEST_GAP_S = 2.0
# A jump between samples of this many times the largest so far is checked for being a glitch. The
# check needs this much further data, so every step of the measurement waits for it.
_SUSPECT_JUMP, _LOOK_AHEAD_S = 8.0, 0.2
# Samples that look like white noise are a glitch only if their mean jump is this many times the
# largest so far. A few samples of a near S wave can look white, but are not so much larger than P.
_RANDOM_JUMP = 30.0


@kernel
def _largest_step(before: Floats, counts: Floats) -> float:
    """Return the largest jump between successive samples.

    `before` has each row's previous sample.
    """
    largest = 0.0
    for row in range(len(counts)):
        last = before[row]
        for i in range(counts.shape[1]):
            largest, last = max(largest, abs(counts[row, i] - last)), counts[row, i]
    return largest


class Coda:
    """Measures amplitudes after a P pick, or after an S pick that has no P.

    A glitch ends the measurement, and is not included in it.
    """

    @classmethod
    def open(cls, pick: Pick, parts: Components, settings: PickerSettings) -> "Coda | None":
        """Start a measurement.

        Return None if no channel has a response, or a gap hides the pick.
        """
        if not any(channel.response for channel in parts.channels):
            return None
        first = parts.rings[0].index(pick.time)
        lead = parts.counts(first - round(LEAD_S * parts.rate), first)
        lead = lead[:, intact(lead, lead.shape[1] - 1)]
        if not lead.size:
            return None
        # Start after any step or spike before the pick. Its ringing in the filters would be
        # measured as the earthquake's waves.
        start = max(artefacts.impulse_end(row, parts.rate, artefacts.LOOK_AHEAD_S) for row in lead)
        return cls(pick, parts, lead[:, start:], settings)

    def __init__(self, pick: Pick, parts: Components, lead: Floats, settings: PickerSettings):
        self.pick_id, self.is_open = pick.id, True
        self._time, self._s_time = pick.time, pick.time if pick.phase == "S" else None
        self._parts, self._settings, self._ring = parts, settings, parts.rings[0]
        self._first = self._next = self._ring.index(pick.time)
        self._last, self._offsets = lead[:, -1].copy(), lead[:, :1].copy()
        self._sos = butterworth(*BODY_BAND_HZ, parts.rate)
        self._memory = np.zeros((len(lead), len(self._sos), 2))
        self._noise = mean_square(self._band_pass(lead)[:, -round(_NOISE_S * parts.rate) :])
        self._loudest = self._loud_s = self._quiet_s = self._missing_s = self._largest_step = 0.0
        self._amplitudes = Amplitudes(parts.channels, lead, parts.rate, settings.clip_counts)
        self._until = pick.time + _SHORT_STEP_S

    @property
    def next_due(self) -> float:
        """The time that the data must reach for the next step, or infinity once closed."""
        return self._until + _LOOK_AHEAD_S if self.is_open else math.inf

    def note_s(self, time: float) -> None:
        if self._s_time is None or self._s_time - self._time < _DOUBTFUL_S_MINUS_P_S:
            self._s_time = time

    def step(self, decided_at: float) -> list[Amplitude]:
        """Extend the window as far as the data up to `decided_at` allows, and return updates."""
        while self.next_due <= decided_at:
            if self._measure(self._until, may_look_ahead=True):
                return self.close(decided_at)
            age_s = self._until - self._time
            is_early = age_s < (_EARLY_S if self._s_time is None else PD_WINDOW_S)
            self._until += _SHORT_STEP_S if is_early else _LONG_STEP_S
        return self._updates(decided_at, is_last=False)

    def close(self, decided_at: float) -> list[Amplitude]:
        """End the measurement, as at another earthquake's P, and return the final updates."""
        updates, self.is_open = self._updates(decided_at, is_last=True), False
        return updates

    def finish(self, end: float, decided_at: float) -> list[Amplitude]:
        """Measure up to `end`, where the data stops, and return the final updates."""
        if self.is_open:
            self._measure(end, may_look_ahead=False)
        return self.close(decided_at)

    def _measure(self, until: float, may_look_ahead: bool) -> bool:
        """Extend the window to `until`, and return whether the measurement must end."""
        last, rate = self._ring.index(until), self._ring.rate
        if last <= self._next:
            return False
        counts, length_s = self._parts.counts(self._next, last), (last - self._next) / rate
        self._missing_s = self._missing_s + length_s if has_gap(counts) else 0.0
        if self._missing_s:
            _hold_over_gaps(counts, self._last)
        largest = _largest_step(self._last, counts)
        is_suspect = may_look_ahead and 0 < _SUSPECT_JUMP * self._largest_step < largest
        if is_suspect and self._has_glitch(self._ring.index(until + _LOOK_AHEAD_S)):
            return True
        self._next, self._last = last, counts[:, -1].copy()
        self._largest_step, age_s = max(self._largest_step, largest), until - self._time
        is_p = age_s < PD_WINDOW_S + _LOOK_AHEAD_S and (self._s_time or math.inf) > until
        self._amplitudes.extend(counts, p_only=is_p)
        return self._has_passed(mean_square(self._band_pass(counts)), length_s, age_s)

    def _has_glitch(self, last: int) -> bool:
        counts = self._parts.counts(self._next - round(_LOOK_AHEAD_S * self._ring.rate) - 1, last)
        if has_gap(counts):
            return False
        loudest = counts[np.abs(np.diff(counts)).max(axis=1).argmax()]
        run = artefacts.white_run(loudest)
        is_random = run and run.is_abrupt and run.size > _RANDOM_JUMP * self._largest_step
        return bool(is_random or artefacts.impulse_end(loudest, self._ring.rate, _LOOK_AHEAD_S))

    def _band_pass(self, counts: Floats) -> Floats:
        motion = self._parts.ground(counts - self._offsets)
        run_filter(self._sos, motion, self._memory)
        return motion

    def _has_passed(self, energy: float, length_s: float, age_s: float) -> bool:
        self._loudest = max(self._loudest, energy)
        is_quiet = energy < _QUIET_ENERGY * self._noise
        self._loud_s += 0.0 if is_quiet else length_s
        self._quiet_s = self._quiet_s + length_s if is_quiet else 0.0
        patience_s = _QUIET_FOR_S + (self._loud_s if self._s_time is None else 0)
        if self._quiet_s >= patience_s or self._missing_s > _LONGEST_GAP_S:
            return True
        if self._amplitudes.since_largest_displacement_s < _GROWING_S:
            return age_s > _LONGEST_RUPTURE_S
        if self._s_time is None:
            return age_s > self._settings.max_s_minus_p_s
        s_minus_p = self._s_time - self._time
        settled_s = _SETTLED_S_MINUS_P_FACTOR * s_minus_p + _SETTLED_MARGIN_S
        if s_minus_p < _DOUBTFUL_S_MINUS_P_S:
            settled_s = _DOUBTFUL_SETTLED_S
        has_decayed = age_s > settled_s and energy < _DECAYED_ENERGY * self._loudest
        return has_decayed or age_s > s_minus_p + _LONGEST_AFTER_S_S

    def _updates(self, decided_at: float, is_last: bool) -> list[Amplitude]:
        if not self.is_open or self._next == self._first:
            return []
        return self._amplitudes.updates(self.pick_id, self._time, decided_at, is_last)


def _hold_over_gaps(counts: Floats, before: Floats) -> None:
    """Replace each missing sample, in place, with the last value before it."""
    for trace, start in zip(counts, before, strict=True):
        padded = np.append(start, trace)
        known = np.where(np.isnan(padded), 0, np.arange(len(padded)))
        trace[:] = padded[np.maximum.accumulate(known)][1:]
