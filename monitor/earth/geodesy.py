"""Distances, azimuths and local map projections on the WGS84 ellipsoid.

They are accurate to about 100 m within 1,000 km.
"""

import math
from typing import TypeVar

import numpy as np

from monitor.kernels.compiled import Floats

EARTH_RADIUS_KM = 6371.0
KM_PER_DEGREE = math.radians(EARTH_RADIUS_KM)
_EQUATOR_KM = 6378.137
_ECCENTRICITY_SQUARED = 0.00669437999014

_Angles = TypeVar("_Angles", float, Floats)


def earth_centred(latitude: float, longitude: float) -> Floats:
    """Return the earth-centred Cartesian coordinates, in km, of a point on the surface."""
    phi, lam = math.radians(latitude), math.radians(longitude)
    normal = _EQUATOR_KM / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(phi) ** 2)
    ring = normal * math.cos(phi)
    height = normal * (1 - _ECCENTRICITY_SQUARED) * math.sin(phi)
    return np.array([ring * math.cos(lam), ring * math.sin(lam), height])


class Plane:
    """An azimuthal equidistant projection, in km east and north of its centre.

    Distances and directions from the centre are preserved. Longitudes are never subtracted, so the
    date line and the poles need no special handling.
    """

    def __init__(self, latitude: float, longitude: float) -> None:
        phi, lam = math.radians(latitude), math.radians(longitude)
        self._centre = earth_centred(latitude, longitude)
        self._axes = np.array(
            [
                [-math.sin(lam), math.cos(lam), 0.0],
                [-math.sin(phi) * math.cos(lam), -math.sin(phi) * math.sin(lam), math.cos(phi)],
                [math.cos(phi) * math.cos(lam), math.cos(phi) * math.sin(lam), math.sin(phi)],
            ]
        )

    def project(self, points: Floats) -> Floats:
        """Convert rows of earth-centred coordinates to rows of km east and north."""
        local = (points - self._centre) @ self._axes.T
        chord = np.sqrt((local**2).sum(axis=-1))
        arc = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS_KM), 1))
        across = np.maximum(np.hypot(local[..., 0], local[..., 1]), 1e-12)
        projected: Floats = local[..., :2] * (arc / across)[..., None]
        return projected

    def place(self, east_km: float, north_km: float) -> tuple[float, float]:
        """Return the latitude and longitude of a point on the map."""
        arc = max(math.hypot(east_km, north_km), 1e-12)
        angle = arc / EARTH_RADIUS_KM
        shrink = math.sin(angle) / angle
        local = [east_km * shrink, north_km * shrink, EARTH_RADIUS_KM * (math.cos(angle) - 1)]
        x, y, z = self._centre + np.array(local) @ self._axes
        latitude = math.atan2(z, (1 - _ECCENTRICITY_SQUARED) * math.hypot(x, y))
        return math.degrees(latitude), math.degrees(math.atan2(y, x))


def azimuth_deg(east: float, north: float) -> float:
    return math.degrees(math.atan2(east, north)) % 360


def azimuth_difference_deg(one: _Angles, other: float) -> _Angles:
    """Return `one` minus `other`, wrapped to the range -180 to 180."""
    return (one - other + 180) % 360 - 180


def distance_and_azimuth(
    start: tuple[float, float], end: tuple[float, float]
) -> tuple[float, float]:
    """Return the distance (km) and azimuth (degrees) between two (latitude, longitude) pairs."""
    east, north = Plane(*start).project(earth_centred(*end))
    return math.hypot(east, north), azimuth_deg(east, north)


def distance_km(start: tuple[float, float], end: tuple[float, float]) -> float:
    chord = math.dist(earth_centred(*start), earth_centred(*end))
    return 2 * EARTH_RADIUS_KM * math.asin(min(chord / (2 * EARTH_RADIUS_KM), 1))
