"""The station pipeline, which turns packets into station messages, recorder orders and health."""

import math
from collections import deque
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from itertools import islice

from monitor.archive.pre_event import Excerpt, PreEventBuffer
from monitor.config import Settings
from monitor.core.batching import batched
from monitor.core.blocks import PacketBlock
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Event, Message, Progress, Recorder, Shaking, Trigger
from monitor.pipeline.publishing import instance_name, mark_if_late
from monitor.policy.health import HealthMonitor
from monitor.policy.history import HistoryEntry
from monitor.policy.priming import Priming, is_cause
from monitor.policy.recorder import RETRACTED, RecorderControl
from monitor.station.message_order import by_decision
from monitor.station.stage import StationStage

# How many stations are checked between two returns to the event loop. That takes about a
# millisecond, which is the longest that a trigger should wait.
_STATIONS_PER_SLICE = 10
# Data that is at least this old on arrival is treated as a backlog.
_BACKLOG_AGE_S = 2.0
# The most triggers and events that wait to prime the stations. They pile up only while no data
# comes, and then the oldest are of no use.
_MOST_CAUSES = 1000


def _writes_files(settings: Settings) -> bool:
    recorder = settings.recorder
    return bool(settings.data_dir and recorder.write_files and recorder.start_on != "never")


def _without(stations: Container[str], messages: list[Message]) -> Iterator[Message]:
    """Leave out all that some stations report, so that not even their silence is evidence."""
    for message in messages:
        if isinstance(message, Progress):
            kept = {
                name: {
                    code: v for code, v in getattr(message, name).items() if code not in stations
                }
                for name in ("spans_s", "accelerations_m_s2")
            }
            yield message.model_copy(update=kept)
        elif getattr(message, "station", None) not in stations:
            yield message


