"""Causal filters and change points on short windows. Arrays have one row for each channel."""

import math
from functools import cache

import numpy as np

from monitor.kernels.compiled import (
    A1,
    A2,
    B0,
    B1,
    B2,
    Floats,
    allocating_kernel,
    kernel,
    kernel_part,
)
from monitor.station.dsp.filter_design import band_pass, high_pass
from monitor.station.dsp.whitening import WHITENING_ORDER, autocorrelate, fit_whitener

# A floor for an energy that is used as a divisor, so that the ratio is defined.
SMALLEST_ENERGY = 1e-300
# The highest usable filter corner, as a fraction of the sample rate. It stays clear of the Nyquist
# frequency.
HIGHEST_CORNER_RATE_SHARE = 0.46

# The largest ratio of signal energy to noise energy. It applies where the noise is exactly 0.
_LARGEST_ENERGY_RATIO = 1e12
# This fraction of the mean energy is added to the noise, to keep the AIC finite if the noise is 0.
_LEAST_NOISE_SHARE = 1e-14


@cache
def butterworth(low_hz: float, high_hz: float | None, rate: float) -> Floats:
    """Return a band-pass, or a high-pass if `high_hz` is None or too near the Nyquist frequency."""
    if high_hz is not None and high_hz < HIGHEST_CORNER_RATE_SHARE * rate:
        return band_pass(low_hz, high_hz, rate)
    return high_pass(low_hz, rate)


@kernel_part
def _section(
    x: float, sos: Floats, k: int, state: tuple[float, float]
) -> tuple[float, tuple[float, float]]:
    y = sos[k, B0] * x + state[0]
    return y, (sos[k, B1] * x + state[1] - sos[k, A1] * y, sos[k, B2] * x - sos[k, A2] * y)


@kernel
def run_filter(sos: Floats, values: Floats, memory: Floats) -> None:
    """Filter in place. `memory[row, section]` carries the state from one call to the next."""
    for row in range(values.shape[0]):
        # Each section must wait for its own previous output, so the processor can run two sections
        # in the time of one.
        for k in range(0, len(sos), 2):
            last = min(k + 1, len(sos) - 1)
            one = memory[row, k, 0], memory[row, k, 1]
            other = memory[row, last, 0], memory[row, last, 1]
            for i in range(values.shape[1]):
                value, one = _section(values[row, i], sos, k, one)
                if last > k:
                    value, other = _section(value, sos, last, other)
                values[row, i] = value
            memory[row, last, 0], memory[row, last, 1] = other
            memory[row, k, 0], memory[row, k, 1] = one


@allocating_kernel
def _filter_from_rest(sos: Floats, values: Floats, result: Floats) -> None:
    for row in range(values.shape[0]):
        for i in range(values.shape[1]):
            result[row, i] = values[row, i] - values[row, 0]
    run_filter(sos, result, np.zeros((len(values), len(sos), 2)))


def filtered(sos: Floats, values: Floats) -> Floats:
    """Return a filtered copy.

    Each row's first value is subtracted, so an offset causes no transient.
    """
    result = np.empty(values.shape)
    _filter_from_rest(sos, np.ascontiguousarray(values), result)
    return result


