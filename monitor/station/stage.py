"""The station stage's entry point, which takes packets and ticks and returns messages."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from traceback import walk_tb

from monitor.config import Settings
from monitor.core.blocks import PacketBlock
from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Message
from monitor.station.arrangement import Arrangement
from monitor.station.ingest.admission import Admission
from monitor.station.ingest.channel import Channel
from monitor.station.ingest.continuity import Continuity, Ordered, Piece
from monitor.station.ingest.inlet import GROWN, MAX_DEFERRAL_S, UNSCANNED, Inlet
from monitor.station.limits import HIGHEST_RATE_HZ, LONGEST_PACKET_S
from monitor.station.processors import Processors
from monitor.station.progress import ProgressReader
from monitor.station.recent_samples import RecentSamples
from monitor.station.sensor import Sensor
from monitor.station.snapshots import StationView
from monitor.station.trigger.primed import PrimedWindow
from monitor.station.trigger.threshold import Threshold

logger = logging.getLogger(__name__)

# The most rings that one call of `do_deferred` classifies. That takes about a millisecond.
_RINGS_PER_TURN = 384

_FAULT_WORDS = {
    "gap": "a gap in the data",
    "tear": "the time stamps jumped by a few samples",
    "overlap": "a record overlapped the one before it",
    "repeat": "a record came twice",
    "out-of-order": "a record came out of order",
    "backfill": "old records came beside the live ones, and are not searched for onsets",
    "stray": "a record with a stray time stamp was dropped",
    "time-step": "the clock stepped back, so the channel starts anew",
    "rate-change": "the sample rate changed, so the channel starts anew",
    "impossible-rate": f"a record of over {HIGHEST_RATE_HZ - 1:.0f} Hz was dropped",
    "impossible-value": "impossible sample values, which are treated as a gap",
}


class StationStage:
    """Turns packets into triggers, picks, amplitudes and shaking messages.

    `inventory` supplies orientations and responses. `view` offers snapshots of the stage's state,
    and `recent` shares its samples with the recorder. With `defers_work`, only the triggers and the
    P picks made from the vertical alone are returned at once. All other work waits for
    `do_deferred`.

    Bad data raises no exception: each gap, repeat or clock step is counted, and each kind is logged
    once per sensor. An error in one station's processing resets that station, is counted as
    `internal-error`, and is logged once for each place in the code. Channels beyond the limit, or
    for which there is no memory, are refused as `Admission` describes.
    """

    def __init__(self, settings: Settings, inventory: Inventory, defers_work: bool = False) -> None:
        self._settings, self._defers_work = settings, defers_work
        self._processors, self._arrangement = (
            Processors(settings, inventory),
            Arrangement(inventory),
        )
        self._channels: dict[str, Channel] = {}
        self._sensor_of: dict[str, Sensor] = {}
        self._stations: dict[str, dict[str, Sensor]] = {}
        self._faults: Counter[str] = Counter()
        self._holding: dict[Channel, None] = {}
        self._due: dict[Sensor, None] = {}
        self._logged_errors: set[object] = set()
        self._admission = Admission(self._stations, self._channels, self._faults)
        self._inlet = Inlet(self._processors.store, self._channels, self._admission)
        self._progress = ProgressReader(self._stations, self._processors, self._inlet.feeds)
        self.view = StationView(self._stations, self._channels, self._faults, self._processors)
        self.recent = RecentSamples(self._stations, self._channels, self._inlet, self._processors)

    def receive(self, packets: Iterable[Packet], now: float) -> list[Message]:
        return [*chain.from_iterable(self.store(packets, now)), *self.look()]

    def store(self, packets: Iterable[Packet], now: float) -> Iterator[list[Message]]:
        """Put packets into their rings, where most wait to be processed by the next `look`.

        A backlog is processed as it is stored, before its samples are overwritten. Yield the
        messages that result.
        """
        block, place = PacketBlock.of(packets), 0
        while (place := self._inlet.take(block, place, now)) < len(block):
            if messages := self._store(block[place], now):
                yield messages
            place += 1

    def look(self) -> list[Message]:
        """Process the samples stored since the last call, apart from any work that is deferred.

        The name is unrelated to the classifier's looks.
        """
        return self._scan() if self._defers_work else self._catch_up()

    def prime(self, station: str, window: PrimedWindow) -> None:
        """Lower the threshold of a station's verticals during a window. See `look_primed`."""
        for sensor in self._stations[station].values():
            self._processors.prime(sensor, window)

    def look_primed(self) -> list[Message]:
        """Return the primed triggers, and their verdicts, in the samples that `look` has seen."""
        messages: list[Message] = []
        while sensor := next(iter(self._processors.primed_to_read), None):
            try:
                messages += self._processors.detect_primed(sensor)
            except Exception as error:
                messages += self._reset(next(iter(sensor.channels)), error)
        return messages

    def _store(self, packet: Packet, now: float, is_derived: bool = False) -> list[Message]:
        """Store a packet that the inlet did not accept as routine."""
        channel = self._channels.get(packet.stream) or self._add(packet.stream)
        sensor, messages = self._sensor_of[packet.stream], list[Message]()
        self._inlet.close(channel)
        if self._inlet.keep and not is_derived:
            self._inlet.keep(packet)
        try:
            channel.packet_length_s = length_s = len(packet.samples) / packet.rate
            channel.received_at, channel.latency_s = now, now - packet.start - length_s
            channel.last_record = packet.record
            channel.note_unbroken_run()
            channel.coverage.add(packet.start, packet.start + length_s)
            ordered = channel.continuity.receive(packet, channel.ring, now)
            messages += self._take_ordered(channel, ordered)
            if sensor in self._arrangement.oblique:
                for derived in self._arrangement.derived_packets(sensor):
                    if not self._admission.refuses(derived.stream):
                        messages += self._store(derived, now, is_derived=True)
            elif channel not in self._holding:
                self._inlet.open(channel, packet.is_float)
        except Exception as error:
            messages += self._reset(packet.stream, error)
        return messages

    @property
    def has_deferred_work(self) -> bool:
        return bool(self._due) or self._inlet.has_queued(GROWN)

    def do_deferred(self) -> list[Message]:
        """Run the tracker that has waited longest, or else classify some new samples."""
        return self._work(next(iter(self._due))) if self._due else self._classify(_RINGS_PER_TURN)

    def excuse_silence(self, since: float, now: float) -> None:
        """Do not count this interval as silence, because nothing could be received during it."""
        self._inlet.feeds.excuse(since, now)

    def tick(self, now: float) -> list[Message]:
        """Conclude the pending work of silent stations, and report the progress of the others."""
        messages: list[Message] = []
        for channel in list(self._holding):
            try:
                messages += self._take_ordered(channel, channel.continuity.tick(channel.ring, now))
            except Exception as error:
                messages += self._reset(channel.stream, error)
        self._arrangement.report()
        if self._inlet.has_queued(GROWN):
            messages += self.look()
        for sensor in self._progress.silent_sensors(now):
            messages += self._conclude(sensor) if self._processors.is_open(sensor) else []
        return [
            *messages,
            self._progress.read(now, [*self._processors.picker.followed, *self._due]),
        ]

    def examine(self, station: str) -> list[Message]:
        """Check a station's data against its responses, as is also done before every amplitude."""
        if sensors := self._stations.get(station):
            try:
                self._processors.examine(sensors.values())
            except Exception as error:
                return self._reset(self._channels_of(station)[0].stream, error)
        return []

    def configure(self, settings: Settings, inventory: Inventory) -> list[Message]:
        """Apply new settings and a new inventory, keeping each channel's state where possible."""
        messages, self._settings = self._catch_up(), settings
        self._processors.configure(settings, inventory)
        for stream in self._channels:
            if self._sensor_of[stream].code != inventory.sensor_of(stream):
                messages += self._regroup(station_of(stream))
        self._arrangement.configure(inventory)
        for stream, channel in self._channels.items():
            try:
                sensor, trigger = self._sensor_of[stream], settings.trigger.for_stream(stream)
                self._close_if_oblique(sensor)
                before, channel.threshold.settings = channel.threshold.settings, trigger
                is_same = (before.method, before.min_slope) == (trigger.method, trigger.min_slope)
                if (
                    (ring := channel.ring)
                    and is_same
                    and self._processors.keeps_role(sensor, channel)
                ):
                    self._processors.refresh(sensor, channel)
                elif ring:
                    messages += self._start_anew(channel, ring.end, ring.rate)
            except Exception as error:
                messages += self._reset(stream, error)
        return messages

    def finish(self) -> list[Message]:
        """Conclude all pending work, because the input has ended."""
        self._arrangement.report(has_ended=True)
        messages = self._catch_up()
        for station, sensors in self._stations.items():
            messages += self.examine(station)
            for sensor in sensors.values():
                messages += self._conclude(sensor) if self._processors.is_open(sensor) else []
        return messages

    def _take_ordered(self, channel: Channel, ordered: Ordered) -> list[Message]:
        for fault in ordered.faults:
            self._count(channel, fault)
        if channel.continuity.is_holding:
            self._holding[channel] = None
        else:
            self._holding.pop(channel, None)
        return [message for piece in ordered.pieces for message in self._append(channel, piece)]

    def _append(self, channel: Channel, piece: Piece) -> list[Message]:
        packet, messages = piece.packet, []
        if piece.starts_anew:
            messages += self._start_anew(channel, packet.start, packet.rate)
        size = max(int(LONGEST_PACKET_S * packet.rate), 1)
        for first in range(0, len(packet.samples), size):
            part = packet.part(first, first + size)
            if part.start - self._inlet.grown_since(channel.number) >= MAX_DEFERRAL_S:
                messages += self._catch_up()
            if (ring := channel.ring) is None:
                break  # An error has reset the station.
            if piece.missing and not first:
                self._note_growth(ring.number, ring.end)
                ring.skip(piece.missing)
                messages += self._catch_up()
            if (length_s := len(part.samples) / part.rate) > channel.longest_packet_s:
                channel.longest_packet_s = length_s
                self._processors.fit_packets(self._sensor_of[channel.stream])
            self._note_growth(ring.number, part.start)
            if ring.append(part):
                self._count(channel, "impossible-value")
        return messages

    def _note_growth(self, ring: int, since: float) -> None:
        self._inlet.enqueue(UNSCANNED, ring, since)
        self._inlet.enqueue(GROWN, ring, since)

    def _close_if_oblique(self, sensor: Sensor) -> None:
        """Keep the packets of a sensor with oblique axes out of the inlet's fast path.

        Each such packet may complete some samples of the sensor's derived channels, which `_store`
        makes.
        """
        for channel in sensor.channels.values() if sensor in self._arrangement.oblique else ():
            self._inlet.close(channel)

    def _start_anew(self, channel: Channel, start: float, rate: float) -> list[Message]:
        """Process all that the channel's ring holds, and then replace it with an empty one."""
        sensor, messages = self._sensor_of[channel.stream], []
        self._inlet.close(channel)
        if channel.ring:
            channel.note_unbroken_run()
            messages += self._catch_up()
            messages += self._conclude(sensor) if channel.role == "vertical" else []
        self._arrangement.note_start(sensor, start)
        self._close_if_oblique(sensor)
        # A new channel can change how the codes of the sensor's other channels are read, and so
        # their roles.
        for other in sensor.channels.values() if channel.ring is None else ():
            if (ring := other.ring) and not self._processors.keeps_role(sensor, other):
                messages += self._start_anew(other, ring.end, ring.rate)
        self._processors.start(sensor, channel, start, rate)
        return messages

    def _catch_up(self) -> list[Message]:
        messages = self._scan() + self._classify()
        while self._due:
            messages += self._work(next(iter(self._due)))
        return messages

    def _scan(self) -> list[Message]:
        """Score the verticals' new samples.

        Return the triggers and the picks made from a vertical alone.
        """
        if not self._inlet.has_queued(UNSCANNED):
            return []
        grown, messages = self._inlet.dequeue(UNSCANNED), list[Message]()
        for sensor, scanned in self._processors.scan(grown):
            try:
                messages += self._processors.detect(sensor, scanned)
            except Exception as error:
                messages += self._reset(next(iter(sensor.channels)), error)
        return messages

    def _classify(self, most: int | None = None) -> list[Message]:
        grown, messages = self._inlet.dequeue(GROWN, most), list[Message]()
        for stream in self._processors.shaking.scan(grown):
            messages += self.examine(station_of(stream))
            try:
                messages += self._processors.shaking.judge(stream)
            except Exception as error:
                messages += self._reset(stream, error)
        for sensor, classified in self._processors.picker.classify(grown):
            if watch := sensor.watch:
                watch.take_peaks(classified)
                if (overdue_s := watch.overdue_s) > MAX_DEFERRAL_S:
                    messages += self._work(sensor)
                elif overdue_s >= 0:
                    self._due[sensor] = None
                else:
                    self._processors.picker.follow(sensor)
        return messages

    def _work(self, sensor: Sensor) -> list[Message]:
        self._due.pop(sensor, None)
        messages = self.examine(station_of(sensor.code))
        try:
            return messages + self._processors.track(sensor)
        except Exception as error:
            return messages + self._reset(next(iter(sensor.channels)), error)

    def _conclude(self, sensor: Sensor) -> list[Message]:
        """Finish a sensor whose vertical has stopped, without waiting for its horizontals."""
        messages: list[Message] = []
        if watch := sensor.watch:
            self._processors.picker.set_patience(sensor, 0.0)
            self._inlet.enqueue(GROWN, watch.ring.number, watch.ring.end)
            messages += self._catch_up()
        try:
            return messages + self._processors.conclude(sensor)
        except Exception as error:
            return messages + self._reset(next(iter(sensor.channels)), error)

    def _reset(self, stream: str, error: Exception) -> list[Message]:
        """Drop all of a station's state except its fault counts, after an error.

        The station's next packets start it anew. If memory has run out they are refused instead,
        since they would only fail again.
        """
        station = station_of(stream)
        if isinstance(error, MemoryError):
            self._admission.give_up([channel.stream for channel in self._channels_of(station)])
            return self._drop(station, "memory ran out")
        self._count_error(stream, error)
        return self._drop(station, "an internal error reset the station")

    def _regroup(self, station: str) -> list[Message]:
        """Start a station anew, because the inventory now sorts its channels into other sensors."""
        messages = self._drop(station, "the inventory has rearranged its sensors")
        channels, sensors = self._channels_of(station), self._stations[station]
        while sensors:
            sensors.popitem()[1].channels.clear()
        for channel in channels:
            self._join_sensor(channel)
        return messages

    def _channels_of(self, station: str) -> list[Channel]:
        return [c for sensor in self._stations[station].values() for c in sensor.channels.values()]

    def _drop(self, station: str, reason: str) -> list[Message]:
        channels, messages = self._channels_of(station), list[Message]()
        for channel in channels:
            self._inlet.close(channel)
        for sensor in self._stations[station].values():
            self._due.pop(sensor, None)
            messages += self._processors.drop(sensor, reason)
        for channel in channels:
            channel.continuity = Continuity()
            self._holding.pop(channel, None)
        return messages

    def _count_error(self, stream: str, error: Exception) -> None:
        self._faults["internal-error"] += 1
        self._channels[stream].faults["internal-error"] += 1
        *_, (frame, line) = walk_tb(error.__traceback__)
        if (origin := (type(error), frame.f_code, line)) not in self._logged_errors:
            self._logged_errors.add(origin)
            words = "%s: an internal error, so it starts anew (more of these are only counted)"
            logger.error(words, station_of(stream), exc_info=error)

    def _add(self, stream: str) -> Channel:
        threshold = Threshold(self._settings.trigger.for_stream(stream))
        self._inlet.add(number := len(self._channels))
        channel = self._channels[stream] = Channel(stream, number, threshold, self._inlet.feeds)
        self._join_sensor(channel)
        self.recent.note_new_channel(station_of(stream))
        return channel

    def _join_sensor(self, channel: Channel) -> None:
        sensors = self._stations.setdefault(station_of(stream := channel.stream), {})
        code = self._processors.inventory.sensor_of(stream)
        sensor = self._sensor_of[stream] = sensors.setdefault(code, Sensor(code))
        sensor.channels[stream] = channel

    def _count(self, channel: Channel, fault: str) -> None:
        self._faults[fault] += 1
        siblings = self._sensor_of[channel.stream].channels.values()
        if not any(other.faults[fault] for other in siblings):
            logger.info(
                "%s: %s (more of these are only counted)", channel.stream, _FAULT_WORDS[fault]
            )
        channel.faults[fault] += 1
