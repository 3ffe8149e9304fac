"""The poles, zeros, gain and frequency response of a single ObsPy response stage."""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.earth.instruments.response import Complexes, ratio_of_roots
from monitor.kernels.compiled import Floats

# The frequency at which polarity is judged. It lies above a broadband sensor's corner, and below
# any high-cut filter.
POLARITY_HZ = 1.0


class Roots(NamedTuple):
    """An analogue transfer function, `factor` * prod(s - zeros) / prod(s - poles), in rad/s."""

    zeros: list[complex]
    poles: list[complex]
    factor: float


def analogue_roots(stage: Any) -> Roots | None:
    """Return a stage's zeros and poles, or None for a digital stage, a response list or a gain."""
    kind = _kind(stage)
    scale = 2 * math.pi if "HERTZ" in kind else 1.0
    if "LAPLACE" in kind:
        zeros, poles, factor = stage.zeros, stage.poles, stage.normalization_factor or 1.0
    elif "ANALOG" in kind:
        # The coefficients begin with that of the lowest power.
        above, below = (
            np.trim_zeros(np.array(own or [1], float), "b")[::-1]
            for own in (stage.numerator, stage.denominator)
        )
        if not (len(above) and len(below)):
            raise ValueError(f"all coefficients of stage {stage.stage_sequence_number} are 0")
        zeros, poles, factor = np.roots(above), np.roots(below), above[0] / below[0]
    else:
        return None
    zeros, poles = (_paired([scale * complex(root) for root in own]) for own in (zeros, poles))
    return Roots(zeros, poles, factor)


def _paired(roots: list[complex]) -> list[complex]:
    """Return the roots, with the second of two equal complex roots replaced by its conjugate.

    A complex root that is listed twice, and whose conjugate is absent, has lost a minus sign.
    """
    return [
        root.conjugate()
        if roots.count(root) == 2 and root.conjugate() not in roots and root in roots[:index]
        else root
        for index, root in enumerate(roots)
    ]


def listed_band_hz(stage: Any) -> tuple[float, float] | None:
    """Return the lowest and highest frequency of a response list, or None for any other stage."""
    hertz = _listed(stage)[0]
    return (hertz[0], hertz[-1]) if len(hertz) > 1 else None


def stage_shape(stage: Any, frequencies_hz: Floats) -> Complexes | None:
    """Return a stage's complex response at the frequencies, up to a positive factor.

    Return None for a stage that is taken to be flat in its passband, such as an FIR filter.
    """
    s = 2j * np.pi * frequencies_hz
    if roots := analogue_roots(stage):
        return math.copysign(1, roots.factor) * ratio_of_roots(s, roots.zeros, roots.poles)
    if listed_band_hz(stage):
        hertz, amplitudes, phases = _listed(stage)
        at, known = np.log(frequencies_hz), np.log(hertz)
        logs = np.log(amplitudes) + 1j * np.unwrap(np.radians(phases))
        shape: Complexes = np.exp(np.interp(at, known, logs))
        return shape
    if "DIGITAL" not in _kind(stage) or not stage.decimation_input_sample_rate:
        return None
    z = np.exp(s / float(stage.decimation_input_sample_rate))
    if getattr(stage, "poles", None):
        sign = math.copysign(1, stage.normalization_factor or 1)
        return sign * ratio_of_roots(z, stage.zeros, stage.poles)
    if len(getattr(stage, "denominator", ())) > 1:
        above, below = (
            np.polyval(np.array(own or [1], float)[::-1], 1 / z)
            for own in (stage.numerator, stage.denominator)
        )
        return np.asarray(above / below, complex)
    return None


def shape_sign(stage: Any) -> float:
    """Return the sign that a stage's roots and normalisation factor give it in the passband.

    Each real root in the right half-plane above `POLARITY_HZ` reverses the polarity. A negative
    normalisation factor is often there to undo such a reversal.
    """
    if (roots := analogue_roots(stage)) is None:
        return 1.0
    above = 2 * math.pi * POLARITY_HZ
    reversals = sum(root.real > above and not root.imag for root in roots.zeros + roots.poles)
    return math.copysign(1, roots.factor) * (-1.0) ** reversals


def stage_gain(stage: Any) -> float | None:
    """Return a stage's gain, or None if it has none.

    A polynomial stage gives its input as a function of its output, so its gain is the reciprocal of
    its slope. A polynomial that is not linear has no gain.
    """
    if hasattr(stage, "approximation_type"):
        terms = np.trim_zeros(np.array(stage.coefficients or [], float), "b")
        return 1 / float(terms[1]) if len(terms) == 2 else None
    return float(stage.stage_gain) if stage.stage_gain else None


def _kind(stage: Any) -> str:
    names = "pz_transfer_function_type", "cf_transfer_function_type"
    return "".join(getattr(stage, name, None) or "" for name in names).upper()


def _listed(stage: Any) -> Floats:
    """Return a response list as three rows: frequencies, amplitudes and phases."""
    values = {
        float(e.frequency): (float(e.amplitude), float(e.phase))
        for e in getattr(stage, "response_list_elements", None) or ()
        if e.frequency > 0 and e.amplitude > 0
    }
    return np.array([(hertz, *values[hertz]) for hertz in sorted(values)]).reshape(-1, 3).T
