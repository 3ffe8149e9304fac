"""Detection of turned, reversed or miswired sensors from back-azimuths and first motions.

A reversed vertical shifts every back-azimuth by 180°, as do horizontals that are turned by 180°.
The difference is that a reversed vertical also has first motions opposite to those of its
neighbours.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from monitor.calibration.alignment import PATH_ERROR_DEG, Alignment, misalignment
from monitor.calibration.catalogue import CatalogueEvent
from monitor.calibration.estimates import since_change
from monitor.earth.geodesy import azimuth_difference_deg, distance_and_azimuth
from monitor.earth.instruments.inventory import Inventory
from monitor.kernels.compiled import Floats
from monitor.messages import Fault, Pick
from monitor.network.stations import P, Station
from monitor.system.priority import giving_way

# A back-azimuth is used only if its error is below this, because otherwise it says little.
_MOST_ERROR_DEG = 45.0
# The back-azimuth error assumed for a pick that states none.
_USUAL_ERROR_DEG = 15.0
# An event is used only if its epicentre error changes the true back-azimuth by less than this.
_MOST_EPICENTRE_ERROR_DEG = 15.0

# Stations are neighbours if their azimuths from an event differ by less than this angle, and their
# distances by less than this factor. Neighbours mostly lie in the same quadrant of the focal
# sphere.
_NEAR_AZIMUTH_DEG, _NEAR_DISTANCE_FACTOR = 30.0, 2.0
# First motions alone show a reversed vertical if they oppose the neighbours' in this share of at
# least this many events. Only events with neighbours on both sides count, because a nodal plane
# could otherwise lie between the station and its neighbours in every event of a cluster.
_ALONE_SHARE, _ALONE_EVENTS = 0.85, 10
# A majority of at least this many events tells a reversed vertical from horizontals turned by 180°.
_DECIDING_EVENTS = 3

_USUAL_AXES = ("north component", 0.0), ("east component", 90.0)


class _Observation(NamedTuple):
    pick: Pick
    distance_km: float
    azimuth_deg: float


class _Votes(NamedTuple):
    """For each event, whether a station's first motion was opposite to that of its neighbours.

    `beside` has the events in which all its neighbours agree. `flanked` has only those of them in
    which it has neighbours on both sides in azimuth.
    """

    beside: list[bool]
    flanked: list[bool]


def orientation_faults(
    sources: list[CatalogueEvent], stations: Mapping[str, Station], inventory: Inventory
) -> dict[str, list[Fault]]:
    bearings: dict[str, list[tuple[float, float, float]]] = defaultdict(list)
    newest: dict[str, Pick] = {}
    votes: dict[str, _Votes] = defaultdict(lambda: _Votes([], []))
    for source in giving_way(sources):
        place, error_km = source.solution.place, source.event.horizontal_error_km or 0.0
        seen = [
            _Observation(pick, *distance_and_azimuth(place, stations[code].place))
            for (code, phase), pick in source.picks.items()
            if phase == P
        ]
        for pick, distance_km, _ in seen:
            is_far = math.degrees(math.atan2(error_km, distance_km)) < _MOST_EPICENTRE_ERROR_DEG
            error_deg = pick.backazimuth_error_deg or _USUAL_ERROR_DEG
            if pick.backazimuth_deg is not None and error_deg < _MOST_ERROR_DEG and is_far:
                _, true_deg = distance_and_azimuth(stations[pick.station].place, place)
                bearings[pick.station].append((true_deg, pick.backazimuth_deg, error_deg))
                newest[pick.station] = pick
        _vote([one for one in seen if one.pick.polarity], votes)
    wirings = {code: _wirings(inventory, pick) for code, pick in newest.items()}
    return {
        code: list(_faults(np.reshape(bearings[code], (-1, 3)), votes[code], wirings.get(code, {})))
        for code in giving_way(stations)
    }


def _vote(seen: list[_Observation], votes: Mapping[str, _Votes]) -> None:
    azimuths_deg = np.array([one.azimuth_deg for one in seen])
    distances_km = np.array([one.distance_km for one in seen])
    is_up = np.array([one.pick.polarity == "up" for one in seen])
    for number, one in enumerate(seen):
        sides_deg = azimuth_difference_deg(azimuths_deg, one.azimuth_deg)
        is_near = np.abs(sides_deg) < _NEAR_AZIMUTH_DEG
        is_near &= distances_km < _NEAR_DISTANCE_FACTOR * one.distance_km
        is_near &= distances_km * _NEAR_DISTANCE_FACTOR > one.distance_km
        is_near[number] = False
        if len(set(is_up[is_near].tolist())) == 1:
            own = votes[one.pick.station]
            own.beside.append(is_against := bool(is_up[is_near][0] != is_up[number]))
            if sides_deg[is_near].min() < 0 < sides_deg[is_near].max():
                own.flanked.append(is_against)


def _wirings(inventory: Inventory, pick: Pick) -> dict[str, float]:
    """Return each mistake of wiring that the pick's sensor could have, with its `mirror_deg`."""
    channels = inventory.sensor(inventory.sensor_of(pick.stream), pick.time).channels.values()
    axes = [
        (c.code.rpartition(".")[2], c.azimuth_deg)
        for c in channels
        if c.is_horizontal and c.azimuth_deg is not None
    ]
    (one, one_deg), (other, other_deg) = axes if len(axes) == 2 else _USUAL_AXES
    return {
        "its horizontals are swapped": one_deg + other_deg,
        f"its {one} is reversed": 2 * other_deg,
        f"its {other} is reversed": 2 * one_deg,
    }


