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

# Keeps a ratio of energies a number.
SMALLEST_ENERGY = 1e-300
# A corner under this share of the sample rate lies clear of the Nyquist frequency.
HIGHEST_CORNER_RATE_SHARE = 0.46

# A change point is as uncertain as the stretch in which the criterion is this near to its best.
_AIC_SLACK = 6.0
# Keeps the criterion finite where the noise is exactly 0.
_LEAST_NOISE_SHARE = 1e-14


@cache
def butterworth(low_hz: float, high_hz: float | None, rate: float) -> Floats:
    """A high-pass, or a band-pass if the upper corner lies clear of the Nyquist frequency."""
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
        # A section waits for its own last result, so two at a time take no longer than one.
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
    """A filtered copy that starts from rest, whatever the offset."""
    result = np.empty(values.shape)
    _filter_from_rest(sos, np.ascontiguousarray(values), result)
    return result


def bridged(values: Floats) -> Floats:
    """One row, with straight lines across its gaps. Some value must be there."""
    if not has_gap(values):
        return values
    known = np.flatnonzero(~np.isnan(values))
    return np.asarray(np.interp(np.arange(len(values)), known, values[known]))


def filtered_across_gaps(sos: Floats, values: Floats) -> Floats:
    """As `filtered`, for one row. What was missing stays so."""
    if (missing := np.isnan(values)).all():
        return values
    result: Floats = filtered(sos, bridged(values)[None])[0]
    result[missing] = np.nan
    return result


@allocating_kernel
def band_level(sos: Floats, values: Floats, settle: int) -> float:
    """The root mean square in a band after the first `settle` values. Missing ones are left out."""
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
    """The matrix product. Numpy's would let go of the GIL."""
    result = np.empty(values.shape)
    _rotate(matrix, np.ascontiguousarray(values), result)
    return result


def whitened(values: Floats, noise: slice) -> Floats:
    """Each row with the spectrum of its noise divided out. A first motion keeps its sign."""
    result = np.empty_like(values)
    lags, taps = np.empty(WHITENING_ORDER + 1), np.empty(WHITENING_ORDER + 1)
    for row, trace in enumerate(values):
        autocorrelate(trace[noise].copy(), lags)
        fit_whitener(lags, taps)
        result[row] = np.convolve(trace, taps)[: len(trace)]
    return result


@allocating_kernel
def change_point(energy: Floats, first: int, last: int) -> tuple[int, int]:
    """Where the energy steps up, between two indices, by Akaike's information criterion.

    This is the form of Maeda (1985), doi:10.4294/zisin1948.38.3_365. It also gives the width
    of the stretch in which the criterion is nearly as good.
    """
    count, total = len(energy), 0.0
    for value in energy:
        total += value
    criteria = np.empty(count)
    best, lowest, before = last, np.inf, 0.0
    for k in range(1, min(last + 1, count)):
        before += energy[k - 1]
        criteria[k] = np.inf
        quiet, loud = (
            before / k + _LEAST_NOISE_SHARE * total / count,
            (total - before) / (count - k),
        )
        if k >= first and loud > quiet:
            criteria[k] = k * np.log(quiet) + (count - k) * np.log(loud)
            if criteria[k] < lowest:
                best, lowest = k, criteria[k]
    earliest = latest = best
    for k in range(max(first, 1), min(last + 1, count)):
        if criteria[k] <= lowest + _AIC_SLACK:
            earliest, latest = min(earliest, k), max(latest, k)
    return best, latest - earliest


@kernel
def spread(values: Floats) -> float:
    """From the lowest to the highest; NaN if any is missing."""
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
    """Quicker than numpy on short arrays, and 0 for an empty one."""
    return _sum_of_squares(values.ravel()) / (values.size or 1)


def has_gap(values: Floats) -> bool:
    return math.isnan(_sum_of_squares(values.ravel()))


def intact(values: Floats, index: int) -> slice:
    """The stretch around `index` in which no row has a gap."""
    if not has_gap(values):
        return slice(0, values.shape[1])
    missing = np.flatnonzero(np.isnan(values.sum(axis=0)))
    before, after = missing[missing <= index], missing[missing > index]
    return slice(
        int(before[-1]) + 1 if len(before) else 0, int(after[0]) if len(after) else values.shape[1]
    )
