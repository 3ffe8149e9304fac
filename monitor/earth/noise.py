"""Power spectral densities of station noise, and Peterson's noise models to compare them with.

The method is that of McNamara and Buland (2004), doi:10.1785/012003001: overlapping windows are
averaged, and the result is smoothed over an octave, in decibels. In decibels the response is a term
to subtract, so a spectrum is stored in counts and is corrected only when it is shown.
"""

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.kernels.compiled import Floats

SEGMENT_S = 900
"""The length of data in one spectrum. It is a quarter of McNamara and Buland's hour, so that a new
station shows its noise soon and a gap spoils less data.
"""

PERIODS_S: Floats = 2.0 ** (np.arange(-64, 57) / 8)
"""The periods of a spectrum, eight to the octave. A channel has a value at a period only if it
resolves the whole octave around that period.
"""

_WINDOW_SHARE, _OVERLAP, _TAPERED_SHARE = 0.25, 0.75, 0.2
_HALF_OCTAVE = 2**0.5
# The highest frequency used, as a fraction of the sample rate. The anti-alias filter begins to
# attenuate above it.
_HIGHEST_RATE_SHARE = 0.4
# The fewest cycles that a period must have in a window. With fewer, the taper and the detrending
# distort the spectrum.
_FEWEST_CYCLES = 2
# Added to the power so that a channel with constant samples has a finite level in decibels.
_LEAST_POWER = 1e-60

# Peterson (1993), USGS Open-File Report 93-322, tables 3 and 4, up to 154 s: from each period on,
# the level is a + b log10(period), in dB of 1 (m/s²)²/Hz.
_LOW_NOISE = (
    (0.1, -162.36, 5.64), (0.17, -166.7, 0.0), (0.4, -170.0, -8.3), (0.8, -166.4, 28.9),
    (1.24, -168.6, 52.48), (2.4, -159.98, 29.81), (4.3, -141.1, 0.0), (5.0, -71.36, -99.77),
    (6.0, -97.26, -66.49), (10.0, -132.18, -31.57), (12.0, -205.27, 36.16),
    (15.6, -37.65, -104.33), (21.9, -114.37, -47.1), (31.6, -160.58, -16.28), (45.0, -187.5, 0.0),
    (70.0, -216.47, 15.7), (101.0, -185.0, 0.0),
)  # fmt: skip
_HIGH_NOISE = (
    (0.1, -108.73, -17.23), (0.22, -150.34, -80.5), (0.32, -122.31, -23.87), (0.8, -116.85, 32.51),
    (3.8, -108.48, 18.08), (4.6, -74.66, -32.95), (6.3, 0.66, -127.18), (7.9, -93.37, -22.42),
    (15.4, 73.54, -162.98), (20.0, -151.52, 10.01),
)  # fmt: skip


def peterson_models_db() -> tuple[Floats, Floats]:
    """Return Peterson's new low and high noise models at `PERIODS_S`, with NaN below 0.1 s."""
    return _model_db(np.array(_LOW_NOISE)), _model_db(np.array(_HIGH_NOISE))


def _model_db(table: Floats) -> Floats:
    rows = np.searchsorted(table[:, 0], PERIODS_S, "right") - 1
    return np.where(rows < 0, np.nan, table[rows, 1] + table[rows, 2] * np.log10(PERIODS_S))


def spectrum_db(samples: Floats, rate: float) -> Floats:
    """Return one segment's power spectral density at `PERIODS_S`, in dB relative to 1 count²/Hz."""
    from scipy import signal  # Imported late: it takes 40 MB, and few daemons need it.

    size = _window_size(rate)
    _, power = signal.welch(
        samples, rate, ("tukey", _TAPERED_SHARE), size, int(_OVERLAP * size), detrend="linear"
    )
    return _smoothed(10 * np.log10(power[1:] + _LEAST_POWER), rate)


def response_db(response: Response, rate: float) -> Floats:
    """Return the levels to subtract from `spectrum_db` to get dB relative to 1 (m/s²)²/Hz."""
    frequencies_hz = _frequencies_hz(rate)
    gain = response.whole_amplitude_at(frequencies_hz) / (2 * np.pi * frequencies_hz) ** 2
    return _smoothed(20 * np.log10(gain), rate)


def _window_size(rate: float) -> int:
    return 1 << int(np.log2(_WINDOW_SHARE * SEGMENT_S * rate))


def _frequencies_hz(rate: float) -> Floats:
    return np.asarray(np.fft.rfftfreq(_window_size(rate), 1 / rate)[1:], float)


def _smoothed(levels_db: Floats, rate: float) -> Floats:
    frequencies_hz = _frequencies_hz(rate)
    low_hz, high_hz = 1 / PERIODS_S / _HALF_OCTAVE, _HALF_OCTAVE / PERIODS_S
    first, last = frequencies_hz.searchsorted(low_hz), frequencies_hz.searchsorted(high_hz, "right")
    sums = np.concatenate([[0.0], levels_db.cumsum()])
    is_resolved = (low_hz >= _FEWEST_CYCLES * frequencies_hz[0]) & (
        high_hz <= _HIGHEST_RATE_SHARE * rate
    )
    return np.where(is_resolved, (sums[last] - sums[first]) / np.maximum(last - first, 1), np.nan)
