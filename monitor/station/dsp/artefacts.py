"""Takes the counts around a large value, and says why it is not ground motion, if it is not.

The ground scatters every wave into many cycles over many frequencies, which take time to build
up. What comes from the sensor, the digitiser or the link lacks one of these.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from monitor.kernels.compiled import Floats, kernel
from monitor.station.dsp.signals import has_gap, spread

Artefact = Literal["a step or a spike", "random samples", "a slow swing", "a single tone"]
# Looks random, but on too few samples to tell from the P wave of a near earthquake.
Doubt = Literal["doubtful"]

# The counts to give: enough for a few cycles of a sedimentary basin's longest waves,
WINDOW_S = 6.0
# of which this much follows the value in question.
LOOK_AHEAD_S = 0.5

# The largest step from sample to sample is looked for this far back,
_JUMP_SPAN_S = 3.0
# and compared with the upper quartile of the steps after the digitiser's filter has rung out.
_RINGING_SAMPLES, _FEWEST_SAMPLES_AFTER, _USUAL_QUANTILE = 3, 4, 0.75
# The sharpest P waves from a few kilometres stay under this ratio.
_LARGEST_CREST = 25.0

# Randomness is judged between the first and the last step that has this share of the largest.
_LOUD_SHARE, _FEWEST_LOUD_SAMPLES = 0.1, 8
# No sample of white noise follows from those before. It is predicted from so many, or from this
# share of a short run, and the likelihood ratio (chi-squared) passes this limit once in 10,000.
_WHITE_ORDER, _WHITE_ORDER_SHARE, _WHITE_LIMIT = 6, 0.25, 28.0
# A long run is judged many times and can afford a higher limit, by this for each sample.
_WHITE_LIMIT_PER_SAMPLE = 0.1
# That says little of a short run, so its steps must also have this share of its variance, of which
# those of white noise have 2. Nor may it be a pulse: its median step has this share of the largest.
_WHITE_STEP_VARIANCE, _STEADY_SHARE = 1.0, 0.14
# Nor may it grow or die away: its halves differ in energy by under four standard deviations.
_LEVEL_LIMIT = 8 * 4.0**2
# An anti-alias filter leaves this top part of the spectrum under this share of the mean power.
_TOP_OF_SPECTRUM, _FILTERED_SHARE = 0.1, 0.04
# Fewer frequencies are that weak by chance.
_FEWEST_TOP_BINS = 4
# A sensor without such a filter records nearly white ground motion, but that takes time to
# grow. Random samples have this many times the steps of so many samples just before them.
_ABRUPT_FACTOR, _ABRUPT_SAMPLES = 15.0, 5
# They also keep their size. White samples within this long and this factor are more of them.
_RANDOM_MEMORY_S, _RANDOM_SIZE_FACTOR = 120.0, 2.0

# A swing is a reversal by this share of the whole range. Re-centring and calibration make a few.
_SWING_SHARE, _FEWEST_SWINGS = 0.2, 5

# Over one of these last spans, a tone crosses zero so often and is predicted to this share of its
# energy. The short span knows a quick tone soon, and the long one knows a slow tone.
_TONE_SPANS_S, _TONE_CROSSINGS, _TONE_RESIDUE = (0.45, 0.9, 2.0), 2, 0.005
# Fewer samples fit a sine by chance.
_FEWEST_TONE_SAMPLES = 9

# An onset is judged on this much before it, and needs this much after.
ONSET_LEAD_S, _ONSET_LOOK_AHEAD_S = 0.5, 0.35
# It is called random on this many samples after it.
_CONCLUSIVE_SAMPLES = 80


class WhiteRun(NamedTuple):
    """`size` is its mean step, in counts, and `length` is in samples."""

    size: float
    length: int
    is_abrupt: bool


class ArtefactScreen:
    """For one channel at `rate`. It remembers the last random samples that it sent."""

    def __init__(self, rate: float) -> None:
        self._rate, self._random_at, self._random_size = rate, -math.inf, 0.0

    def check(self, counts: Floats, motion: Floats, time: float) -> Artefact | None:
        """Of samples without a gap, which end at `time`. `motion` has no offset or microseism."""
        recent = counts[-round(_JUMP_SPAN_S * self._rate) :]
        if impulse_end(recent, self._rate, LOOK_AHEAD_S):
            return "a step or a spike"
        if run := white_run(recent):
            sizes = sorted((run.size, self._random_size))
            is_alike = sizes[1] < _RANDOM_SIZE_FACTOR * sizes[0]
            goes_on = is_alike and abs(time - self._random_at) < _RANDOM_MEMORY_S
            # After a gap, its beginning is not there to be seen.
            if run.is_abrupt or goes_on or len(recent) == len(counts):
                self._random_at, self._random_size = time, run.size
                return "random samples"
        if count_swings(motion) < _FEWEST_SWINGS:
            return "a slow swing"
        return "a single tone" if _is_one_tone(motion, self._rate) else None


def onset_artefact(counts: Floats, rate: float) -> Artefact | Doubt | None:
    """Of counts that begin `ONSET_LEAD_S` before an onset. Band energies cannot show these."""
    if has_gap(counts):
        return None
    if impulse_end(counts, rate, _ONSET_LOOK_AHEAD_S):
        return "a step or a spike"
    if (run := white_run(counts)) and run.is_abrupt and run.length >= _ONSET_LOOK_AHEAD_S * rate:
        after = len(counts) - ONSET_LEAD_S * rate
        return "random samples" if after >= _CONCLUSIVE_SAMPLES else "doubtful"
    return "a single tone" if _is_one_tone(counts, rate) else None


@kernel
def impulse_end(counts: Floats, rate: float, look_ahead_s: float) -> int:
    """The index after the largest step that has `look_ahead_s` after it, if that stands alone.
    Otherwise 0.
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
    """The loud part's first index and the one after its last, or 0 and 0 if that is too short, too
    smooth or too uneven to be white.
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
    """The loud part of the counts, if it cannot be told from white noise."""
    first, last = _rough_part(counts)
    if not last:
        return None
    values = counts[first:last] - counts[first:last].mean()
    if _is_filtered(values) or _is_predictable(values):
        return None
    size = float(np.abs(np.diff(values)).mean())
    # Its first sample or two may happen to be small, and so lie before the loud part.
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
    if not np.isfinite(with_newest):  # It leaves none.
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
    """For a sine, x[n - lag] + x[n + lag] is a fixed multiple of x[n]."""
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
