"""A check of a channel's gain, which compares its background noise with what the Earth can have.

The limits lie well outside the noise models of Peterson (1993), so that only a wrong gain exceeds
them. docs/explanation/metadata.md gives each limit with its margin.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.formats.inventory.gains import usual_gains
from monitor.kernels.compiled import Floats
from monitor.station.dsp.response_filters import PGA, in_band
from monitor.station.dsp.signals import mean_square

_BAND_HZ = 1.0, 8.0
# Limits on the root mean square acceleration in `_BAND_HZ`. The lower is 10 dB under the low-noise
# model. The upper is 40 dB over the high-noise model for a seismometer (key 1), and twice a cheap
# MEMS sensor's noise for an accelerometer (key 2).
_LEAST_M_S2, _MOST_M_S2 = 4e-9, {1: 4e-3, 2: 2e-2}
# The upper limit on the microseisms, which is 6 dB over the high-noise model, and the seconds of
# data needed to measure them.
_MOST_MICROSEISM_M_S, _MICROSEISM_S = 1e-5, 10
# The lower limit on the microseisms, which is 30 dB under the low-noise model. It applies only to a
# sensor with a corner up to this frequency, since others do not record them.
_LEAST_MICROSEISM_M_S, _BROADBAND_HZ = 1e-9, 0.1
# The microseisms are measured by a second difference at this lag, which passes periods from 2.5 to
# 10 s and has a gain of up to 4.
_LAG_S, _DIFFERENCE_GAIN = 2, 4
# No digitiser has less noise than this fraction of a count, or a smaller gain than this. Quieter
# samples with such a gain were probably converted to physical units already.
_LEAST_COUNTS, _LEAST_DIGITISER_GAIN = 0.05, 1e3
# A finding of too little noise lasts this long, because an earthquake can briefly make a channel
# with too high a stated gain look right.
_TOO_QUIET_FOR_S = 600.0
# A high level is taken for noise, and not an earthquake, once it has lasted for this many windows
# and the last few of them agree within this factor.
_LEAST_WINDOWS, _STEADY_WINDOWS, _STEADY_FACTOR = 5, 3, 1.5


class Window(NamedTuple):
    """One channel's root mean square levels, in a window that ends at `end`."""

    end: float
    counts: float
    acceleration_m_s2: float
    # None if the window is too short, or the sensor does not measure velocity.
    microseism_m_s: float | None
    is_whole_numbers: bool


def measure(values: Floats, rate: float, end: float, response: Response) -> Window:
    """Return the levels of a window of samples, which must have no gap."""
    seconds, microseism_m_s = len(values) // round(rate), None
    if response.derivative == 1 and seconds >= _MICROSEISM_S:
        means = values[: seconds * round(rate)].reshape(seconds, -1).mean(axis=1)
        slopes = means[_LAG_S:] - means[:-_LAG_S]
        bends = slopes[_LAG_S:] - slopes[:-_LAG_S]
        microseism_m_s = _rms(bends) / _DIFFERENCE_GAIN / abs(response.gain)
    return Window(
        end,
        _rms(values - values.mean()),
        _rms(in_band(values, rate, response, PGA, _BAND_HZ)),
        microseism_m_s,
        bool((values == np.rint(values)).all()),
    )


def _rms(values: Floats) -> float:
    return math.sqrt(mean_square(values))


class QuietLevel:
    """Checks one response against successive windows of data.

    `contradiction` says in words why the gain cannot be right, or is None. Shaking can only raise a
    level. So one window that is too quiet contradicts the gain, whereas windows that are too loud
    do so only until a normal one has been seen.
    """

    def __init__(self, response: Response) -> None:
        self.contradiction: str | None = None
        self._response, self._too_quiet_until = response, -math.inf
        # The latest windows' accelerations while all have been too loud, and None after a normal
        # window.
        self._loud_m_s2: list[float] | None = []
        self._least_microseism_m_s: float | None = None

    def add(self, window: Window) -> None:
        too_quiet, too_loud = self._too_quiet(window), self._too_loud(window)
        if too_quiet:
            self._too_quiet_until = window.end + _TOO_QUIET_FOR_S
        if too_quiet or too_loud:
            self.contradiction = self.contradiction or too_quiet or too_loud
        elif window.end > self._too_quiet_until and not self._loud_m_s2:
            self.contradiction = None

    def _too_quiet(self, window: Window) -> str | None:
        gain = abs(self._response.gain)
        is_scaled = window.counts < _LEAST_COUNTS and not window.is_whole_numbers
        if is_scaled and gain >= _LEAST_DIGITISER_GAIN:
            return "its samples are tiny fractions of a count, as if already in physical units"
        if window.acceleration_m_s2 < _LEAST_M_S2:
            return (
                f"at a gain of {gain:.3g} its noise above 1 Hz is "
                f"{window.acceleration_m_s2:.1g} m/s², less than the Earth has anywhere"
            )
        is_high_gain = gain > usual_gains(self._response.derivative)[1]
        least = _LEAST_MICROSEISM_M_S if self._response.corner_hz <= _BROADBAND_HZ else 0.0
        if is_high_gain and (microseism_m_s := window.microseism_m_s) and microseism_m_s < least:
            return (
                f"at a gain of {gain:.3g} its microseisms are "
                f"{microseism_m_s:.1g} m/s, less than the Earth has anywhere"
            )
        return None

    def _too_loud(self, window: Window) -> str | None:
        gain, derivative = abs(self._response.gain), self._response.derivative
        is_low_gain, level = gain < usual_gains(derivative)[0], None
        if window.acceleration_m_s2 <= _MOST_M_S2.get(derivative, math.inf):
            self._loud_m_s2 = None
        elif (loud := self._loud_m_s2) is not None:
            loud[:] = *loud[-_LEAST_WINDOWS:], window.acceleration_m_s2
            last = loud[-_STEADY_WINDOWS:]
            is_steady = len(loud) >= _LEAST_WINDOWS and max(last) < _STEADY_FACTOR * min(last)
            if is_low_gain or is_steady:
                level = f"its noise above 1 Hz is {window.acceleration_m_s2:.1g} m/s²"
        measured = filter(None, (self._least_microseism_m_s, window.microseism_m_s))
        least = self._least_microseism_m_s = min(measured, default=None)
        if is_low_gain and least and least > _MOST_MICROSEISM_M_S:
            level = level or f"its microseisms are {least:.1g} m/s"
        return level and f"at a gain of {gain:.3g} {level}, far more than quiet ground has"