def _faults(bearings: Floats, votes: _Votes, wirings: Mapping[str, float]) -> Iterator[Fault]:
    """Yield the orientation faults of one station.

    `bearings` has a row for each event: the true back-azimuth, the reported one, and its error.
    """
    true_deg, reported_deg, errors_deg = bearings.T
    found = misalignment(true_deg, reported_deg, errors_deg)
    flanked, beside = (since_change(own, 1.0) for own in (votes.flanked, votes.beside))
    is_reversed = len(flanked) >= _ALONE_EVENTS and flanked.mean() >= _ALONE_SHARE
    is_opposite = found and not found.is_mirrored and _are_near(found.turn_deg, 180)
    is_decided = len(beside) >= _DECIDING_EVENTS
    if is_reversed or (is_opposite and not (is_decided and beside.mean() < 0.5)):
        doubt = "" if is_reversed or is_decided else ", or its horizontals are turned by 180°"
        reason = f"its vertical is reversed{doubt}"
        yield Fault(kind="orientation", value=180, error=0, component="vertical", reason=reason)
        found = misalignment(true_deg, reported_deg + 180, errors_deg)
    if found:
        yield _horizontals_fault(found, wirings)


def _horizontals_fault(found: Alignment, wirings: Mapping[str, float]) -> Fault:
    wiring = next((text for text, own in wirings.items() if _are_near(found.mirror_deg, own)), None)
    error_deg = round(found.error_deg)
    if found.is_mirrored:
        return Fault(
            kind="orientation",
            value=round(found.mirror_deg / 2) % 180,
            error=error_deg / 2,
            component="mirrored-horizontals",
            reason=wiring or "its horizontals are swapped or one is reversed, and they are turned",
        )
    side = "clockwise" if found.turn_deg > 0 else "anticlockwise"
    doubt = f", or {wiring}" if wiring and found.is_mirrored is None else ""
    return Fault(
        kind="orientation",
        value=found.turn_deg,
        error=error_deg,
        component="horizontals",
        reason=f"its horizontals are turned {abs(found.turn_deg):.0f}° {side}{doubt}",
    )


def _are_near(one_deg: float, other_deg: float) -> bool:
    return abs(azimuth_difference_deg(one_deg, other_deg)) <= 2 * PATH_ERROR_DEG
