"""The published magnitude scales, as functions of a peak and its hypocentral distance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from monitor.config.processing import MagnitudeSettings
from monitor.messages import Amplitude
from monitor.network.model.envelope import VERTICAL_SHARE, size_of
from monitor.network.model.records import S

LARGE_MAGNITUDE = 5.5
"""From here on a rupture outlasts the 3 s of Pd, and begins to outgrow the periods of ML."""

SATURATION = {"Mpga": 5.0, "Mv": 6.0, "Mpd": 6.5, "ML": 6.5, "Mpgd": 7.5}
"""From about these magnitudes on, a rupture outlasts the periods or the window of each scale."""

# Below this ratio a P wave's displacement is mostly the microseism's.
_MIN_DISPLACEMENT_SNR = 3.0
_NM_PER_M, _UM_PER_M, _CM_PER_M = 1e9, 1e6, 100
_TSUBOI_SPREADING, _TSUBOI_CONSTANT = 1.73, -0.83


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
    distance term of Hutton and Boore (1987), doi:10.1785/BSSA0770062074.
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


class AccelerationMagnitude:
    """The size at which the envelope of S fits the peak acceleration.

    A coda hides high frequencies least, so it serves where the other scales fail.
    """

    name: ClassVar[str] = "Mpga"
    max_distance_km: ClassVar[float] = 200.0

    def accepts(self, amplitude: Amplitude) -> bool:
        return amplitude.kind == "pga"

    def magnitude(self, peak: float, distance_km: float) -> float:
        return size_of(S, math.log10(VERTICAL_SHARE * peak), distance_km)


class PeakDisplacementMagnitude:
    """0.729 M = log Pd + 1.374 log R + 3.463, with Pd the peak in cm in the first 3 s of P.

    Wu and Zhao (2006), doi:10.1029/2006GL026871, for magnitudes from 4 to 6.5. Below them it reads
    too low, by about a unit at 2.5.
    """

    name: ClassVar[str] = "Mpd"
    min_magnitude: ClassVar[float] = 4.0
    # Three seconds cannot show more, even at a station that a rupture runs straight towards.
    max_magnitude: ClassVar[float] = 7.0
    max_distance_km: ClassVar[float] = 120.0
    _SLOPE, _SPREADING, _CONSTANT = 0.729, 1.374, 3.463

    def accepts(self, amplitude: Amplitude) -> bool:
        return amplitude.kind == "pd" and (amplitude.snr or math.inf) >= _MIN_DISPLACEMENT_SNR

    def magnitude(self, peak: float, distance_km: float) -> float:
        path = self._SPREADING * math.log10(distance_km)
        return (math.log10(peak * _CM_PER_M) + self._CONSTANT + path) / self._SLOPE


def displacement_magnitude(peaks_m: Sequence[float], distance_km: float) -> float:
    """Mpgd = log A + 1.73 log R - 0.83, with A the vector sum of the horizontals' peaks in µm.

    This is the formula of Tsuboi (1954), here on displacement with periods up to 13 s. One
    horizontal stands for both.
    """
    vector_m = math.hypot(*peaks_m) * math.sqrt(2 / len(peaks_m))
    path = _TSUBOI_SPREADING * math.log10(distance_km)
    return math.log10(vector_m * _UM_PER_M) + path + _TSUBOI_CONSTANT