class StationPipeline:
    """The station stage, with recorder control and health monitoring, which need its waveforms.

    With `defers_work`, `receive` only runs the trigger, and leaves picks and amplitudes to
    `do_deferred`. With `is_replay`, messages come in order of decision, with the primed triggers
    among them. Only those depend on which other stations the pipeline has.

    Callers may read `view`, `health` and `buffer`. `buffer` is None unless recordings are written
    to files.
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
        self._priming = Priming(inventory, self.view.stations)
        # The triggers and events that have yet to prime the stations.
        self._causes = deque[Trigger | Event](maxlen=_MOST_CAUSES)
        self.buffer: PreEventBuffer | None = None
        self._configure_buffer()
        # Messages produced by a change of settings. They are returned with the next messages.
        self._unsent: list[Message] = []
        self._maintenance: Mapping[str, str] = {}

    def set_maintenance(self, reasons: Mapping[str, str]) -> None:
        """Name the stations that are out. They give no message but their health."""
        self._maintenance = self.health.maintenance = self._recorder.maintenance = reasons

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        self._settings = settings
        self._unsent += self._stage.configure(settings, inventory)
        self.health.configure(settings.health)
        self._recorder.configure(settings.recorder, inventory)
        self._priming = Priming(inventory, self.view.stations)
        self._configure_buffer()

    def _configure_buffer(self) -> None:
        recorder = self._settings.recorder
        if self.buffer:
            self.buffer.configure(recorder)
        elif _writes_files(self._settings):
            self.buffer = PreEventBuffer(recorder, self._stage.recent)

    def receive(self, packets: Sequence[Packet], now: float) -> list[Message]:
        # Orders are applied as each message is found, so that a recorder starts before the rest of
        # a backlog pushes the recording's first samples out of the buffer.
        stored = [
            m for found in self._stage.store(packets, now) for m in self._with_orders(found, now)
        ]
        return stored + self._with_orders(self._stage.look(), now)

    def look_primed(self, now: float) -> list[Message]:
        """Return the primed triggers and their orders. Call this after each live `receive`.

        It is a separate call, so that the other triggers can be sent first.
        """
        return self._with_orders(found, now) if (found := self._primed()) else []

    def _primed(self) -> list[Message]:
        while self._causes:
            for station, window in self._priming.windows(self._causes.popleft()):
                self._stage.prime(station, window)
        return self._stage.look_primed()

    def receive_all(self, blocks: Sequence[PacketBlock], now: float) -> list[Message]:
        """Process all the blocks of one replay step, and return the resulting messages."""
        stored = [m for block in blocks for found in self._stage.store(block, now) for m in found]
        return self._with_orders(stored + self._stage.look(), now)

    @property
    def has_deferred_work(self) -> bool:
        return self._stage.has_deferred_work

    def do_deferred(self, now: float, has_time: Callable[[], bool]) -> list[Message]:
        """Do at least one piece of deferred work, and more while `has_time` returns true."""
        messages = self._stage.do_deferred()
        while self._stage.has_deferred_work and has_time():
            messages += self._stage.do_deferred()
        return self._with_orders(messages, now)

    def tick(
        self, now: float, revision: int, expected: Mapping[str, str | None]
    ) -> Iterator[list[Message]]:
        """Do the periodic work, and yield its messages in slices.

        Packets may be received between slices. `revision` is given to health messages, and must
        increase from call to call. `expected` maps each station that was requested by name to the
        reason why its server refused it, or to None.
        """
        yield self._with_orders(self._stage.tick(now), now)
        while self._priming.place_new_stations(now, _STATIONS_PER_SLICE):
            yield []
        for stations in batched(self._recorder.due(now), _STATIONS_PER_SLICE):
            yield self._apply(self._recorder.check(stations, now), now)
        for stations in batched(self.health.due(now, expected), _STATIONS_PER_SLICE):
            found = [message for station in stations for message in self._stage.examine(station)]
            yield self._with_orders(found, now)
            yield list(self.health.check(stations, now, revision, expected))

    def follow_backlog(self, packets: PacketBlock, now: float) -> list[Message]:
        """Stop or renew recordings while a backlog is being read. Call this after `receive`.

        A backlog arrives much faster than real time, so the ticks alone would end its recordings
        too late.
        """
        if now - packets.end(-1) < _BACKLOG_AGE_S:
            return []
        return self._apply(self._recorder.check(self._recorder.due_in_backlog(packets), now), now)

    def act_on(self, message: Message, now: float) -> list[Message]:
        """Let an event, or another daemon's message, prime triggers and control the recorders."""
        self._causes.extend(filter(is_cause, [message]))
        return self._orders_for(message, now)

    def _orders_for(self, message: Message, now: float) -> list[Message]:
        return self._apply(self._recorder.receive(message, now), now)

    def is_recording(self, station: str) -> bool:
        return self._recorder.is_running(station)

    def has_stream(self, stream: str) -> bool:
        return stream in self.view.streams

    def finish(self, now: float) -> list[Message]:
        """Conclude whatever is still open at the end of the input, and return the messages."""
        return self._with_orders(self._stage.finish(), now)

    def stop_recorders(self, now: float) -> list[Message]:
        return self._apply(self._recorder.finish(now), now)

    def take_recordings(self, now: float = math.inf) -> list[Excerpt]:
        """Remove and return the recordings that are ready to be written.

        Without `now`, every stopped recording counts as ready.
        """
        if self.buffer and not _writes_files(self._settings) and self.buffer.is_idle:
            self.buffer.close()
            self.buffer = None
        return self.buffer.collect(now) if self.buffer else []

    def take_history(self, ended_at: float | None = None) -> list[HistoryEntry]:
        """Remove and return the history entries gathered since the last call.

        Pass `ended_at` once the input has ended, to include the last of the data.
        """
        if ended_at is not None:
            self.health.history.note_spans(self.view.stations, ended_at)
        return self.health.history.take_entries()

    def take_unsaved(self, now: float = math.inf) -> Iterator[list[Excerpt]]:
        """Yield, in slices, the unsaved parts of the recordings in progress.

        With `now`, only the recordings that are due to be saved are included.
        """
        parts = self.buffer.unsaved(now) if self.buffer else iter(())
        return iter(lambda: list(islice(parts, _STATIONS_PER_SLICE)), [])

    def _with_orders(self, found: list[Message], now: float) -> list[Message]:
        if self._unsent:
            found, self._unsent = self._unsent + found, []
        if self._maintenance:
            found = list(_without(self._maintenance, found))
        self._causes.extend(filter(is_cause, found))
        if self._is_replay:
            found = by_decision(found + self._primed(), self.view.sensor_of)
        messages: list[Message] = []
        for message in found:
            messages.append(message := mark_if_late(message, now, self._settings.late_after_s))
            if isinstance(message, Trigger):
                self.health.count(message)
            if isinstance(message, Trigger | Shaking):
                messages += self._orders_for(message, now)
        return messages

    def _apply(self, orders: list[Recorder], now: float) -> list[Message]:
        """Apply recorder orders to the built-in recorder, and return them for publication."""
        if self.buffer:
            keeps_retracted = self._settings.recorder.keep_retracted
            for order in orders:
                if _writes_files(self._settings) or self.buffer.is_open(order):
                    self.buffer.apply(order, now, keep=order.cause != RETRACTED or keeps_retracted)
        return list(orders)
