"""The pools of the trigger, the classifier and the shaking monitor, and their upkeep.

Rows are added, updated and removed as sensors start, change and stop.
"""

import math
from collections.abc import Collection, Iterator

from monitor.config import Settings
from monitor.config.alerts import AlertSettings
from monitor.config.outputs import RecorderSettings
from monitor.earth.instruments.epochs import ChannelEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.intensity import FELT, FROM_PGA, FROM_PGV
from monitor.kernels.compiled import Integers
from monitor.messages import Amplitude, Message, Trigger
from monitor.station.amplitude.shaking import Levels, ShakingMonitor
from monitor.station.audit.responses import Audit
from monitor.station.buffers.ring import SampleRing, SampleStore
from monitor.station.classifier.picker import Picker
from monitor.station.ingest.channel import Channel, Role
from monitor.station.sensor import Sensor, Watch
from monitor.station.trigger.primed import PrimedWindow
from monitor.station.trigger.scanner import Scanned, Scanner


def shaking_levels(settings: Settings) -> Levels:
    """Return the PGA and PGV levels at which the recorder and the alert rules act."""
    users: list[RecorderSettings | AlertSettings] = [settings.recorder, *settings.alert]
    intensities = [rule.min_intensity for rule in settings.alert if rule.min_intensity]
    intensities += [FELT] * any(rule.forecasts for rule in settings.alert)
    pga = [user.min_pga_m_s2 for user in users if user.min_pga_m_s2]
    pgv = [user.min_pgv_m_s for user in users if user.min_pgv_m_s]
    return {
        "pga": sorted([*pga, *map(FROM_PGA.motion, intensities)]),
        "pgv": sorted([*pgv, *map(FROM_PGV.motion, intensities)]),
    }


