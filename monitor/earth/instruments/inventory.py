"""The inventory, which looks up positions, orientations and responses by code and time."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from monitor.core.codes import sensor_of, station_of
from monitor.earth.instruments.conventions import orient
from monitor.earth.instruments.epochs import ChannelEpoch, Corrections, Epoch, StationEpoch
from monitor.earth.instruments.rotation import Rotation, derived_sensor, upright_rotation
from monitor.earth.instruments.split_sensors import split_sensors

_E = TypeVar("_E", bound=Epoch)
_COMPONENTS = 3
_MERGED_FIELDS = "place", "elevation_m", "azimuth_deg", "dip_deg", "is_ground_motion"
# When epochs are merged, these fields all come from the first epoch that has a response.
_RESPONSE_FIELDS = "response", "rate_hz", "contradiction", "is_reversed"


class SensorEpoch(NamedTuple):
    """One sensor's channels, for a span of time in which none of them changes.

    If there is a `rotation`, no channel is vertical, and its derived channels are to be used
    instead.
    """

    start: float
    end: float
    channels: dict[str, ChannelEpoch]
    rotation: Rotation | None = None
    assumption: str | None = None


@dataclass
class Inventory:
    """Station and channel epochs, by code.

    Where epochs overlap, the one added first takes precedence, and later ones supply the values
    that it lacks. An entry without a network applies to that station name in any network. Looking
    up an unknown station gives None, and an unknown channel gives what its code implies. `warnings`
    lists the faults found in the files.
    """

    stations: dict[str, list[StationEpoch]] = field(default_factory=lambda: defaultdict(list))
    channels: dict[str, list[ChannelEpoch]] = field(default_factory=lambda: defaultdict(list))
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # The known streams, by station and then by sensor. They are held in tuples because the
        # locator's thread reads them while another thread adds streams.
        self._streams: dict[str, dict[str, tuple[str, ...]]] = {}
        self._sensors: dict[str, SensorEpoch] = {}
        # The sensor code of each stream at a station where a sensor spans several location codes.
        self._joined: dict[str, str] = {}
        self._note_listed(self.channels)

    def add(self, epochs: Iterable[StationEpoch | ChannelEpoch]) -> "Inventory":
        streams = []
        for epoch in epochs:
            if isinstance(epoch, StationEpoch):
                self.stations[epoch.code].append(epoch)
            else:
                self.channels[epoch.code].append(epoch)
                streams.append(epoch.code)
        self._note_listed(streams)
        return self

    def _note_listed(self, streams: Collection[str]) -> None:
        """Register streams that have new epochs, and regroup their stations' channels by sensor."""
        self.note_streams(streams)
        for station in dict.fromkeys(map(station_of, streams)):
            own = [stream for sensor in self._streams.pop(station).values() for stream in sensor]
            joined = split_sensors([self._newest(s) for s in own if s in self.channels])
            self._joined |= {
                s: joined.get(s, sensor_of(s)) for s in own if joined or s in self._joined
            }
            self.note_streams(own)
        self._sensors.clear()

    def _newest(self, stream: str) -> ChannelEpoch:
        epochs = self.channels[stream]
        return _merged(stream, _at(epochs, max(epoch.start for epoch in epochs)))

    def sensor_of(self, stream: str) -> str:
        """Return the code that a sensor's components share, whatever their location codes."""
        if stream not in self.channels and (unnamed := self._joined.get(_without_network(stream))):
            return stream.partition(".")[0] + unnamed
        return self._joined.get(stream) or sensor_of(stream)

    def add_last_resort(self, epochs: Iterable[StationEpoch | ChannelEpoch]) -> None:
        """Add epochs that only supply values which the inventory lacks.

        A station that is already listed keeps its position, and the positions of its sensors.
        """
        added: list[StationEpoch | ChannelEpoch] = []
        for epoch in epochs:
            if isinstance(epoch, StationEpoch):
                added += [] if _listed(self.stations, epoch.code) else [epoch]
                continue
            if epoch.code not in self.channels:
                added += [replace(e, code=epoch.code) for e in _listed(self.channels, epoch.code)]
            if _listed(self.stations, station_of(epoch.code)):
                epoch = replace(epoch, place=None, elevation_m=None, depth_m=0.0)
            added.append(epoch)
        self.add(added)

    def note_streams(self, streams: Iterable[str]) -> None:
        """Register streams as existing, whether or not a file lists them.

        The orientation that a code such as HH1 implies depends on the sensor's other channels.
        """
        for stream in streams:
            sensors = self._streams.setdefault(station_of(stream), {})
            sensor = self.sensor_of(stream)
            if stream not in (known := sensors.get(sensor, ())):
                sensors[sensor] = (*known, stream)
                self._sensors.pop(sensor, None)
                self._sensors.pop(derived_sensor(sensor), None)

    def station(self, code: str, time: float) -> StationEpoch | None:
        epochs = _at(_listed(self.stations, code), time)
        if not epochs:
            return None
        if len(epochs) == 1:
            return epochs[0]
        # The P and S corrections come from the same epoch, since they were estimated together.
        timed = next((e for e in epochs if e.p_correction_s or e.s_correction_s), epochs[0])
        sized = next((e for e in epochs if e.magnitude_correction), epochs[0])
        own = timed.corrections._replace(magnitude_correction=sized.magnitude_correction)
        return epochs[0] if own == epochs[0].corrections else epochs[0].with_corrections(own)

    def with_corrections(self, corrections: Mapping[str, Corrections]) -> "Inventory":
        """Return a copy in which the given stations have their corrections replaced."""
        stations = defaultdict(list, self.stations)
        for code, own in corrections.items():
            if epochs := _listed(self.stations, code):
                stations[code] = [epoch.with_corrections(own) for epoch in epochs]
        corrected = copy(self)  # A shallow copy, so both share streams that are added later.
        corrected.stations = stations
        return corrected

    def position(self, code: str, time: float, stream: str | None = None) -> StationEpoch | None:
        """Return the station's epoch with the position of the sensor that records `stream`.

        If `stream` is None or no file lists it, the sensors' position is used only if all the
        sensors that could be meant are at one place. Otherwise the station's own position is kept.
        Return None for an unknown station.
        """
        if (station := self.station(code, time)) is None:
            return None
        sensors = self._sensors_at(code)
        if stream:
            own = self.sensor_of(stream)
            sensors = [s for s in sensors if own in (s, derived_sensor(s))] or sensors
        listed = [
            channel
            for sensor in sensors
            for channel in self.sensor(sensor, time).channels.values()
            if channel.is_ground_motion and _at(_listed(self.channels, channel.code), time)
        ]
        listed = [channel for channel in listed if channel.code == stream] or listed
        moved = {_moved(station, channel) for channel in listed}
        return moved.pop() if len(moved) == 1 else station

    def is_vertical_only(self, code: str, time: float) -> bool:
        """Return whether a station's channels are known, and no sensor has three of them."""
        counts = [len(self.sensor(sensor, time).channels) for sensor in self._sensors_at(code)]
        return 0 < max(counts, default=0) < _COMPONENTS

    def all_positions(self) -> Iterator[StationEpoch]:
        """Yield the position of every station and every sensor, in all their epochs."""
        for code, stations in self.stations.items():
            streams = [s for own in tuple(self._streams.get(code, {}).values()) for s in own]
            channels = [channel for stream in streams for channel in self.channels.get(stream, [])]
            for station in stations:
                yield from (station, *(_moved(station, channel) for channel in channels))

    def channel(self, stream: str, time: float) -> ChannelEpoch:
        """Return a channel's metadata, with what the files omit inferred from its code."""
        sensor = self.sensor_of(stream)
        known = self.sensor(sensor, time).channels
        return known.get(stream) or self._describe(sensor, time, stream).channels[stream]

    def sensor(self, sensor: str, time: float) -> SensorEpoch:
        """Return a sensor's channels at a time. `sensor` is a code that `sensor_of` returns."""
        held = self._sensors.get(sensor)
        if held is None or not held.start <= time < held.end:
            held = self._describe(sensor, time)
            if held.channels:
                self._sensors[sensor] = held
        return held

    def _sensors_at(self, station: str) -> list[str]:
        network = station.partition(".")[0]
        unnamed = tuple(self._streams.get(_without_network(station), ()))
        return list(
            dict.fromkeys([*self._streams.get(station, ()), *(network + s for s in unnamed)])
        )

    def _describe(self, sensor: str, time: float, *others: str) -> SensorEpoch:
        station, network = station_of(sensor), sensor.partition(".")[0]
        noted = {*self._streams.get(station, {}).get(sensor, ()), *others}
        unnamed = self._streams.get(_without_network(station), {}).get(_without_network(sensor), ())
        listed = {
            s: _listed(self.channels, s) for s in sorted(noted | {network + s for s in unnamed})
        }
        derived = None if any(listed.values()) else self._derived(sensor, time)
        if derived and set(others) <= set(derived.channels):
            return derived
        changes = [t for epochs in listed.values() for e in epochs for t in (e.start, e.end)]
        channels, assumption = orient(
            [_merged(stream, _at(epochs, time)) for stream, epochs in listed.items()]
        )
        return SensorEpoch(
            max((t for t in changes if t <= time), default=-math.inf),
            min((t for t in changes if t > time), default=math.inf),
            {channel.code: channel for channel in channels},
            upright_rotation(sensor, channels),
            assumption,
        )

    def _derived(self, sensor: str, time: float) -> SensorEpoch | None:
        for source in self._sensors_at(station_of(sensor)) if sensor.endswith("X") else ():
            if source != sensor == derived_sensor(source):
                start, end, _, rotation, _ = self.sensor(source, time)
                if rotation:
                    return SensorEpoch(start, end, {c.code: c for c in rotation.derived})
        return None


