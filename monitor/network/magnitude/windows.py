"""Takes the events whose waves pass a station, and gives the peaks that belong to one of them.

A later event ends an earlier one's window, unless it is much the smaller. Then the earlier one
keeps its S waves, and the later one has only what stands above them.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from monitor.core.codes import sensor_of
from monitor.messages import Amplitude, Shaking
from monitor.network.lifecycle import HypothesisId
from monitor.network.magnitude import parameters
from monitor.network.magnitude.attenuation import P_VERTICAL, S_HORIZONTAL
from monitor.network.magnitude.rupture import is_large, rupture_duration_s
from monitor.network.stations import ObservedOnset, P, Station


class Size(NamedTuple):
    """What has been measured of an event. `p_magnitude` is from the acceleration of P alone, which
    is known first, and serves only to compare events.
    """

    magnitude: float | None = None
    p_magnitude: float | None = None
    # Whether its magnitude has ever been corroborated; and by shaking that people would feel.
    was_corroborated: bool = False
    was_felt: bool = False

    @property
    def greatest(self) -> float:
        known = (value for value in (self.magnitude, self.p_magnitude) if value is not None)
        return max(known, default=-math.inf)

    def drowns(self, later: "Size") -> bool:
        shown = -math.inf if later.p_magnitude is None else later.p_magnitude
        return shown < self.greatest - parameters.DOMINANCE_MARGIN


class Passage(NamedTuple):
    """One event's waves at one station. `distance_km` is hypocentral."""

    event: HypothesisId
    p_time: float
    s_time: float
    distance_km: float
    size: Size = Size()

    @property
    def s_passed_at(self) -> float:
        """When most of the amplitude has come from the first part of the rupture."""
        lag_s = parameters.COMPLETE_S_MINUS_P_SHARE * (self.s_time - self.p_time)
        return self.s_time + lag_s + parameters.COMPLETE_MARGIN_S

    @property
    def complete_at(self) -> float:
        return self.s_passed_at + rupture_duration_s(self.size.magnitude)

    @property
    def end(self) -> float:
        lag_s = parameters.WINDOW_S_MINUS_P_SHARE * (self.s_time - self.p_time)
        lag_s += parameters.WINDOW_RUPTURE_FACTOR * rupture_duration_s(self.size.magnitude)
        return self.s_time + lag_s + parameters.WINDOW_MARGIN_S

    def has_in_s_waves(self, time: float) -> bool:
        return self.s_time - parameters.PEAK_LEAD_S < time < self.complete_at

    def explains(self, acceleration: Amplitude) -> bool:
        size, time = self.size.greatest, acceleration.time
        if size == -math.inf or not self.p_time < time < self.complete_at:
            return False
        relation = S_HORIZONTAL if self.has_in_s_waves(time) else P_VERTICAL
        expected = relation.log_acceleration(size, self.distance_km)
        return math.log10(acceleration.value / parameters.SCATTER_FACTOR) < expected


class StationPeaks(NamedTuple):
    """What a station measured of one event. It `is_complete` once the S waves of the whole rupture
    have passed, and `has_s` once those of its beginning have.
    """

    site: str
    distance_km: float
    amplitudes: list[Amplitude]
    has_s: bool
    is_complete: bool
    # Before this time a peak is of the P wave, wherever the source may be.
    s_from: float = -math.inf
    p_magnitude: float | None = None
    magnitude_correction: float = 0.0
    sensor_of: Callable[[str], str] = sensor_of


class _Window(NamedTuple):
    """The time in which a station's peaks may be one event's, and that event's picks there."""

    start: float
    end: float
    next_p: float
    pick_ids: set[str]
    louder: list[Passage]

    def is_drowned(self, time: float) -> bool:
        return any(other.has_in_s_waves(time) for other in self.louder)

    def amplitudes(self, station: Station) -> list[Amplitude]:
        return [
            peak
            for peak in station.amplitudes_between(self.start, self.next_p)
            if (peak.pick_id in self.pick_ids or (peak.time < self.end and peak.kind != "pd"))
            and peak.value > 0
            and not (self.louder and self.is_drowned(peak.time))
        ]


def _window(station: Station, own: Passage, others: Sequence[Passage], is_ending: bool) -> _Window:
    end = own.end
    onsets = station.onsets_between(own.p_time - parameters.OWN_PICK_LEAD_S, end)
    rivals = [o for o in others if o.p_time > own.p_time and not own.size.drowns(o.size)]
    next_p = min((_p_time(station, rival) for rival in rivals), default=math.inf)
    if not (is_ending or is_large(own.size.magnitude)):
        next_p = min(next_p, _unexplained_p_time(station, own, onsets))
    louder = [o for o in others if o.p_time <= own.p_time and o.size.drowns(own.size)]
    start = own.p_time - parameters.PEAK_LEAD_S
    return _Window(start, end, next_p, _pick_ids(onsets, own), louder)


