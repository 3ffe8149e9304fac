"""Follow a sensor after a pick, step by step, for its S wave and its amplitudes."""

from collections.abc import Callable

import numpy as np

from monitor.compiled import Floats
from monitor.config.processing import PickerSettings
from monitor.messages import Message, Pick, revised
from monitor.station.amplitudes import LEAD_S, PD_WINDOW_S, Amplitudes
from monitor.station.components import Components
from monitor.station.motion import BODY_BAND_HZ
from monitor.station.onset import Onset, intact
from monitor.station.s_wave import FILTER_DELAY_S, SSearch
from monitor.station.signals import butterworth, has_gap, mean_square, run_filter

_QUIET_FOR_S = 4.0
_QUIET_ENERGY = 1.5
_DECAYED_ENERGY = 0.15
_LONGEST_GAP_S = 2.0
_LONGEST_AFTER_S_S = 40.0


class Coda:
    """`pick` is the P pick that opened it, or an S pick that came with no P."""

    def __init__(
        self,
        pick: Pick,
        onset: Onset,
        components: Components,
        direction: Floats | None,
        settings: PickerSettings,
        emit: Callable[[Message], None],
    ) -> None:
        self.pick, self.onset = pick, onset
        self.s_pick = pick if pick.phase == "S" else None
        self.is_open, self._s_revision = True, 0
        self._components, self._settings, self._emit = components, settings, emit
        self._ring, rate = components.rings[0], components.rate
        self._first = self._next = self._ring.index(pick.time)

        lead = components.counts(self._first - round(LEAD_S * rate), self._first)
        lead = lead[:, intact(lead, lead.shape[1] - 1)]
        self._last, self._offsets = lead[:, -1], lead[:, :1]
        self._sos = butterworth(*BODY_BAND_HZ, rate)
        self._memory = np.zeros((len(lead), len(self._sos), 2))
        before = self._band_pass(lead)[:, -round(2 * rate) :]
        self._noise = mean_square(before)
        self._loudest = self._loud_s = self._quiet_s = self._missing_s = 0.0
        self._search = None
        if direction is not None and pick.phase == "P":
            self._search = SSearch(direction, onset.snr, 2 * mean_square(before[1:]), rate)
        self._amplitudes = None
        if any(channel.response for channel in components.channels):
            self._amplitudes = Amplitudes(components.channels, lead, rate, settings.clip_counts)

    @property
    def next_step(self) -> float:
        """Steps are short while an S wave or Pd may be near."""
        age_s = (self._next - self._first) / self._ring.rate
        step_s = 0.5 if age_s < 8 and (self.s_pick is None or age_s < PD_WINDOW_S) else 1.0
        return self.pick.time + (round(2 * age_s) / 2 + step_s)

    def _band_pass(self, counts: Floats) -> Floats:
        motion = self._components.ground(counts - self._offsets)
        run_filter(self._sos, motion, self._memory)
        return motion

    def step(self, until: float) -> None:
        last = min(self._ring.index(until), self._ring.count)
        if not self.is_open or last <= self._next:
            return
        counts = self._components.counts(self._next, last)
        length_s, self._next = (last - self._next) / self._ring.rate, last
        whole = not has_gap(counts)
        self._missing_s = 0.0 if whole else self._missing_s + length_s
        if not whole:
            _hold_over_gaps(counts, self._last)
        self._last = counts[:, -1]
        motion = self._band_pass(counts)
        if self._search and self._search.extend(motion, trusted=whole):
            self._publish_s()
        age_s = (last - self._first) / self._ring.rate
        if self._amplitudes:
            self._amplitudes.extend(
                counts, p_only=self.s_pick is None and age_s < PD_WINDOW_S + 0.1
            )
        if self._has_ended(mean_square(motion), length_s, age_s):
            self.close()
        else:
            self._publish_amplitudes(last=False)

    def _has_ended(self, energy: float, length_s: float, age_s: float) -> bool:
        self._loudest = max(self._loudest, energy)
        self._loud_s += length_s * (energy >= _QUIET_ENERGY * self._noise)
        self._quiet_s = self._quiet_s + length_s if energy < _QUIET_ENERGY * self._noise else 0.0
        if (
            self._quiet_s >= _QUIET_FOR_S + (0 if self.s_pick else self._loud_s)
            or self._missing_s > _LONGEST_GAP_S
        ):
            return True
        if self.s_pick is None:
            return age_s > self._settings.max_s_minus_p_s
        s_minus_p = self.s_pick.time - self.pick.time
        # The largest waves follow S by a time that grows with distance. An S that comes right
        # after P may be P's own growth, so the real one is waited for.
        settled_s = 10.0 if s_minus_p < 0.5 else 1.6 * s_minus_p + 4
        passed = age_s > settled_s and energy < _DECAYED_ENERGY * self._loudest
        return passed or age_s > s_minus_p + _LONGEST_AFTER_S_S

    @property
    def is_searching(self) -> bool:
        return self._search is not None

    def close(self, next_p: float | None = None) -> None:
        """End it, for instance because another earthquake's P has arrived."""
        if not self.is_open:
            return
        self.is_open = False
        if self._search and self.s_pick and next_p is not None and self.s_pick.time > next_p - 0.25:
            self._search.forget_from(self._ring.index(next_p - 0.25) - self._first)
            self._publish_s()
        self._publish_amplitudes(last=True)

    @property
    def decided_at(self) -> float:
        return max(self._ring.time(self._next - 1), self.pick.decided_at)

    def _publish_amplitudes(self, last: bool) -> None:
        if self._amplitudes and self._next > self._first:
            for amplitude in self._amplitudes.updates(
                self.pick.id, self.pick.time, self.decided_at, last
            ):
                self._emit(amplitude)

    def _publish_s(self) -> None:
        assert self._search is not None
        if self._search.found:
            best = self._search.found[-1]
            time = self._ring.time(self._first + best.index) - FILTER_DELAY_S
            self.set_s(time, best.uncertainty_s, best.snr, self.decided_at)
        elif self.s_pick:
            reason = "it is the P wave of another earthquake"
            self._emit(
                revised(self.s_pick, state="retracted", reason=reason, decided_at=self.decided_at)
            )
            self.s_pick, self._s_revision = None, self._s_revision + 1

    def set_s(self, time: float, uncertainty_s: float, snr: float, decided_at: float) -> None:
        if self.s_pick and abs(self.s_pick.time - time) < 0.03:
            return
        self._s_revision += 1
        self.s_pick = Pick(
            id=f"s-after-{self.pick.id}",
            revision=self._s_revision,
            stream=self._components.channels[self._components.has_horizontals].code,
            phase="S",
            time=time,
            uncertainty_s=uncertainty_s,
            snr=snr,
            decided_at=decided_at,
            p_pick_id=self.pick.id,
        )
        self._emit(self.s_pick)


def _hold_over_gaps(counts: Floats, before: Floats) -> None:
    for trace, start in zip(counts, before, strict=True):
        padded = np.append(start, trace)
        known = np.where(np.isnan(padded), 0, np.arange(len(padded)))
        trace[:] = padded[np.maximum.accumulate(known)][1:]
