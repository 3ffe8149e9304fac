"""Takes a vertical's samples, and gives an onset's time by Akaike's criterion, and its polarity.

The polarity is the first motion of Muroi (c. 1987). Where a line gives no physical reason for a
number, it was chosen on the data sets of docs/explanation/accuracy.md.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from monitor.kernels.compiled import Floats
from monitor.station.buffers.ring import SampleRing
from monitor.station.dsp.signals import (
    SMALLEST_ENERGY,
    butterworth,
    change_point,
    filtered,
    intact,
    mean_square,
    whitened,
)

# What is read before an onset: for the filter to settle, and to fit the whitener.
_LEAD_S = 4.5
_BAND_HZ = 1.0, 30.0
# With less noise before it, in seconds and in samples, an onset cannot be timed.
_MIN_NOISE_S, _MIN_NOISE_SAMPLES = 0.4, 4
# The whitener is fitted from this share of the lead, when the filter has settled, to this long
# before the onset was noticed.
_SETTLED_SHARE, _NOISE_UNTIL_S = 0.125, 0.4
# The criterion compares this much before the onset was noticed with this much after,
_BEFORE_S, _AFTER_S = 1.5, 0.3
# and a trigger's onset lies at most this long before the trigger.
TRIGGER_LOOK_BACK_S = 1.0
# The classifier's time is right to within this, before and after.
_SEARCH_S = 0.12, 0.12
# The classifier times a weak onset better, and the criterion a clear one. At this signal-to-noise
# ratio they count equally.
_EQUAL_SNR = 8.0
# Such a mean is rounded to the shortest sample interval, so that no rounding error shows in it.
_TIME_DECIMALS = 3
# A digitiser's filter rings before a very strong onset, under this share of the onset's amplitude.
_RINGING = 0.01

# The noise is read over this span, and the onset's strength over its first pulse.
_NOISE_SPAN_S, _FIRST_PULSE_S = (-2.0, -0.05), 0.25
# Bounds the ratio of energies where the noise is exactly 0.
_LARGEST_ENERGY_RATIO = 1e12

# The first motion lies within this long of the onset, and stands out of the noise in this span
_FIRST_MOTION_S, _POLARITY_NOISE_SPAN_S = 0.06, (-1.0, -0.02)
# by these factors, on the plain and the whitened trace,
_PLAIN_TIMES_NOISE, _WHITE_TIMES_NOISE = 2.5, 3.0
# and by this share of its largest value, under which it may be the digitiser's ringing.
_FIRST_MOTION_SHARE = 0.1
# The ground was moving already if the energy just before is this many times the noise, and this
# share of that just after.
_JUST_BEFORE_S, _JUST_AFTER_S = (-0.08, -0.01), (0.0, 0.05)
_MOVING_TIMES_NOISE, _MOVING_SHARE = 3.0, 0.02

# Analysts agree to no better than this, or to this many samples.
_LEAST_ERROR_S, _LEAST_ERROR_SAMPLES = 0.015, 1.5
# Noise hides the first part of a rise: this long at a signal-to-noise ratio of 1.
_HIDDEN_RISE_S, _LOWEST_SNR = 0.12, 0.5

# A slow growth is looked for over this long, in this band,
_GROWTH_LOOK_BACK_S, GROWTH_BAND_HZ = 25.0, (1.0, 10.0)
# after this much of noise.
_GROWTH_NOISE_S = 5.0
# The criterion finds the middle of a ramp. So it is applied again up to this long after its answer,
_GROWTH_AFTER_S = 1.5
# for as long as it finds an earlier step of this many times the energy.
_GROWTH_STEP = 2.0
# Noise hides the start of a growth for about this share of the time it then took to be noticed.
# The onset is put back by that, and is as uncertain, or at least this much.
_HIDDEN_GROWTH_SHARE, _LEAST_GROWTH_ERROR_S = 0.3, 0.3

Polarity = Literal["up", "down"]


class Timing(NamedTuple):
    """`snr` is the amplitude after the onset over that before it."""

    time: float
    uncertainty_s: float
    snr: float


@dataclass
class Onset:
    """`trace` is band-passed, `white` is whitened too, and the criterion's onset is at `index` in
    both. They begin at the ring's index `first`.
    """

    time: float
    first: int
    width_s: float
    rate: float
    index: int
    trace: Floats
    white: Floats

    def _energy(self, values: Floats, start_s: float, end_s: float) -> float:
        first, last = self.index + round(start_s * self.rate), self.index + round(end_s * self.rate)
        return mean_square(values[max(first, 0) : max(last, 0)])

    @cached_property
    def _noise(self) -> float:
        floor = self._energy(self.white, 0, _FIRST_PULSE_S) / _LARGEST_ENERGY_RATIO
        return max(self._energy(self.white, *_NOISE_SPAN_S), floor, SMALLEST_ENERGY)

    @cached_property
    def timing(self) -> Timing:
        snr = math.sqrt(self._energy(self.white, 0, _FIRST_PULSE_S) / self._noise)
        return Timing(self.time, timing_error_s(self.width_s, snr, self.rate), snr)

    def polarity(self, sign: float) -> Polarity | None:
        """Given only if the plain and the whitened trace both leave their noise the same way.

        `sign` is -1 for a sensor that counts downward.
        """
        moving = max(
            _MOVING_TIMES_NOISE * self._noise,
            _MOVING_SHARE * self._energy(self.white, *_JUST_AFTER_S),
        )
        if self._energy(self.white, *_JUST_BEFORE_S) > moving:
            return None  # This may be the second swing.
        signs = set()
        for values, factor in ((self.trace, _PLAIN_TIMES_NOISE), (self.white, _WHITE_TIMES_NOISE)):
            noise = math.sqrt(self._energy(values, *_POLARITY_NOISE_SPAN_S))
            first = values[self.index - 1 : self.index + max(round(_FIRST_MOTION_S * self.rate), 2)]
            least = max(factor * noise, _FIRST_MOTION_SHARE * np.abs(first).max())
            clear = first[np.abs(first) > least]
            signs.add(sign * np.sign(clear[0]) if len(clear) else 0)
        return "up" if signs == {1} else "down" if signs == {-1} else None


def _find(ring: SampleRing, noticed: int, last: int, earliest: int, latest: int) -> Onset | None:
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
    index, width = change_point(
        energy, max(earliest - first, least) - start, min(latest - first - start, len(energy) - 1)
    )
    return Onset(
        ring.time(first + start + index), first, width / rate, rate, start + index, trace[0], white
    )


def trigger_onset(ring: SampleRing, last: int) -> Onset | None:
    """Of what has just triggered, from the samples before `last`. None if a gap hides it."""
    return _find(ring, last, last, last - round(TRIGGER_LOOK_BACK_S * ring.rate), last)


def refined_onset(ring: SampleRing, time: float, last: int) -> Onset | None:
    """Between the time that the classifier gives and the criterion's near it."""
    before_s, after_s = _SEARCH_S
    near = ring.index(time)
    onset = _find(ring, near, last, ring.index(time - before_s), ring.index(time + after_s))
    if onset is None:
        return None
    share = onset.timing.snr / (onset.timing.snr + _EQUAL_SNR)
    return replace(onset, time=round(time + share * (onset.time - time), _TIME_DECIMALS))


