"""The station stage as a whole: packets and ticks in, messages out."""

import logging
import math
from collections import Counter

from monitor.codes import station_of
from monitor.config.processing import PickerSettings, TriggerSettings
from monitor.earth.inventory import Inventory
from monitor.messages import Message, Progress
from monitor.packet import Packet
from monitor.station.continuity import Continuity, Fault
from monitor.station.motion import BODY_BAND_HZ
from monitor.station.sensor import Channel, Context, Sensor
from monitor.station.signals import band_level, butterworth

logger = logging.getLogger(__name__)

MAX_CHANNELS = 50_000

# A station is silent when nothing has come for this long plus two of its packets.
_SILENT_AFTER_S = 10.0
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
    def __init__(self, trigger: TriggerSettings, picker: PickerSettings, inventory: Inventory):
        self.context = Context(trigger, picker, inventory)
        self.channels: dict[str, Channel] = {}
        self.stations: dict[str, dict[str, Sensor]] = {}
        self.faults: Counter[str] = Counter()
        self._continuities: list[Continuity] = []
        self._progress = 0

    def receive(self, packet: Packet, now: float) -> None:
        """Work on a packet. What it causes is collected for `messages`."""
        channel = self.channels.get(packet.stream) or self._add(packet.stream)
        if channel is not None:
            channel.packet_length_s = length_s = len(packet.samples) / packet.rate
            channel.heard_at, channel.latency_s = now, now - packet.start - length_s
            channel.continuity.receive(packet, now)

    def work_on(self) -> bool:
        """Let the sensor that has waited longest do its work. False if none waits."""
        if not (waiting := self.context.waiting):
            return False
        del waiting[sensor := next(iter(waiting))]
        sensor.work()
        return True

    def messages(self) -> list[Message]:
        """Take the messages so far."""
        outbox = self.context.outbox
        messages = outbox.copy()
        outbox.clear()
        return messages

    def tick(self, now: float) -> None:
        """Conclude what silent stations left open, and say how far the others have got."""
        for continuity in self._continuities:
            if continuity.held:
                continuity.tick(now)
        spans = {}
        for station, sensors in self.stations.items():
            for sensor in sensors.values():
                if not (sensor.vertical and (detector := sensor.detector)):
                    continue
                if is_silent(sensor.vertical, now):
                    if sensor.is_busy:
                        sensor.finish()
                elif watched_s := detector.ratios.watched_s:
                    start = detector.ring.end - watched_s
                    spans[station] = start, max(sensor.reported_until, start)
        self._progress += 1
        self.context.outbox.append(Progress(id="progress", revision=self._progress, spans_s=spans))

    def reached(self, station: str, now: float) -> tuple[float, bool]:
        """The time that a station's data has reached, and whether more is coming."""
        end, is_live = -math.inf, False
        for sensor in self.stations[station].values():
            for channel in sensor.channels.values():
                if (ring := channel.continuity.ring) and ring.end > end:
                    end = ring.end
                is_live = is_live or not is_silent(channel, now)
        return now if end == -math.inf else end, is_live

    def level(self, station: str, start: float, end: float) -> float:
        """The amplitude of body waves on a station's first vertical; 0 if that time is not held."""
        for sensor in self.stations[station].values():
            if sensor.detector:
                ring = sensor.detector.ring
                last = min(ring.index(end), ring.count)
                values = ring.window(last - round((end - start + 1) * ring.rate), last)
                return band_level(butterworth(*BODY_BAND_HZ, ring.rate), values, round(ring.rate))
        return 0.0

    def configure(
        self, trigger: TriggerSettings, picker: PickerSettings, inventory: Inventory
    ) -> None:
        """Take new settings and a new inventory without losing what the channels have learned."""
        context = self.context
        context.trigger, context.picker, context.inventory = trigger, picker, inventory
        for channel in self.channels.values():
            channel.sensor.reconfigure(channel)

    def finish(self) -> None:
        """The input has ended."""
        for sensors in self.stations.values():
            for sensor in sensors.values():
                sensor.finish()

    def _add(self, stream: str) -> Channel | None:
        if len(self.channels) >= MAX_CHANNELS:
            if not self.faults["too-many-channels"]:
                logger.warning("over %d channels: %s and others are ignored", MAX_CHANNELS, stream)
            self.faults["too-many-channels"] += 1
            return None
        sensors = self.stations.setdefault(station_of(stream), {})
        sensor = sensors.get(stream[:-1]) or sensors.setdefault(stream[:-1], Sensor(self.context))
        self.channels[stream] = sensor.channels[stream] = Channel(stream, sensor, self._count)
        self._continuities.append(self.channels[stream].continuity)
        return self.channels[stream]

    def _count(self, stream: str, fault: Fault) -> None:
        self.faults[fault] += 1
        channel = self.channels[stream]
        if not any(other.faults[fault] for other in channel.sensor.channels.values()):
            logger.info("%s: %s (more of these are only counted)", stream, _FAULT_WORDS[fault])
        channel.faults[fault] += 1


def is_silent(channel: Channel, now: float) -> bool:
    if now - channel.heard_at <= _SILENT_AFTER_S:
        return False
    ring = channel.continuity.ring
    longest_s = ring.longest_packet_s if ring else channel.packet_length_s
    return now - channel.heard_at > _SILENT_AFTER_S + 2 * longest_s
