"""What the network believes of one earthquake. `lifecycle` says whether that is published."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.earth.geodesy import earth_centred
from monitor.kernels.compiled import Floats, Integers
from monitor.messages import Alternative
from monitor.network.lifecycle import HypothesisId
from monitor.network.location.depth_phases import DepthPhase
from monitor.network.location.kernels import EAST, EPICENTRE, NORTH, ORIGIN_TIME
from monitor.network.location.prediction import PredictedArrivals
from monitor.network.location.solution import DepthEstimate
from monitor.network.model.envelope import MAGNITUDES, waves_end_at
from monitor.network.model.onsets import log_density
from monitor.network.model.records import NONE, P, S
from monitor.network.stations import Arrival, ObservedOnset, Station

MAX_REVISED_STATIONS = 200
"""A provisional revision uses at most so many stations, the nearest, which bounds its work."""

MAX_S_MINUS_P_S = 45.0
"""The longest S-P time that is looked for, which is that of about 400 km."""

# The last amplitudes of a wave train are reported within this time.
_END_MARGIN_S = 3.0
# The log odds from which another explanation is no longer considered.
_RULED_OUT = 5.0


Odds = dict[Alternative, float]
"""The log odds of a local source against each other explanation of its onsets."""


class Extent(NamedTuple):
    """What a source's amplitudes show. Until they corroborate a magnitude, it has only a `size`.

    `magnitude` is the largest that they have corroborated, and `least_size` the size that it surely
    has. `evidence` is what they add to that of its onsets.
    """

    size: float | None = None
    magnitude: float | None = None
    least_size: float = MAGNITUDES[0]
    rupture_s: float = 0.0
    evidence: float = 0.0


@dataclass
class Explanation:
    """A source, the onsets that it explains, and its evidence against clutter.

    `rows`, `worths` and `probabilities` are by slot, as `onsets.weigh` leaves them, and `slots` are
    those of the arrivals. `size` is the one that the onsets and silences suggest.
    """

    predicted: PredictedArrivals
    arrivals: list[Arrival]
    rows: Integers
    slots: Integers
    worths: Floats
    probabilities: Floats
    evidence: float
    size: float

    @cached_property
    def indices(self) -> Integers:
        """The station of each arrival."""
        return self.slots // 2

    @cached_property
    def stations(self) -> Collection[Station]:
        return dict.fromkeys([onset.station for onset, _ in self.arrivals])

    @cached_property
    def weaker_phase(self) -> float:
        """The worth of its P onsets or of its S onsets, whichever is less."""
        return float(self.worths.reshape(-1, 2).sum(axis=0).min())

    @property
    def is_vast(self) -> bool:
        return len(self.arrivals) > MAX_REVISED_STATIONS < len(self.stations)

    @cached_property
    def time(self) -> float:
        """The origin time."""
        return self.predicted.frame.epoch + float(self.predicted.source[ORIGIN_TIME])

    @property
    def depth_km(self) -> float:
        return self.predicted.arrays.depth_km

    @cached_property
    def point_km(self) -> Floats:
        """The epicentre, earth-centred."""
        place = self.predicted.frame.place(*self.predicted.source[EPICENTRE].tolist())
        return earth_centred(*place)

    @property
    def error_km(self) -> float:
        covariance = self.predicted.covariance
        return math.sqrt(max(covariance[EAST, EAST] + covariance[NORTH, NORTH], 0))

    @cached_property
    def farthest_times(self) -> tuple[float, float]:
        """The times of P and S at the last of its stations."""
        times = self.predicted.arrays.times
        last = 2 * self.indices[times[2 * self.indices].argmax()]
        return float(times[last + P]), float(times[last + S])

    def fits(self, onset: ObservedOnset) -> bool:
        """Return whether an onset comes near enough to P or S to be compared with it.

        One at a station that is new to the source can only be judged by a new fit.
        """
        arrays, first = self.predicted.arrays, 2 * onset.station.index
        variance = onset.message.uncertainty_s**2
        return not self.predicted.includes(onset.station) or any(
            log_density(onset.time - arrays.times[slot], variance + arrays.variances_s2[slot])
            > -math.inf
            for slot in (first + P, first + S)
        )

    def lacks(self, pick: ObservedOnset) -> bool:
        """Return whether it knows a pick's station, and has no pick of that phase there."""
        if not self.predicted.includes(pick.station):
            return False
        row = self.rows[2 * pick.station.index + pick.phase]
        return row == NONE or not any(o.row == row and o.is_pick for o in pick.station.onsets)


