"""Takes a hypothesis, and gives the PGA, PGV and intensity that each station measured of it."""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.earth.intensity import measured_intensity, on_scale
from monitor.messages import StationShaking
from monitor.network.association.hypothesis import EventHypothesis
from monitor.network.magnitude.windows import ground_motion_peaks
from monitor.network.sizing import passages
from monitor.network.stations import Stations


class Footprint(NamedTuple):
    """`decided_at` is the time of the newest sample in it."""

    shaking: list[StationShaking]
    decided_at: float
    omitted: int

    def fields(self) -> dict[str, object]:
        greatest = max((station.intensity for station in self.shaking), default=None)
        return {"shaking": self.shaking, "max_intensity": greatest, "omitted_shaking": self.omitted}


def footprint(
    hypothesis: EventHypothesis,
    others: Sequence[EventHypothesis],
    stations: Stations,
    is_ending: bool,
) -> Footprint:
    """Of the stations that picked it, and of any nearer ones that shook without a pick. Until it
    `is_ending`, only the nearest count.
    """
    distance_km = hypothesis.predicted.distance_km
    picked = set(hypothesis.stations if is_ending else hypothesis.nearest.stations)
    shaking, decided_at, unseen = [], 0.0, len(picked)
    for index in hypothesis.predicted.nearest_first:
        if not unseen:
            break
        station = stations.by_index[index]
        unseen -= station in picked
        if station not in picked and not station.shaking:
            continue
        peaks = ground_motion_peaks(station, *passages(hypothesis, others, station), is_ending)
        if not peaks:
            continue
        pga, pgv = (
            max((peak.value for peak in peaks if peak.kind == kind), default=None)
            for kind in ("pga", "pgv")
        )
        clipped = any(peak.clipped for peak in peaks)
        shaking.append(
            StationShaking(
                station=station.code,
                distance_km=distance_km(station),
                pga_m_s2=pga,
                pgv_m_s=pgv,
                intensity=on_scale(measured_intensity(pga, pgv, clipped)),
                clipped=clipped,
            )
        )
        decided_at = max(decided_at, *(peak.decided_at for peak in peaks))
    return Footprint(shaking, decided_at, len(hypothesis.stations) - len(picked))
