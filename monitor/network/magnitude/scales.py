"""The published scales. Each takes a peak and its hypocentral distance, and gives a magnitude."""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol

from monitor.config.processing import MagnitudeSettings
from monitor.messages import Amplitude
from monitor.network.magnitude.parameters import MIN_DISPLACEMENT_SNR

_NM_PER_M, _CM_PER_M = 1e9, 100


class Scale(Protocol):
    name: ClassVar[str]
    max_distance_km: ClassVar[float]

    def accepts(self, amplitude: Amplitude) -> bool: ...

    def magnitude(self, peak: float, distance_km: float) -> float:
        """From a peak in SI units."""


@dataclass
class LocalMagnitude:
    """ML = log A + 1.11 log R + 0.00189 R - 2.09, unless `settings` has other coefficients.

    A is the peak in nm on a horizontal Wood-Anderson of gain 1. This is IASPEI's standard, with the
    distance term of Hutton and Boore (1987), doi:10.1785/BSSA0770062074. It saturates near 6.5.
    """

    settings: MagnitudeSettings
    name: ClassVar[str] = "ML"
    max_distance_km: ClassVar[float] = 600.0

    def accepts(self, amplitude: Amplitude) -> bool:
        return amplitude.kind == "wood-anderson"

    def magnitude(self, peak: float, distance_km: float) -> float:
        terms = self.settings
        path = terms.spreading * math.log10(distance_km) + terms.attenuation * distance_km
        return math.log10(peak * _NM_PER_M) + path + terms.constant


class VelocityMagnitude:
    """0.85 M = log Av + 1.73 log R + 2.50, with Av the peak vertical velocity in cm/s.

    Watanabe (1971), within 200 km. It serves stations without horizontals.
    """

    name: ClassVar[str] = "Mv"
    max_distance_km: ClassVar[float] = 200.0
    _SLOPE, _SPREADING, _CONSTANT = 0.85, 1.73, 2.50

    def accepts(self, amplitude: Amplitude) -> bool:
        return amplitude.kind == "pgv" and amplitude.vertical

    def magnitude(self, peak: float, distance_km: float) -> float:
        path = self._SPREADING * math.log10(distance_km)
        return (math.log10(peak * _CM_PER_M) + path + self._CONSTANT) / self._SLOPE


class PeakDisplacementMagnitude:
    """0.729 M = log Pd + 1.374 log R + 3.463, with Pd the peak in cm in the first 3 s of P.

    Wu and Zhao (2006), doi:10.1029/2006GL026871, for magnitudes under 6.5.
    """

    name: ClassVar[str] = "Mpd"
    max_distance_km: ClassVar[float] = 120.0
    _SLOPE, _SPREADING, _CONSTANT = 0.729, 1.374, 3.463

    def accepts(self, amplitude: Amplitude) -> bool:
        return amplitude.kind == "pd" and (amplitude.snr or math.inf) >= MIN_DISPLACEMENT_SNR

    def magnitude(self, peak: float, distance_km: float) -> float:
        path = self._SPREADING * math.log10(distance_km)
        return (math.log10(peak * _CM_PER_M) + self._CONSTANT + path) / self._SLOPE
