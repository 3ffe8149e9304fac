"""Onset times by the Akaike information criterion (AIC), and first-motion polarities.

The trace is band-passed, and whitened with a filter fitted to the noise before the onset. The AIC
then finds the sample at which its energy steps up. The search is made near a reference time, which
is the moment of the trigger or the classifier's estimate of the onset.

The polarity is the first motion of Muroi (c. 1987). Where a comment gives no physical reason for a
number, the number was chosen on the data sets of docs/explanation/accuracy.md.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from monitor.kernels.compiled import Floats
from monitor.station.buffers.ring import SampleRing
from monitor.station.dsp.signals import (
    amplitude_ratio,
    butterworth,
    change_point,
    filtered,
    intact,
    mean_square,
    whitened,
)

# How much data is read before the reference time, to let the filter settle and to fit the whitener.
_LEAD_S = 4.5
_BAND_HZ = 1.0, 30.0
# An onset can be timed only if at least this much noise precedes it, in seconds and in samples.
_MIN_NOISE_S, _MIN_NOISE_SAMPLES = 0.4, 4
# The whitener's noise window skips its first eighth, where the filter is settling, and ends 0.4 s
# before the reference time.
_SETTLED_SHARE, _NOISE_UNTIL_S = 0.125, 0.4
# The AIC is computed on a window from this long before the reference time to this long after it.
_BEFORE_S, _AFTER_S = 1.5, 0.3
# A trigger's onset is searched for up to this long before the trigger.
TRIGGER_LOOK_BACK_S = 1.0
# The search window before and after the classifier's time. It covers the classifier's error.
_SEARCH_S = 0.12, 0.12
# An onset's time is a weighted mean of the classifier's, which is better for weak onsets, and the
# AIC's, which is better for clear ones. They have equal weight at this signal-to-noise ratio.
_EQUAL_SNR = 8.0
# The band-pass filters delay both times by about this much.
_FILTER_DELAY_S = 0.01
# The terms of `timing_error_s` for P and for S: the spread that is right as it is, and the weight
# of the difference between the two times.
_ERROR_TERMS = {"P": (0.062, 0.25), "S": (0.105, 2.0)}
# Analysts agree no better than the first number. The classifier reports only onsets that are within
# the second of their peak.
_LEAST_ERROR_S, _WIDEST_SPREAD_S = 0.01, 0.4
# An onset's time is rounded to 1 ms, the shortest sample interval, to hide floating-point errors.
_TIME_DECIMALS = 3
# A digitiser's anti-alias filter rings before a very strong onset, at under this fraction of the
# onset's amplitude. That much is added to the trace's energy, so that the AIC ignores the ringing.
_RINGING = 0.01

# The signal-to-noise ratio compares this span of noise, in seconds from the onset, with this length
# of the first pulse.
_NOISE_SPAN_S, _FIRST_PULSE_S = (-2.0, -0.05), 0.25

# The first motion must come within this long of the onset. It is compared with the noise in this
# span, in seconds from the onset.
_FIRST_MOTION_S, _POLARITY_NOISE_SPAN_S = 0.06, (-1.0, -0.02)
# The first motion must exceed the noise's root mean square by these factors, on the band-passed and
# on the whitened trace.
_PLAIN_TIMES_NOISE, _WHITE_TIMES_NOISE = 2.5, 3.0
# The first motion must also exceed this fraction of the largest value in its window. Anything
# smaller may be the digitiser's ringing.
_FIRST_MOTION_SHARE = 0.1
# No polarity is given if the ground was already moving at the onset. That is so if the energy just
# before the onset exceeds both 3 times the noise and 2% of the energy just after it. The two spans
# are in seconds from the onset.
_JUST_BEFORE_S, _JUST_AFTER_S = (-0.08, -0.01), (0.0, 0.05)
_MOVING_TIMES_NOISE, _MOVING_SHARE = 3.0, 0.02

# An emergent onset is searched for this far back, in this frequency band.
_GROWTH_LOOK_BACK_S, GROWTH_BAND_HZ = 25.0, (1.0, 10.0)
# At least this much noise must precede an emergent onset.
_GROWTH_NOISE_S = 5.0
# On a gradual rise the AIC finds the middle, and not the start. So it is applied repeatedly, each
# time to a window that ends this long after its previous result.
_GROWTH_AFTER_S = 1.5
# The AIC is repeated for as long as it finds an earlier step up in energy of at least this factor.
_GROWTH_STEP = 2.0
# Noise hides the start of an emergent onset for about 30% of the time from the AIC's onset to the
# detection. The onset is moved earlier by that much. Its uncertainty is the same amount, but at
# least 0.3 s.
_HIDDEN_GROWTH_SHARE, _LEAST_GROWTH_ERROR_S = 0.3, 0.3
# Less is hidden, in proportion, if the first second is more than this many times the noise. Such an
# onset is abrupt, and the classifier has missed it for another reason, such as clipping.
_GRADUAL_SNR = 10.0

Polarity = Literal["up", "down"]


class Timing(NamedTuple):
    """An onset's time and its uncertainty. `snr` is the ratio of amplitudes after and before it."""

    time: float
    uncertainty_s: float
    snr: float


