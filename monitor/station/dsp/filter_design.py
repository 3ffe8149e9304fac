"""Design of digital filters as second-order sections, from corner frequencies or poles and zeros.

SciPy's designs have the same responses, but its signal package would add 40 MB to every daemon.
"""

import math
from collections.abc import Sequence

import numpy as np

from monitor.kernels.compiled import A0, Floats

# A root whose imaginary part is under this share of its size is real.
_REAL_SHARE = 1e-12


def butterworth_poles(order: int) -> list[complex]:
    """Return the poles of the analogue Butterworth low-pass with a corner of 1 rad/s."""
    steps = np.arange(1 - order, order, 2)
    return [complex(pole) for pole in -np.exp(1j * np.pi * steps / (2 * order))]


def high_pass(corner_hz: float, rate: float) -> Floats:
    """Return a two-pole Butterworth high-pass."""
    corner = _warped(corner_hz, rate)
    return sections([0j, 0j], [corner / pole for pole in butterworth_poles(2)], 1.0, rate)


def band_pass(low_hz: float, high_hz: float, rate: float) -> Floats:
    """Return a Butterworth band-pass with two poles at each corner."""
    low, high = _warped(low_hz, rate), _warped(high_hz, rate)
    middles = [pole * (high - low) / 2 for pole in butterworth_poles(2)]
    poles = [m + sign * (m * m - low * high) ** (1 / 2) for m in middles for sign in (1, -1)]
    return sections([0j, 0j], poles, (high - low) ** 2, rate)


def sections(
    zeros: Sequence[complex], poles: Sequence[complex], gain: float, rate: float
) -> Floats:
    """Return the bilinear transform of an analogue filter, as second-order sections.

    The zeros and poles are in rad/s, and there must be no more zeros than poles. The poles nearest
    to the unit circle are the most sensitive to rounding, so they come last, each pair with the
    zeros nearest to it.
    """
    scale = 2 * rate
    gain *= (math.prod(scale - z for z in zeros) / math.prod(scale - p for p in poles)).real
    pole_pairs = _pairs([(scale + pole) / (scale - pole) for pole in poles])
    at_nyquist = [complex(-1)] * (len(poles) - len(zeros))
    zero_pairs = _pairs([(scale + zero) / (scale - zero) for zero in zeros] + at_nyquist)
    rows: list[list[float]] = []
    for pair in sorted(pole_pairs, key=lambda pair: abs(1 - abs(pair[0]))):
        distances = [abs(other[0] - pair[0]) for other in zero_pairs]
        nearest = zero_pairs.pop(distances.index(min(distances)))
        rows.insert(0, [*_polynomial(*nearest), *_polynomial(*pair)])
    result = np.array(rows)
    result[0, :A0] *= gain
    return result


def _warped(corner_hz: float, rate: float) -> float:
    """Return the analogue frequency, in rad/s, that the bilinear transform maps to `corner_hz`."""
    if not 0 < corner_hz < rate / 2:
        raise ValueError(f"a corner of {corner_hz:g} Hz does not suit a rate of {rate:g} Hz")
    return 2 * rate * math.tan(math.pi * corner_hz / rate)


def _pairs(roots: list[complex]) -> list[tuple[complex, complex]]:
    """Pair each complex root with its conjugate, and the real roots with each other or with 0."""
    upper = [root for root in roots if root.imag > _REAL_SHARE * abs(root)]
    real = sorted((r.real for r in roots if abs(r.imag) <= _REAL_SHARE * abs(r)), reverse=True)
    if 2 * len(upper) + len(real) != len(roots):
        raise ValueError("a complex pole or zero lacks its conjugate")
    real += [0.0] * (len(real) % 2)
    return [*((r, r.conjugate()) for r in upper), *zip(real[::2], real[1::2], strict=True)]


def _polynomial(one: complex, other: complex) -> tuple[float, float, float]:
    return 1.0, -(one + other).real, (one * other).real
