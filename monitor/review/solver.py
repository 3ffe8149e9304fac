"""An event's solution after its edits: a new origin, magnitude and mechanism."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from monitor.archive.database import Archive
from monitor.config import Settings
from monitor.core.codes import station_of
from monitor.core.times import compact_time
from monitor.earth.depth_phases import DEPTH_PHASES
from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.rays import CRUSTAL_PHASES
from monitor.earth.travel_times import ALL_BRANCHES, FIRST_ARRIVALS
from monitor.errors import OnsetdError
from monitor.messages import Arrival, Candidate, Event, Pick, PickChange
from monitor.network.location.locator import Locator
from monitor.network.location.named_phases import origin_of
from monitor.network.magnitude.estimate import combined_magnitude
from monitor.network.magnitude.readings import ScaleReading, moved, readings_at
from monitor.network.magnitude.windows import StationPeaks
from monitor.network.mechanism import with_mechanism
from monitor.network.reporter import event_id
from monitor.network.stations import ObservedOnset, Station, Stations
from monitor.pipeline.network import travel_time_table
from monitor.review.edits import Edits, Slot
from monitor.review.waveforms import measure_amplitudes
from monitor.sources.gazetteer import name_place

# The time error of an arrival that was stored without one, and whose pick is not in the archive.
_USUAL_UNCERTAINTY_S = 0.1
# The most stations whose waveforms are read for a magnitude, the nearest, which bounds the wait.
_MOST_MEASURED = 20


class Solver:
    """Solves one event again. `automatic` is None for an event that a reviewer adds."""

    def __init__(
        self, archive: Archive, settings: Settings, inventory: Inventory, automatic: Event | None
    ) -> None:
        self._archive, self._settings, self._inventory = archive, settings, inventory
        self._automatic, self._stations = automatic, Stations(inventory)
        self._arrivals = automatic.arrivals + automatic.weak_arrivals if automatic else ()
        self._picks = archive.picks_of(filter(None, [automatic]))

    def solve(self, edits: Edits) -> Event:
        """Return the event. Raises OnsetdError if the picks that are left cannot locate it."""
        onsets = self._onsets(edits.picks)
        if not onsets:
            raise OnsetdError("an event needs picks; to get rid of this one, reject it")
        has_branches = any(onset.branch for onset in onsets.values())
        table = travel_time_table(self._settings, ALL_BRANCHES if has_branches else FIRST_ARRIVALS)
        highest_km = min(table.top_km, *(-own.position.elevation_km for own in onsets.values()))
        limits_km = highest_km, self._settings.network.max_depth_km
        if edits.depth_km is not None and not limits_km[0] <= edits.depth_km <= limits_km[1]:
            raise OnsetdError("the depth must be from {:g} to {:g} km".format(*limits_km))
        locator = Locator(table, self._stations, self._settings.network)
        fields = origin_of(locator, onsets, depth_km=edits.depth_km)
        manual = {onsets[slot].id for slot, own in edits.picks.items() if own.time and own.manual}
        manual |= {arrival.pick_id for arrival in self._arrivals if arrival.manual}
        fields["arrivals"] = [
            a.model_copy(update={"manual": a.pick_id in manual}) for a in fields["arrivals"]
        ]
        fields["place"] = name_place(fields["latitude"], fields["longitude"])
        in_order = list(onsets.values())
        base = {"id": event_id(in_order[0]), "revision": 0, "decided_at": in_order[-1].time}
        event = Event(
            **(vars(self._automatic) if self._automatic else base) | fields | {"state": "final"}
        )
        sized = self._size_fields(event, {onset.station for onset in onsets.values()}, edits)
        return with_mechanism(Event(**vars(event) | sized), table.rays)

    def _onsets(self, changes: Mapping[Slot, PickChange]) -> dict[Slot, ObservedOnset]:
        """Return the automatic onsets with the changes made, in order of time."""
        kept = {(station_of(a.stream), a.phase): self._message(a) for a in self._arrivals}
        for slot, change in changes.items():
            before = kept.pop(slot, None)
            if change.time is not None:
                kept[slot] = _changed(before, change, change.time)
        onsets = {}
        for (code, phase), message in sorted(kept.items(), key=lambda item: item[1].time):
            if (onset := self._stations.observe(message)) is None:
                raise OnsetdError(f"the inventory has no position for {code}")
            onset.branch = phase if phase in CRUSTAL_PHASES else None
            if phase == "P" and (s := kept.get((code, "S"))) and s.time <= onset.time:
                raise OnsetdError(f"at {code}, S must come after P")
            onsets[code, phase] = onset
        return onsets

    def _message(self, arrival: Arrival) -> Pick | Candidate:
        """Return an arrival's onset, as the phase that the event took it for."""
        pick = self._picks.get(arrival.pick_id)
        fields: dict[str, Any] = vars(pick).copy() if pick else {"polarity": arrival.polarity}
        fields |= {
            "id": arrival.pick_id,
            "stream": arrival.stream,
            "phase": "P" if arrival.phase in DEPTH_PHASES else arrival.phase[0],
            "time": arrival.time,
            "decided_at": arrival.time,
            "uncertainty_s": arrival.uncertainty_s
            or fields.get("uncertainty_s", _USUAL_UNCERTAINTY_S),
        }
        is_weak = self._automatic and arrival in self._automatic.weak_arrivals
        return Candidate(snr=1, **fields) if is_weak and not pick else Pick(**fields)

    def _size_fields(self, event: Event, picked: set[Station], edits: Edits) -> dict[str, Any]:
        """Return the magnitude at the new origin. Without any amplitude the old one stays."""
        distances_km = {
            own.station: distance_km((event.latitude, event.longitude), station.place)
            for own in event.shaking
            if (station := self._stations.get(own.station, event.time))
        }
        shaking = [
            own.model_copy(update={"distance_km": round(distances_km[own.station], 2)})
            for own in sorted(event.shaking, key=lambda own: distances_km.get(own.station, 0))
            if own.station in distances_km
        ]
        if not (found := list(self._readings(event, picked, edits))):
            return {"shaking": shaking}
        magnitude = combined_magnitude(found, is_over=True)
        published = [reading.published() for reading in magnitude.readings]
        return magnitude.fields() | {"station_magnitudes": published, "shaking": shaking}

    def _readings(
        self, event: Event, picked: set[Station], edits: Edits
    ) -> Iterator[tuple[str, ScaleReading]]:
        """Yield the automatic readings at their new distances, and measure the reviewer's stations.

        The automatic ones are kept because they leave out the waves of other earthquakes. If there
        are none, every picked station is measured.
        """
        dropped = {code for code, _ in edits.picks} - {station.code for station in picked}
        kept = [own for own in event.station_magnitudes if own.station not in dropped]
        for own in kept:
            if station := self._stations.get(own.station, event.time):
                reading = moved(own, _paths_km(event, station)[1], self._settings.magnitude)
                yield from ((station.group, reading),) if reading else ()
        wanted = {code for code, _ in edits.picks} - {own.station for own in kept}
        unread = (station for station in picked if station.code in wanted or not kept)
        rays = travel_time_table(self._settings).rays
        for station in sorted(unread, key=lambda own: _paths_km(event, own))[:_MOST_MEASURED]:
            epicentral_km, hypocentral_km = _paths_km(event, station)
            path = max(event.depth_km, rays.top_km), np.array([epicentral_km])
            p, s = (event.time + rays.times(wave, *path).item() for wave in "PS")
            given = self._archive, self._inventory, self._settings
            amplitudes = measure_amplitudes(*given, station.code, p, s)
            site = station.epoch.magnitude_correction, station.sensor_of
            peaks = StationPeaks(station.group, hypocentral_km, amplitudes, True, True, *site)
            for reading in readings_at(peaks, self._settings.magnitude, is_ending=True):
                yield station.group, reading


def _paths_km(event: Event, station: Station) -> tuple[float, float]:
    """Return a station's distances from the epicentre and from the hypocenter."""
    epicentral_km = distance_km((event.latitude, event.longitude), station.place)
    return epicentral_km, math.hypot(epicentral_km, event.depth_km + station.epoch.elevation_km)


def _changed(before: Pick | Candidate | None, change: PickChange, time: float) -> Pick:
    """Return a reviewer's pick. It keeps the direction that was measured at the earlier one."""
    names = {"backazimuth_deg", "backazimuth_error_deg", "incidence_deg", "incidence_error_deg"}
    return Pick(
        id=f"review-{change.phase.lower()}-{change.stream}-{compact_time(time)}",
        decided_at=time,
        **change.model_dump(exclude={"manual"}),
        **(before.model_dump(include=names) if before else {}),
    )
