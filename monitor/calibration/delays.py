"""Takes the evidence, and gives the events located anew and each station's delays of P and S.

A delay is the median of a station's residuals, in the events as they lie without any delays.
Finding events and delays in turns would fit the picks a little better, but lets all the events
drift together, away from where they are.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import nlargest
from itertools import product
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from monitor.calibration.clocks import S_PER_P_DELAY
from monitor.calibration.estimates import Estimate, estimate
from monitor.calibration.evidence import MIN_SITES, SEARCH_S, Evidence
from monitor.calibration.offsets import Offset, common_offset
from monitor.codes import station_of
from monitor.compiled import Floats
from monitor.config import Settings
from monitor.earth.epochs import Corrections
from monitor.earth.inventory import Inventory
from monitor.messages import Event, Pick
from monitor.network.location.frame import Frame
from monitor.network.location.kernels import DEPTH, UNKNOWNS
from monitor.network.location.locator import Locator
from monitor.network.location.prediction import PredictedArrivals
from monitor.network.location.solution import Solution
from monitor.network.stations import Arrival, ObservedOnset, P, S, Station, Stations, count_sites
from monitor.pipeline import travel_time_table
from monitor.priority import giving_way

_PHASES = {"P": P, "S": S}
# How far a pick may lie from its station's usual delay, by phase, in a network of full scale.
_TOLERANCES_S = 0.3, 0.6
# That of a pick which another picker holds, so that only its arrival is known.
_USUAL_UNCERTAINTY_S = 0.1
_LEAST_SCATTER_S = 0.02
# A well-located event cannot move to absorb a delay. So of a station's events, only the third with
# the smallest errors count, but no fewer than this.
_MIN_WELL_LOCATED = 15
_ANYWHERE_S = -SEARCH_S, SEARCH_S
# The others must still locate the events.
_MOST_MISTIMED_SHARE = 0.25
_EXACT = np.zeros((UNKNOWNS, UNKNOWNS))

Slot = tuple[str, int]
"""A station and a phase."""


@dataclass
class Source:
    """One event, the picks that are taken for it, and its latest solution."""

    event: Event
    picks: dict[Slot, Pick]
    solution: Solution = field(init=False)
    predicted: PredictedArrivals = field(init=False)


class Delays(NamedTuple):
    p: Estimate | None
    s: Estimate | None
    events: int
    # The median of its P waves' travel times, since a model's error grows with them.
    travel_s: float


class DelayFinder:
    """The inventory's own corrections are ignored, so the delays are whole."""

    def __init__(self, evidence: Evidence, inventory: Inventory, settings: Settings) -> None:
        codes = {station_of(a.stream) for event in evidence.events for a in event.arrivals}
        codes |= evidence.picks.keys()
        self._known = Stations(inventory.with_corrections(dict.fromkeys(codes, Corrections())))
        self._locator = Locator(travel_time_table(settings), self._known, settings.network)
        self._evidence = evidence
        self._tolerances_s = [tolerance_s * self._known.scale for tolerance_s in _TOLERANCES_S]
        self.stations: dict[str, Station] = {}
        for code in sorted(codes):
            placed = (self._known.get(code, event.time) for event in reversed(evidence.events))
            if station := next(filter(None, placed), None):
                self.stations[code] = station
        self.sources = [Source(event, own) for event, own in self._associated()]

    @property
    def scale(self) -> float:
        return self._known.scale

    def find(self) -> dict[str, Delays]:
        self._locate({})
        if self._take_out_mistimed():
            self._locate({})
        for code, station in self.stations.items():
            self._gather(station, self._evidence.picks.get(code, []))
        estimates = self._estimates()
        self._locate({slot: found.value for slot, found in estimates.items() if found})
        return {code: self._summary(station, estimates) for code, station in self.stations.items()}

    def _associated(self) -> Iterator[tuple[Event, dict[Slot, Pick]]]:
        by_id = {pick.id: pick for own in self._evidence.picks.values() for pick in own}
        for event in self._evidence.events:
            picks = {
                (station_of(a.stream), _PHASES[a.phase]): by_id.get(a.pick_id)
                or Pick(
                    id=a.pick_id,
                    stream=a.stream,
                    phase="P" if a.phase == "P" else "S",
                    time=a.time,
                    decided_at=a.time,
                    uncertainty_s=_USUAL_UNCERTAINTY_S,
                )
                for a in event.arrivals
                if a.phase in _PHASES and station_of(a.stream) in self.stations
            }
            yield event, picks

    def _locate(self, delays_s: dict[Slot, float]) -> None:
        """From where the archive has each event. A search would keep the GIL from the triggers."""
        located = []
        for source in giving_way(self.sources):
            arrivals = [
                Arrival(ObservedOnset(pick, station, time, phase, is_pick=True), phase)
                for (code, phase), pick in source.picks.items()
                if (station := self._known.get(code, pick.time, pick.stream))
                and (time := pick.time - delays_s.get((code, phase), 0.0))
            ]
            # The inventory may lack some of its stations.
            if count_sites(arrival.onset.station for arrival in arrivals) < MIN_SITES:
                continue
            event, start = source.event, np.zeros(UNKNOWNS)
            frame, start[DEPTH] = (
                Frame(self._known, (event.latitude, event.longitude), event.time),
                event.depth_km,
            )
            source.solution = own = self._locator.refine(frame, arrivals, start, robust=True)
            source.predicted = self._locator.predict(own.frame, own.source, _EXACT)
            located.append(source)
        self.sources = located

    def _take_out_mistimed(self) -> bool:
        """A near station with a wrong clock drags its events along, and so hides its own delay."""
        shifts_s = {}
        for code, station in self.stations.items():
            found = self._offset(station, P, self._evidence.picks.get(code, []), _ANYWHERE_S)
            if found and abs(found.delay_s) > 2 * self._tolerances_s[P]:
                shifts_s[code] = abs(found.delay_s)
        worst = nlargest(
            int(_MOST_MISTIMED_SHARE * len(self.stations)), shifts_s, shifts_s.__getitem__
        )
        for source, code, phase in product(self.sources, worst, (P, S)):
            source.picks.pop((code, phase), None)
        return bool(worst)

    def _gather(self, station: Station, picks: list[Pick]) -> None:
        """Give each event the station's picks that come with its usual delays."""
        p = self._offset(station, P, picks, _ANYWHERE_S)
        if p is None:
            return
        ends_s, margin_s = (
            (p.delay_s, S_PER_P_DELAY.most * p.delay_s, 0.0),
            2 * self._tolerances_s[S],
        )
        s = self._offset(
            station, S, picks, (min(ends_s) - margin_s, max(ends_s) + margin_s), p.first
        )
        # Where P is too weak to be seen, S is taken for it.
        lags_s = [np.diff(source.predicted.at(station)) for source in self.sources]
        is_like_s = p.delay_s > margin_s and abs(p.delay_s - np.median(lags_s)) < margin_s
        if not is_like_s or (s and s.delay_s > p.delay_s / 2):
            self._assign(station, P, picks, p)
            self._assign(station, S, picks, Offset(s.delay_s, max(s.first, p.first)) if s else p)
        else:
            for source in self.sources:
                source.picks.pop((station.code, P), None)

    def _near(self, station: Station, phase: int, picks: list[Pick], source: Source) -> list[Pick]:
        time, key = source.predicted.at(station)[phase], attrgetter("time")
        near = picks[
            bisect_left(picks, time - SEARCH_S, key=key) : bisect_left(
                picks, time + SEARCH_S, key=key
            )
        ]
        return [pick for pick in near if _PHASES[pick.phase] == phase]

    def _offset(
        self,
        station: Station,
        phase: int,
        picks: list[Pick],
        limits_s: tuple[float, float],
        first: int = 0,
    ) -> Offset | None:
        delays_s: list[Floats] = []
        for number, source in enumerate(self.sources):
            near = self._near(station, phase, picks, source) if number >= first else []
            own = np.array([pick.time for pick in near]) - source.predicted.at(station)[phase]
            own = own[(own >= limits_s[0]) & (own <= limits_s[1])]
            # Two sensors of one station pick the same onset.
            delays_s.append(own[np.diff(own, prepend=-np.inf) > self._tolerances_s[phase]])
        return common_offset(delays_s, self._tolerances_s[phase], limits_s[1] - limits_s[0])

    def _assign(self, station: Station, phase: int, picks: list[Pick], offset: Offset) -> None:
        """What association gave a station that is on time stays. That of another was chance."""
        slot, tolerance_s = (station.code, phase), self._tolerances_s[phase]
        for number, source in enumerate(self.sources):
            if number < offset.first or abs(offset.delay_s) > 2 * tolerance_s:
                source.picks.pop(slot, None)
            if number >= offset.first and slot not in source.picks:
                time = source.predicted.at(station)[phase] + offset.delay_s
                near = self._near(station, phase, picks, source)
                best = min(near, key=lambda pick: abs(pick.time - time), default=None)
                if best and abs(best.time - time) <= tolerance_s:
                    source.picks[slot] = best

    def _estimates(self) -> dict[Slot, Estimate | None]:
        residuals_s = defaultdict(list)
        for source in sorted(
            self.sources, key=lambda source: source.event.horizontal_error_km or math.inf
        ):
            for (code, phase), pick in source.picks.items():
                predicted = source.predicted.at(self.stations[code])[phase]
                residuals_s[code, phase].append(pick.time - predicted)
        least_s = _LEAST_SCATTER_S * self.scale
        return {
            slot: estimate(own[: max(len(own) // 3, _MIN_WELL_LOCATED)], least_s)
            for slot, own in residuals_s.items()
        }

    def _summary(self, station: Station, estimates: dict[Slot, Estimate | None]) -> Delays:
        slots = (station.code, P), (station.code, S)
        seen = [source for source in self.sources if not source.picks.keys().isdisjoint(slots)]
        travel_s = [source.predicted.at(station)[P] - source.solution.time for source in seen]
        p, s = map(estimates.get, slots)
        return Delays(p, s, len(seen), float(np.median(travel_s or [0.0])))
