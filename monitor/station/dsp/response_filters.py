"""Takes a sensor's response, and gives the causal filters from its counts to ground motion."""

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
# Enough for a sensor with two corners.
SECTIONS = 4
# A filter above 1 Hz has settled after this long.
_SETTLE_S = 1.0

_DERIVATIVES = (0, 0, 1, 2)
# IASPEI's standard, with a damping of 0.7.
_WOOD_ANDERSON_POLES = (-5.49779 + 5.60886j, -5.49779 - 5.60886j)
# The usual high-pass for Pd. Below it, an accelerometer's drift outgrows the ground's motion.
_LOWEST_HZ = 0.075
# Below this share of its corner a geophone records only its own noise.
_LOWEST_CORNER_SHARE = 0.1
_CACHED_RESPONSES = 1024
_PASS_THROUGH = (1, 0, 0, 1, 0, 0)


def motion_filters(response: Response, rate: float) -> Floats:
    """Second-order sections by kind. Their output is still to be divided by the gain."""
    return _filters(Response(1.0, response.derivative, response.zeros, response.poles), rate)


def sections_in_use(sos: Floats) -> int:
    """Of one kind. Those after them change nothing."""
    return int((sos != _PASS_THROUGH).any(axis=1).sum())


def in_band(
    counts: Floats, rate: float, response: Response, kind: int, band_hz: tuple[float, float]
) -> Floats:
    """Return one kind of motion in a band above 1 Hz, in SI units, without its first second."""
    to_motion = motion_filters(response, rate)[kind]
    # Twice, since at a quiet site the microseisms that pass it once are as large as all the rest.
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
