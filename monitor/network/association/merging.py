"""The test of whether two sources are one earthquake."""

import math
from collections.abc import Mapping

from monitor.network.model.envelope import P_KM_S, S_KM_S, rupture_duration_s
from monitor.network.model.records import P
from monitor.network.model.sources import Source
from monitor.network.onset_table import OnsetTable
from monitor.network.stations import ObservedOnset, Station

# Two solutions of one earthquake, from different stations, agree to this beyond their own errors.
SAME_S, SAME_KM = 3.0, 25.0
MAX_APART_S = SAME_S + 2 * SAME_KM / P_KM_S


def is_same_earthquake(
    one: Source,
    other: Source,
    p_onsets: Mapping[Station, ObservedOnset],
    table: OnsetTable,
    scale: float,
) -> bool:
    """Return whether one source is part of the other's rupture, or their origins agree.

    Origins that agree are still two earthquakes if the stations have a P of each, unless both are
    so large that their ruptures overlap by a second. `p_onsets` are those of `one`.
    """
    first, second = sorted((one, other), key=lambda source: source.time)
    apart_s, apart_km = second.time - first.time, math.dist(one.point_km, other.point_km)
    # A small earthquake just before a large one is its foreshock, and a large one its beginning.
    # One that was sized before the rupture grew so long is not part of it.
    is_near = apart_km < SAME_KM * scale + S_KM_S * first.rupture_s
    if is_near and apart_s < first.rupture_s and not second.rupture_s:
        return True
    error_km = min(2 * math.hypot(one.error_km, other.error_km), 2 * SAME_KM)
    if apart_s > SAME_S * scale + error_km / P_KM_S or apart_km > SAME_KM * scale + error_km:
        return False
    with_both = sum(
        any(
            near.phase == P and table.owner(near) == other.id
            for near in station.onsets_between(onset.time - MAX_APART_S, onset.time + MAX_APART_S)
        )
        for station, onset in p_onsets.items()
    )
    return with_both <= 2 or apart_s + 1 < rupture_duration_s(min(one.size, other.size))
