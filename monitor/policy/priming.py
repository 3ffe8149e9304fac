"""The policy that decides which stations' triggers are primed, and for how long.

A confirmed trigger primes the stations nearest to it, and an event primes those that its P wave has
yet to reach. A primed trigger primes nothing, so priming cannot spread by itself.
"""

from collections.abc import Collection
from itertools import islice
from typing import TypeGuard

import numpy as np

from monitor.earth.geodesy import earth_centred
from monitor.earth.instruments.inventory import Inventory
from monitor.kernels.compiled import Floats, Integers
from monitor.messages import Event, Message, Trigger
from monitor.network.layout import Layout
from monitor.station.trigger.primed import PrimedWindow

# The slowest and the fastest that P travels, on average, from a source or between two stations.
_SLOWEST_KM_S, _FASTEST_KM_S = 4.5, 8.2
# A window is wider by this much, for slow rock under a station and for the trigger's own delay.
_SLACK_S = 0.7
# A trigger primes at most this many stations, within this distance.
_NEIGHBOURS, _NEIGHBOUR_KM = 12, 100.0
# An event primes stations up to this multiple of the distance of its farthest arrival, or else
# within this distance.
_EVENT_REACH, _LEAST_REACH_KM = 2.0, 50.0


def is_cause(message: Message) -> TypeGuard[Trigger | Event]:
    """Return whether a message primes stations."""
    if isinstance(message, Trigger):
        return message.state == "confirmed" and not message.primed
    return isinstance(message, Event) and message.state == "provisional"


class Priming:
    """Finds the primed windows of `stations`, a collection of codes that may grow at its end."""

    def __init__(self, inventory: Inventory, stations: Collection[str]) -> None:
        self._inventory, self._stations, self._layout = inventory, stations, Layout(inventory)
        self._listed = 0
        self._codes = self._groups = np.array([], object)
        self._points_km = np.empty((0, 3))

    def place_new_stations(self, time: float, most: int) -> bool:
        """Look up where at most `most` new stations are, and return whether more are left.

        Doing so early saves the time in an earthquake.
        """
        if self._listed < len(self._stations):
            new = list(islice(self._stations, self._listed, self._listed + most))
            self._listed += len(new)
            places = list(filter(None, (self._inventory.position(code, time) for code in new)))
            points_km = [earth_centred(place.latitude, place.longitude) for place in places]
            self._codes = np.append(self._codes, [place.code for place in places])
            self._groups = np.append(self._groups, list(map(self._layout.group, places)))
            self._points_km = np.append(self._points_km, np.reshape(points_km, (-1, 3)), axis=0)
        return self._listed < len(self._stations)

    def windows(self, cause: Trigger | Event) -> list[tuple[str, PrimedWindow]]:
        """Return each station that a message primes, with its window. See `is_cause`."""
        return self._near_trigger(cause) if isinstance(cause, Trigger) else self._near_event(cause)

    def _near_trigger(self, trigger: Trigger) -> list[tuple[str, PrimedWindow]]:
        """Leave out the trigger's own group, whose sensors all feel the same local disturbance."""
        if not (place := self._inventory.position(trigger.station, trigger.time)):
            return []
        distances_km = self._distances_km(place.latitude, place.longitude, trigger.time)
        distances_km[self._groups == self._layout.group(place)] = np.inf
        nearest = distances_km.argsort(kind="stable")[:_NEIGHBOURS]
        nearest = nearest[distances_km[nearest] <= _NEIGHBOUR_KM]
        longest_s = distances_km[nearest] / _SLOWEST_KM_S
        return self._windows(trigger, nearest, -longest_s, longest_s)

    def _near_event(self, event: Event) -> list[tuple[str, PrimedWindow]]:
        distances_km = self._distances_km(event.latitude, event.longitude, event.time)
        reach_km = _EVENT_REACH * max((a.distance_km for a in event.arrivals), default=0)
        chosen = np.flatnonzero(distances_km <= max(reach_km, _LEAST_REACH_KM))
        paths_km = np.hypot(distances_km[chosen], event.depth_km)
        return self._windows(event, chosen, paths_km / _FASTEST_KM_S, paths_km / _SLOWEST_KM_S)

    def _windows(
        self, cause: Trigger | Event, chosen: Integers, earliest_s: Floats, latest_s: Floats
    ) -> list[tuple[str, PrimedWindow]]:
        spans = cause.time + np.stack([earliest_s - _SLACK_S, latest_s + _SLACK_S], axis=1)
        is_ahead = spans[:, 1] > cause.decided_at
        pairs = zip(self._codes[chosen[is_ahead]].tolist(), spans[is_ahead].tolist(), strict=True)
        return [(code, PrimedWindow(cause.id, cause.decided_at, *span)) for code, span in pairs]

    def _distances_km(self, latitude: float, longitude: float, time: float) -> Floats:
        self.place_new_stations(time, len(self._stations))
        offsets_km = self._points_km - earth_centred(latitude, longitude)
        return np.asarray(np.linalg.norm(offsets_km, axis=1))