def _without_network(code: str) -> str:
    return "." + code.partition(".")[2]


def _listed(epochs: Mapping[str, list[_E]], code: str) -> list[_E]:
    return epochs.get(code) or epochs.get(_without_network(code), [])


def _at(epochs: list[_E], time: float) -> list[_E]:
    return [epoch for epoch in epochs if epoch.start <= time < epoch.end]


def _merged(stream: str, epochs: Sequence[ChannelEpoch]) -> ChannelEpoch:
    values: dict[str, Any] = {
        name: next((value for e in epochs if (value := getattr(e, name)) is not None), None)
        for name in _MERGED_FIELDS
    }
    if stating := [e for e in epochs if e.response] or [e for e in epochs if e.contradiction]:
        values |= {name: getattr(stating[0], name) for name in _RESPONSE_FIELDS}
    if epochs and epochs[0].depth_m:
        values["elevation_m"] = epochs[0].elevation_m
    first = epochs[0] if epochs else ChannelEpoch(code=stream)
    depth_m = next((e.depth_m for e in epochs if e.depth_m), 0.0)
    return replace(first, code=stream, depth_m=depth_m, **values)


def _moved(station: StationEpoch, channel: ChannelEpoch) -> StationEpoch:
    if channel.place is None and channel.elevation_m is None and not channel.depth_m:
        return station
    latitude, longitude = channel.place or (station.latitude, station.longitude)
    elevation_m = channel.elevation_m
    if elevation_m is None:
        elevation_m = station.elevation_m - channel.depth_m
    return replace(station, latitude=latitude, longitude=longitude, elevation_m=elevation_m)
