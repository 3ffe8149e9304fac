"""Takes a response's amplitudes by frequency, and gives the simple sensor that has them."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.kernels.compiled import Floats

# From a very broadband sensor to the stiffest geophone, and from open circuit to overdamped.
_CORNERS_HZ = np.geomspace(0.02, 100, 428)
_DAMPINGS = np.arange(0.1, 1.6, 0.025)
# A corner is given up unless it takes this much off the mean misfit, in natural logarithms.
_WORTH_A_CORNER = 0.01
# Sensors of one make differ only in gain, so their shapes agree to this many decimals.
_SHAPE_DECIMALS = 3


def fit_response(frequencies_hz: Floats, counts_per_metre: Floats) -> Response:
    """A sensor that is flat in displacement, velocity or acceleration above at most one corner."""
    logs = np.log(counts_per_metre)
    shape = _fit_shape(tuple(frequencies_hz), tuple((logs - logs[0]).round(_SHAPE_DECIMALS)))
    return replace(shape, gain=float(np.median(counts_per_metre / abs(shape.at(frequencies_hz)))))


def misfit_factor(response: Response, frequencies_hz: Floats, counts_per_metre: Floats) -> float:
    """By how many times it is off, either way, at the worst frequency."""
    return math.exp(abs(np.log(abs(response.at(frequencies_hz)) / counts_per_metre)).max())


@lru_cache(maxsize=256)
def _fit_shape(frequencies_hz: tuple[float, ...], logs: tuple[float, ...]) -> Response:
    """Least absolute deviations, so that a high-cut filter at the band's end moves nothing."""
    hertz = np.array(frequencies_hz)
    x, damping = hertz / _CORNERS_HZ[:, None, None], _DAMPINGS[None, :, None]
    high_pass = np.log(x**2 / np.hypot(1 - x**2, 2 * damping * x))
    options = []
    # A velocity sensor comes first, since it is the likeliest where two fit alike.
    for derivative in (1, 2, 0):
        rest = np.array(logs) - derivative * np.log(hertz)
        options.append((float(_scatter(rest)), Response(1.0, derivative)))
        misfits = _scatter(rest - high_pass)
        corner, best = np.unravel_index(misfits.argmin(), misfits.shape)
        w, h = 2 * math.pi * float(_CORNERS_HZ[corner]), float(_DAMPINGS[best])
        poles = tuple(complex(pole) for pole in np.roots([1, 2 * h * w, w * w]))
        response = Response(1.0, derivative, (0j, 0j), poles)
        options.append((float(misfits.min()) + _WORTH_A_CORNER, response))
    return min(options, key=lambda option: option[0])[1]


def _scatter(values: Floats) -> Floats:
    scatter: Floats = abs(values - np.median(values, axis=-1, keepdims=True)).mean(axis=-1)
    return scatter