@dataclass(eq=False)
class EventHypothesis:
    """An open hypothesis. The sizer keeps its `motions`, and the associator all the rest."""

    id: HypothesisId
    found: Explanation
    odds: Odds = field(default_factory=dict)
    # The mirror image of the source, if that is nearly as likely.
    mirrored: Explanation | None = None
    depth_phases: list[DepthPhase] = field(default_factory=list)
    depth: DepthEstimate | None = None
    # How many onsets have come or gone since the last fit.
    pending_changes: int = 0
    extent: Extent = field(default_factory=Extent)
    # The last `MOTION` of each station that was asked about its size.
    motions: dict[Station, np.void] = field(default_factory=dict)

    @property
    def onset_log_odds(self) -> float:
        return min(self.odds.values())

    @property
    def best_odds(self) -> tuple[float, Alternative]:
        """The log odds against the next best explanation, and its name.

        Amplitudes tell an earthquake from noise or a fault, but not from other seismic waves.
        """
        return min(
            (log_odds + self.extent.evidence * (name in ("noise", "fault")), name)
            for name, log_odds in self.odds.items()
        )

    @property
    def log_odds(self) -> float:
        return self.best_odds[0]

    @property
    def is_believed(self) -> bool:
        return self.log_odds > 0

    @property
    def is_distant(self) -> bool:
        """Whether it is in doubt, and its P waves may be a distant earthquake's until S comes."""
        return not self.is_believed and self.odds.get("distant", math.inf) < _RULED_OUT

    @property
    def needs_fit(self) -> bool:
        """Whether so many onsets have come or gone that the next fit cannot be put off.

        The number grows with its arrivals, so the cost of an event stays linear.
        """
        return self.pending_changes > len(self.found.arrivals) // 2

    @property
    def arrivals(self) -> list[Arrival]:
        """The arrivals of its last fit, without those that have been removed since."""
        return [arrival for arrival in self.found.arrivals if arrival.onset.row != NONE]

    @property
    def onsets(self) -> list[ObservedOnset]:
        direct = [onset for onset, _ in self.found.arrivals]
        return direct + [found.onset for found in self.depth_phases]

    def may_be_later_phase_of(self, other: "EventHypothesis") -> bool:
        """Return whether it has neither a magnitude of its own, nor a second S at any station."""
        theirs = {onset.station: onset for onset, phase in other.arrivals if phase == S}
        return self.extent.magnitude is None and all(
            theirs.get(onset.station, onset) is onset
            for onset, phase in self.arrivals
            if phase == S
        )

    @property
    def p_onsets(self) -> dict[Station, ObservedOnset]:
        return {onset.station: onset for onset, phase in self.arrivals if phase == P}

    @property
    def first_onset(self) -> ObservedOnset:
        """The earliest pick, or failing that the earliest candidate."""
        return min(self.onsets, key=lambda onset: (not onset.is_pick, onset.time))

    @property
    def nearest_stations(self) -> list[Station]:
        """The stations from which a provisional revision is made, nearest first."""
        ranked = sorted(self.found.stations, key=self.found.predicted.distance_km)
        return ranked[:MAX_REVISED_STATIONS]

    @property
    def decided_at(self) -> float:
        """The time of the newest sample that it rests on, be that in an onset or in a silence."""
        found = self.found
        silences = found.predicted.arrays.times[(found.probabilities > 0) & (found.rows == NONE)]
        newest = max(onset.message.decided_at for onset in self.onsets)
        return float(np.max(silences, initial=newest))

    @property
    def end_time(self) -> float:
        """When its largest waves have passed its stations, and have been measured."""
        p, s = self.found.farthest_times
        end = waves_end_at(p, s, self.extent.rupture_s)
        return max(end, p + MAX_S_MINUS_P_S * self.is_distant) + _END_MARGIN_S