def growth_onset(ring: SampleRing, last: int) -> Timing | None:
    """Where motion that has grown slowly up to index `last` left the noise."""
    rate = ring.rate
    first = last - round(_GROWTH_LOOK_BACK_S * rate)
    raw = ring.window(first, last)[None]
    whole = intact(raw, last - first - 1)
    energy = filtered(butterworth(*GROWTH_BAND_HZ, rate), raw[:, whole])[0] ** 2
    earliest, index = round(_GROWTH_NOISE_S * rate), len(energy)
    while index > earliest + 1:
        part = energy[: index + round(_GROWTH_AFTER_S * rate)]
        earlier, _ = change_point(part, earliest, min(index, len(part) - 1))
        if earlier >= index or part[earlier:index].mean() < _GROWTH_STEP * part[:earlier].mean():
            break
        index = earlier
    if len(energy) - index < _LEAST_GROWTH_ERROR_S * rate:
        return None
    hidden_s = _HIDDEN_GROWTH_SHARE * (len(energy) - index) / rate
    after = float(energy[index:].mean())
    before = max(float(energy[:index].mean()), after / _LARGEST_ENERGY_RATIO, SMALLEST_ENERGY)
    snr = math.sqrt(after / before)
    time = ring.time(first + whole.start + index) - hidden_s
    return Timing(time, max(hidden_s, _LEAST_GROWTH_ERROR_S), snr)


def timing_error_s(width_s: float, snr: float, rate: float) -> float:
    """The sample interval, the criterion's own width, and the part of a rise that noise hides."""
    least_s = max(_LEAST_ERROR_S, _LEAST_ERROR_SAMPLES / rate)
    return math.hypot(least_s, width_s / 2, _HIDDEN_RISE_S / max(snr, _LOWEST_SNR))
