"""Prediction-error filters, which flatten the spectrum of a channel's noise."""

from monitor.kernels.compiled import Floats, kernel

# The order of the filter. It is enough for hum, its harmonics and a few resonances.
WHITENING_ORDER = 16
# White noise of this fraction of the power is added before the fit. That keeps the filter from
# amplifying a digitiser's stop band, in which the digitiser rings before an onset.
_WHITENING_FLOOR = 0.002


@kernel
def autocorrelate(values: Floats, lags: Floats) -> None:
    """Taper `values` in place, and fill `lags` with their autocorrelation, scaled to 1 at lag 0."""
    count = len(values)
    for i in range(count):
        taper = (2 * i + 1) * (2 * (count - i) - 1) / (count * count)
        values[i] *= taper * taper
    for lag in range(len(lags)):
        total, later = 0.0, values[lag:]
        for i in range(len(later)):
            total += later[i] * values[i]
        lags[lag] = total
    power = lags[0]
    for lag in range(len(lags)):
        lags[lag] = lags[lag] / power if power > 0 else 0.0


@kernel
def fit_whitener(lags: Floats, taps: Floats) -> None:
    """Fill `taps` with the prediction-error filter for `lags`, by Levinson's recursion."""
    for m in range(len(taps)):
        taps[m] = 0.0
    taps[0] = 1.0
    error = lags[0] * (1 + _WHITENING_FLOOR)
    for m in range(1, len(taps) if error > 0 else 0):
        reflection = 0.0
        for j in range(m):
            reflection -= taps[j] * lags[m - j] / error
        for j in range(m // 2 + 1):
            low, high = taps[j], taps[m - j]
            taps[j], taps[m - j] = low + reflection * high, high + reflection * low
        error *= 1 - reflection * reflection
