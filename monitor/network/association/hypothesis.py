"""What the network believes of one earthquake, and what follows from that at each station.

Whether it has been published, and whether it has ended, is for `lifecycle` to say.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from monitor.earth.geodesy import distance_km
from monitor.network.association import parameters
from monitor.network.association.evidence import Support
from monitor.network.lifecycle import HypothesisId
from monitor.network.location.depth_phases import DepthPhase
from monitor.network.location.kernels import EPICENTRE
from monitor.network.location.prediction import PredictedArrivals
from monitor.network.location.solution import DepthEstimate, Solution
from monitor.network.magnitude.rupture import rupture_duration_s, rupture_length_km
from monitor.network.magnitude.windows import Size
from monitor.network.stations import Arrival, ObservedOnset, P, S, Station


class Explanation(NamedTuple):
    """A source, what it predicts, and the onsets that bear it out."""

    solution: Solution
    predicted: PredictedArrivals
    support: Support

    @property
    def evidence(self) -> float:
        return self.support.evidence


class Nearest(NamedTuple):
    """The stations from which a provisional revision is made, and their arrivals."""

    stations: Collection[Station]
    arrivals: Collection[Arrival]


@dataclass(eq=False)
class EventHypothesis:
    """Only the associator changes it."""

    id: HypothesisId
    solution: Solution
    predicted: PredictedArrivals
    support: Support
    depth_phases: list[DepthPhase] = field(default_factory=list)
    depth: DepthEstimate | None = None
    # Onsets that were assigned to it without a fit.
    reserved: list[ObservedOnset] = field(default_factory=list)
    # How many onsets have come or gone since the last fit.
    pending_changes: int = 0
    size: Size = field(default_factory=Size)
    # P times alone may put a far or deep source anywhere, so it stays open to the latest S.
    awaits_s: bool = False
    # These take a pass over the stations, so each is kept until what it follows from has changed.
    _last_s_time: float | None = field(default=None, init=False)
    _data_time: float | None = field(default=None, init=False)
    _nearest: Nearest | None = field(default=None, init=False)

    @property
    def origin_time(self) -> float:
        return self.solution.time

    @property
    def evidence(self) -> float:
        return self.support.evidence

    @property
    def arrivals(self) -> dict[Arrival, float]:
        """Each with its log-likelihood ratio."""
        return self.support.arrivals

    @property
    def arrival_count(self) -> int:
        return len(self.support.arrivals)

    @property
    def is_weak(self) -> bool:
        """Whether a better source may still take its onsets."""
        is_settled = self.pair_count >= parameters.SETTLING_PAIRS
        return self.evidence < parameters.ESTABLISHED_EVIDENCE or not is_settled

    @property
    def is_tenuous_at_depth(self) -> bool:
        """Any few onsets that come at about the same time fit a source far below them."""
        is_deep = self.solution.depth_km > max(parameters.CRUST_KM, self.nearest_km)
        return is_deep and self.evidence < parameters.ESTABLISHED_EVIDENCE

    @property
    def pair_count(self) -> int:
        """Of the stations that have both P and S."""
        return self.arrival_count - len(self.stations)

    @property
    def p_onsets(self) -> dict[Station, ObservedOnset]:
        return {onset.station: onset for onset, phase in self.arrivals if phase == P}

    @property
    def nearest_km(self) -> float:
        """From the epicentre to the nearest station that saw it."""
        return min(map(self.predicted.distance_km, self.nearest.stations), default=0.0)

    @property
    def stations(self) -> Collection[Station]:
        return self.support.stations

    @property
    def is_vast(self) -> bool:
        """Whether it has more stations than a provisional revision takes."""
        return len(self.stations) > parameters.MAX_REVISED_STATIONS

    @property
    def nearest(self) -> Nearest:
        if not self.is_vast:
            return Nearest(self.stations, self.arrivals)
        if self._nearest is None:
            ranked = sorted(self.stations, key=self.predicted.distance_km)
            near = dict.fromkeys(ranked[: parameters.MAX_REVISED_STATIONS])
            self._nearest = Nearest(near, [a for a in self.arrivals if a.onset.station in near])
        return self._nearest

    @property
    def needs_fit(self) -> bool:
        """Whether so many onsets have come or gone that the next fit cannot be put off."""
        return self.pending_changes > self.arrival_count // parameters.ARRIVALS_PER_REFIT

    @property
    def onsets(self) -> list[ObservedOnset]:
        return [onset for onset, _ in self.arrivals] + [found.onset for found in self.depth_phases]

    @property
    def first_onset(self) -> ObservedOnset:
        """The earliest pick, or failing that the earliest candidate."""
        return min(self.onsets, key=lambda onset: (not onset.is_pick, onset.time))

    @property
    def decided_at(self) -> float:
        """The time of the newest sample that it rests on, be that in an onset or in a silence."""
        silences = [self.predicted.at(station)[P] for station in self.support.silent]
        return max([onset.message.decided_at for onset in self.onsets] + silences)

    @property
    def last_s_time(self) -> float:
        """When S arrives at the last of the stations that saw it."""
        if self._last_s_time is None:
            s_times = [self.predicted.at(station)[S] for station in self.stations]
            self._last_s_time = max(s_times, default=self.solution.time)
        return self._last_s_time

    @property
    def rupture_s(self) -> float:
        """0 unless it is a large earthquake."""
        return rupture_duration_s(self.size.magnitude)

    @property
    def wave_train_s(self) -> float:
        """By how much its wave train outlasts a small earthquake's."""
        return parameters.WAVE_TRAIN_RUPTURE_FACTOR * self.rupture_s

    @property
    def end_time(self) -> float:
        """When its largest waves have passed those stations, and have been measured."""
        travel_s = parameters.END_TRAVEL_TIME_FACTOR * (self.last_s_time - self.origin_time)
        lasting_s = parameters.END_RUPTURE_FACTOR * self.rupture_s
        end = self.origin_time + travel_s + lasting_s + parameters.END_MARGIN_S
        if not self.awaits_s:
            return end
        last_p = max((onset.time for onset in self.p_onsets.values()), default=end)
        return max(end, last_p + parameters.MAX_S_MINUS_P_S + parameters.END_MARGIN_S)

    @property
    def data_time(self) -> float:
        """The time that the data of most of its stations has reached."""
        if self._data_time is None:
            self._data_time = median(
                [station.watched_until for station in self.stations] or [-math.inf]
            )
        return self._data_time

    def adopt(self, explanation: Explanation) -> None:
        self.solution, self.predicted, self.support = explanation
        taken = {onset for onset, _ in self.arrivals}
        self.depth_phases = [found for found in self.depth_phases if found.onset not in taken]
        self._last_s_time = self._data_time = self._nearest = None

    def remove(self, onset: ObservedOnset) -> None:
        self.support.remove(onset)
        if self._nearest and onset.station in self._nearest.stations:
            self._nearest = None
        self.depth_phases = [found for found in self.depth_phases if found.onset is not onset]
        self.pending_changes += 1

    def reserve(self, onset: ObservedOnset, log_likelihood_ratio: float) -> None:
        """Keep an unassigned onset from starting another event, unless it repeats our pick."""
        is_repeat = any(
            own.is_pick and (own, onset.phase) in self.arrivals for own in onset.station.onsets
        )
        if onset.assigned_to is None and not is_repeat:
            onset.assigned_to, onset.log_likelihood_ratio = self.id, log_likelihood_ratio
            self.reserved.append(onset)

    def note_progress(self) -> None:
        self._data_time = None
        # One station more or less hardly moves the end of a vast event, and the next fit counts it.
        if self.pending_changes and not self.is_vast:
            self._last_s_time = None

    def may_concern(self, onset: ObservedOnset) -> bool:
        """False if the onset can neither fit nor lie in the wave train. This is quick to tell."""
        since_origin_s = onset.time - self.solution.time
        latest_s = parameters.MAX_TRAVEL_TIME_S + self.wave_train_s
        if not -parameters.MAX_S_MINUS_P_S < since_origin_s < latest_s:
            return False
        if not self.predicted.includes(onset.station):
            return True
        p, s = self.predicted.at(onset.station)
        end = s + parameters.WAVE_TRAIN_S_MINUS_P_SHARE * (s - p) + parameters.MAX_RESIDUAL_S
        return p - parameters.MAX_RESIDUAL_S <= onset.time <= end + self.wave_train_s

    def is_overtaken_by(self, onset: ObservedOnset) -> bool:
        """Whether the onset is a P that stands far above its own P waves at that station."""
        is_clear = onset.phase == P and (onset.message.snr or 0) >= parameters.OVERTAKING_SNR
        if not is_clear or self.evidence < parameters.ESTABLISHED_EVIDENCE:
            return False
        end = onset.time - parameters.P_CODA_START_S
        before = onset.station.onsets_between(self.origin_time, end)
        return any((other, P) in self.arrivals for other in before)

    def has_in_wave_train(self, onset: ObservedOnset) -> bool:
        """Whether the onset lies in its waves, at a station that saw it. All see a large one."""
        is_seen = self.rupture_s and self.predicted.includes(onset.station)
        if not (is_seen or onset.station in self.stations):
            return False
        p, s = self.predicted.at(onset.station)
        end = s + parameters.WAVE_TRAIN_S_MINUS_P_SHARE * (s - p) + parameters.WAVE_TRAIN_MARGIN_S
        return p + parameters.WAVE_TRAIN_START_S < onset.time < end + self.wave_train_s

    def has_in_regional_s_train(self, onset: ObservedOnset) -> bool:
        """Whether an onset labelled P lies in its S waves, at a distance where they look like P."""
        p, s = self.predicted.at(onset.station)
        is_late = s - p > parameters.REGIONAL_S_MINUS_P_S and onset.time > (p + s) / 2
        return onset.phase == P and is_late and self.has_in_wave_train(onset)