def bridged(values: Floats) -> Floats:
    """Return one trace with its gaps linearly interpolated. It must have at least one sample."""
    if not has_gap(values):
        return values
    known = np.flatnonzero(~np.isnan(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def filtered_across_gaps(sos: Floats, values: Floats) -> Floats:
    """Filter one trace as `filtered` does, bridging its gaps. Missing samples stay NaN."""
    if (missing := np.isnan(values)).all():
        return values
    result: Floats = filtered(sos, bridged(values)[None])[0]
    result[missing] = np.nan
    return result


@allocating_kernel
def band_level(sos: Floats, values: Floats, settle: int) -> float:
    """Return the root mean square of a filtered trace, after its first `settle` values.

    Missing samples are removed before filtering.
    """
    kept, count = np.empty((1, len(values))), 0
    for value in values:
        kept[0, count] = value
        count += not np.isnan(value)
    for i in range(count, len(values)):
        kept[0, i] = 0.0
    passed, total = np.empty_like(kept), 0.0
    _filter_from_rest(sos, kept, passed)
    for i in range(settle, count):
        total += passed[0, i] ** 2
    return float(np.sqrt(total / max(count - settle, 1)))


@kernel
def _rotate(matrix: Floats, values: Floats, result: Floats) -> None:
    for row in range(len(matrix)):
        for i in range(values.shape[1]):
            result[row, i] = 0.0
        for other in range(len(matrix)):
            for i in range(values.shape[1]):
                result[row, i] += matrix[row, other] * values[other, i]


def rotate(matrix: Floats, values: Floats) -> Floats:
    """Return `matrix @ values`. NumPy's own product is avoided because it releases the GIL."""
    result = np.empty(values.shape)
    _rotate(matrix, np.ascontiguousarray(values), result)
    return result


def whitened(values: Floats, noise: slice) -> Floats:
    """Return each row whitened by a filter fitted to its `noise`. A first motion keeps its sign."""
    result = np.empty_like(values)
    lags, taps = np.empty(WHITENING_ORDER + 1), np.empty(WHITENING_ORDER + 1)
    for row, trace in enumerate(values):
        autocorrelate(trace[noise].copy(), lags)
        fit_whitener(lags, taps)
        result[row] = np.convolve(trace, taps)[: len(trace)]
    return result


@kernel
def change_point(energy: Floats, first: int, last: int) -> int:
    """Return the index from `first` to `last` at which the energy steps up.

    The index minimises the Akaike information criterion (AIC), in the form of Maeda (1985),
    doi:10.4294/zisin1948.38.3_365. If the energy steps up nowhere, the index is `last`.
    """
    count, total = len(energy), 0.0
    for value in energy:
        total += value
    best, lowest, before = last, np.inf, 0.0
    for k in range(1, min(last + 1, count)):
        before += energy[k - 1]
        quiet, loud = (
            before / k + _LEAST_NOISE_SHARE * total / count,
            (total - before) / (count - k),
        )
        if k >= first and loud > quiet:
            criterion = k * np.log(quiet) + (count - k) * np.log(loud)
            if criterion < lowest:
                best, lowest = k, criterion
    return best


@kernel
def spread(values: Floats) -> float:
    """Return the highest value less the lowest, or NaN if any is missing."""
    low, high = np.inf, -np.inf
    for value in values:
        if np.isnan(value):
            return np.nan
        low, high = min(low, value), max(high, value)
    return high - low


@kernel
def _sum_of_squares(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value * value
    return total


def mean_square(values: Floats) -> float:
    """Return the mean square, or 0 for an empty array.

    This is quicker than NumPy on short arrays.
    """
    return _sum_of_squares(values.ravel()) / (values.size or 1)


def has_gap(values: Floats) -> bool:
    return math.isnan(_sum_of_squares(values.ravel()))


def intact(values: Floats, index: int) -> slice:
    """Return the longest slice around `index` in which no row has a gap."""
    if not has_gap(values):
        return slice(0, values.shape[1])
    missing = np.flatnonzero(np.isnan(values.sum(axis=0)))
    before, after = missing[missing <= index], missing[missing > index]
    return slice(
        int(before[-1]) + 1 if len(before) else 0, int(after[0]) if len(after) else values.shape[1]
    )


def amplitude_ratio(signal_energy: float, noise_energy: float) -> float:
    """Return a signal-to-noise ratio of amplitudes, which is finite even if the noise is 0."""
    floor = max(signal_energy / _LARGEST_ENERGY_RATIO, SMALLEST_ENERGY)
    return math.sqrt(signal_energy / max(noise_energy, floor))
