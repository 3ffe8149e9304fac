"""The two halves of the work, which `run` and `replay` drive alike."""

import math
import socket
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeVar

from monitor.archive.database import Archive
from monitor.config import Settings
from monitor.earth.inventory import Inventory
from monitor.earth.travel_times import TravelTimeTable, table_for
from monitor.formats.velocity_models import load_model
from monitor.messages import INTERNAL, Event, Message, Recorder, Trigger
from monitor.network.stage import NetworkStage
from monitor.outputs.alert_rules import AlertRules
from monitor.outputs.delay_memory import DelayMemory
from monitor.outputs.recorder_control import RETRACTED, RecorderControl
from monitor.packet import Packet
from monitor.station.health import HealthMonitor
from monitor.station.stage import StationStage

_M = TypeVar("_M", bound=Message)
_BATCH = 10


def _batches(stations: list[str]) -> Iterator[list[str]]:
    return (stations[first : first + _BATCH] for first in range(0, len(stations), _BATCH))


def marked(message: _M, now: float, late_after_s: float) -> _M:
    """The message itself, unless it has become late."""
    decided_at = vars(message).get("decided_at")
    if decided_at is None or message.late or now - decided_at <= late_after_s:
        return message
    return message.model_copy(update={"late": True})


def is_public(message: Message) -> bool:
    """Whether consumers get it. Old data starts no recorder but the built-in one."""
    return message.type not in INTERNAL and not (message.type == "recorder" and message.late)


def instance_name(settings: Settings) -> str:
    host = "".join(
        c
        for c in socket.gethostname().partition(".")[0]
        if c.isascii() and (c.isalnum() or c == "-")
    )
    shard = [] if settings.shard == "1/1" else [settings.shard.replace("/", "of")]
    role = [] if settings.role == "all" else [settings.role]
    return settings.instance or "-".join([host[:40] or "onsetd", *role, *shard])


def travel_time_table(settings: Settings) -> TravelTimeTable:
    return table_for(load_model(settings.model.name), settings.model.flat)


class Picking:
    """The station stage, with the recorder and health that live beside the waveforms."""

    def __init__(self, settings: Settings, inventory: Inventory) -> None:
        self.settings = settings
        self.stage = StationStage(settings.trigger, settings.picker, inventory)
        self.health = HealthMonitor(settings.health, self.stage)
        self.recorder = RecorderControl(settings.recorder, self.stage, instance_name(settings))
        recorder = settings.recorder
        writes = settings.data_dir and recorder.write_files and recorder.start_on != "never"
        self.memory = DelayMemory(recorder.pre_event_s) if writes else None

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        self.settings = settings
        self.stage.configure(settings.trigger, settings.picker, inventory)
        self.health.settings, self.recorder.settings = settings.health, settings.recorder
        if self.memory:
            self.memory.pre_event_s = settings.recorder.pre_event_s

    def receive(self, packets: Iterable[Packet], now: float) -> list[Message]:
        receive, channels, memory = self.stage.receive, self.stage.channels, self.memory
        for packet in packets:
            receive(packet, now)
            if memory and packet.stream in channels:
                memory.store(packet)
        return self._take(now) if self.stage.context.outbox else []

    def work_on(self, now: float, go_on: Callable[[], bool]) -> list[Message]:
        """Do the work that was put off, for as long as `go_on` says."""
        while self.stage.work_on() and go_on():
            pass
        return self._take(now)

    def tick(
        self, now: float, revision: int, expected: Mapping[str, str | None]
    ) -> Iterator[list[Message]]:
        """In parts, between which packets may be received. `revision` is for health messages, and
        must grow from call to call.
        """
        self.stage.tick(now)
        yield self._take(now)
        for stations in _batches(self.recorder.due(now)):
            yield self._remember(self.recorder.check(stations, now), now)
        for stations in _batches(self.health.due(now, expected)):
            yield list(self.health.check(stations, now, revision, expected))

    def follow(self, message: Message, now: float) -> list[Message]:
        """Let a trigger or an event from elsewhere control the recorders."""
        return self._remember(self.recorder.receive(message, now), now)

    def finish(self, now: float) -> list[Message]:
        self.stage.finish()
        return self._take(now) + self.stop_recorders(now)

    def stop_recorders(self, now: float) -> list[Message]:
        return self._remember(self.recorder.finish(now), now)

    def recorded(self, now: float = math.inf) -> list[list[Packet]]:
        """The recordings that are ready to be written; with no time, all that have stopped."""
        return self.memory.collect(now) if self.memory else []

    def _take(self, now: float) -> list[Message]:
        news: list[Message] = []
        for message in self.stage.messages():
            news.append(message := marked(message, now, self.settings.late_after_s))
            if isinstance(message, Trigger):
                self.health.count(message)
                news += self.follow(message, now)
        return news

    def _remember(self, orders: list[Recorder], now: float) -> list[Message]:
        if self.memory:
            for order in orders:
                keep = order.cause != RETRACTED or self.settings.recorder.keep_retracted
                self.memory.follow(order, now, keep)
        return list(orders)


class Locating:
    """The network stage, and the alerts that follow from it."""

    def __init__(self, settings: Settings, inventory: Inventory) -> None:
        self.settings, tables = settings, travel_time_table(settings)
        self.stage = NetworkStage(settings.network, settings.magnitude, inventory, tables)
        self.alerts = AlertRules(settings.alert, tables.rays)

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        self.settings, self.alerts.rules = settings, settings.alert
        self.stage.configure(settings.network, settings.magnitude, inventory)

    def restore(self, archive: Archive) -> None:
        """Take up the events and alerts of the last run, so that none gets a second id."""
        events = archive.recent_events()
        self.stage.restore(events, archive.unfinished_work(events))
        self.alerts.remember(archive.recent_alerts())

    def receive(self, messages: list[Message], now: float) -> list[Message]:
        # Which packet came first is chance, so the network goes by the data's own order.
        messages = sorted(messages, key=lambda message: vars(message).get("decided_at", math.inf))
        return self._with_alerts(messages, self.stage.receive(messages, now), now)

    def finish(self, now: float) -> list[Message]:
        return self._with_alerts([], self.stage.finish(), now)

    def _with_alerts(self, heard: list[Message], found: list[Event], now: float) -> list[Message]:
        events: list[Message] = [marked(event, now, self.settings.late_after_s) for event in found]
        if not self.alerts.rules:
            return events
        return events + [alert for m in heard + events for alert in self.alerts.receive(m)]
