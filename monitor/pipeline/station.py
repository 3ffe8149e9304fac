"""The station pipeline: packets in, the stations' messages, recorder orders and health out."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice

from monitor.archive.pre_event import Excerpt, PreEventBuffer
from monitor.config import Settings
from monitor.core.batching import batched
from monitor.core.blocks import PacketBlock
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Message, Recorder, Shaking, Trigger
from monitor.pipeline.publishing import instance_name, mark_if_late
from monitor.policy.health import HealthMonitor
from monitor.policy.history import HistoryEntry
from monitor.policy.recorder import RETRACTED, RecorderControl
from monitor.station.message_order import by_decision
from monitor.station.stage import StationStage

# Checking this many stations takes about a millisecond, which is all that a trigger should wait.
_STATIONS_PER_SLICE = 10
# Data that is older when it comes is taken for a backlog.
_BACKLOG_AGE_S = 2.0


def _writes_files(settings: Settings) -> bool:
    recorder = settings.recorder
    return bool(settings.data_dir and recorder.write_files and recorder.start_on != "never")


class StationPipeline:
    """The station stage, with the recorder and health that need to be beside the waveforms.

    With `defers_work`, `receive` only triggers, and leaves picks and amplitudes to `do_deferred`.
    If it `is_replay`, no station's messages depend on which others it has.
    `view`, `health` and `buffer` are there to be read. Without files to write there is no buffer.
    """

    def __init__(
        self,
        settings: Settings,
        inventory: Inventory,
        defers_work: bool = False,
        is_replay: bool = False,
    ) -> None:
        self._settings, self._is_replay, recorder = settings, is_replay, settings.recorder
        self._stage = StationStage(settings, inventory, defers_work)
        self.view, self.excuse_silence = self._stage.view, self._stage.excuse_silence
        self.health = HealthMonitor(
            settings.health, self.view, instance_name(settings), is_spread=not is_replay
        )
        self._recorder = RecorderControl(recorder, inventory, self.view, instance_name(settings))
        self.buffer: PreEventBuffer | None = None
        self._configure_buffer()
        # What a change of settings has concluded. It goes out with the next messages.
        self._unsent: list[Message] = []

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        self._settings = settings
        self._unsent += self._stage.configure(settings, inventory)
        self.health.configure(settings.health)
        self._recorder.configure(settings.recorder, inventory)
        self._configure_buffer()

    def _configure_buffer(self) -> None:
        recorder = self._settings.recorder
        if self.buffer:
            self.buffer.configure(recorder)
        elif _writes_files(self._settings):
            self.buffer = PreEventBuffer(recorder, self._stage.recent)

    def receive(self, packets: Sequence[Packet], now: float) -> list[Message]:
        # A recorder is started before the rest of a backlog can push its first samples out.
        stored = [
            m for found in self._stage.store(packets, now) for m in self._with_orders(found, now)
        ]
        return stored + self._with_orders(self._stage.look(), now)

    def receive_all(self, blocks: Sequence[PacketBlock], now: float) -> list[Message]:
        """Those of one step of a replay."""
        stored = [m for block in blocks for found in self._stage.store(block, now) for m in found]
        return self._with_orders(stored + self._stage.look(), now)

    @property
    def has_deferred_work(self) -> bool:
        return self._stage.has_deferred_work

    def do_deferred(self, now: float, has_time: Callable[[], bool]) -> list[Message]:
        """At least one piece of work, and more for as long as `has_time` says."""
        messages = self._stage.do_deferred()
        while self._stage.has_deferred_work and has_time():
            messages += self._stage.do_deferred()
        return self._with_orders(messages, now)

    def tick(
        self, now: float, revision: int, expected: Mapping[str, str | None]
    ) -> Iterator[list[Message]]:
        """In slices, between which packets may be received. `revision` is for health messages, and
        must grow from call to call. `expected` is as `HealthMonitor.check` takes it.
        """
        yield self._with_orders(self._stage.tick(now), now)
        for stations in batched(self._recorder.due(now), _STATIONS_PER_SLICE):
            yield self._apply(self._recorder.check(stations, now), now)
        for stations in batched(self.health.due(now, expected), _STATIONS_PER_SLICE):
            found = [message for station in stations for message in self._stage.examine(station)]
            yield self._with_orders(found, now)
            yield list(self.health.check(stations, now, revision, expected))

    def follow_backlog(self, packets: PacketBlock, now: float) -> list[Message]:
        """After `receive`: old data comes too quickly for the ticks to end its recordings."""
        if now - packets.end(-1) < _BACKLOG_AGE_S:
            return []
        return self._apply(self._recorder.check(self._recorder.due_in_backlog(packets), now), now)

    def control_recorders(self, message: Message, now: float) -> list[Message]:
        """Let a trigger or an event, from here or elsewhere, start or stop the recorders."""
        return self._apply(self._recorder.receive(message, now), now)

    def is_recording(self, station: str) -> bool:
        return self._recorder.is_running(station)

    def has_stream(self, stream: str) -> bool:
        return stream in self.view.streams

    def finish(self, now: float) -> list[Message]:
        """The input has ended."""
        return self._with_orders(self._stage.finish(), now)

    def stop_recorders(self, now: float) -> list[Message]:
        return self._apply(self._recorder.finish(now), now)

    def take_recordings(self, now: float = math.inf) -> list[Excerpt]:
        """Those that are ready to be written; with no time, all that have stopped."""
        if self.buffer and not _writes_files(self._settings) and self.buffer.is_idle:
            self.buffer.close()
            self.buffer = None
        return self.buffer.collect(now) if self.buffer else []

    def take_history(self, ended_at: float | None = None) -> list[HistoryEntry]:
        """What has gathered. Once the input has ended, it includes the last of the data."""
        if ended_at is not None:
            self.health.history.note_spans(self.view.stations, ended_at)
        return self.health.history.take_entries()

    def take_unsaved(self, now: float = math.inf) -> Iterator[list[Excerpt]]:
        """The new parts of the recordings in progress, in slices; with no time, due or not."""
        parts = self.buffer.unsaved(now) if self.buffer else iter(())
        return iter(lambda: list(islice(parts, _STATIONS_PER_SLICE)), [])

    def _with_orders(self, found: list[Message], now: float) -> list[Message]:
        if self._unsent:
            found, self._unsent = self._unsent + found, []
        messages: list[Message] = []
        for message in by_decision(found, self.view.sensor_of) if self._is_replay else found:
            messages.append(message := mark_if_late(message, now, self._settings.late_after_s))
            if isinstance(message, Trigger):
                self.health.count(message)
            if isinstance(message, Trigger | Shaking):
                messages += self.control_recorders(message, now)
        return messages

    def _apply(self, orders: list[Recorder], now: float) -> list[Message]:
        """The built-in recorder obeys the orders that other recorders get."""
        if self.buffer:
            keeps_retracted = self._settings.recorder.keep_retracted
            for order in orders:
                if _writes_files(self._settings) or self.buffer.is_open(order):
                    self.buffer.apply(order, now, keep=order.cause != RETRACTED or keeps_retracted)
        return list(orders)
