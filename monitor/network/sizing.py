"""Takes a hypothesis, and gives its magnitude, or why its amplitudes are no earthquake's."""

import math
from collections.abc import Container, Iterator, Sequence
from heapq import nsmallest
from statistics import median
from typing import NamedTuple

from monitor.config.processing import MagnitudeSettings
from monitor.network.association.hypothesis import EventHypothesis
from monitor.network.magnitude import attenuation, parameters
from monitor.network.magnitude.consistency import (
    ceiling_by_p,
    has_stray_onset,
    is_felt,
    is_flat,
    magnitude_ceiling,
    should_have_spoken,
    site_votes,
)
from monitor.network.magnitude.estimate import Magnitude, event_magnitude
from monitor.network.magnitude.poll import Poll
from monitor.network.magnitude.scales import PeakDisplacementMagnitude
from monitor.network.magnitude.windows import (
    Passage,
    Size,
    StationPeaks,
    p_wave_magnitude,
    station_peaks,
)
from monitor.network.stations import P, Station, Stations


class Measurement(NamedTuple):
    """`decided_at` is the time of the newest sample in it.

    An `objection` is to the event itself, and `why_withheld` only to its magnitude.
    """

    magnitude: Magnitude | None = None
    size: Size = Size()
    decided_at: float = 0.0
    objection: str | None = None
    why_withheld: str | None = None


def measure(
    hypothesis: EventHypothesis,
    others: Sequence[EventHypothesis],
    stations: Stations,
    settings: MagnitudeSettings,
    is_ending: bool,
) -> Measurement:
    """`others` are the events whose waves may overlap its own."""
    peaks, p_magnitude = _peaks(hypothesis, others, is_ending)
    if not peaks:
        return Measurement()
    nearest = _nearest_with_response(hypothesis, stations)
    witnesses = _witnesses(hypothesis, nearest)
    magnitude = event_magnitude(peaks, settings, witnesses, is_ending)
    decided_at = max((peak.decided_at for own in peaks for peak in own.amplitudes), default=0.0)
    size = hypothesis.size._replace(magnitude=None, p_magnitude=p_magnitude)
    unsized = Measurement(None, size, decided_at)
    if magnitude is None:
        return unsized

    ceilings = _ceilings(hypothesis, nearest)
    if objection := _objection(hypothesis, magnitude.value, ceilings, peaks):
        return Measurement(decided_at=decided_at, objection=objection)
    votes = site_votes(peaks, magnitude)
    votes |= dict.fromkeys(_astray(hypothesis, nearest, magnitude, votes), False)
    poll = Poll(votes, ceilings, witnesses)
    if why_withheld := poll.refutation(magnitude, is_ending, size.was_corroborated):
        return unsized._replace(why_withheld=why_withheld)
    ceiling = -math.inf if hypothesis.is_tenuous_at_depth else ceiling_by_p(peaks, magnitude)
    magnitude = magnitude._replace(corroborated=poll.corroborated(magnitude, ceiling))
    if magnitude.corroborated is not None:
        decided_at = max(decided_at, hypothesis.data_time)  # The stations' stillness counts too.
        size = size._replace(
            was_corroborated=True, was_felt=size.was_felt or is_felt(peaks, magnitude)
        )
    return Measurement(magnitude, size._replace(magnitude=magnitude.value), decided_at)


def _peaks(
    hypothesis: EventHypothesis, others: Sequence[EventHypothesis], is_ending: bool
) -> tuple[list[StationPeaks], float | None]:
    """Also gives the size of its P waves, by which it shares the peaks with the others."""
    measured = [station for station in hypothesis.nearest.stations if station.amplitudes]
    views = [
        (station, *passages(hypothesis, others, station))
        for station in nsmallest(
            parameters.MAX_STATIONS, measured, hypothesis.predicted.distance_km
        )
    ]
    from_p = [p_wave_magnitude(*view) for view in views]
    known = [value for value in from_p if value is not None]
    size = hypothesis.size._replace(p_magnitude=median(known) if known else None)
    peaks = [
        station_peaks(station, own._replace(size=size), rest, is_ending)._replace(p_magnitude=value)
        for (station, own, rest), value in zip(views, from_p, strict=True)
    ]
    return peaks, size.p_magnitude


def passages(
    hypothesis: EventHypothesis, others: Sequence[EventHypothesis], station: Station
) -> tuple[Passage, list[Passage]]:
    """Its own waves at the station, and those of the others."""
    rest = [_passage(other, station) for other in others if other.predicted.includes(station)]
    return _passage(hypothesis, station), rest


def _passage(hypothesis: EventHypothesis, station: Station) -> Passage:
    predicted = hypothesis.predicted
    distance_km = math.hypot(predicted.distance_km(station), hypothesis.solution.depth_km)
    return Passage(hypothesis.id, *predicted.at(station), distance_km, hypothesis.size)


def _nearest_with_response(hypothesis: EventHypothesis, stations: Stations) -> list[Station]:
    """One for each site that was working when the event began."""
    predicted, by_site = hypothesis.predicted, dict[str, Station]()
    for index in predicted.nearest_first:
        station = stations.by_index[index]
        is_too_far = predicted.distance_km(station) > attenuation.MAX_DISTANCE_KM
        if is_too_far or len(by_site) >= parameters.ASKED_SITES:
            break
        if station.watched_until > hypothesis.origin_time and station.acceleration_before(math.inf):
            by_site.setdefault(station.site, station)
    return list(by_site.values())


def _witnesses(hypothesis: EventHypothesis, nearest: Sequence[Station]) -> int:
    """Fewer are asked for only where fewer can speak soon."""
    reach_km = PeakDisplacementMagnitude.max_distance_km
    sites = {s.site for s in nearest if hypothesis.predicted.distance_km(s) <= reach_km}
    sites |= {station.site for station in hypothesis.nearest.stations if station.amplitudes}
    return min(len(sites), parameters.WITNESSES)


def _ceilings(hypothesis: EventHypothesis, nearest: Sequence[Station]) -> dict[str, float]:
    ceilings = {}
    for station in nearest:
        p_error_s = math.sqrt(hypothesis.predicted.variances_at(station)[P])
        ceiling = magnitude_ceiling(station, _passage(hypothesis, station), p_error_s)
        if ceiling is not None:
            ceilings[station.site] = ceiling
    return ceilings


def _astray(
    hypothesis: EventHypothesis,
    nearest: Sequence[Station],
    magnitude: Magnitude,
    voters: Container[str],
) -> Iterator[str]:
    """The sites whose shaking began at another time, or that have not spoken though they should."""
    for station in nearest:
        passage = _passage(hypothesis, station)
        if has_stray_onset(station, passage, hypothesis.origin_time) or (
            station.site not in voters and should_have_spoken(station, passage, magnitude.value)
        ):
            yield station.site


def _objection(
    hypothesis: EventHypothesis,
    magnitude: float,
    ceilings: dict[str, float],
    peaks: list[StationPeaks],
) -> str | None:
    """Stations that saw it doubt only its size. Those that did not, doubt the event."""
    saw = {station.site for station in hypothesis.nearest.stations}
    least = magnitude - parameters.CONTRADICTION_MARGIN
    still = sum(ceiling < least for site, ceiling in ceilings.items() if site not in saw)
    if still >= max(len(saw), parameters.WITNESSES):
        return f"{still} stations stayed still that M{magnitude:.1f} would have shaken"
    return "its shaking does not fall with distance" if is_flat(peaks, magnitude) else None
