"""The measurement of a hypothesis's amplitudes: its magnitude, size and stations' shaking."""

import math
from collections.abc import Sequence
from operator import attrgetter
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from monitor.config.processing import MagnitudeSettings
from monitor.earth.intensity import measured_intensity, on_scale
from monitor.kernels.compiled import Records
from monitor.messages import Amplitude, Shaking, StationShaking
from monitor.network.association.hypothesis import EventHypothesis, Extent
from monitor.network.magnitude.estimate import Magnitude, event_magnitude
from monitor.network.magnitude.scales import LARGE_MAGNITUDE, AccelerationMagnitude, EarlyMagnitude
from monitor.network.magnitude.windows import MIN_SNR, OWN_PICK_S, StationPeaks, Window
from monitor.network.model import size
from monitor.network.model.envelope import (
    MAGNITUDES,
    magnitude_reached,
    rupture_duration_s,
    size_of,
)
from monitor.network.model.motions import observe
from monitor.network.model.onsets import AFTER_PICK_S, CLEAR_SNR, SAME_ONSET_S
from monitor.network.model.records import P, S
from monitor.network.model.sources import Sources
from monitor.network.onset_table import OnsetTable
from monitor.network.stations import (
    MAX_NEIGHBOURS,
    MIN_GROUPS,
    ObservedOnset,
    Station,
    Stations,
    indices_of,
)

# A median gains nothing from more than this many of the nearest stations.
_MAX_STATIONS = 100
# A rupture's measured duration is believed up to this many times the usual one of its magnitude.
_LONGEST_RUPTURE_FACTOR = 3.0
# The error that all station magnitudes share, once S has passed and before.
_BIAS, _EARLY_BIAS = 0.1, 0.3


class Measurement(NamedTuple):
    """What the amplitudes say of an event. `decided_at` is the time of the newest sample used."""

    magnitude: Magnitude | None = None
    extent: Extent = Extent()
    decided_at: float = 0.0
    why_withheld: str | None = None


