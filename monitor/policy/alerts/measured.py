"""Takes shaking, events and progress, and keeps what each station has measured of each earthquake.

An event lists its stations' peaks only when it is revised. A newer peak is given at once to the
event that explains it, and one that no event explains is kept for a while by itself.
"""

import math
from collections.abc import Callable, Iterable
from heapq import nlargest
from typing import NamedTuple

import numpy as np

from monitor.earth.geodesy import distance_km, earth_centred
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import expected_intensity, is_possible, measured_intensity
from monitor.kernels.compiled import Floats
from monitor.messages import Amplitude, Event, Progress, Shaking
from monitor.network.layout import SITE_RADIUS_KM
from monitor.network.magnitude.rupture import rupture_duration_s

SAME_SHAKING_S = 60.0
"""Peaks within this time are taken for one earthquake crossing the network."""

# An event shakes a station from the quickest P to the slowest S, and this long before and after.
_QUICKEST_KM_S, _SLOWEST_KM_S, _LEAD_S, _AFTER_S = 8.5, 2.5, 2.0, 10.0
# Stations scatter about a forecast by under one unit. This much more is another earthquake's.
_UNEXPLAINED_EXCESS = 3.0
# So many of the nearest stations within this distance may bear a station out,
_WITNESSES, _WITNESS_REACH_KM = 8, 30.0
# unless they share its site, or their data is this far behind.
_WITNESS_LAG_S = 10.0
# A station counts for at most this much more than a witness: what S has over P.
_WITNESS_MARGIN = 2.5
# Far more than are ever open at once; and a bound on what a sender of junk codes can cost.
_MAX_EVENTS, _MAX_STATIONS = 20, 100_000


class Reading(NamedTuple):
    """A station's peaks in one earthquake. `time` is that of the latest of them."""

    station: str
    pga_m_s2: float | None
    pgv_m_s: float | None
    clipped: bool
    intensity: float
    time: float
    decided_at: float


Footprint = dict[str, Reading]


