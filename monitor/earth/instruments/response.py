"""Instrument responses, reduced to the gain and low corner that a causal filter can remove."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.earth.instruments.units import ground_units
from monitor.kernels.compiled import Floats

Complexes = NDArray[np.complexfloating[Any, Any]]

# The largest poles (16 Hz) and zeros (5 Hz), in rad/s, that are taken to form a sensor's low
# corner. Higher ones belong to its electronics and to anti-alias filters.
_HIGHEST_SENSOR_POLE = 2 * math.pi * 16
_HIGHEST_SENSOR_ZERO = 2 * math.pi * 5


@dataclass(frozen=True)
class Response:
    """An instrument response, reduced to a gain and a low corner.

    counts = gain * s^derivative * prod(s - zeros) / prod(s - poles) * displacement in m.

    There are as many zeros as poles, so above the corner the sensor is flat in its `derivative`:
    1 for a seismometer, 2 for an accelerometer. A negative gain is a reversed sensor.

    `other_zeros` and `other_poles` shape the response at high frequencies. Only spectra take them
    into account, as a factor that is 1 at `reference_hz`.
    """

    gain: float
    derivative: int
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    other_zeros: tuple[complex, ...] = ()
    other_poles: tuple[complex, ...] = ()
    reference_hz: float = 1.0

    @property
    def corner_hz(self) -> float:
        return max(map(abs, self.poles), default=0.0) / (2 * math.pi)

    def at(self, frequencies_hz: Floats) -> Complexes:
        """Return the complex response in counts per metre of displacement."""
        s = 2j * np.pi * frequencies_hz
        return self.gain * s**self.derivative * ratio_of_roots(s, self.zeros, self.poles)

    def whole_amplitude_at(self, frequencies_hz: Floats) -> Floats:
        """Return the amplitude of `at`, including the effect of `other_zeros` and `other_poles`."""
        s = 2j * np.pi * np.append(frequencies_hz, self.reference_hz)
        others = np.abs(ratio_of_roots(s, self.other_zeros, self.other_poles))
        return np.asarray(np.abs(self.at(frequencies_hz)) * others[:-1] / others[-1])


def ratio_of_roots(s: Complexes, zeros: Sequence[complex], poles: Sequence[complex]) -> Complexes:
    above, below = ((s[:, None] - np.array(roots, complex)).prod(1) for roots in (zeros, poles))
    ratio: Complexes = above / below
    return ratio


def _has_conjugate(root: complex, roots: Sequence[complex]) -> bool:
    return roots.count(root) == roots.count(root.conjugate())


def reduce_response(
    sensitivity: float,
    frequency_hz: float,
    units: str,
    zeros: Sequence[complex] = (),
    poles: Sequence[complex] = (),
) -> Response | None:
    """Return the response with the poles and zeros of its low corner separated from the others.

    Return None if the units are not of ground motion, or the sensitivity is 0 or not finite. Raises
    ValueError for a low complex zero without its conjugate, which no real filter can have.
    """
    if (ground := ground_units(units)) is None or not 0 < abs(sensitivity) < math.inf:
        return None
    metres, derivative = ground
    low_zeros = sorted((z for z in zeros if abs(z) < _HIGHEST_SENSOR_ZERO), key=abs)
    if lone := [z for z in low_zeros if not _has_conjugate(z, low_zeros)]:
        raise ValueError(f"its response has a zero at {lone[0]:.4g} without a conjugate")
    low_poles = sorted((p for p in poles if abs(p) < _HIGHEST_SENSOR_POLE), key=abs)
    low_poles = low_poles[: len(low_zeros)]
    low_poles = [p for p in low_poles if p.conjugate() in low_poles]
    s = 2j * math.pi * (frequency_hz := max(frequency_hz, 1e-3))
    shape = math.prod(s - z for z in low_zeros) / math.prod(s - p for p in low_poles)
    # If zeros at the origin outnumber the low poles, the sensor is flat in a higher derivative than
    # that of the file's units.
    spare = len(low_zeros) - len(low_poles)
    if any(low_zeros[:spare]) or derivative + spare > 2 or any(z.real > 0 for z in low_zeros):
        return Response(sensitivity / metres, derivative)
    gain = sensitivity / metres / abs(shape)
    response = Response(gain, derivative + spare, tuple(low_zeros[spare:]), tuple(low_poles))
    other_zeros, other_poles = _without(zeros, low_zeros), _without(poles, low_poles)
    if not (other_zeros or other_poles):
        return response
    return replace(
        response, other_zeros=other_zeros, other_poles=other_poles, reference_hz=frequency_hz
    )


def _without(roots: Sequence[complex], taken: Sequence[complex]) -> tuple[complex, ...]:
    return tuple((Counter(roots) - Counter(taken)).elements())