@dataclass
class Onset:
    """A timed onset, with the traces on which it was found.

    `trace` is band-passed, and `white` is also whitened. Both begin at the ring's index `first`,
    and the AIC's onset is at `index` in both. `uncertainty_s` is infinite until the classifier has
    timed the onset too.
    """

    time: float
    first: int
    rate: float
    index: int
    trace: Floats
    white: Floats
    uncertainty_s: float = math.inf

    def _energy(self, values: Floats, start_s: float, end_s: float) -> float:
        first, last = self.index + round(start_s * self.rate), self.index + round(end_s * self.rate)
        return mean_square(values[max(first, 0) : max(last, 0)])

    @cached_property
    def _noise(self) -> float:
        return self._energy(self.white, *_NOISE_SPAN_S)

    @cached_property
    def timing(self) -> Timing:
        snr = amplitude_ratio(self._energy(self.white, 0, _FIRST_PULSE_S), self._noise)
        return Timing(self.time, self.uncertainty_s, snr)

    def polarity(self, sign: float) -> Polarity | None:
        """Return the direction of the first motion, or None if it is unclear.

        The band-passed and the whitened trace must both first exceed their noise in the same
        direction. `sign` is -1 for a sensor whose counts are positive downward.
        """
        moving = max(
            _MOVING_TIMES_NOISE * self._noise,
            _MOVING_SHARE * self._energy(self.white, *_JUST_AFTER_S),
        )
        if self._energy(self.white, *_JUST_BEFORE_S) > moving:
            return None  # The ground was already moving, so this may be the second swing.
        signs = set()
        for values, factor in ((self.trace, _PLAIN_TIMES_NOISE), (self.white, _WHITE_TIMES_NOISE)):
            noise = math.sqrt(self._energy(values, *_POLARITY_NOISE_SPAN_S))
            first = values[self.index - 1 : self.index + max(round(_FIRST_MOTION_S * self.rate), 2)]
            least = max(factor * noise, _FIRST_MOTION_SHARE * np.abs(first).max())
            clear = first[np.abs(first) > least]
            signs.add(sign * np.sign(clear[0]) if len(clear) else 0)
        return "up" if signs == {1} else "down" if signs == {-1} else None


def _find(ring: SampleRing, noticed: int, last: int, earliest: int, latest: int) -> Onset | None:
    """Return the AIC's onset between the indices `earliest` and `latest`, or None after a gap.

    `noticed` is the index of the reference time. Only samples before index `last` are read.
    """
    rate = ring.rate
    first = noticed - round(_LEAD_S * rate)
    raw = ring.window(first, last)[None]
    whole = intact(raw, noticed - first - 1)
    first, trace = first + whole.start, raw[:, whole]
    noticed, least = noticed - first, max(round(_MIN_NOISE_S * rate), _MIN_NOISE_SAMPLES)
    if noticed < least + 2:
        return None
    trace = filtered(butterworth(*_BAND_HZ, rate), trace)
    quiet = max(noticed - round(_NOISE_UNTIL_S * rate), least)
    white = whitened(trace, slice(int(_SETTLED_SHARE * quiet), quiet))[0]
    start = max(noticed - round(_BEFORE_S * rate), 0)
    energy = white[start : noticed + round(_AFTER_S * rate)] ** 2
    energy += _RINGING**2 * energy.max()
    index = change_point(
        energy, max(earliest - first, least) - start, min(latest - first - start, len(energy) - 1)
    )
    return Onset(ring.time(first + start + index), first, rate, start + index, trace[0], white)


