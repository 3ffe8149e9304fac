"""The network stage as a whole, which turns the stations' messages into events."""

import math
from collections import deque
from collections.abc import Iterable
from itertools import chain

from monitor.config.processing import MagnitudeSettings, NetworkSettings
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import is_possible
from monitor.earth.places import NamePlace, no_name
from monitor.earth.travel_times import TravelTimeTable
from monitor.messages import Amplitude, Candidate, Event, Message, Pick, Progress, Shaking, Trigger
from monitor.network.association.associator import Associator
from monitor.network.attribution import Attribution, MeasuredShaking
from monitor.network.lifecycle import EventRegistry
from monitor.network.location.locator import Locator
from monitor.network.model.sources import Sources
from monitor.network.reporter import EventReporter
from monitor.network.sizing import Sizer
from monitor.network.stations import ObservedOnset, P, Stations

# A trigger states no error. It is timed as a pick is, on fewer samples, to about one hop.
_TRIGGER_UNCERTAINTY_S = 0.05
# Shaking rises out of a coda at some time between P and the peak of S.
_RENEWAL_UNCERTAINTY_S = 1.5
# Without provisional revisions, a source is sought only once this much later data is there too.
# That takes a few fits instead of one for each of its first picks.
_HINDSIGHT_S = 12.0

Finding = Event | MeasuredShaking


