"""Reduction of a channel's full ObsPy response to the part that onsetd can remove in real time.

The gain is the overall sensitivity, or else the product of the stage gains. The shape comes from
the analogue poles and zeros. If those do not match the combined response of all the stages, a
simple sensor model is fitted to that response instead.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from monitor.earth.instruments.response import Complexes, Response, reduce_response
from monitor.earth.instruments.response_fit import fit_response, misfit_factor
from monitor.earth.instruments.units import GroundUnits, ground_units, is_ground_motion
from monitor.formats.inventory.gains import SAME_GAIN_FACTOR, is_usual_gain
from monitor.formats.inventory.stages import (
    POLARITY_HZ,
    analogue_roots,
    listed_band_hz,
    shape_sign,
    stage_gain,
    stage_shape,
)
from monitor.kernels.compiled import Floats

Note = Callable[[str], None]

# Responses are checked in the band where local earthquakes have their peaks. The band ends at a
# quarter of the sample rate at most, to stay below the anti-alias filter.
_BAND_HZ, _BAND_RATE_SHARE, _BAND_POINTS = (0.2, 10.0), 0.25, 24
# The largest amplitude error, as a factor, that passes without a warning. An error of this size
# changes a magnitude by 0.1.
_TOLERATED_FACTOR = 1.26
# Two gains that differ by more than this factor cannot both belong to real instruments of one kind.
_CLEAR_FACTOR = 100.0
# A response list shows reversed polarity only if it is within 60° of the opposite phase. A phase
# that is nearer to 90° is no evidence of either polarity.
_CLEAR_COSINE = 0.5


class _Sensitivity(NamedTuple):
    value: float
    frequency_hz: float
    units: str
    contradiction: str | None = None


def input_units(full: Any) -> str:
    """Return a response's input units.

    The first stage's units are preferred, as in ObsPy. If they are not recognised, recognised units
    of the overall sensitivity or polynomial are used instead.
    """
    parts = *full.response_stages[:1], full.instrument_sensitivity, full.instrument_polynomial
    names = [(part.input_units or "").strip() for part in parts if part is not None]
    return next((name for name in names if is_ground_motion(name) is not None), "".join(names[:1]))


def read_response(full: Any, rate: float | None, note: Note) -> tuple[Response | None, str | None]:
    """Return the reduced response, and a description of any contradiction in its gain.

    The response is None if its input is not ground motion. Warnings are passed to `note`. Raises
    ValueError if the response cannot be used.
    """
    units = input_units(full)
    if (ground := ground_units(units)) is None:
        return None, None
    stages = full.response_stages
    with np.errstate(all="ignore"):
        sensitivity = _sensitivity(full, units, ground, note)
        roots = [own for stage in stages if (own := analogue_roots(stage))]
        zeros, poles = [z for r in roots for z in r.zeros], [p for r in roots for p in r.poles]
        response = reduce_response(
            abs(sensitivity.value), sensitivity.frequency_hz, units, zeros, poles
        )
        if response is None or not 0 < response.gain < math.inf:
            raise ValueError("its response has no finite gain")
        if len(band := _band_hz(stages, rate)):
            response = _checked(response, stages, sensitivity, ground, band, note)
        sign = _sign(full, response, ground, note)
    return replace(response, gain=math.copysign(response.gain, sign)), sensitivity.contradiction


def _sensitivity(full: Any, units: str, ground: GroundUnits, note: Note) -> _Sensitivity:
    overall, stages = full.instrument_sensitivity, full.response_stages
    if not (overall and overall.value and math.isfinite(overall.value)):
        return _from_stages(stages, units)
    stated = _Sensitivity(overall.value, overall.frequency or 1.0, units)
    try:
        implied = _from_stages(stages, units, stated.frequency_hz)
    except ValueError:
        implied = None
    if ground_units(own_units := overall.input_units or "") not in (None, ground):
        if implied is None:
            raise ValueError(f"its sensitivity is to {own_units}, and its stages are to {units}")
        note(f"its sensitivity is to {own_units} and its stages to {units}; the stages are used")
        return implied
    return _reconciled(stated, implied, ground, note) if implied else stated


def _reconciled(
    stated: _Sensitivity, implied: _Sensitivity, ground: GroundUnits, note: Note
) -> _Sensitivity:
    """Choose between the overall sensitivity and the product of the stages."""
    low, high = sorted((abs(stated.value), abs(implied.value)))
    if high < _TOLERATED_FACTOR * low:
        return stated
    text = (
        f"its stages multiply to {abs(implied.value):.3g}, "
        f"but its sensitivity is {abs(stated.value):.3g}"
    )
    usual = [
        s for s in (stated, implied) if is_usual_gain(s.value / ground.metres, ground.derivative)
    ]
    if high < SAME_GAIN_FACTOR * low:
        note(f"{text}; the sensitivity is used")
        return stated
    if high > _CLEAR_FACTOR * low and len(usual) == 1:
        note(f"{text}; {abs(usual[0].value):.3g} is used, since only that suits such a sensor")
        return usual[0]
    note(f"{text}, so it gives no amplitudes")
    return stated._replace(contradiction=text)


def _from_stages(stages: list[Any], units: str, frequency_hz: float = 0.0) -> _Sensitivity:
    gains = [gain for stage in stages if (gain := stage_gain(stage))]
    if not stages or len(gains) < len(stages):
        raise ValueError("its response has neither a sensitivity nor a gain for each stage")
    if (stages[-1].output_units or "").upper() in ("V", "VOLT", "VOLTS"):
        raise ValueError("its response ends in volts, without the digitiser")
    frequency_hz = frequency_hz or stages[0].stage_gain_frequency or 1.0
    value = math.prod(gains)
    for stage in stages:
        # A gain that is stated at 0 Hz is that of the passband.
        hertz = np.array([frequency_hz, stage.stage_gain_frequency or frequency_hz], float)
        if (shape := stage_shape(stage, hertz)) is not None:
            value *= float(abs(shape[0] / shape[1]))
    if not 0 < abs(value) < math.inf:
        raise ValueError("its stages multiply to no finite gain")
    return _Sensitivity(value, frequency_hz, units)


def _shape(stages: list[Any], hertz: Floats) -> Complexes:
    product = np.ones(len(hertz), complex)
    for stage in stages:
        if (shape := stage_shape(stage, hertz)) is not None:
            product *= shape
    return product


def _to_displacement(ground: GroundUnits, hertz: Floats) -> Complexes:
    return np.asarray((2j * np.pi * hertz) ** ground.derivative / ground.metres, complex)


def _band_hz(stages: list[Any], rate: float | None) -> Floats:
    """Return the frequencies at which to check a response.

    The array is empty if the sample rate or a response list leaves an octave of the band or less.
    """
    low, high = _BAND_HZ[0], min(_BAND_HZ[1], _BAND_RATE_SHARE * (rate or math.inf))
    for first, last in filter(None, map(listed_band_hz, stages)):
        low, high = max(low, first), min(high, last)
    return np.geomspace(low, high, _BAND_POINTS) if high > 2 * low else np.empty(0)


def _checked(
    response: Response,
    stages: list[Any],
    sensitivity: _Sensitivity,
    ground: GroundUnits,
    band_hz: Floats,
    note: Note,
) -> Response:
    shape = _shape(stages, np.append(band_hz, sensitivity.frequency_hz))
    true = abs(sensitivity.value * shape[:-1] / shape[-1] * _to_displacement(ground, band_hz))
    if not (np.isfinite(true).all() and true.all()):
        raise ValueError("its stages give no finite response")
    factor, is_listed = misfit_factor(response, band_hz, true), any(map(listed_band_hz, stages))
    if factor > _TOLERATED_FACTOR or is_listed:
        fitted = fit_response(band_hz, true)
        # A fit replaces the stated poles and zeros only if it is within the tolerance. For a
        # response list, it is enough that the fit is better.
        limit = factor if is_listed else _TOLERATED_FACTOR
        if (fitted_factor := misfit_factor(fitted, band_hz, true)) < limit:
            response, factor = fitted, fitted_factor
    if factor > _TOLERATED_FACTOR:
        note(
            f"only part of its response can be undone, so between {band_hz[0]:g} and "
            f"{band_hz[-1]:g} Hz its amplitudes are off by up to {factor:.1f} times"
        )
    return response


def _sign(full: Any, response: Response, ground: GroundUnits, note: Note) -> float:
    """Return a number whose sign is that of the gain: negative for reversed polarity.

    Where the sensitivity and the stages disagree, the result follows ObsPy, which uses the stages.
    ObsPy drops the sign of a normalisation factor that it recomputes, and it recomputes the factor
    unless the stage and the sensitivity are stated at the same frequency.
    """
    stages, overall = full.response_stages, full.instrument_sensitivity
    of_shapes = math.prod(map(shape_sign, stages))
    sign = of_shapes * math.prod(math.copysign(1, stage_gain(stage) or 1) for stage in stages)
    if any(map(listed_band_hz, stages)):
        hertz = np.array([POLARITY_HZ])
        listed = _shape(stages, hertz) * _to_displacement(ground, hertz) / response.at(hertz)
        if math.cos(np.angle(listed)[0]) * of_shapes < -_CLEAR_COSINE:
            sign = -sign
    if not (overall and overall.value) or sign * overall.value > 0:
        return sign
    if not stages:
        return -1.0
    for stage in stages:
        if (getattr(stage, "normalization_factor", None) or 0) < 0:
            stated_at = stage.normalization_frequency, stage.stage_gain_frequency, overall.frequency
            sign *= 1 if len(set(stated_at)) == 1 else -1
    if not all(map(stage_gain, stages)):
        sign = overall.value  # A stage without a gain may be what reverses the polarity.
    taken = "reversed" if sign < 0 else "normal"
    note(f"its sensitivity and its stages differ in sign; its polarity is taken as {taken}")
    return sign
