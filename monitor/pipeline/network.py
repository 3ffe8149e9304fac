"""The network pipeline, which turns the stations' messages into events and alerts."""

import math
from collections.abc import Callable, Iterable
from heapq import merge
from typing import TypeGuard

from monitor.archive.database import RestartState
from monitor.config import Settings
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.places import NamePlace
from monitor.earth.travel_times import FIRST_ARRIVALS, TravelTimeTable, table_for
from monitor.formats.velocity_models import load_model
from monitor.messages import Alert, Event, Message, Review
from monitor.network.mechanism import with_mechanism
from monitor.network.stage import Finding, NetworkStage
from monitor.pipeline.publishing import mark_if_late
from monitor.policy.alerts.coverage import Coverage
from monitor.policy.alerts.rules import AlertRules
from monitor.sources import gazetteer


def travel_time_table(
    settings: Settings, phases: tuple[str, ...] = FIRST_ARRIVALS
) -> TravelTimeTable:
    return table_for(load_model(settings.model.name), settings.model.flat, phases)


class NetworkPipeline:
    """The network stage, and the alerts that follow from its events and from amplitudes."""

    def __init__(
        self, settings: Settings, inventory: Inventory, name_place: NamePlace = gazetteer.name_place
    ) -> None:
        self._settings, self._inventory, self._name_place = settings, inventory, name_place
        self._stage, self._alerts = self._new_parts()
        self._rays, self._finals = travel_time_table(settings).rays, list[Event]()
        self.coverage = Coverage(settings, inventory, lambda code: self._stage.group_of(code))

    def _new_parts(self) -> tuple[NetworkStage, AlertRules]:
        settings, table = self._settings, travel_time_table(self._settings)
        stage = NetworkStage(
            settings.network,
            settings.magnitude,
            self._inventory,
            table,
            name_place=self._name_place,
        )
        rules = AlertRules(
            settings.alert, table.rays, self._inventory, self._name_place, settings.late_after_s
        )
        return stage, rules

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        self._settings, self._inventory = settings, inventory
        self._alerts.configure(settings.alert, inventory, settings.late_after_s)
        self.coverage.configure(settings, inventory)
        self._stage.configure(settings.network, settings.magnitude, inventory)

    def restore(self, state: RestartState) -> None:
        """Restore the previous run's events and alerts, so that none is given a second id."""
        self._stage.restore(state.events, state.unfinished)
        self._alerts.restore(state.alerts)

    def start_anew(self, state: RestartState) -> None:
        """Rebuild the stage and the alert rules from `state` alone, as a restart would."""
        self._stage, self._alerts = self._new_parts()
        self.restore(state)

    def receive(
        self,
        messages: list[Message],
        now: float,
        pace: Callable[[list[Message]], Iterable[Message]] = iter,
    ) -> list[Message]:
        """Process the stations' messages, and return the resulting events and alerts.

        `pace` iterates over the messages for the network stage, and may pause between them.
        """
        # The order in which packets arrive is arbitrary, so messages are sorted by decision time.
        messages = sorted(messages, key=_decided_at)
        found = self._with_alerts(messages, self._stage.receive(pace(messages), now), now)
        self.coverage.assess(messages, now)
        # A mechanism takes milliseconds, so a new alert goes first and final events wait one call.
        if any(isinstance(message, Alert) and message.state == "issued" for message in found):
            self._finals += filter(_is_final, found)
            return [message for message in found if not _is_final(message)]
        return self._with_mechanisms(found)

    def note_reviews(self, messages: list[Message]) -> None:
        """Take note of reviews and the alerts that they cancelled, so that none is issued again."""
        self._alerts.restore(message for message in messages if isinstance(message, Alert))
        for message in messages:
            if isinstance(message, Review) and message.event.state == "retracted":
                self._alerts.receive(message.event)

    def finish(self, now: float) -> list[Message]:
        return self._with_mechanisms(self._with_alerts([], self._stage.finish(), now))

    def _with_mechanisms(self, found: list[Message]) -> list[Message]:
        found, self._finals = [*self._finals, *found], []
        return [with_mechanism(m, self._rays) if _is_final(m) else m for m in found]

    def _with_alerts(
        self, inputs: list[Message], found: list[Finding], now: float
    ) -> list[Message]:
        late_after_s = self._settings.late_after_s
        found = [mark_if_late(f, now, late_after_s) if isinstance(f, Event) else f for f in found]
        events: list[Message] = [event for event in found if isinstance(event, Event)]
        if not self._settings.alert:
            return events
        # The rules see messages in order of decision time, so an event's alert is not held back by
        # peak amplitudes that were measured after the event.
        in_order = merge(inputs, found, key=_decided_at)
        alerts = [alert for message in in_order for alert in self._alerts.receive(message, now)]
        if self._settings.is_test:
            marks = {"test": True, "drill": self._settings.drill}
            alerts = [alert.model_copy(update=marks) for alert in alerts]
        return [*events, *alerts]


def _is_final(message: Message) -> TypeGuard[Event]:
    return isinstance(message, Event) and message.state == "final"


def _decided_at(message: Message | Finding) -> float:
    """Return a message's decision time. A progress message has none, and sorts last."""
    return getattr(message, "decided_at", math.inf)