class NetworkStage:
    """Turns picks, triggers, candidates, peaks and progress into revisions of events.

    It also reports each station's shaking, with the event that explains it.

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
        self._stations, self._registry = Stations(inventory), EventRegistry()
        self.group_of = self._stations.group_of
        self._locator = Locator(table, self._stations, settings)
        known = Sources(table)
        self._associator = Associator(self._stations, known, self._locator, self._registry)
        self._sizer = Sizer(self._stations, self._associator.table, known, magnitude)
        self._reporter = EventReporter(
            self._associator, self._locator, self._sizer, self._registry, finals_only, name_place
        )
        self._attribution = Attribution(self._stations, known)
        self._onsets: dict[str, ObservedOnset] = {}
        self._backlog: list[Message] = []
        self._waiting, self._lag_s = deque[ObservedOnset](), _HINDSIGHT_S * finals_only
        self._found: list[Finding] = []

    def configure(
        self, settings: NetworkSettings, magnitude: MagnitudeSettings, inventory: Inventory
    ) -> None:
        self._stations.configure(inventory)
        self._locator.settings, self._sizer.settings = settings, magnitude

    def restore(self, events: Iterable[Event], unfinished: list[Message]) -> None:
        """Let events from before a restart keep their ids. `unfinished` are their picks."""
        times = [message.time for message in unfinished if isinstance(message, Pick)]
        self._registry.restore(events, max(times, default=-math.inf))
        self._backlog = unfinished

    def receive(self, messages: Iterable[Message], now: float) -> list[Finding]:
        """Take the messages that have come by `now`, and return the findings that are now due."""
        self._registry.advance(now)
        backlog, self._backlog, self._found = self._backlog, [], []
        for message in chain(backlog, messages):
            self._receive(message, now)
            # A first solution goes out at once, not after the rest of the batch.
            if not backlog and isinstance(message, Pick | Trigger):
                self._publish(self._reporter.first_solutions())
            elif not backlog and (onset := self._first_measured(message)):
                self._publish(self._reporter.corroborations(onset))
        self._publish(self._reporter.revisions() + self._registry.end_unresumed())
        return self._found

    def finish(self) -> list[Finding]:
        """End every event, because the input has ended."""
        self._found = []
        self._associate(math.inf)
        self._publish(self._reporter.revisions(end_all=True))
        return self._found

    def _publish(self, events: list[Event]) -> None:
        """Put out revisions, after the shaking that they explain, so that no rule lacks that."""
        if events:
            decided_at = max(event.decided_at for event in events)
            self._found += [*self._attribution.review(self._registry.now, decided_at), *events]

    def _first_measured(self, message: Message) -> ObservedOnset | None:
        """Return the pick whose first peaks end with this message. Acceleration is sent last."""
        is_last = isinstance(message, Amplitude) and message.kind == "pga" and message.revision == 1
        return self._onsets.get(vars(message)["pick_id"]) if is_last else None

    def _receive(self, message: Message, now: float) -> None:
        if isinstance(message, Pick):
            if message.trigger_id:
                self._remove(message.trigger_id)
            self._add(message)
        elif isinstance(message, Candidate) and self._locator.settings.use_candidates:
            self._add(message)
        elif isinstance(message, Trigger) and self._locator.settings.use_candidates:
            self._receive_trigger(message)
        elif isinstance(message, Amplitude):
            if station := self._stations.get(message.station, message.time):
                station.add_amplitude(message)
        elif isinstance(message, Shaking):
            self._receive_shaking(message, now)
        elif isinstance(message, Progress):
            self._stations.note_progress(message, now)
            self._found += self._attribution.review(now)

    def _receive_shaking(self, peak: Shaking, now: float) -> None:
        """Take a peak. A strong coda hides onsets, so a rise out of it stands in for an S pick."""
        if not (peak.value and is_possible(peak.kind, peak.value)):
            return
        if station := self._stations.get(peak.station, peak.time):
            station.add_shaking(peak)
            since = peak.time - 2 * _RENEWAL_UNCERTAINTY_S
            if self._attribution.is_renewal(peak) and not any(
                onset.is_pick and onset.phase == P
                for onset in station.onsets_between(since, math.inf)
            ):
                fields = peak.model_dump(include={"id", "stream", "time", "decided_at"})
                rise = Candidate(phase="S", uncertainty_s=_RENEWAL_UNCERTAINTY_S, snr=2, **fields)
                self._add(rise, is_trigger=True, is_pick=True)
        self._found += self._attribution.add(peak, now)

    def _receive_trigger(self, trigger: Trigger) -> None:
        """Let a trigger stand in for its pick, which comes up to a second later.

        An emergent one is too vague in time for that. A primed one is no evidence, since other
        stations' onsets, or this stage's own event, lowered its threshold.
        """
        if trigger.state == "retracted":
            self._remove(trigger.id)
        elif trigger.state == "triggered" and not (trigger.emergent or trigger.primed):
            fields = trigger.model_dump(include={"id", "stream", "time", "decided_at"})
            stand_in = Candidate(
                phase="P", uncertainty_s=_TRIGGER_UNCERTAINTY_S, snr=trigger.ratio, **fields
            )
            self._add(stand_in, is_trigger=True)

    def _add(
        self, message: Pick | Candidate, is_trigger: bool = False, is_pick: bool = False
    ) -> None:
        is_retracted = isinstance(message, Pick) and message.state == "retracted"
        if known := self._onsets.get(message.id):
            if message.revision <= known.message.revision:
                return
            known.message = message
            if message.time == known.time and not is_retracted:
                self._associator.revise(known)
                return
            self._remove(message.id)
            # What another sensor picked stands, whatever has become of this pick.
            for repeat in known.repeats.values():
                self._add(repeat)
        if (onset := self._stations.observe(message)) is None:
            return
        station, onset.is_trigger = onset.station, is_trigger
        onset.is_pick |= is_pick
        for other in station.onsets_near(onset.time):
            other.repeats.pop(message.id, None)
        if is_retracted:
            return
        if original := station.original_of(onset):
            if not (isinstance(message, Pick) and isinstance(original.message, Pick)):
                return
            if not self._stations.is_better(onset, original):
                original.repeats[message.id] = message
                self._associator.revise(original)
                return
            onset.repeats, original.repeats = {original.id: original.message} | original.repeats, {}
            self._remove(original.id)
        for candidate in station.candidates_for(onset):
            self._remove(candidate.id)
        self._onsets[message.id] = onset
        self._associator.add(onset)
        self._waiting.append(onset)
        self._associate(onset.time - self._lag_s if self._lag_s else math.inf)
        for forgotten in self._associator.table.outdated(onset):
            self._remove(forgotten.id)

    def _associate(self, until: float) -> None:
        while self._waiting and self._waiting[0].time <= until:
            self._associator.associate(self._waiting.popleft())

    def _remove(self, message_id: str) -> None:
        if onset := self._onsets.pop(message_id, None):
            self._associator.remove(onset)
