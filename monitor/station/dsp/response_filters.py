"""Causal filters that remove a sensor's response, to turn its counts into ground motion.

There is a filter for each of four kinds of amplitude: displacement (Pd), Wood-Anderson
displacement, velocity (PGV) and acceleration (PGA).
"""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from monitor.earth.instruments.response import Response
from monitor.kernels.compiled import Floats
from monitor.station.dsp import filter_design
from monitor.station.dsp.signals import butterworth, filtered

Kind = Literal["pd", "wood-anderson", "pgv", "pga"]
Unit = Literal["m", "m/s", "m/s2"]

KINDS: tuple[Kind, ...] = ("pd", "wood-anderson", "pgv", "pga")
PD, WOOD_ANDERSON, PGV, PGA = range(len(KINDS))
UNITS: tuple[Unit, ...] = ("m", "m", "m/s", "m/s2")
# The second-order sections in each filter. This is enough for a sensor with two corner frequencies.
SECTIONS = 4
# The time that a filter with its band above 1 Hz takes to settle.
_SETTLE_S = 1.0

# For each kind, how many times displacement is differentiated to give it.
_DERIVATIVES = (0, 0, 1, 2)
# The poles of IASPEI's standard Wood-Anderson seismometer, which has a damping of 0.7.
_WOOD_ANDERSON_POLES = (-5.49779 + 5.60886j, -5.49779 - 5.60886j)
# The lowest corner of the filters' high-pass, and the usual one for Pd. Below it, an
# accelerometer's drift exceeds the ground motion.
_LOWEST_HZ = 0.075
# The high-pass corner is also at least this fraction of the sensor's corner frequency, below which
# a geophone records only its own noise.
_LOWEST_CORNER_SHARE = 0.1
_CACHED_RESPONSES = 1024
_PASS_THROUGH = (1, 0, 0, 1, 0, 0)


def motion_filters(response: Response, rate: float) -> Floats:
    """Return the second-order sections for each of `KINDS`. Divide their output by the gain."""
    return _filters(Response(1.0, response.derivative, response.zeros, response.poles), rate)


def sections_in_use(sos: Floats) -> int:
    """Return how many of one filter's sections are needed. The rest pass their input unchanged."""
    return int((sos != _PASS_THROUGH).any(axis=1).sum())


def in_band(
    counts: Floats, rate: float, response: Response, kind: int, band_hz: tuple[float, float]
) -> Floats:
    """Return one kind of motion in a band above 1 Hz, in SI units, without its first second."""
    to_motion = motion_filters(response, rate)[kind]
    # Apply the band-pass twice. At a quiet site, the microseisms left after one pass are as large
    # as all the rest of the signal.
    band = butterworth(*band_hz, rate).repeat(2, axis=0)
    motion: Floats = filtered(np.concatenate([band, to_motion]), counts[None])[0]
    return motion[round(_SETTLE_S * rate) :] / abs(response.gain)


@lru_cache(maxsize=_CACHED_RESPONSES)
def _filters(shape: Response, rate: float) -> Floats:
    bank = np.tile(np.array(_PASS_THROUGH, float), (len(KINDS), SECTIONS, 1))
    corner = 2 * math.pi * max(_LOWEST_HZ, _LOWEST_CORNER_SHARE * shape.corner_hz)
    for kind, sections in enumerate(bank):
        zeros, poles = list(shape.poles), [zero for zero in shape.zeros if zero]
        integrations = shape.derivative - _DERIVATIVES[kind] + shape.zeros.count(0)
        if kind == WOOD_ANDERSON:
            poles += _WOOD_ANDERSON_POLES
            integrations -= len(_WOOD_ANDERSON_POLES)
        # A high-pass turns each integration into a leaky one, and one more removes the offset.
        order = max(integrations + 1, 2)
        poles += [pole * corner for pole in filter_design.butterworth_poles(order)]
        zeros += [0j] * (order - integrations)
        differences = max(len(zeros) - len(poles), 0)
        del zeros[len(zeros) - differences :]
        designed = filter_design.sections(zeros, poles, 1.0, rate).tolist()
        designed += [[rate, -rate, 0, 1, 0, 0]] * differences
        if len(designed) > SECTIONS:
            return _filters(Response(1.0, shape.derivative), rate)
        sections[: len(designed)] = designed
    return bank