def are_duplicates(one: EventHypothesis, other: EventHypothesis) -> bool:
    """Two hypotheses are one earthquake if they are close, and few stations saw both apart."""
    if _is_part_of(one, other) or _is_part_of(other, one):
        return True
    first, second = one.solution, other.solution
    apart_s, scale = abs(first.time - second.time), first.frame.scale
    if apart_s > parameters.DUPLICATE_S + parameters.MAX_DUPLICATE_SLACK_S:
        return False
    covariance = first.covariance[EPICENTRE, EPICENTRE] + second.covariance[EPICENTRE, EPICENTRE]
    error_km = 2 * math.sqrt(np.trace(covariance))
    slack_s = min(error_km / parameters.CRUSTAL_VP_KM_S, parameters.MAX_DUPLICATE_SLACK_S)
    if apart_s > parameters.DUPLICATE_S * scale + slack_s:
        return False
    slack_km = min(error_km, parameters.MAX_DUPLICATE_SLACK_KM)
    if distance_km(first.place, second.place) > parameters.DUPLICATE_KM * scale + slack_km:
        return False
    ours, theirs = ({o.station.site for o, phase in h.arrivals if phase == P} for h in (one, other))
    fewer = min(len(ours), len(theirs))
    return len(ours & theirs) < max(parameters.MIN_STATIONS_SEEING_BOTH, fewer / 2)


def _is_part_of(part: EventHypothesis, whole: EventHypothesis) -> bool:
    """A large rupture breaks in bursts, each of which may have onsets of its own."""
    if not whole.rupture_s:
        return False
    # A small earthquake just before it is its foreshock, and a large one is its beginning.
    lead_s = parameters.DUPLICATE_S if part.rupture_s else 0.0
    factor = parameters.LONGEST_RUPTURE_FACTOR
    reach_km = parameters.DUPLICATE_KM + factor * rupture_length_km(whole.size.magnitude)
    return (
        -lead_s < part.origin_time - whole.origin_time < factor * whole.rupture_s
        and distance_km(part.solution.place, whole.solution.place) < reach_km
    )