def trigger_onset(ring: SampleRing, last: int) -> Onset | None:
    """Return the onset of a trigger raised just before index `last`, or None if a gap hides it."""
    return _find(ring, last, last, last - round(TRIGGER_LOOK_BACK_S * ring.rate), last)


def refined_onset(ring: SampleRing, time: float, spread_s: float, last: int) -> Onset | None:
    """Return the onset near the classifier's `time`, or None if a gap hides it.

    Its time is a weighted mean of the classifier's and the AIC's, from the samples before index
    `last`. `spread_s` is the classifier's standard deviation of `time`.
    """
    before_s, after_s = _SEARCH_S
    near = ring.index(time)
    onset = _find(ring, near, last, ring.index(time - before_s), ring.index(time + after_s))
    if onset is None:
        return None
    share = onset.timing.snr / (onset.timing.snr + _EQUAL_SNR)
    apart_s = onset.time - time
    return replace(
        onset,
        time=round(time + share * apart_s - _FILTER_DELAY_S, _TIME_DECIMALS),
        uncertainty_s=timing_error_s("P", spread_s, apart_s, ring.rate),
    )


def timing_error_s(phase: str, spread_s: float, apart_s: float, rate: float) -> float:
    """Return the uncertainty of a time that the classifier and a second method have both measured.

    Three terms are added in quadrature: the classifier's spread, the difference `apart_s` between
    the two times, and half a sample. Against analysts' picks, a small spread is too wide and a
    large one too narrow, so it is squared.
    """
    true_spread_s, weight = _ERROR_TERMS[phase]
    scaled_s = min(spread_s**2 / true_spread_s, _WIDEST_SPREAD_S)
    error_s = math.hypot(scaled_s, weight * apart_s, 1 / (2 * rate))
    return round(max(error_s, _LEAST_ERROR_S), _TIME_DECIMALS)


def growth_onset(ring: SampleRing, last: int) -> Timing | None:
    """Return when motion that has grown slowly up to index `last` emerged from the noise.

    Return None if no step in energy is found, or if the step is too recent to be a slow growth.
    """
    rate = ring.rate
    first = last - round(_GROWTH_LOOK_BACK_S * rate)
    raw = ring.window(first, last)[None]
    whole = intact(raw, last - first - 1)
    energy = filtered(butterworth(*GROWTH_BAND_HZ, rate), raw[:, whole])[0] ** 2
    earliest, index = round(_GROWTH_NOISE_S * rate), len(energy)
    while index > earliest + 1:
        part = energy[: index + round(_GROWTH_AFTER_S * rate)]
        earlier = change_point(part, earliest, min(index, len(part) - 1))
        if earlier >= index or part[earlier:index].mean() < _GROWTH_STEP * part[:earlier].mean():
            break
        index = earlier
    if len(energy) - index < _LEAST_GROWTH_ERROR_S * rate:
        return None
    noise, start = float(energy[:index].mean()), energy[index : index + round(rate)]
    snr, first_snr = (amplitude_ratio(float(own.mean()), noise) for own in (energy[index:], start))
    hidden_s = _HIDDEN_GROWTH_SHARE * (len(energy) - index) / rate
    hidden_s *= min(_GRADUAL_SNR / first_snr, 1)
    time = ring.time(first + whole.start + index) - hidden_s
    return Timing(time, max(hidden_s, _LEAST_GROWTH_ERROR_S), snr)