class Processors:
    """Holds every channel's samples, and the three pools that read them."""

    def __init__(self, settings: Settings, inventory: Inventory) -> None:
        self.settings, self.inventory, self.store = settings.picker, inventory, SampleStore()
        self.scanner, self.picker = Scanner[Sensor](self.store), Picker[Sensor](self.store)
        self.shaking = ShakingMonitor(
            self.store, shaking_levels(settings), self.settings.clip_counts
        )
        self._audit = Audit(inventory, self.settings)
        # Rises whenever a sensor gains or loses its watch, so that cached lists of watches can be
        # renewed.
        self.watch_changes = 0
        # How many samples each sensor's vertical had when it was last concluded.
        self._concluded: dict[Sensor, int] = {}
        # The sensors that are primed, by the number of their vertical's ring, and those of them
        # that have a new window or new hops.
        self._primed: dict[int, Sensor] = {}
        self.primed_to_read: dict[Sensor, None] = {}

    def configure(self, settings: Settings, inventory: Inventory) -> None:
        """Apply new settings. The caller must then refresh each channel, or start it anew."""
        self.settings, self.inventory = settings.picker, inventory
        self._audit.inventory, self._audit.settings = inventory, self.settings
        self.shaking.configure(shaking_levels(settings), self.settings.clip_counts)

    def start(self, sensor: Sensor, channel: Channel, start: float, rate: float) -> None:
        """Give a channel an empty ring, and assign its role: vertical, horizontal or none."""
        if channel.role == "vertical":
            self._unwatch(sensor)
        channel.ring = ring = SampleRing(self.store, channel.number, start, rate)
        channel.role, channel.longest_packet_s = None, 0.0
        channel.role = self._role(sensor, channel, ring)
        if channel.role == "vertical":
            sensor.watch = Watch(channel, ring, self._audit, self.settings)
            self.watch_changes += 1
            self.scanner.add(sensor, ring)
            self.picker.add(sensor, ring)
        self.refresh(sensor, channel)

    def keeps_role(self, sensor: Sensor, channel: Channel) -> bool:
        return channel.ring is None or channel.role == self._role(sensor, channel, channel.ring)

    def epoch(self, stream: str, time: float) -> ChannelEpoch:
        """Return a channel's metadata, without the response if the data contradicts it."""
        return self._audit.checked(self.inventory.channel(stream, time))

    def examine(self, sensors: Collection[Sensor]) -> None:
        """Check one station's new data against its responses, and refresh the affected channels."""
        held = [(own, c, c.ring) for own in sensors for c in own.channels.values() if c.ring]
        # A single sensor is checked only when a window is due. Two sensors are compared on every
        # call, because any ground motion may allow a comparison.
        if len(sensors) == 1 and all(ring.end < channel.audit_at for _, channel, ring in held):
            return
        self._audit.examine(rings := {channel.stream: ring for _, channel, ring in held})
        self._audit.log_new(rings)
        for sensor, channel, ring in held:
            if channel.response != self.epoch(channel.stream, ring.end).response:
                self.refresh(sensor, channel)
            channel.audit_at = self._audit.next_due(channel.stream, ring.end)

    def refresh(self, sensor: Sensor, channel: Channel) -> None:
        """Bring a channel's rows in line with the settings, the inventory and its sensor."""
        assert channel.ring is not None
        epoch = self.epoch(channel.stream, channel.ring.end)
        channel.response, channel.audit_at = epoch.response, -math.inf
        if epoch.response and channel.possible_role(epoch):
            self.shaking.follow(channel.stream, channel.ring, epoch.response)
        else:
            self.shaking.discard(channel.stream)
        if watch := sensor.watch:
            watch.configure(self.settings)
            self.scanner.set_attention(sensor, watch.detector.attention)
            horizontals = sensor.horizontals()
            if watch.source.set_horizontals(horizontals):
                self.picker.set_horizontals(sensor, list(horizontals.values()), watch.source.gains)
        self.fit_packets(sensor)

    def fit_packets(self, sensor: Sensor) -> None:
        """Size a sensor's rings, and the wait for its horizontals, for its longest packet."""
        longest_s = sensor.longest_packet_s
        for channel in sensor.channels.values():
            if channel.ring:
                channel.ring.make_room(longest_s)
        if sensor.watch:
            self.picker.set_patience(sensor, self.settings.horizontal_wait_s + longest_s)

    def scan(self, grown: Integers) -> Iterator[tuple[Sensor, Scanned]]:
        """Score these rings' new samples, and yield the sensors that need `detect`."""
        for number in self._primed.keys() & grown.tolist() if self._primed else ():
            self.primed_to_read[self._primed[number]] = None
        return self.scanner.scan(grown)

    def prime(self, sensor: Sensor, window: PrimedWindow) -> None:
        if watch := sensor.watch:
            watch.primed.prime(window)
            if watch.primed.is_busy:
                self._primed[watch.ring.number], self.primed_to_read[sensor] = sensor, None

    def detect_primed(self, sensor: Sensor) -> list[Trigger]:
        del self.primed_to_read[sensor]
        watch = sensor.watch
        assert watch is not None
        found = watch.primed.look(self.scanner.newest_hops(sensor, watch.primed.hops_wanted))
        if not watch.primed.is_busy:
            del self._primed[watch.ring.number]
        return found

    def detect(self, sensor: Sensor, scanned: Scanned) -> list[Message]:
        assert sensor.watch is not None
        detections = sensor.watch.detector.look(scanned)
        self.scanner.set_attention(sensor, sensor.watch.detector.attention)
        if detections:
            self.picker.follow(sensor)
        return sensor.watch.take_detections(detections)

    def track(self, sensor: Sensor) -> list[Message]:
        if (watch := sensor.watch) is None:
            return []
        messages = self._without_withheld(watch.work())
        self.picker.follow(sensor, watch.is_busy)
        return messages

    def is_open(self, sensor: Sensor) -> bool:
        """Return whether the sensor's vertical has had samples since it was last concluded."""
        return bool(sensor.watch and self._concluded.get(sensor) != sensor.watch.ring.count)

    def conclude(self, sensor: Sensor) -> list[Message]:
        """Finish a sensor's pending triggers, picks, amplitudes and shaking.

        All its samples must have been classified. More may still come later.
        """
        if (watch := sensor.watch) is None:
            return []
        self._concluded[sensor], messages = watch.ring.count, self._without_withheld(watch.finish())
        self.picker.follow(sensor, False)
        self.scanner.set_attention(sensor, watch.detector.attention)
        self.fit_packets(sensor)
        return messages + [m for stream in sensor.channels for m in self.shaking.finish(stream)]

    def drop(self, sensor: Sensor, reason: str) -> list[Message]:
        """Free a sensor's rows and rings, and retract its triggers that have no verdict yet."""
        watch = sensor.watch
        self._unwatch(sensor)
        for channel in sensor.channels.values():
            self.shaking.discard(channel.stream)
            self._audit.discard(channel.stream)
            self.store.discard(channel.number)
            channel.ring = channel.role = None
        return [*watch.detector.abandon(reason), *watch.primed.abandon(reason)] if watch else []

    def _without_withheld(self, messages: list[Message]) -> list[Message]:
        """Remove the amplitudes of channels whose response has been contradicted since the pick."""
        return [
            m
            for m in messages
            if not isinstance(m, Amplitude) or not self.epoch(m.stream, m.time).contradiction
        ]

    def _role(self, sensor: Sensor, channel: Channel, ring: SampleRing) -> Role | None:
        role = channel.possible_role(self.inventory.channel(channel.stream, ring.end))
        is_taken = sensor.watch and sensor.watch.vertical is not channel
        return None if role == "vertical" and is_taken else role

    def _unwatch(self, sensor: Sensor) -> None:
        self.scanner.discard(sensor)
        self.picker.discard(sensor)
        self._concluded.pop(sensor, None)
        self.primed_to_read.pop(sensor, None)
        if sensor.watch:
            self._primed.pop(sensor.watch.ring.number, None)
        sensor.watch = None
        self.watch_changes += 1
