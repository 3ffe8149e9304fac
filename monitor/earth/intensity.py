"""Modified Mercalli intensity: from measured ground motion, and from a magnitude and a distance.

Only `on_scale` clamps a value to the range of the scale. Other values may lie below 1, so that weak
motions can still be compared.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.kernels.compiled import Floats

LEAST, GREATEST = 1.0, 10.0
"""The range of intensities that the conversion from ground motion covers."""

FELT = 2.0
"""The lowest intensity that people feel."""

# A PGA (m/s²) or PGV (m/s) above these limits cannot be ground motion. They are five times the
# largest ever recorded, which were about 4 g and 4 m/s.
_IMPOSSIBLE = {"pga": 200.0, "pgv": 20.0}
_NUMERALS = "I II III IV V VI VII VIII IX X".split()
# How the shaking is perceived, in the words of the USGS.
_WORDS = "not felt,weak,weak,light,moderate,strong,very strong,severe,violent,extreme".split(",")
_LOG_CM_PER_M = 2
_G_M_S2 = 9.81


class Conversion(NamedTuple):
    """The relation between peak ground motion and intensity for California.

    It is that of Worden, Gerstenberger, Rhoades and Wald (2012), BSSA 102, 204-221. Each field is
    the intercept and slope of one line segment, against log10 of the motion in cm/s² or cm/s.
    `faint` is ShakeMap's extension below intensity 2.
    """

    faint: tuple[float, float]
    weak: tuple[float, float]
    strong: tuple[float, float]

    def intensity(self, log_motion: Floats) -> Floats:
        """Return the intensity for log10 of the peak motion in m/s² or m/s."""
        faint, weak, strong = (a + b * (log_motion + _LOG_CM_PER_M) for a, b in self)
        return np.maximum(np.minimum(faint, weak), strong)

    def motion(self, intensity: float) -> float:
        faint, weak, strong = ((intensity - a) / b for a, b in self)
        return math.pow(10, min(max(faint, weak), strong) - _LOG_CM_PER_M)


FROM_PGA = Conversion((1.71, 2.08), (1.78, 1.55), (-1.60, 3.70))
FROM_PGV = Conversion((4.62, 2.17), (3.78, 1.47), (2.89, 3.16))


def is_possible(kind: str, value: float) -> bool:
    """Return whether a `pga` or `pgv` of this size is physically possible."""
    return value <= _IMPOSSIBLE.get(kind, math.inf)


def measured_intensity(pga_m_s2: float | None, pgv_m_s: float | None, clipped: bool) -> float:
    """Return the mean of the intensities from PGA and PGV, or -inf if neither is known.

    Clipped peaks are lower bounds, so with `clipped` the greater of the two intensities is
    returned.
    """
    values = [
        float(conversion.intensity(np.log10(peak)))
        for conversion, peak in ((FROM_PGA, pga_m_s2), (FROM_PGV, pgv_m_s))
        if peak
    ]
    if not values:
        return -math.inf
    return max(values) if clipped else sum(values) / len(values)


class AllenEtAl2012:
    """Allen, Wald and Worden (2012), J. Seismol. 16, 409-433: reported intensities in active
    crustal regions, by hypocentral distance.
    """

    c0, c1, c2, c4, m1, m2 = 2.085, 1.428, -1.402, 0.078, -0.209, 2.042
    pivot_magnitude, far_km = 5.0, 50.0

    def intensity(self, magnitude: float, hypocentral_km: Floats) -> Floats:
        near_km = self.m1 + self.m2 * math.exp(magnitude - self.pivot_magnitude)
        path = self.c2 * np.log(np.hypot(hypocentral_km, near_km))
        far = self.c4 * np.log(np.maximum(hypocentral_km / self.far_km, 1))
        found: Floats = self.c0 + self.c1 * magnitude + path + far
        return found


class BooreEtAl2014(NamedTuple):
    """Boore, Stewart, Seyhan and Atkinson (2014), Earthq. Spectra 30, 1057-1085: the peak motion
    of shallow crustal earthquakes of unknown mechanism, on their reference rock.
    """

    e0: float
    e4: float
    e5: float
    e6: float
    hinge_magnitude: float
    c1: float
    c2: float
    c3: float
    h_km: float
    # The factor that converts the paper's unit (g or cm/s) to m/s² or m/s.
    unit: float
    reference_magnitude: float = 4.5

    def log_motion(self, magnitude: float, distance_km: Floats) -> Floats:
        """Return log10 of the median horizontal peak, in SI units, at a Joyner-Boore distance."""
        excess, r_km = magnitude - self.hinge_magnitude, np.hypot(distance_km, self.h_km)
        source = self.e0 + (self.e6 if excess > 0 else self.e4 + self.e5 * excess) * excess
        spreading = self.c1 + self.c2 * (magnitude - self.reference_magnitude)
        path = spreading * np.log(r_km) + self.c3 * (r_km - 1)
        found: Floats = (source + path) / math.log(10) + math.log10(self.unit)
        return found


PGA = BooreEtAl2014(0.4473, 1.431, 0.05053, -0.1662, 5.5, -1.134, 0.1917, -0.008088, 4.5, _G_M_S2)
PGV = BooreEtAl2014(5.037, 1.073, -0.1536, 0.2252, 6.2, -1.243, 0.1489, -0.00344, 5.3, 0.01)

# Between these distances, the result changes linearly from the model of Allen and others to that of
# Boore and others.
_NEAR_KM, _FAR_KM = 30.0, 60.0
# Boore and others have no term for depth. Any depth beyond this one, which stands for their crustal
# sources, is counted as distance.
_CRUSTAL_DEPTH_KM = 15.0
# The smallest hypocentral distance that is used, since a shallow depth is seldom well known.
_NEAREST_KM = 8.0
# Magnitudes are clamped to this range. Outside it the relations no longer grow with magnitude, and
# a wrong magnitude could cause an overflow.
_MAGNITUDE_RANGE = -1.0, 8.5


def expected_intensity(magnitude: float, depth_km: float, epicentral_km: Floats) -> Floats:
    """Return the intensity that an earthquake is expected to cause at each epicentral distance.

    Near the source it comes from the model of felt reports by Allen and others. Far away it comes
    from the ground motion of Boore and others. The first model is about one unit too high far away,
    and the second is as much too low near a rupture that is treated as a point.
    """
    magnitude = min(max(magnitude, _MAGNITUDE_RANGE[0]), _MAGNITUDE_RANGE[1])
    hypocentral_km = np.maximum(np.hypot(epicentral_km, depth_km), _NEAREST_KM)
    reported = AllenEtAl2012().intensity(magnitude, hypocentral_km)
    distance_km = np.hypot(epicentral_km, max(depth_km - _CRUSTAL_DEPTH_KM, 0))
    by_pga = FROM_PGA.intensity(PGA.log_motion(magnitude, distance_km))
    by_pgv = FROM_PGV.intensity(PGV.log_motion(magnitude, distance_km))
    share = np.interp(distance_km, [_NEAR_KM, _FAR_KM], [0, 1])
    found: Floats = (1 - share) * reported + share * (by_pga + by_pgv) / 2
    return found


def on_scale(intensity: float) -> float:
    return round(min(max(intensity, LEAST), GREATEST), 1)


def degree(intensity: float) -> int:
    """Return the nearest whole degree of the scale, from 1 to 10."""
    return math.floor(on_scale(intensity) + 0.5)


def numeral(intensity: float) -> str:
    return _NUMERALS[degree(intensity) - 1]


def perceived_as(intensity: float) -> str:
    return _WORDS[degree(intensity) - 1]