class Sizer:
    """Measures hypotheses, whose sources must be among the `known`."""

    def __init__(
        self, stations: Stations, table: OnsetTable, known: Sources, settings: MagnitudeSettings
    ) -> None:
        self._stations, self._table, self._known, self.settings = stations, table, known, settings

    def measure(self, hypothesis: EventHypothesis, is_ending: bool) -> Measurement:
        measured = [s for s in hypothesis.nearest_stations if s.amplitudes][:_MAX_STATIONS]
        if not measured:
            return Measurement()
        peaks = [window.peaks() for window in self._windows(hypothesis, measured, is_ending)]
        near, last = self._nearest_groups(hypothesis, measured), hypothesis.extent
        distance_km = hypothesis.found.predicted.distance_km
        reach_km = EarlyMagnitude.max_distance_km
        soon = sum(station in measured or distance_km(station) <= reach_km for station in near)
        magnitude = event_magnitude(peaks, self.settings, min(soon, MIN_GROUPS), is_ending)
        motions = self._motions(hypothesis, near, _usual_rupture_s(magnitude))
        risen = motions[motions["has_risen"].any(axis=1)]
        if not (magnitude or len(risen)):
            return Measurement(extent=last)

        is_pending = (motions["distance_km"] < reach_km) & (motions["elapsed_s"][:, S] <= 0)
        posterior = size.size_posterior(
            motions,
            self._bounds(hypothesis, near, peaks, magnitude),
            magnitude.value if magnitude else _rough_size(risen),
            _EARLY_BIAS if magnitude and magnitude.type == "Mpd" else _BIAS,
            hypothesis.onset_log_odds,
            0 if is_ending else int(is_pending.sum()),
        )
        if not magnitude and (is_ending or (risen["elapsed_s"][:, S] > 0).sum() >= MIN_GROUPS):
            magnitude = _from_size(posterior.size, len(risen))
        times = [peak.decided_at for station in peaks for peak in station.amplitudes]
        decided_at = max([*times, *motions["seen_until"].tolist()], default=0.0)
        # A rule takes a final magnitude as it is. But to miss a large one is the worse error.
        is_strict = is_ending and magnitude is not None and magnitude.value < LARGE_MAGNITUDE
        if magnitude and posterior.is_doubtful(magnitude.value, is_strict, last.magnitude):
            why = "its amplitudes are likelier to be those of faulty stations"
            return Measurement(None, last, decided_at, why)
        if magnitude is None or (shortfall := max(magnitude.value - posterior.reached, 0)) > 2:
            return Measurement(magnitude, last._replace(size=posterior.size), decided_at)
        reached, lasted_s = magnitude.value - shortfall, np.nan_to_num(risen["lasted_s"]).tolist()
        usual_s = _usual_rupture_s(magnitude)
        extent = Extent(
            posterior.size,
            reached if last.magnitude is None else max(reached, last.magnitude),
            posterior.size - shortfall,
            min(max(usual_s, median(lasted_s or [0])), _LONGEST_RUPTURE_FACTOR * usual_s),
            posterior.evidence,
        )
        return Measurement(magnitude._replace(corroborated=reached), extent, decided_at)

    def shaking(self, hypothesis: EventHypothesis, is_ending: bool) -> tuple[dict[str, Any], float]:
        """Return an event's fields on shaking, and the time of the newest sample in them.

        They list the stations that picked it, and any nearer ones that shook without a pick. Until
        it `is_ending`, only the nearest count.
        """
        found, by_index = hypothesis.found, self._stations.by_index
        picked = set(found.stations if is_ending else hypothesis.nearest_stations)
        listed, unseen = [], len(picked)
        for index in found.predicted.arrays.nearest_first.tolist():
            if not unseen:
                break
            unseen -= (station := by_index[index]) in picked
            if station.shaking or (station.amplitudes and station in picked):
                listed.append(station)
        shaking, times = [], [0.0]
        for window in self._windows(hypothesis, listed, is_ending):
            if peaks := window.ground_motions():
                shaking.append(_station_shaking(peaks, found.predicted.distance_km(window.station)))
                times += [peak.decided_at for peak in peaks]
        return {
            "shaking": shaking,
            "max_intensity": max((station.intensity for station in shaking), default=None),
            "omitted_shaking": len(found.stations) - len(picked),
        }, max(times)

    def _passages(
        self, hypothesis: EventHypothesis, stations: Sequence[Station]
    ) -> tuple[Records, int]:
        """Return the passages of all sources that overlap a hypothesis, and which is its own."""
        others = self._known.between(hypothesis.found.time, hypothesis.end_time)
        passages = self._known.passages(others, self._stations.records, indices_of(stations))
        return passages, others["id"].tolist().index(hypothesis.id)

    def _motions(self, hypothesis: EventHypothesis, near: list[Station], usual_s: float) -> Records:
        passages, own = self._passages(hypothesis, near)
        motions = observe(self._stations.records, indices_of(near), passages, own, usual_s)
        p_onsets = hypothesis.p_onsets
        for n, station in enumerate(near):
            # A station's history may no longer reach back to P.
            if np.isnan(motions["noise"][n]) and station in hypothesis.motions:
                motions[n] = hypothesis.motions[station]
            # Levels leave out samples that look damaged, so they may miss what a clear pick saw.
            p = p_onsets.get(station)
            if p and _is_clear(p) and not motions["has_risen"][n].any():
                motions["levels"][n] = math.nan
            # A pick's peaks come before the levels do, as early as the magnitudes that they test.
            if p and motions["elapsed_s"][n, P] <= 0:
                peaks = station.amplitudes_between(p.time, math.inf)
                if peaks := [a for a in peaks if a.kind == "pga" and a.pick_id == p.id and a.value]:
                    peak = max(peaks, key=attrgetter("value"))
                    motions["levels"][n, P] = math.log10(peak.value)
                    motions["elapsed_s"][n, P] = peak.decided_at - p.time - SAME_ONSET_S
                    motions["has_risen"][n, P] = (peak.snr or math.inf) > MIN_SNR
        hypothesis.motions = dict(zip(near, motions, strict=True))
        return motions

    def _windows(
        self, hypothesis: EventHypothesis, stations: Sequence[Station], is_ending: bool
    ) -> list[Window]:
        passages, own = self._passages(hypothesis, stations)
        return [
            Window(station, row, own, self._table, self._stations.records, is_ending)
            for station, row in zip(stations, passages, strict=True)
        ]

    def _nearest_groups(
        self, hypothesis: EventHypothesis, measured: list[Station]
    ) -> list[Station]:
        """Return one station with a response from each of the nearest working groups."""
        records, by_index = self._stations.records, self._stations.by_index
        order = hypothesis.found.predicted.arrays.nearest_first
        is_working = records["watched_until"] > hypothesis.found.time
        is_working &= records["report_count"] > 0
        is_working[indices_of(measured)] = True
        by_group: dict[str, Station] = {}
        for index in order[is_working[order]].tolist():
            if len(by_group) == MAX_NEIGHBOURS:
                break
            by_group.setdefault(by_index[index].group, by_index[index])
        return list(by_group.values())

    def _bounds(
        self,
        hypothesis: EventHypothesis,
        near: list[Station],
        peaks: list[StationPeaks],
        magnitude: Magnitude | None,
    ) -> Records:
        """Return a `size.BOUNDS` for each station, from its group's part in the magnitude."""
        groups = magnitude.groups if magnitude else {}
        complete = {station.group for station in peaks if station.is_complete}
        clipped = {s.group for s in peaks if any(peak.clipped for peak in s.amplitudes)}
        found, rows, strays = hypothesis.found, [], self._with_strays(hypothesis, near)
        for station, seen_until in zip(near, self._stations.watched_until(near), strict=True):
            (p, s), value, saturation = found.predicted.at(station), math.nan, -math.inf
            if group := groups.get(station.group):
                value, saturation = group.value, group.main.scale.saturation
                is_early = isinstance(group.main.scale, EarlyMagnitude)
                if group.main.is_clipped:
                    saturation = value
                elif is_early or station.group not in complete:
                    elapsed_s = seen_until - (p if is_early else s) - 1 / 2
                    saturation = min(saturation, magnitude_reached(max(elapsed_s, 1 / 2)))
            rows.append((value, saturation, station.group in clipped, station in strays))
        return np.array(rows, size.BOUNDS)

    def _with_strays(self, hypothesis: EventHypothesis, near: list[Station]) -> set[Station]:
        """Return the stations that had a clear pick which no event explains.

        One that comes with P or S, or within the rupture's duration after, does not count: a
        rupture may break in steps, and S often sets off a P pick as well.
        """
        found, end, strays = hypothesis.found, hypothesis.end_time, set()
        s_times = {onset.station: onset.time for onset, phase in found.arrivals if phase == S}
        rupture_s = hypothesis.extent.rupture_s
        for station in near:
            (p, _), s = found.predicted.at(station), s_times.get(station, 0)
            for onset in station.onsets_between(p - AFTER_PICK_S, end):
                is_in_p = p - OWN_PICK_S <= onset.time <= p + max(OWN_PICK_S, rupture_s)
                is_in_s = s - 1 <= onset.time <= s + max(1, rupture_s)
                if onset.is_pick and not (is_in_p or is_in_s) and _is_clear(onset):
                    owner = self._table.owner(onset)
                    if owner != hypothesis.id and owner not in self._known.events:
                        strays.add(station)
        return strays


