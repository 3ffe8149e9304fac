"""Takes an event, measured shaking or both, and gives the intensity and S time at a rule's sites.

The source gives the intensity, and a station that has measured more raises it nearby. That is the
idea of PLUM (Kodera and others 2018), with the shaking let to fade on its way.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.config.alerts import AlertSettings
from monitor.core.codes import matches
from monitor.earth.geodesy import Plane, earth_centred
from monitor.earth.intensity import expected_intensity, on_scale
from monitor.earth.rays import MAX_DISTANCE_KM, Rays
from monitor.kernels.compiled import Floats
from monitor.messages import Event, Site
from monitor.policy.alerts.measured import Footprint, MeasuredShaking, Reading

# PLUM's own radius, which S crosses in some 8 s.
_REACH_KM = 30.0
# About how quickly intensity falls 10 to 40 km from a source.
_FADING_PER_KM = 0.05
# Where b is 1, half of the ruptures that reach a size go on to this much more.
_GROWTH_TO_COME = 0.3
# Under that of any motion that a sensor can show.
_NO_INTENSITY = -100.0


class Forecast(NamedTuple):
    """`intensity` is the greatest. `raised_by` is the station that gives it, unless the source
    does, and `decided_at` the newest sample of the stations that were used.
    """

    sites: list[Site]
    intensity: float | None
    raised_by: Reading | None = None
    decided_at: float = -math.inf


class Forecaster:
    """For one rule's sites, or with none for its place, or with neither for anywhere."""

    def __init__(self, rule: AlertSettings, measured: MeasuredShaking, rays: Rays) -> None:
        self._rule, self._measured, self._rays = rule, measured, rays
        places = [(site.latitude, site.longitude) for site in rule.site]
        if not places and rule.latitude is not None and rule.longitude is not None:
            places = [(rule.latitude, rule.longitude)]
        self._points_km = np.array([earth_centred(*place) for place in places])
        self._fading: dict[tuple[float, float], Floats | None] = {}

    def is_moved_by(self, station: str, time: float, footprint: Footprint, floors: Floats) -> bool:
        """Whether the station, or one that it bears out, now gives a site more than its floor."""
        codes = station, *self._measured.neighbours(station, time)
        readings = (footprint[code] for code in codes if code in footprint)
        return any(self._carried_above(floors, reading, footprint) for reading in readings)

    def intensity(
        self, event: Event, magnitude: float | None, footprint: Footprint
    ) -> float | None:
        """The greatest, if the event had that magnitude."""
        distances_km = self._distances_km(event.latitude, event.longitude)
        values, _, _ = self._raised(_from_source(event, magnitude, distances_km), footprint)
        return _published(values.max())

    def of_event(self, event: Event, footprint: Footprint) -> Forecast:
        distances_km = self._distances_km(event.latitude, event.longitude)
        arrivals = np.full(len(distances_km), np.nan)
        if self._rule.site and (near := distances_km <= MAX_DISTANCE_KM).any():
            depth_km = max(event.depth_km, self._rays.top_km)
            arrivals[near] = event.time + self._rays.times("S", depth_km, distances_km[near])
        expected = _from_source(event, event.magnitude, distances_km)
        return self._forecast(expected, footprint, distances_km, arrivals)

    def of_shaking(self, footprint: Footprint, centre: tuple[float, float] | None) -> Forecast:
        """Distances are from `centre`, or else from the station that gives the most. If that has no
        position there are no sites.
        """
        nothing = np.full(max(len(self._points_km), 1), -np.inf)
        if centre is None and (strongest := self._raised(nothing, footprint)[1]):
            centre = self._measured.position(strongest.station, strongest.time)
        distances_km = self._distances_km(*centre) if centre else np.zeros(0)
        return self._forecast(nothing, footprint, distances_km, np.full(len(nothing), np.nan))

    def _forecast(
        self, expected: Floats, footprint: Footprint, distances_km: Floats, arrivals: Floats
    ) -> Forecast:
        values, raised_by, decided_at = self._raised(expected, footprint)
        sites = [
            Site(
                name=site.name,
                distance_km=distance_km,
                s_arrival=None if math.isnan(arrival) else arrival,
                intensity=_published(value),
            )
            for site, distance_km, arrival, value in zip(
                self._rule.site, distances_km, arrivals, values, strict=False
            )
        ]
        return Forecast(sites, _published(values.max()), raised_by, decided_at)

    def _raised(
        self, expected: Floats, footprint: Footprint
    ) -> tuple[Floats, Reading | None, float]:
        values, raised_by, decided_at = expected, None, -math.inf
        for measured in sorted(footprint.values(), key=lambda reading: -reading.intensity):
            if found := self._carried_above(values, measured, footprint):
                reading, carried = found
                raised_by = reading if carried.max() > values.max() else raised_by
                values = np.maximum(values, carried)
                decided_at = max(decided_at, reading.decided_at)
        return values, raised_by, decided_at

    def _carried_above(
        self, floors: Floats, reading: Reading, footprint: Footprint
    ) -> tuple[Reading, Floats] | None:
        """The reading as far as it counts and what it gives each site, if that passes a floor."""
        fading = self._fading_from(reading)
        if fading is None or reading.intensity <= (needed := _least_needed(floors, fading)):
            return None
        if self._rule.corroborated and self._rule.is_about_events:
            reading = self._measured.corroborated(reading, footprint)
        is_above = reading.intensity > needed and self._counts(reading)
        return (reading, reading.intensity - fading) if is_above else None

    def _counts(self, reading: Reading) -> bool:
        """An event lists stations and not streams, so a rule's patterns choose whole stations."""
        return any(matches(reading.station, pattern) for pattern in self._rule.streams)

    def _fading_from(self, reading: Reading) -> Floats | None:
        if not len(self._points_km):
            return np.zeros(1)
        if (position := self._measured.position(reading.station, reading.time)) is None:
            return None
        if position not in self._fading:
            distances_km = self._distances_km(*position)
            fading = np.where(distances_km <= _REACH_KM, _FADING_PER_KM * distances_km, np.inf)
            self._fading[position] = fading if np.isfinite(fading).any() else None
        return self._fading[position]

    def _distances_km(self, latitude: float, longitude: float) -> Floats:
        if not len(self._points_km):
            return np.zeros(1)
        distances_km: Floats = np.hypot(*Plane(latitude, longitude).project(self._points_km).T)
        return distances_km


def _from_source(event: Event, magnitude: float | None, distances_km: Floats) -> Floats:
    if magnitude is None:
        return np.full(len(distances_km), -np.inf)
    magnitude += _GROWTH_TO_COME * event.magnitude_is_lower_bound
    return expected_intensity(magnitude, event.depth_km, distances_km)


def _least_needed(floors: Floats, fading: Floats) -> float:
    """To pass the floor at any site within reach."""
    return float((np.maximum(floors, _NO_INTENSITY) + fading).min())


def _published(intensity: float) -> float | None:
    return None if intensity == -math.inf else on_scale(float(intensity))
