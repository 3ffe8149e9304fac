"""Recognition of instrument artefacts: steps, spikes, random samples, slow swings and single tones.

Scattering in the ground spreads every seismic wave over many cycles and many frequencies, which
take time to build up. A signal that comes from the sensor, the digitiser or the telemetry link
lacks one of these properties.

In this module a step is the absolute difference between two successive samples.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.kernels.compiled import Floats, kernel
from monitor.station.dsp.signals import has_gap, spread

Artefact = Literal["a step or a spike", "random samples", "a slow swing", "a single tone"]
# The samples look random, but are too few to be told from the P wave of a near earthquake.
Doubt = Literal["doubtful"]

# The length of data to pass to `ArtefactScreen.check`. It holds a few cycles of the longest waves
# in a sedimentary basin.
WINDOW_S = 6.0
# How much of that window must follow the peak that is being checked.
LOOK_AHEAD_S = 0.5

# Steps, spikes and random samples are searched for in this much of the end of the window.
_JUMP_SPAN_S = 3.0
# The largest step is compared with the upper quartile of the steps that follow it. The first 3 are
# skipped, because the digitiser's filter is ringing, and at least 4 are then read.
_RINGING_SAMPLES, _FEWEST_SAMPLES_AFTER, _USUAL_QUANTILE = 3, 4, 0.75
# A step more than this many times the upper quartile of those after it is an artefact. Even the
# sharpest P waves, from a few kilometres away, stay under this ratio.
_LARGEST_CREST = 25.0

# The test for random samples uses the loud part of the window, which runs from the first to the
# last step of at least a tenth of the largest. That part must have at least 8 samples.
_LOUD_SHARE, _FEWEST_LOUD_SAMPLES = 0.1, 8
# White noise cannot be predicted from its past. The test fits an autoregression of order 6, or of
# at most a quarter of a short run's length. For white noise, the likelihood-ratio statistic
# (chi-squared) exceeds `_WHITE_LIMIT` once in 10,000 tests.
_WHITE_ORDER, _WHITE_ORDER_SHARE, _WHITE_LIMIT = 6, 0.25, 28.0
# `_WHITE_LIMIT` rises by this much for each sample, because a long run is tested many times and can
# afford a higher limit.
_WHITE_LIMIT_PER_SAMPLE = 0.1
# The autoregression is a weak test on a short run. So the mean square of the steps must also exceed
# the run's variance (for white noise it is twice the variance). To exclude a pulse, the median step
# must reach 14% of the largest.
_WHITE_STEP_VARIANCE, _STEADY_SHARE = 1.0, 0.14
# Random samples neither grow nor decay: the energies of the run's two halves must differ by less
# than four standard deviations. `_rough_part` explains the factor of 8.
_LEVEL_LIMIT = 8 * 4.0**2
# A run is not random if it has passed through an anti-alias filter, which leaves the top tenth of
# its spectrum with under 4% of the mean power.
_TOP_OF_SPECTRUM, _FILTERED_SHARE = 0.1, 0.04
# The top of the spectrum must span this many frequency bins, as fewer can be that weak by chance.
_FEWEST_TOP_BINS = 4
# A sensor without an anti-alias filter can record nearly white ground motion, but such motion takes
# time to grow. A run counts as abrupt if its mean step is 15 times the median of the 5 steps just
# before it.
_ABRUPT_FACTOR, _ABRUPT_SAMPLES = 15.0, 5
# Random samples keep their size. So a white run need not be abrupt to be rejected, if it comes
# within this long of the last random samples and its size is within this factor of theirs.
_RANDOM_MEMORY_S, _RANDOM_SIZE_FACTOR = 120.0, 2.0

# A swing is a reversal by a fifth of the trace's whole range. A window with fewer than 5 swings is
# an artefact, since mass re-centring and calibration pulses make only a few.
_SWING_SHARE, _FEWEST_SWINGS = 0.2, 5

# The trace is a single tone if, in a final span of any of these lengths, it crosses its mean at
# least twice and one sine predicts it to within 0.5% of its energy. The short span recognises a
# high tone early, and the long one recognises a low tone.
_TONE_SPANS_S, _TONE_CROSSINGS, _TONE_RESIDUE = (0.45, 0.9, 2.0), 2, 0.005
# The test for a tone needs this many samples, as fewer can fit a sine by chance.
_FEWEST_TONE_SAMPLES = 9

# The check of an onset reads this much data before the onset, and needs this much after it.
ONSET_LEAD_S, _ONSET_LOOK_AHEAD_S = 0.5, 0.35
# A coda is at least this many times rougher than the noise before its onset. Roughness is the size
# of the differences of this order.
_CODA_FACTOR, _ROUGHNESS_ORDER = 5.0, 3
# An onset is declared random only with this many samples after it. With fewer it is "doubtful".
_CONCLUSIVE_SAMPLES = 80


class WhiteRun(NamedTuple):
    """A run of samples like white noise.

    `size` is its mean step in counts; `length` is in samples.
    """

    size: float
    length: int
    is_abrupt: bool


class ArtefactScreen:
    """Checks one channel for artefacts, and remembers when it last had random samples."""

    def __init__(self, rate: float) -> None:
        self._rate, self._random_at, self._random_size = rate, -math.inf, 0.0

    def check(self, counts: Floats, motion: Floats, time: float) -> Artefact | None:
        """Return the kind of artefact in the samples, or None if they can be ground motion.

        `counts` must have no gap, and ends at `time`. `motion` is the same data with the offset and
        the microseism removed.
        """
        recent = counts[-round(_JUMP_SPAN_S * self._rate) :]
        if impulse_end(recent, self._rate, LOOK_AHEAD_S):
            return "a step or a spike"
        if run := white_run(recent):
            sizes = sorted((run.size, self._random_size))
            is_alike = sizes[1] < _RANDOM_SIZE_FACTOR * sizes[0]
            goes_on = is_alike and abs(time - self._random_at) < _RANDOM_MEMORY_S
            # A short window follows a gap, which may have hidden the run's abrupt start.
            if run.is_abrupt or goes_on or len(recent) == len(counts):
                self._random_at, self._random_size = time, run.size
                return "random samples"
        if count_swings(motion) < _FEWEST_SWINGS:
            return "a slow swing"
        return "a single tone" if _is_one_tone(motion, self._rate) else None


def onset_artefact(counts: Floats, rate: float) -> Artefact | Doubt | None:
    """Return the kind of artefact at an onset, or None if there is none or the samples have a gap.

    `counts` must begin `ONSET_LEAD_S` before the onset. The classifier cannot recognise these
    artefacts from its band energies.
    """
    if has_gap(counts):
        return None
    if impulse_end(counts, rate, _ONSET_LOOK_AHEAD_S) and not _has_coda(counts, rate):
        return "a step or a spike"
    if (run := white_run(counts)) and run.is_abrupt and run.length >= _ONSET_LOOK_AHEAD_S * rate:
        after = len(counts) - ONSET_LEAD_S * rate
        return "random samples" if after >= _CONCLUSIVE_SAMPLES else "doubtful"
    return "a single tone" if _is_one_tone(counts, rate) else None


def _has_coda(counts: Floats, rate: float) -> bool:
    """Return whether the later half of what follows an onset is far rougher than the noise.

    A wave's coda is, however large its first pulse, or a later one such as the S after a P near a
    nodal plane. Medians ignore a spike, and third differences ignore the slow decay after a step.
    """
    roughness, lead = np.abs(np.diff(counts, _ROUGHNESS_ORDER)), round(ONSET_LEAD_S * rate)
    before, after = roughness[: lead - _ROUGHNESS_ORDER], roughness[(lead + len(roughness)) // 2 :]
    return bool(np.median(after) > _CODA_FACTOR * np.median(before))


@kernel
def impulse_end(counts: Floats, rate: float, look_ahead_s: float) -> int:
    """Return the index just after an isolated step or spike and its ringing, or 0 if there is none.

    Only the largest step that is followed by `look_ahead_s` of data is tested.
    """
    after = max(round(look_ahead_s * rate) - _RINGING_SAMPLES, _FEWEST_SAMPLES_AFTER)
    place, largest = 0, 0.0
    for i in range(1, len(counts) - after - _RINGING_SAMPLES):
        if abs(counts[i] - counts[i - 1]) > largest:
            place, largest = i, abs(counts[i] - counts[i - 1])
    small, first = 0, place + _RINGING_SAMPLES + 1
    for i in range(first, first + after if largest else first):
        small += _LARGEST_CREST * abs(counts[i] - counts[i - 1]) < largest
    return first if small > _USUAL_QUANTILE * (after - 1) else 0


@kernel
def _rough_part(counts: Floats) -> tuple[int, int]:
    """Return the start and end indices of the loud part of the counts.

    Return (0, 0) if that part is too short, too smooth or too uneven to be white noise.
    """
    largest, first, last = 0.0, len(counts), 0
    for i in range(1, len(counts)):
        largest = max(largest, abs(counts[i] - counts[i - 1]))
    for i in range(1, len(counts)):
        if abs(counts[i] - counts[i - 1]) >= _LOUD_SHARE * largest > 0:
            first, last = min(first, i), i
    if last - first < _FEWEST_LOUD_SAMPLES:
        return 0, 0
    mean = energy = early_energy = step_energy = own_largest = small = 0.0
    for i in range(first, last):
        mean += counts[i] / (last - first)
    for i in range(first + 1, last):
        energy += (counts[i] - mean) ** 2
        early_energy += (counts[i] - mean) ** 2 * (2 * i < first + last)
        step_energy += (counts[i] - counts[i - 1]) ** 2
        own_largest = max(own_largest, abs(counts[i] - counts[i - 1]))
    for i in range(first + 1, last):
        small += abs(counts[i] - counts[i - 1]) < _STEADY_SHARE * own_largest
    is_rough = step_energy > _WHITE_STEP_VARIANCE * energy and 2 * small < last - first
    # For N samples of white noise, this logarithm has a variance of 8 / N.
    trend = np.log(early_energy / (energy - early_energy))
    is_level = trend**2 * (last - first) < _LEVEL_LIMIT
    return (first, last) if is_rough and is_level else (0, 0)


def white_run(counts: Floats) -> WhiteRun | None:
    """Return the loud part of the counts if it cannot be told from white noise, or else None."""
    first, last = _rough_part(counts)
    if not last:
        return None
    values = counts[first:last] - counts[first:last].mean()
    if _is_filtered(values) or _is_predictable(values):
        return None
    size = float(np.abs(np.diff(values)).mean())
    # Skip two samples, since the run's first ones may by chance be too small for the loud part.
    before = np.abs(np.diff(counts[: max(first - 2, 0)][-_ABRUPT_SAMPLES - 1 :]))
    is_abrupt = len(before) == _ABRUPT_SAMPLES and size > _ABRUPT_FACTOR * np.median(before)
    return WhiteRun(size, len(values), bool(is_abrupt))


def _is_filtered(values: Floats) -> bool:
    power = np.abs(np.fft.rfft(values * np.hanning(len(values)))) ** 2
    top = power[-max(round(_TOP_OF_SPECTRUM * len(power)), _FEWEST_TOP_BINS) :]
    return bool(top.mean() < _FILTERED_SHARE * power.mean())


def _is_predictable(values: Floats) -> bool:
    order = min(_WHITE_ORDER, int(_WHITE_ORDER_SHARE * len(values)))
    lagged = sliding_window_view(values, order + 1)
    products = lagged.T @ lagged
    # The ratio of these determinants is the energy that a least-squares prediction leaves.
    (_, with_newest), (_, without) = map(np.linalg.slogdet, (products, products[:-1, :-1]))
    if not np.isfinite(with_newest):  # The prediction is exact.
        return True
    log_gain = np.log(products[-1, -1]) - (with_newest - without)
    limit = _WHITE_LIMIT + _WHITE_LIMIT_PER_SAMPLE * len(values)
    return not (len(lagged) - order / 2) * log_gain < limit


@kernel
def count_swings(motion: Floats) -> int:
    least = _SWING_SHARE * spread(motion)
    swings, direction, low, high = 0, 0, motion[0], motion[0]
    for value in motion:
        low, high = min(low, value), max(high, value)
        if direction <= 0 and value > low + least:
            swings, direction, high = swings + 1, 1, value
        elif direction >= 0 and value < high - least:
            swings, direction, low = swings + 1, -1, value
    return swings


@kernel
def _is_one_tone(motion: Floats, rate: float) -> bool:
    """Return whether the trace ends in a single sine wave.

    The test is that for a sine, x[n - lag] + x[n + lag] is a fixed multiple of x[n].
    """
    for span_s in _TONE_SPANS_S:
        count = min(max(round(span_s * rate), _FEWEST_TONE_SAMPLES), len(motion))
        x, mean, crossings = motion[len(motion) - count :], 0.0, 0
        for value in x:
            mean += value / count
        for i in range(1, count):
            crossings += (x[i] > mean) != (x[i - 1] > mean)
        if crossings < _TONE_CROSSINGS or count < _FEWEST_TONE_SAMPLES:
            continue
        lag = max(round(count / (crossings + 1) / 2), 1)
        middles = sides = energy = side_energy = product = 0.0
        for i in range(lag, count - lag):
            middle, side = x[i] - mean, x[i - lag] + x[i + lag] - 2 * mean
            middles, sides, product = middles + middle, sides + side, product + middle * side
            energy, side_energy = energy + middle * middle, side_energy + side * side
        energy -= middles * middles / (count - 2 * lag)
        side_energy -= sides * sides / (count - 2 * lag)
        product -= middles * sides / (count - 2 * lag)
        if side_energy * energy - product * product < _TONE_RESIDUE * energy * energy:
            return True
    return False
