"""The events and picks that a calibration works on, and their repeated relocation."""

from dataclasses import dataclass, field

import numpy as np

from monitor.calibration.evidence import MIN_SITES, Evidence
from monitor.config import Settings
from monitor.core.codes import station_of
from monitor.earth.instruments.epochs import Corrections
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Event, Pick
from monitor.network.location.frame import Frame
from monitor.network.location.kernels import DEPTH, UNKNOWNS
from monitor.network.location.locator import Locator
from monitor.network.location.prediction import PredictedArrivals
from monitor.network.location.solution import Solution
from monitor.network.stations import Arrival, ObservedOnset, P, S, Station, Stations, count_groups
from monitor.pipeline.network import travel_time_table
from monitor.system.priority import giving_way

PHASES = {"P": P, "S": S}

# The uncertainty assumed for a pick that is known only from an event's arrival, because another
# picker's archive holds the pick itself.
_USUAL_UNCERTAINTY_S = 0.1
_EXACT = np.zeros((UNKNOWNS, UNKNOWNS))

Slot = tuple[str, int]
"""A station and a phase."""


@dataclass
class CatalogueEvent:
    """One event, the picks that are assigned to it, and its latest solution."""

    event: Event
    picks: dict[Slot, Pick]
    solution: Solution = field(init=False)
    predicted: PredictedArrivals = field(init=False)


class Catalogue:
    """The events to calibrate from, located without the inventory's station corrections.

    `sources` has the events, oldest first, and `stations` has the stations that have a position.
    `scale` is `Layout.scale`, the factor on tolerances: 1, or less in a very small network.
    """

    def __init__(self, evidence: Evidence, inventory: Inventory, settings: Settings) -> None:
        codes = {station_of(a.stream) for event in evidence.events for a in event.arrivals}
        codes |= evidence.picks.keys()
        self._known = Stations(inventory.with_corrections(dict.fromkeys(codes, Corrections())))
        self.table, self._settings = travel_time_table(settings), settings.network
        self.scale, self.stations = self._known.scale, dict[str, Station]()
        for code in sorted(codes):
            placed = (self._known.get(code, event.time) for event in reversed(evidence.events))
            if station := next(filter(None, placed), None):
                self.stations[code] = station
        by_id = {pick.id: pick for own in evidence.picks.values() for pick in own}
        self.sources = [
            CatalogueEvent(event, self._picks(event, by_id)) for event in evidence.events
        ]
        self.locate({})

    def locate(self, delays_s: dict[Slot, float]) -> None:
        """Relocate every event with `delays_s` subtracted from its picks.

        An event that has picks at too few station groups is dropped. Each location starts from the
        archived origin, because a full search would hold the GIL for too long.
        """
        located, locator = [], Locator(self.table, self._known, self._settings)
        for source in giving_way(self.sources):
            arrivals = []
            for (code, phase), pick in source.picks.items():
                if station := self._known.get(code, pick.time, pick.stream):
                    time = pick.time - delays_s.get((code, phase), 0.0)
                    onset = ObservedOnset(pick, station, station.epoch, time, phase, True)
                    arrivals.append(Arrival(onset, phase))
            if count_groups(arrival.onset.station for arrival in arrivals) < MIN_SITES:
                continue
            event, start = source.event, np.zeros(UNKNOWNS)
            start[DEPTH] = event.depth_km
            frame = Frame(self._known, (event.latitude, event.longitude), event.time)
            source.solution = locator.refine(frame, arrivals, start, robust=True)
            source.predicted = locator.predict(frame, source.solution.source, _EXACT)
            located.append(source)
        self.sources = located

    def drop_picks(self, *slots: Slot) -> None:
        for source in self.sources:
            for slot in slots:
                source.picks.pop(slot, None)

    def _picks(self, event: Event, by_id: dict[str, Pick]) -> dict[Slot, Pick]:
        return {
            (station_of(a.stream), PHASES[a.phase]): by_id.get(a.pick_id)
            or Pick(
                id=a.pick_id,
                stream=a.stream,
                phase="P" if a.phase == "P" else "S",
                time=a.time,
                decided_at=a.time,
                uncertainty_s=a.uncertainty_s or _USUAL_UNCERTAINTY_S,
            )
            for a in event.arrivals
            if a.phase in PHASES and station_of(a.stream) in self.stations
        }
