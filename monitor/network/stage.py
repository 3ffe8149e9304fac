"""The network stage as a whole. It takes the stations' messages and the time, and gives events."""

import math
from collections.abc import Iterable
from itertools import chain

from monitor.config.processing import MagnitudeSettings, NetworkSettings
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import is_possible
from monitor.earth.places import NamePlace, no_name
from monitor.earth.travel_times import TravelTimeTable
from monitor.messages import Amplitude, Candidate, Event, Message, Pick, Progress, Shaking, Trigger
from monitor.network.association import parameters
from monitor.network.association.associator import Associator
from monitor.network.lifecycle import EventRegistry
from monitor.network.location.locator import Locator
from monitor.network.reporter import EventReporter
from monitor.network.stations import ObservedOnset, Stations

# A trigger states no error. It is timed as a pick is, on fewer samples, to about one hop.
_TRIGGER_UNCERTAINTY_S = 0.05


class NetworkStage:
    """Turns picks, triggers, candidates, peaks and progress into revisions of events.

    `settings` and `magnitude` are the sections of those names, `inventory` places the stations, and
    `table` holds the velocity model. With `finals_only`, an event is published once, when it ends.

    Messages may come late, twice or out of order. Those of other types are ignored, and so are
    those of a station without a position.
    """

    def __init__(
        self,
        settings: NetworkSettings,
        magnitude: MagnitudeSettings,
        inventory: Inventory,
        table: TravelTimeTable,
        finals_only: bool = False,
        name_place: NamePlace = no_name,
    ) -> None:
        self._settings = settings
        self._stations, self._registry = Stations(inventory), EventRegistry()
        self.site_of = self._stations.site_of
        self._locator = Locator(table, self._stations, settings)
        self._associator = Associator(self._stations, self._locator, self._registry, settings)
        self._reporter = EventReporter(
            self._associator,
            self._locator,
            self._registry,
            self._stations,
            magnitude,
            finals_only,
            name_place,
        )
        self._onsets: dict[str, ObservedOnset] = {}
        self._backlog: list[Message] = []

    def configure(
        self, settings: NetworkSettings, magnitude: MagnitudeSettings, inventory: Inventory
    ) -> None:
        self._settings = settings
        self._stations.configure(inventory)
        self._locator.configure(settings)
        self._associator.configure(settings)
        self._reporter.configure(magnitude)

    def restore(self, events: Iterable[Event], unfinished: list[Message]) -> None:
        """Events from before a restart keep their ids. `unfinished` are the picks still in use."""
        times = [message.time for message in unfinished if isinstance(message, Pick)]
        self._registry.restore(events, max(times, default=-math.inf))
        self._backlog = unfinished

    def receive(self, messages: Iterable[Message], now: float) -> list[Event]:
        """Take the messages that have come by `now`, if any, and give the revisions now due."""
        self._registry.advance(now)
        backlog, self._backlog, events = self._backlog, [], []
        for message in chain(backlog, messages):
            self._receive(message, now)
            # A first solution goes out at once, not after the rest of the batch.
            if not backlog and isinstance(message, Pick | Trigger):
                events += self._reporter.first_solutions()
            elif not backlog and (onset := self._first_measured(message)):
                events += self._reporter.corroborations(onset)
        return events + self._reporter.revisions() + self._registry.end_unresumed()

    def finish(self) -> list[Event]:
        """The input has ended, so every event ends."""
        return self._reporter.revisions(end_all=True)

    def _first_measured(self, message: Message) -> ObservedOnset | None:
        """The pick whose first peaks end with this message: its acceleration is sent last."""
        is_last = isinstance(message, Amplitude) and message.kind == "pga" and message.revision == 1
        return self._onsets.get(vars(message)["pick_id"]) if is_last else None

    def _receive(self, message: Message, now: float) -> None:
        if isinstance(message, Pick):
            if message.trigger_id:
                self._remove(message.trigger_id)
            self._add(message, may_nucleate=True)
        elif isinstance(message, Candidate) and self._settings.use_candidates:
            self._add(message, may_nucleate=False)
        elif isinstance(message, Trigger) and self._settings.use_candidates:
            self._receive_trigger(message)
        elif isinstance(message, Amplitude):
            if station := self._stations.get(message.station, message.time):
                station.add_amplitude(message)
        elif isinstance(message, Shaking) and is_possible(message.kind, message.value):
            if station := self._stations.get(message.station, message.time):
                station.add_shaking(message)
        elif isinstance(message, Progress):
            station_of, acceleration_of = self._stations.get, message.accelerations_m_s2.get
            for code, (start, end) in message.spans_s.items():
                if station := station_of(code, end):
                    station.note_progress(start, end, now, acceleration_of(code))
            self._associator.note_progress()

    def _receive_trigger(self, trigger: Trigger) -> None:
        """A trigger stands in for its pick, which comes up to a second later. An emergent one
        is too vague in time for that.
        """
        if trigger.state == "retracted":
            self._remove(trigger.id)
        elif trigger.state == "triggered" and not trigger.emergent:
            fields = trigger.model_dump(include={"id", "stream", "time", "decided_at"})
            stand_in = Candidate(
                phase="P",
                uncertainty_s=_TRIGGER_UNCERTAINTY_S,
                snr=trigger.ratio,
                probability=parameters.TRIGGER_PROBABILITY,
                **fields,
            )
            self._add(stand_in, may_nucleate=True)

    def _add(self, message: Pick | Candidate, may_nucleate: bool) -> None:
        is_retracted = isinstance(message, Pick) and message.state == "retracted"
        if known := self._onsets.get(message.id):
            if message.revision <= known.message.revision:
                return
            known.message = message
            if message.time == known.time and not is_retracted:
                return
            self._remove(message.id)
            # What another sensor picked stands, whatever has become of this pick.
            for repeat in known.repeats.values():
                self._add(repeat, may_nucleate)
        if (onset := self._stations.observe(message)) is None:
            return
        station = onset.station
        for other in station.onsets_near(onset.time):
            other.repeats.pop(message.id, None)
        if is_retracted:
            return
        if original := station.original_of(onset):
            if not (isinstance(message, Pick) and isinstance(original.message, Pick)):
                return
            if not self._stations.is_better(onset, original):
                original.repeats[message.id] = message
                return
            onset.repeats, original.repeats = {original.id: original.message} | original.repeats, {}
            self._remove(original.id)
        for candidate in station.candidates_for(onset):
            self._remove(candidate.id)
        self._onsets[message.id] = onset
        for forgotten in station.add_onset(onset):
            self._onsets.pop(forgotten.id, None)
        self._associator.add(onset, may_nucleate)

    def _remove(self, message_id: str) -> None:
        if onset := self._onsets.pop(message_id, None):
            onset.station.remove_onset(onset)
            self._associator.remove(onset)
