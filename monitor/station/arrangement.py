"""How each sensor's channels are arranged, as found when they appear in the data.

A sensor with three oblique axes has vertical and horizontal channels derived from them. A sensor
that cannot be used as it is, for example because it has no vertical, is logged once.
"""

import logging

from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.roles import role_notes
from monitor.station.ingest.oblique import Rotator
from monitor.station.limits import LOWEST_RATE_HZ
from monitor.station.sensor import Sensor

logger = logging.getLogger(__name__)

# A sensor's set of channels is taken to be complete once one of them has this much data. The others
# have arrived by then, even if they come in full records of 512 bytes at 40 Hz.
_COMPLETE_AFTER_S = 20.0


class Arrangement:
    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._sensors: dict[Sensor, None] = {}
        self._unreported: dict[Sensor, None] = {}
        self.oblique: dict[Sensor, Rotator] = {}

    def configure(self, inventory: Inventory) -> None:
        self._inventory = inventory
        for sensor in self._sensors:
            inventory.note_streams(sensor.channels)
            self._find_rotation(sensor, sensor.data_time)

    def note_start(self, sensor: Sensor, time: float) -> None:
        """Note that one of the sensor's channels starts, or starts anew."""
        self._inventory.note_streams(sensor.channels)
        if sensor not in self._sensors:
            self._sensors[sensor] = self._unreported[sensor] = None
        self._find_rotation(sensor, time)

    def derived_packets(self, sensor: Sensor) -> list[Packet]:
        """Return the new packets of the channels derived from a sensor that is in `oblique`."""
        rotation = self._inventory.sensor(sensor.code, sensor.data_time).rotation
        return self.oblique[sensor].take(rotation, sensor.channels) if rotation else []

    def report(self, has_ended: bool = False) -> None:
        """Log any problems with the sensors whose sets of channels have become complete."""
        complete = []
        for sensor in list(self._unreported):
            rings = {s: c.ring for s, c in sensor.channels.items() if c.ring}
            if has_ended or any(r.end - r.start > _COMPLETE_AFTER_S for r in rings.values()):
                del self._unreported[sensor]
                streams = [
                    stream
                    for stream, ring in rings.items()
                    if ring.rate >= LOWEST_RATE_HZ
                    and sensor.channels[stream].threshold.settings.enabled
                ]
                complete.append((self._inventory.sensor(sensor.code, sensor.data_time), streams))
        for note in role_notes(complete):
            level = logging.WARNING if note.is_warning else logging.INFO
            logger.log(level, "%s; %s", note.text, note.remedy)

    def _find_rotation(self, sensor: Sensor, time: float) -> None:
        if self._inventory.sensor(sensor.code, time).rotation:
            self.oblique.setdefault(sensor, Rotator())