class MeasuredShaking:
    """Stations without a position in `inventory` have readings too, but are near nothing."""

    def __init__(self, inventory: Inventory) -> None:
        self.recent: Footprint = {}
        """Of any earthquake. These, and the unexplained, may be old: see `current`."""
        self.unexplained: Footprint = {}
        self._events: dict[str, tuple[Event, Footprint]] = {}
        # Of the stations that would report shaking, how far their data has come.
        self._watched_until: dict[str, float] = {}
        self.configure(inventory)

    def configure(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._neighbours: dict[str, list[str]] = {}
        self._placed: list[str] = []
        self._points_km = np.zeros((0, 3))

    def position(self, station: str, time: float) -> tuple[float, float] | None:
        epoch = self._inventory.station(station, time)
        return (epoch.latitude, epoch.longitude) if epoch else None

    def of(self, event_id: str) -> Footprint:
        return self._events[event_id][1] if event_id in self._events else {}

    def note_progress(self, progress: Progress) -> None:
        spans, count = progress.spans_s, len(self._watched_until)
        if count < _MAX_STATIONS:
            working = progress.accelerations_m_s2.keys() & spans.keys()
            self._watched_until |= {station: spans[station][1] for station in working}
        if len(self._watched_until) > count:
            self.configure(self._inventory)

    def note_shaking(self, peak: Shaking, is_alerted: Callable[[str], bool]) -> Event | None:
        """Gives the event that explains it. One that has an alert explains a peak of any size."""
        if not (peak.value and is_possible(peak.kind, peak.value)):
            return None
        _add(self.recent, peak)
        intensity, best, owner = _with(None, peak).intensity, -math.inf, None
        for event, _ in self._events.values():
            expected = self._expected_while_passing(event, peak.station, peak.time)
            if expected is not None and (
                is_alerted(event.id) or intensity < expected + _UNEXPLAINED_EXCESS
            ):
                best, owner = max((best, owner), (expected, event), key=lambda pair: pair[0])
        _add(self.of(owner.id) if owner else self.unexplained, peak)
        return owner

    def note_event(self, event: Event, is_alerted: bool) -> None:
        """Its own list replaces what it was given, except for what is newer than the list, or
        beyond its end.
        """
        given = self.of(event.id)
        if event.state == "retracted":
            self._events.pop(event.id, None)
            self.unexplained |= {s: self.recent[s] for s in given if s in self.recent}
            return
        footprint = {s: r for s, r in given.items() if r.decided_at > event.decided_at}
        if event.omitted_shaking:
            near = {listed.station for listed in event.shaking}
            footprint |= {s: r for s, r in given.items() if s not in near}
        distances_km = np.array([listed.distance_km for listed in event.shaking])
        limits = _expected(event, distances_km) + _UNEXPLAINED_EXCESS
        for listed, limit in zip(event.shaking, limits.tolist(), strict=True):
            if not (is_alerted or listed.intensity < limit):
                continue
            station, peaks = listed.station, (listed.pga_m_s2, listed.pgv_m_s, listed.clipped)
            times = event.decided_at, event.decided_at
            reading = Reading(station, *peaks, listed.intensity, *times)
            if station not in footprint or footprint[station].intensity < listed.intensity:
                footprint[station] = reading
            loose = self.unexplained.get(station)
            if loose and self.is_passing(event, station, loose.time):
                del self.unexplained[station]
                footprint[station] = max(footprint[station], loose, key=lambda r: r.intensity)
        self._events[event.id] = event, footprint
        if len(self._events) > _MAX_EVENTS:  # A large one outlasts many of its aftershocks.
            del self._events[min(self._events, key=lambda key: _end(self._events[key][0], 0))]

    def is_passing(self, event: Event, station: str, time: float) -> bool:
        return self._distance_while_passing(event, station, time) is not None

    def neighbours(self, station: str, time: float) -> list[str]:
        """Those that may be its witnesses."""
        if station in self._neighbours or not (position := self.position(station, time)):
            return self._neighbours.get(station, [])
        if not self._placed:
            positions = {code: self.position(code, time) for code in self._watched_until}
            self._placed = [code for code, known in positions.items() if known]
            points_km = [earth_centred(*known) for known in positions.values() if known]
            self._points_km = np.array(points_km).reshape(-1, self._points_km.shape[1])
        distances_km = np.linalg.norm(self._points_km - earth_centred(*position), axis=1)
        near = np.flatnonzero((distances_km > SITE_RADIUS_KM) & (distances_km < _WITNESS_REACH_KM))
        nearest = near[distances_km[near].argsort()[:_WITNESSES]]
        self._neighbours[station] = [self._placed[index] for index in nearest]
        return self._neighbours[station]

    def corroborated(self, reading: Reading, footprint: Footprint) -> Reading:
        """With as much of its intensity as its neighbours bear out; with none, all of it. Two are
        needed only where one can be spared.
        """
        witnesses = [
            station
            for station in self.neighbours(reading.station, reading.time)
            if self._watched_until[station] > reading.time - _WITNESS_LAG_S
        ]
        if not witnesses:
            return reading
        shown = (known.get(station) for station in witnesses for known in (footprint, self.recent))
        ranked = sorted(current(filter(None, shown), reading.time), key=_bears_out)
        strongest = {witness.station: witness for witness in ranked}.values()
        needed = 2 if len(witnesses) > 2 else 1
        if len(best := nlargest(needed, strongest, key=_bears_out)) < needed:
            return reading._replace(intensity=-math.inf)
        return reading._replace(
            intensity=min(reading.intensity, _bears_out(best[-1])),
            decided_at=max(witness.decided_at for witness in (reading, *best)),
        )

    def _distance_while_passing(self, event: Event, station: str, time: float) -> float | None:
        if not (position := self.position(station, time)):
            return None
        epicentral_km = distance_km((event.latitude, event.longitude), position)
        path_km = math.hypot(epicentral_km, event.depth_km)
        is_passing = event.time + path_km / _QUICKEST_KM_S - _LEAD_S < time < _end(event, path_km)
        return epicentral_km if is_passing else None

    def _expected_while_passing(self, event: Event, station: str, time: float) -> float | None:
        epicentral_km = self._distance_while_passing(event, station, time)
        if epicentral_km is None:
            return None
        return float(_expected(event, np.array(epicentral_km)))


def footprint_of(peak: Amplitude | Shaking) -> Footprint:
    """Return the footprint of this peak alone."""
    return {peak.station: _with(None, peak)}


def current(readings: Iterable[Reading], time: float) -> list[Reading]:
    return [reading for reading in readings if abs(reading.time - time) < SAME_SHAKING_S]


def _bears_out(witness: Reading) -> float:
    return math.inf if witness.clipped else witness.intensity + _WITNESS_MARGIN


def _end(event: Event, path_km: float) -> float:
    return event.time + path_km / _SLOWEST_KM_S + 2 * rupture_duration_s(event.magnitude) + _AFTER_S


def _expected(event: Event, epicentral_km: Floats) -> Floats:
    """One of unknown size is taken for too small to be felt."""
    return expected_intensity(event.magnitude or 0.0, event.depth_km, epicentral_km)


def _add(footprint: Footprint, peak: Amplitude | Shaking) -> None:
    last = footprint.get(peak.station)
    if last or len(footprint) < _MAX_STATIONS:
        is_same = last and abs(peak.time - last.time) < SAME_SHAKING_S
        footprint[peak.station] = _with(last if is_same else None, peak)


def _with(last: Reading | None, peak: Amplitude | Shaking) -> Reading:
    """A peak under those that it has changes nothing, so an old one is not kept alive."""
    pga, pgv = (last.pga_m_s2, last.pgv_m_s) if last else (None, None)
    if last and peak.value <= ((pga if peak.kind == "pga" else pgv) or 0):
        return last
    pga, pgv = (peak.value, pgv) if peak.kind == "pga" else (pga, peak.value)
    clipped = peak.clipped or bool(last and last.clipped)
    decided_at = max(peak.decided_at, last.decided_at if last else -math.inf)
    intensity = measured_intensity(pga, pgv, clipped)
    return Reading(peak.station, pga, pgv, clipped, intensity, peak.time, decided_at)
