"""The recorder's access to the rings, which serve as its pre-event memory.

Sharing the rings means that no sample is held twice while nothing is being recorded.
"""

import math
from collections.abc import Iterator, Mapping

from monitor.station.ingest.channel import Channel
from monitor.station.ingest.inlet import Inlet, Keep
from monitor.station.processors import Processors
from monitor.station.sensor import Sensor


class RecentSamples:
    """Passes samples to the recorder's `keep` callback.

    Packets that are not routine (see `Inlet`) are passed on as they arrive. Routine samples stay in
    the rings until they are handed over. Together, the two make up all the data received.
    """

    def __init__(
        self,
        stations: Mapping[str, Mapping[str, Sensor]],
        channels: Mapping[str, Channel],
        inlet: Inlet,
        processors: Processors,
    ) -> None:
        self._stations, self._channels = stations, channels
        self._inlet, self._processors = inlet, processors
        self._protected: dict[str, float] = {}

    def share(self, keep: Keep | None, kept_s: float) -> None:
        """Pass non-routine packets to `keep` from now on, and hold `kept_s` in the rings."""
        is_longer = kept_s > self._processors.store.kept_s
        self._inlet.keep, self._processors.store.kept_s = keep, kept_s
        for sensors in self._stations.values() if is_longer else ():
            for sensor in sensors.values():
                try:
                    self._processors.fit_packets(sensor)
                except MemoryError:
                    # Make the sensor's next packet resize the rings again. If that fails too, the
                    # stage can refuse the station.
                    for channel in sensor.channels.values():
                        channel.longest_packet_s = 0.0

    def hand_over(self, station: str) -> None:
        """Give `keep` the samples that are only in the station's rings."""
        for channel in self._of_station(station):
            self._inlet.hand_over(channel)

    def protect(self, station: str, since: float) -> None:
        """Have a station's samples from `since` on handed over before they are overwritten.

        Pass infinity to end the protection.
        """
        self._protected[station] = since
        self._inlet.protect(self._of_station(station), since)
        if since == math.inf:
            del self._protected[station]

    def note_new_channel(self, station: str) -> None:
        if station in self._protected:
            self.protect(station, self._protected[station])

    def holds_all(self, stream: str) -> bool:
        """Return whether the stream's ring alone covers the whole time that is to be kept."""
        return self._inlet.unhanded_s(self._channels[stream]) >= self._processors.store.kept_s

    def _of_station(self, station: str) -> Iterator[Channel]:
        for sensor in self._stations.get(station, {}).values():
            yield from sensor.channels.values()
