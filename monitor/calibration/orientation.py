"""Takes the located events, and gives the sensors that are turned or reversed.

A turned sensor shifts every back-azimuth by its angle. A reversed vertical shifts them by 180°,
and also gives the opposite first motion to that of the stations beside it as the source sees them.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from monitor.calibration.catalogue import Source
from monitor.calibration.estimates import Estimate, estimate, scatter, since_change
from monitor.compiled import Floats
from monitor.earth.geodesy import azimuth_difference_deg, distance_and_azimuth
from monitor.messages import Fault, Pick
from monitor.network.stations import P, Station
from monitor.priority import giving_way

# A pick that is less sure of its direction says little.
_MOST_ERROR_DEG = 45.0
_MIN_BACKAZIMUTHS = 8
# Near a node or on scattering ground they point anywhere, and their middle means nothing.
_MOST_SCATTER_DEG = 35.0
# Structure bends the waves from one cluster by about this much, and twice that is no fault.
_PATH_ERROR_DEG = 15.0
# An epicentre's error must turn the path by less than this.
_MOST_EPICENTRE_ERROR_DEG = 15.0

# Stations this near in azimuth, and within this factor in distance, mostly share a quadrant.
_NEAR_AZIMUTH_DEG, _NEAR_DISTANCE_FACTOR = 30.0, 2.0
# With first motions alone, it must disagree this often in this many events, and have witnesses on
# both sides. A nodal plane may otherwise lie between them in every event of a cluster.
_ALONE_SHARE, _ALONE_EVENTS = 0.85, 10
# To tell a reversed vertical from horizontals turned by 180°, a majority of this many will do.
_DECIDING_EVENTS = 3


class _Observation(NamedTuple):
    pick: Pick
    distance_km: float
    azimuth_deg: float


class _Votes(NamedTuple):
    """For each event, whether its first motion was against that of the stations beside it."""

    beside: list[bool]
    flanked: list[bool]


def orientation_faults(
    sources: list[Source], stations: Mapping[str, Station]
) -> dict[str, list[Fault]]:
    turns_deg: dict[str, list[float]] = defaultdict(list)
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
            is_sure = (pick.backazimuth_error_deg or 0) < _MOST_ERROR_DEG
            if pick.backazimuth_deg is not None and is_sure and is_far:
                _, true_deg = distance_and_azimuth(stations[pick.station].place, place)
                turns_deg[pick.station].append(true_deg - pick.backazimuth_deg)
        _vote([one for one in seen if one.pick.polarity], votes)
    return {code: list(_faults(_turn(turns_deg[code]), votes[code])) for code in stations}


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


def _turn(angles_deg: list[float]) -> Estimate | None:
    """None if they do not agree."""
    if len(angles_deg) < _MIN_BACKAZIMUTHS:
        return None
    angles = np.array(angles_deg)
    angles = since_change(_around(angles, angles[-_MIN_BACKAZIMUTHS:]), 2 * _PATH_ERROR_DEG)
    angles = _around(angles, angles)
    return estimate(angles, 1.0) if scatter(angles) < _MOST_SCATTER_DEG else None


def _around(angles_deg: Floats, others_deg: Floats) -> Floats:
    """The same angles, each within 180° of the others' mean."""
    mean_deg = float(np.angle(np.exp(1j * np.radians(others_deg)).sum(), deg=True))
    return mean_deg + azimuth_difference_deg(angles_deg, mean_deg)


def _faults(turn: Estimate | None, votes: _Votes) -> Iterator[Fault]:
    flanked, beside = (since_change(own, 1.0) for own in (votes.flanked, votes.beside))
    is_reversed = len(flanked) >= _ALONE_EVENTS and flanked.mean() >= _ALONE_SHARE
    is_opposite = turn and abs(azimuth_difference_deg(turn.value, 180)) < 2 * _PATH_ERROR_DEG
    is_decided = len(beside) >= _DECIDING_EVENTS
    if is_reversed or (is_opposite and not (is_decided and beside.mean() < 0.5)):
        doubt = "" if is_reversed or is_decided else ", or its horizontals are turned by 180°"
        reason = f"its vertical is reversed{doubt}"
        yield Fault(kind="orientation", value=180, error=0, component="vertical", reason=reason)
        turn = turn and turn._replace(value=turn.value - 180)
    if turn and abs(angle_deg := azimuth_difference_deg(turn.value, 0)) > 2 * max(
        _PATH_ERROR_DEG, turn.error
    ):
        side = "clockwise" if angle_deg > 0 else "anticlockwise"
        yield Fault(
            kind="orientation",
            value=round(angle_deg),
            error=round(math.hypot(turn.error, _PATH_ERROR_DEG)),
            component="horizontals",
            reason=f"its horizontals are turned {abs(angle_deg):.0f}° {side}",
        )