def _from_size(size: float, station_count: int) -> Magnitude:
    """Return the magnitude of an event that has only the levels of acceleration."""
    scale = AccelerationMagnitude()
    found = Magnitude(size, scale.name, False, scale.error(size, 0), station_count)
    return found._replace(scales={scale.name: size})


def _is_clear(onset: ObservedOnset) -> bool:
    return (onset.message.snr or 0) > CLEAR_SNR


def _usual_rupture_s(magnitude: Magnitude | None) -> float:
    return rupture_duration_s(magnitude and min(magnitude.value, MAGNITUDES[-1]))


def _station_shaking(peaks: Sequence[Amplitude | Shaking], distance_km: float) -> StationShaking:
    pga, pgv = (max((p.value for p in peaks if p.kind == k), default=None) for k in ("pga", "pgv"))
    clipped = any(peak.clipped for peak in peaks)
    intensity = on_scale(measured_intensity(pga, pgv, clipped))
    fields = {"pga_m_s2": pga, "pgv_m_s": pgv, "intensity": intensity, "clipped": clipped}
    return StationShaking(station=peaks[0].station, distance_km=distance_km, **fields)


def _rough_size(risen: Records) -> float:
    """Return the median of the sizes that the levels imply which stood out."""
    return median(
        size_of(phase, motion["levels"][phase], motion["distance_km"])
        for motion in risen
        for phase in (P, S)
        if motion["has_risen"][phase]
    )
