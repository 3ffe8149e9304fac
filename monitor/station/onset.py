"""What the vertical alone tells of an onset: its time, its first motion, and whether it lasts."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from monitor.compiled import Floats
from monitor.station.samples import SampleRing
from monitor.station.signals import (
    butterworth,
    change_point,
    filtered,
    has_gap,
    mean_square,
    whitened,
)

LEAD_S = 4.5
VERDICT_S = 1.0
EARLY_VERDICT_S = 0.6

_BAND_HZ = 1.0, 30.0
_MIN_NOISE_S = 0.4
_AFTER_TRIGGER_S = 0.3
_RINGING = 0.01
_FIRST_PULSE_S = 0.25
_FIRST_MOTION_S = 0.06
_AIC_SLACK = 6.0

Polarity = Literal["up", "down"]


@dataclass
class Onset:
    """`trace` is band-passed, `white` is whitened too, and the onset is at `index` in both."""

    time: float
    uncertainty_s: float
    rate: float
    index: int
    trace: Floats
    white: Floats

    def energy(self, start_s: float, end_s: float) -> float:
        """Of the whitened trace, between two times counted from the onset."""
        return mean_square(self._part(self.white, start_s, end_s))

    def _part(self, values: Floats, start_s: float, end_s: float) -> Floats:
        first, last = self.index + round(start_s * self.rate), self.index + round(end_s * self.rate)
        return values[max(first, 0) : max(last, 0)]

    @cached_property
    def noise(self) -> float:
        return max(self.energy(-2, -0.05), 1e-12 * self.energy(0, _FIRST_PULSE_S), 1e-300)

    @cached_property
    def snr(self) -> float:
        return math.sqrt(self.energy(0, _FIRST_PULSE_S) / self.noise)

    @property
    def frequency_hz(self) -> float:
        """The mean frequency of the first half second."""
        wave = self._part(self.trace, 0, 0.5)
        slope = math.sqrt(mean_square(np.diff(wave)) / max(mean_square(wave), 1e-300))
        return math.asin(min(slope / 2, 1)) * self.rate / math.pi

    def polarity(self) -> Polarity | None:
        """Given only if the plain and the whitened trace both leave their noise the same way."""
        if self.energy(-0.08, -0.01) > max(3 * self.noise, 0.02 * self.energy(0, 0.05)):
            return None  # The ground was moving already, so this may be the second swing.
        signs = set()
        for values, times_noise in ((self.trace, 2.5), (self.white, 3.0)):
            noise = math.sqrt(mean_square(self._part(values, -1, -0.02)))
            first = values[self.index - 1 : self.index + max(round(_FIRST_MOTION_S * self.rate), 2)]
            # A digitiser's filter rings before a sharp onset, at a small part of its size.
            clear = first[np.abs(first) > max(times_noise * noise, 0.1 * np.abs(first).max())]
            signs.add(np.sign(clear[0]) if len(clear) else 0)
        return "up" if signs == {1} else "down" if signs == {-1} else None

    def is_plainly_lasting(self) -> bool:
        """Whether it can be confirmed at `EARLY_VERDICT_S`."""
        late = self._lasting_part(0.3, EARLY_VERDICT_S)
        strong = mean_square(late) > max(40 * self.noise, 0.15 * self.energy(0, _FIRST_PULSE_S))
        return strong and not _is_one_tone(self._part(self.white, 0.3, EARLY_VERDICT_S))

    def is_emergent(self) -> bool:
        """An onset too slow for the trigger still has a beginning, unlike the swell of traffic,
        and it keeps its strength, unlike a thump that the trigger missed.
        """
        first, before = self.energy(0, _FIRST_PULSE_S), self.energy(-0.5, -0.05)
        begins = first > 8 * before and before < 1.6 * self.energy(-3, -1.5)
        return begins and self.energy(0.5, VERDICT_S) > 0.5 * first

    def rejection_reason(self) -> str | None:
        """At `VERDICT_S`, why this is no earthquake; None if it may be one."""
        first = self.energy(0, _FIRST_PULSE_S) / self.noise
        late = self._lasting_part(0.5, VERDICT_S)
        # The ground scatters a P wave into a coda, which even a weak one keeps above the noise.
        needed = max(1.2 * first ** (1 / 3), 0.003 * first, 1.2)
        if (lasting := mean_square(late) / self.noise) < needed:
            drifts = self.energy(0.5, VERDICT_S) / self.noise > 3 * lasting
            return "a step or a calibration pulse" if drifts else "it died away at once"
        if _is_one_tone(self._part(self.white, 0.5, VERDICT_S)):
            return "a single tone"
        swelling = self.energy(-0.5, -0.05) / max(self.energy(-3, -1.5), 1e-300)
        if swelling > 3 and first * self.noise < 8 * self.energy(-0.5, -0.05):
            return "it swelled gradually, as traffic does"
        return None

    def _lasting_part(self, start_s: float, end_s: float) -> Floats:
        """The whitened trace without the smooth swing that follows a step."""
        values = self._part(self.white, start_s, end_s)
        if len(values) < 6:
            return values
        basis = _smooth_curves(len(values))
        return values - basis @ (values @ basis)


@cache
def _smooth_curves(count: int) -> Floats:
    """An orthonormal basis of the polynomials up to the cubic."""
    return np.asarray(np.linalg.qr(np.vander(np.linspace(-1, 1, count), min(4, count // 4)))[0])


def _is_one_tone(values: Floats) -> bool:
    """For a sine, x[n - lag] + x[n + lag] is a fixed multiple of x[n]."""
    crossings = int(np.count_nonzero(np.diff(values > 0)))
    if crossings < 2 or len(values) < 20:
        return False
    lag = min(max(round(len(values) / crossings), 1), len(values) // 4)
    middle, sides = values[lag:-lag], values[: -2 * lag] + values[2 * lag :]
    left = sides @ sides - (sides @ middle) ** 2 / max(float(middle @ middle), 1e-300)
    return bool(left < 0.01 * (middle @ middle))


def intact(values: Floats, index: int) -> slice:
    """The stretch around `index` in which no row has a gap."""
    if not has_gap(values):
        return slice(0, values.shape[1])
    missing = np.flatnonzero(np.isnan(values.sum(axis=0)))
    before, after = missing[missing <= index], missing[missing > index]
    return slice(
        int(before[-1]) + 1 if len(before) else 0, int(after[0]) if len(after) else values.shape[1]
    )


def find_onset(ring: SampleRing, noticed: int, last: int, look_back_s: float) -> Onset | None:
    """The onset of what was noticed at index `noticed`, from the samples before `last`.

    None if a gap hides it.
    """
    rate = ring.rate
    first = noticed - round(LEAD_S * rate)
    raw = ring.window(first, last)[None]
    whole = intact(raw, noticed - first - 1)
    first, trace = first + whole.start, raw[:, whole]
    noticed -= first
    least = max(round(_MIN_NOISE_S * rate), 4)
    if noticed < least + 2:
        return None
    trace = filtered(butterworth(*_BAND_HZ, rate), trace)
    quiet = max(noticed - round(0.4 * look_back_s * rate), least)
    white = whitened(trace, slice(quiet // 8, quiet))[0]
    start = max(noticed - round(1.5 * look_back_s * rate), 0)
    energy = white[start : noticed + round(_AFTER_TRIGGER_S * rate)] ** 2
    # A digitiser's filter rings before a very strong onset, far below the onset's own size.
    energy += _RINGING**2 * energy.max()
    earliest = max(noticed - round(look_back_s * rate), least) - start
    index, width = change_point(
        energy, earliest, len(energy) - 1 - round(0.1 * rate * (last > first + noticed)), _AIC_SLACK
    )
    onset = Onset(ring.time(first + start + index), 0.0, rate, start + index, trace[0], white)
    onset.uncertainty_s = timing_error_s(width / rate, onset.snr, rate)
    return onset


def timing_error_s(width_s: float, snr: float, rate: float) -> float:
    """The sample interval, the criterion's own width, and the part of a rise that noise hides."""
    return math.hypot(1.5 / min(rate, 100), width_s / 2, 0.12 / max(snr, 0.5))