def ground_motion_peaks(
    station: Station, own: Passage, others: Sequence[Passage], is_ending: bool
) -> list[Amplitude | Shaking]:
    """Its PGA and PGV, picked or not. A peak that is hardly above the motion before is not its."""
    window = _window(station, own, others, is_ending)
    picked = [peak for peak in window.amplitudes(station) if peak.kind in ("pga", "pgv")]
    unpicked = station.shaking_between(window.start, min(window.end, window.next_p))
    return [
        *(p for p in _above_first_noise(picked) if (p.snr or math.inf) >= parameters.MIN_SNR),
        *(peak for peak in unpicked if peak.value > 0 and not window.is_drowned(peak.time)),
    ]


def station_peaks(
    station: Station, own: Passage, others: Sequence[Passage], is_ending: bool
) -> StationPeaks:
    """If the event `is_ending`, no more data is waited for."""
    window = _window(station, own, others, is_ending)
    seen_until = station.watched_until
    if is_ending and seen_until < own.p_time:
        seen_until = math.inf  # It reports no progress, so its peaks are taken to be whole.
    seen_until = min(seen_until, window.next_p)
    return StationPeaks(
        station.site,
        own.distance_km,
        _above_first_noise(window.amplitudes(station)),
        has_s=seen_until > own.s_passed_at,
        is_complete=seen_until > own.complete_at,
        s_from=(own.p_time + own.s_time) / 2,
        magnitude_correction=station.epoch.magnitude_correction,
        sensor_of=station.sensor_of,
    )


def p_wave_magnitude(station: Station, own: Passage, others: Sequence[Passage]) -> float | None:
    """From the acceleration before S, if that stands above the noise and all earlier events."""
    start = own.p_time - parameters.PEAK_LEAD_S
    later = [_p_time(station, other) for other in others if other.p_time > own.p_time]
    end = min(own.s_time - parameters.PEAK_LEAD_S, own.p_time + parameters.P_WINDOW_S, *later)
    onsets = station.onsets_between(own.p_time - parameters.OWN_PICK_LEAD_S, end)
    own_picks = _pick_ids(onsets, own)
    peaks = [
        peak.value
        for peak in station.amplitudes_between(start, end)
        if peak.kind == "pga"
        and peak.pick_id in own_picks
        and peak.value > 0
        and (peak.snr or math.inf) >= parameters.MIN_SNR
        and not any(other.p_time <= own.p_time and other.explains(peak) for other in others)
    ]
    return P_VERTICAL.magnitude(math.log10(max(peaks)), own.distance_km) if peaks else None


def _pick_ids(onsets: list[ObservedOnset], passage: Passage) -> set[str]:
    """A rupture may begin in two steps, so a free P pick beside its own is its own too."""
    latest = min(passage.p_time + parameters.OWN_PICK_LEAD_S, passage.s_time)
    own = (
        onset
        for onset in onsets
        if onset.assigned_to == passage.event
        or (onset.assigned_to is None and onset.phase == P and passage.p_time < onset.time < latest)
    )
    return {pick_id for onset in own for pick_id in (onset.id, *onset.repeats)}


def _p_time(station: Station, passage: Passage) -> float:
    """As it was observed, or else the earliest that it may have come."""
    lead_s = parameters.OWN_PICK_LEAD_S
    for onset in station.onsets_between(passage.p_time - lead_s, passage.p_time + lead_s):
        if onset.assigned_to == passage.event and onset.phase == P:
            return onset.time
    return passage.p_time - parameters.PEAK_LEAD_S


def _unexplained_p_time(station: Station, own: Passage, onsets: list[ObservedOnset]) -> float:
    """A clear new P may be a larger earthquake's, which needs a moment to become an event."""
    earliest = station.watched_until - parameters.NUCLEATION_S
    has_begun = False
    for onset in onsets:
        is_clear = onset.is_pick and (onset.message.snr or 0) >= parameters.NEW_P_SNR
        if has_begun and is_clear and onset.phase == P and onset.time > earliest:
            return onset.time
        has_begun |= onset.assigned_to == own.event
    return math.inf


def _above_first_noise(amplitudes: list[Amplitude]) -> list[Amplitude]:
    """Each pick's peaks are compared with the motion before that pick. For a second pick within an
    event that is the event's own, so its peaks are compared with the noise before the first.
    """
    noise: dict[tuple[str, str], tuple[str, float]] = {}
    compared = []
    for peak in amplitudes:
        if peak.snr:
            own = peak.pick_id, peak.value / peak.snr
            pick_id, level = noise.setdefault((peak.kind, peak.stream), own)
            if pick_id != peak.pick_id and level < own[1]:
                peak = peak.model_copy(update={"snr": peak.value / level})
        compared.append(peak)
    return compared
