"""A channel's quiet level, compared with the noise that the Earth can have.

The limits lie well outside the noise models of Peterson (1993), so that only a wrong gain passes
them. docs/explanation/metadata.md gives each with its margin.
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
# Root mean squares in that band. The least is 10 dB under the low-noise model. The most, by the
# sensor's derivative, are 40 dB over the high-noise model, and twice a cheap MEMS sensor's noise.
_LEAST_M_S2, _MOST_M_S2 = 4e-9, {1: 4e-3, 2: 2e-2}
# 6 dB over the high-noise model. It takes this long to measure the microseisms.
_MOST_MICROSEISM_M_S, _MICROSEISM_S = 1e-5, 10
# 30 dB under the low-noise model. Only a sensor with a corner up to this frequency records them.
_LEAST_MICROSEISM_M_S, _BROADBAND_HZ = 1e-9, 0.1
# A second difference at this lag passes the periods from 2.5 to 10 s, and has a gain of up to 4.
_LAG_S, _DIFFERENCE_GAIN = 2, 4
# No digitiser's noise is this small a fraction of a count, and none has a smaller gain than that.
_LEAST_COUNTS, _LEAST_DIGITISER_GAIN = 0.05, 1e3
# An earthquake makes a channel with too high a gain look right, so the finding stands this long.
_TOO_QUIET_FOR_S = 600.0
# A level is no earthquake's once there are this many windows, the last few within this factor.
_LEAST_WINDOWS, _STEADY_WINDOWS, _STEADY_FACTOR = 5, 3, 1.5


class Window(NamedTuple):
    """The root mean squares of some seconds of one channel."""

    end: float
    counts: float
    acceleration_m_s2: float
    # None for a short window, and for a sensor that is no seismometer.
    microseism_m_s: float | None
    is_whole_numbers: bool


def measure(values: Floats, rate: float, end: float, response: Response) -> Window:
    """Return the levels of samples among which none is missing."""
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
    """Judges one response by successive windows. `contradiction` is what they show, or None.

    Shaking can only raise a level. So one window that is too quiet contradicts the gain, while
    loud ones do so only until a normal one has been seen.
    """

    def __init__(self, response: Response) -> None:
        self.contradiction: str | None = None
        self._response, self._too_quiet_until = response, -math.inf
        # The accelerations so far, for as long as all are too loud.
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
