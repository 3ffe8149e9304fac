"""Fitting of a simple sensor model, with at most one corner, to an amplitude response."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.kernels.compiled import Floats

# The corner frequencies and dampings that are tried. They range from a very broadband sensor to a
# high-frequency geophone, and from open-circuit damping to overdamped.
_CORNERS_HZ = np.geomspace(0.02, 100, 428)
_DAMPINGS = np.arange(0.1, 1.6, 0.025)
# A model with a corner is chosen only if it lowers the mean misfit of the natural logarithm of the
# amplitude by at least this amount.
_WORTH_A_CORNER = 0.01
# Normalised log amplitudes are rounded to this many decimals, so that sensors of one model, which
# differ only in gain, share a cached fit.
_SHAPE_DECIMALS = 3


def fit_response(frequencies_hz: Floats, counts_per_metre: Floats) -> Response:
    """Return the simple response that best fits the amplitudes.

    The response is flat in displacement, velocity or acceleration, above at most one corner.
    """
    logs = np.log(counts_per_metre)
    shape = _fit_shape(tuple(frequencies_hz), tuple((logs - logs[0]).round(_SHAPE_DECIMALS)))
    return replace(shape, gain=float(np.median(counts_per_metre / abs(shape.at(frequencies_hz)))))


def misfit_factor(response: Response, frequencies_hz: Floats, counts_per_metre: Floats) -> float:
    """Return the largest factor by which the response is above or below the given amplitudes."""
    return math.exp(abs(np.log(abs(response.at(frequencies_hz)) / counts_per_metre)).max())


@lru_cache(maxsize=256)
def _fit_shape(frequencies_hz: tuple[float, ...], logs: tuple[float, ...]) -> Response:
    """Return the response, with a gain of 1, whose shape best fits the log amplitudes.

    The fit minimises absolute deviations, so that a high-cut filter at the end of the band does not
    bias it.
    """
    hertz = np.array(frequencies_hz)
    x, damping = hertz / _CORNERS_HZ[:, None, None], _DAMPINGS[None, :, None]
    high_pass = np.log(x**2 / np.hypot(1 - x**2, 2 * damping * x))
    options = []
    # Velocity is tried first so that it wins a tie, since it is the likeliest kind of sensor.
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
