"""Names of places by their nearest town, such as "12 km SW of Searles Valley"."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from monitor.earth.geodesy import distance_and_azimuth
from monitor.kernels.compiled import Floats, Integers, Records

TOWN = np.dtype([("latitude", "f4"), ("longitude", "f4"), ("population", "i4"), ("name_end", "i4")])

NamePlace = Callable[[float, float], str | None]
"""A function that returns the name of the place at a latitude and a longitude."""

_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW".split()
# Towns are first sought within this much latitude, which nearly always holds the nearest.
_FIRST_BAND_DEG = 0.3


def no_name(latitude: float, longitude: float) -> None:
    """Stand in for `NamePlace` where there is no gazetteer."""


class Town(NamedTuple):
    name: str
    latitude: float
    longitude: float
    population: int


class Gazetteer:
    """A searchable list of towns. `towns` are of the type `TOWN`, from south to north, and `names`
    are their names in UTF-8, joined.
    """

    def __init__(self, towns: Records, names: bytes) -> None:
        self._towns, self._names = towns, names
        self._latitudes = np.ascontiguousarray(towns["latitude"])

    def name_place(self, latitude: float, longitude: float) -> str | None:
        if not len(self._towns):
            return None
        town = self._town(self._nearest(latitude, longitude))
        km, azimuth = distance_and_azimuth((town.latitude, town.longitude), (latitude, longitude))
        direction = _COMPASS[round(azimuth / 360 * len(_COMPASS)) % len(_COMPASS)]
        return f"{max(km, 1):.0f} km {direction} of {town.name}"

    def largest(
        self, south: float, north: float, west: float, east: float, count: int
    ) -> list[Town]:
        """Return the most populous towns in a box that may cross the date line. Their longitudes
        count on from `west`.
        """
        band = self._band(south, north)
        towns = self._towns[band]
        longitudes = west + (towns["longitude"] - west) % 360
        inside: Integers = np.flatnonzero(longitudes <= east)
        chosen = inside[np.argsort(-towns["population"][inside], kind="stable")[:count]]
        return [self._town(band.start + n)._replace(longitude=float(longitudes[n])) for n in chosen]

    def _nearest(self, latitude: float, longitude: float) -> int:
        reach_deg = _FIRST_BAND_DEG
        while True:
            band = self._band(latitude - reach_deg, latitude + reach_deg)
            arcs_deg = _arcs_deg(self._towns[band], latitude, longitude)
            if arcs_deg.min(initial=np.inf) <= reach_deg:
                return int(band.start + arcs_deg.argmin())
            reach_deg *= 2

    def _band(self, south: float, north: float) -> slice:
        return slice(*self._latitudes.searchsorted(np.array([south, north], "f4")).tolist())

    def _town(self, index: int) -> Town:
        latitude, longitude, population, end = self._towns[index].item()
        start = self._towns["name_end"][index - 1] if index else 0
        return Town(self._names[start:end].decode(), latitude, longitude, population)


def _arcs_deg(towns: Records, latitude: float, longitude: float) -> Floats:
    """Return each town's angular distance from a point, by the haversine formula."""
    own, theirs = np.radians(latitude), np.radians(towns["latitude"])
    across = np.sin(np.radians(towns["longitude"] - longitude) / 2) ** 2
    square = np.sin((theirs - own) / 2) ** 2 + np.cos(own) * np.cos(theirs) * across
    arcs: Floats = np.degrees(2 * np.arcsin(np.sqrt(np.clip(square, 0, 1))))
    return arcs
