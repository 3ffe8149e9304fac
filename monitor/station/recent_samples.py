"""Lets the recorder use the rings as its memory, so that no sample is held twice in quiet times."""

import math
from collections.abc import Iterator, Mapping

from monitor.station.ingest.channel import Channel
from monitor.station.ingest.inlet import Inlet, Keep
from monitor.station.processors import Processors
from monitor.station.sensor import Sensor


class RecentSamples:
    """Between them, the packets given to `keep` and what can be handed over are all that came."""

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
        """From now on `keep` gets every packet that is not routine, and the rings hold so long."""
        is_longer = kept_s > self._processors.store.kept_s
        self._inlet.keep, self._processors.store.kept_s = keep, kept_s
        for sensors in self._stations.values() if is_longer else ():
            for sensor in sensors.values():
                try:
                    self._processors.fit_packets(sensor)
                except MemoryError:
                    # Its next packet then sizes the rings again, where the stage can refuse it.
                    for channel in sensor.channels.values():
                        channel.longest_packet_s = 0.0

    def hand_over(self, station: str) -> None:
        """Give `keep` the samples that are only in the station's rings."""
        for channel in self._of_station(station):
            self._inlet.hand_over(channel)

    def protect(self, station: str, since: float) -> None:
        """Its samples from that time on are handed over before they are lost. Infinity ends it."""
        self._protected[station] = since
        self._inlet.protect(self._of_station(station), since)
        if since == math.inf:
            del self._protected[station]

    def note_new_channel(self, station: str) -> None:
        if station in self._protected:
            self.protect(station, self._protected[station])

    def holds_all(self, stream: str) -> bool:
        """Whether the ring alone has the whole of the time that is to be kept."""
        return self._inlet.unhanded_s(self._channels[stream]) >= self._processors.store.kept_s

    def _of_station(self, station: str) -> Iterator[Channel]:
        for sensor in self._stations.get(station, {}).values():
            yield from sensor.channels.values()
