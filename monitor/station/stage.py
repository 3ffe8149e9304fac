"""The station stage as a whole: packets and ticks in, messages out."""

import logging
from collections import Counter

from monitor.codes import station_of
from monitor.config.processing import PickerSettings, TriggerSettings
from monitor.earth.inventory import Inventory
from monitor.messages import Message, Progress
from monitor.packet import Packet
from monitor.station.continuity import Continuity, Fault
from monitor.station.sensor import Channel, Context, Sensor
from monitor.station.view import StationView

logger = logging.getLogger(__name__)

MAX_CHANNELS = 50_000

_FAULT_WORDS: dict[Fault, str] = {
    "gap": "a gap in the data",
    "overlap": "a record overlapped the one before it",
    "repeat": "a record came twice",
    "out-of-order": "a record came out of order",
    "stray": "a record with a stray time stamp was dropped",
    "time-step": "the clock stepped back, so the channel starts anew",
    "rate-change": "the sample rate changed, so the channel starts anew",
    "impossible-value": "impossible sample values, which are treated as a gap",
}


class StationStage:
    """Turns packets into triggers, picks, amplitudes and candidates, and offers a `view` of itself.

    `trigger` and `picker` are the sections of those names, and `inventory` gives orientations and
    responses. With `defers_work`, all but the triggers waits for `do_deferred`. Bad data raises
    nothing: each gap, repeat or clock step is counted, and logged once for a sensor.
    """

    def __init__(
        self,
        trigger: TriggerSettings,
        picker: PickerSettings,
        inventory: Inventory,
        defers_work: bool = False,
    ) -> None:
        self._context = Context(trigger, picker, inventory, deferred={} if defers_work else None)
        self._channels: dict[str, Channel] = {}
        self._sensors: dict[str, dict[str, Sensor]] = {}
        self._faults: Counter[str] = Counter()
        self._continuities: list[Continuity] = []
        self._progress = 0
        self.view = StationView(self._sensors, self._channels, self._faults, self._context)

    def receive(self, packet: Packet, now: float) -> None:
        """Work on a packet. What it causes is collected for `messages`."""
        channel = self._channels.get(packet.stream) or self._add(packet.stream)
        if channel is not None:
            channel.packet_length_s = length_s = len(packet.samples) / packet.rate
            channel.received_at, channel.latency_s = now, now - packet.start - length_s
            channel.continuity.receive(packet, now)

    @property
    def has_messages(self) -> bool:
        return bool(self._context.outbox)

    @property
    def has_deferred_work(self) -> bool:
        return bool(self._context.deferred)

    def do_deferred(self) -> bool:
        """Let the sensor that has waited longest do its work. False if none waits."""
        if not (deferred := self._context.deferred):
            return False
        del deferred[sensor := next(iter(deferred))]
        sensor.work()
        return True

    def messages(self) -> list[Message]:
        """Take the messages so far."""
        outbox = self._context.outbox
        messages = outbox.copy()
        outbox.clear()
        return messages

    def tick(self, now: float) -> None:
        """Conclude what silent stations left open, and say how far the others have got."""
        for continuity in self._continuities:
            if continuity.held:
                continuity.tick(now)
        spans = {}
        for station, sensors in self._sensors.items():
            for sensor in sensors.values():
                if (vertical := sensor.vertical) is None:
                    continue
                if vertical.is_silent(now):
                    if sensor.is_busy:
                        sensor.finish()
                elif span := sensor.watched_span():
                    spans[station] = span
        self._progress += 1
        self._context.outbox.append(Progress(id="progress", revision=self._progress, spans_s=spans))

    def configure(
        self, trigger: TriggerSettings, picker: PickerSettings, inventory: Inventory
    ) -> None:
        """Take new settings and a new inventory without losing what the channels have learned."""
        context = self._context
        context.trigger, context.picker, context.inventory = trigger, picker, inventory
        for channel in self._channels.values():
            channel.sensor.reconfigure(channel)

    def finish(self) -> None:
        """The input has ended."""
        for sensors in self._sensors.values():
            for sensor in sensors.values():
                sensor.finish()

    def _add(self, stream: str) -> Channel | None:
        if len(self._channels) >= MAX_CHANNELS:
            if not self._faults["too-many-channels"]:
                logger.warning("over %d channels: %s and others are ignored", MAX_CHANNELS, stream)
            self._faults["too-many-channels"] += 1
            return None
        sensors = self._sensors.setdefault(station_of(stream), {})
        sensor = sensors.get(stream[:-1]) or sensors.setdefault(stream[:-1], Sensor(self._context))
        self._channels[stream] = sensor.channels[stream] = Channel(stream, sensor, self._count)
        self._continuities.append(self._channels[stream].continuity)
        return self._channels[stream]

    def _count(self, stream: str, fault: Fault) -> None:
        self._faults[fault] += 1
        channel = self._channels[stream]
        if not any(other.faults[fault] for other in channel.sensor.channels.values()):
            logger.info("%s: %s (more of these are only counted)", stream, _FAULT_WORDS[fault])
        channel.faults[fault] += 1
