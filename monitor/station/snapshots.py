"""Takes a station's or a stream's name, and gives a snapshot of what the stage knows of it.

Health, the recorder, the page and the plots read these values, and never a detector's insides.
"""

import math
from collections import Counter
from collections.abc import KeysView, Mapping
from typing import NamedTuple

import numpy as np

from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.core.spans import Span
from monitor.earth.instruments.response import Response
from monitor.formats.miniseed.headers import timing_quality_percent
from monitor.kernels.compiled import Floats
from monitor.station.amplitude.amplitudes import is_clipped
from monitor.station.amplitude.rsam import Rsam, recent_level
from monitor.station.buffers.ring import KEEP_S, SampleRing
from monitor.station.dsp.signals import band_level, butterworth, intact
from monitor.station.ingest.channel import Channel
from monitor.station.limits import BODY_BAND_HZ, LOWEST_RATE_HZ
from monitor.station.processors import Processors
from monitor.station.sensor import Sensor, Watch
from monitor.station.trigger.spectral_ratio import Hops, band_edges_hz, hop_s

_NOISE_BANDS_HZ = ((1, 3), (3, 10), (10, 30))
# A filter's first second is left out, and at least two more must be there to give a level.
_NOISE_WINDOW_S, _MIN_NOISE_S = 6.0, 3.0
# A band is reported if it begins below this share of the sample rate, under the anti-alias filter.
_MAX_BAND_RATE_SHARE = 0.4
# The horizontals count for an onset if they are whole from this long before it to this long after.
_ONSET_SPAN_S = 1.0, 0.2


class StationCondition(NamedTuple):
    """The values are those of `stream`: the vertical whose data came last, or else any."""

    stream: str
    can_trigger: bool
    is_warm: bool
    is_silent: bool
    data_time: float
    received_at: float
    latency_s: float
    packet_length_s: float
    missed_s: float
    clock_steps: int
    threshold: float
    # Of all the channels that are in use: how long each has not changed, and which have a fault.
    flat_s: dict[str, float]
    clipped_streams: list[str]
    silent_streams: list[str]


class StationLevels(NamedTuple):
    """RSAM and the timing quality are those of the stream that `StationCondition` names."""

    rsam_counts: float | None = None
    rsam_m_s: float | None = None
    timing_quality_percent: int | None = None
    # For each sensor with a vertical, which comes first: its channels' usual levels, on one scale.
    sensors: tuple[dict[str, float], ...] = ()


class DataExtent(NamedTuple):
    end: float
    is_live: bool


class Scores(NamedTuple):
    """A vertical's spectral score and its bands' ratios of amplitude, with a row for each hop.

    A score of 0 means that the channel was warming up or interrupted.
    """

    times: Floats
    hop_s: float
    scores: Floats
    band_ratios: Floats
    bands_hz: list[tuple[float, float]]
    method: str
    threshold: float


class GroundMotion(NamedTuple):
    """Rows of up, north and east; or up and two horizontals of unknown azimuth; or up alone."""

    values: Floats
    start: float
    rate: float
    onset_index: int
    has_horizontals: bool
    is_oriented: bool


class StationView:
    """Reads the stage's own tables, so only the thread that feeds the stage may use it.

    `fault_counts` is the exception. A station's name must be among `stations`, unless a method says
    what it gives for an unknown one.
    """

    def __init__(
        self,
        sensors: Mapping[str, Mapping[str, Sensor]],
        channels: Mapping[str, Channel],
        faults: Counter[str],
        processors: Processors,
    ) -> None:
        self._sensors, self._channels = sensors, channels
        self._faults, self._processors = faults, processors

    @property
    def stations(self) -> KeysView[str]:
        return self._sensors.keys()

    @property
    def streams(self) -> KeysView[str]:
        return self._channels.keys()

    def fault_counts(self, stream: str | None = None) -> Counter[str]:
        """By kind, of one stream or of all."""
        counts = self._channels[stream].faults if stream else self._faults
        return Counter({str(kind): count for kind, count in dict(counts).items()})

    def condition(self, station: str, now: float, clip_window_s: float) -> StationCondition:
        main, in_use = self._main_channel(station), self._channels_in_use(station)
        data_time, limit = (
            main.ring.end if main.ring else now,
            self._processors.settings.clip_counts,
        )
        return StationCondition(
            stream=main.stream,
            can_trigger=(can_trigger := main.role == "vertical"),
            is_warm=can_trigger and self._processors.scanner.is_warm(self._sensor(main.stream)),
            is_silent=main.is_silent(now),
            data_time=data_time,
            received_at=main.received_at,
            latency_s=main.latency_s,
            packet_length_s=main.packet_length_s,
            missed_s=main.continuity.missed_s,
            clock_steps=main.faults["time-step"],
            threshold=main.threshold.at(data_time),
            flat_s={c.stream: c.ring.flat_s for c in in_use if c.ring},
            clipped_streams=[
                c.stream
                for c in in_use
                if c.ring and is_clipped(_newest(c.ring, clip_window_s), limit, 0.0)
            ],
            silent_streams=[c.stream for c in in_use if c.is_silent(now)],
        )

    def noise_counts(self, station: str) -> dict[str, float]:
        """The root mean square of the last seconds, by band. Empty if too few samples are held."""
        if (ring := self._main_channel(station).ring) is None:
            return {}
        values, rate = _newest(ring, _NOISE_WINDOW_S), ring.rate
        if np.isfinite(values).sum() < _MIN_NOISE_S * rate:
            return {}
        return {
            f"{low}-{high}": band_level(butterworth(low, high, rate), values, round(rate))
            for low, high in _NOISE_BANDS_HZ
            if low < _MAX_BAND_RATE_SHARE * rate
        }

    def levels(self, station: str, now: float) -> StationLevels:
        """Silent channels have none."""
        if (main := self._main_channel(station)).is_silent(now):
            return StationLevels()
        live = [c for c in self._channels_in_use(station) if not c.is_silent(now)]
        levels = {c.stream: level for c in live if c.ring and (level := recent_level(c.ring))}
        level, response = levels.get(main.stream), self.response(main.stream)
        velocity = recent_level(main.ring, response) if main.ring and level and response else None
        # A vertical that is derived from oblique channels has no records of its own.
        records = (c.last_record for c in (main, *self._all_channels(station)))
        record = next(filter(None, records), None)
        return StationLevels(
            level.mean if level else None,
            velocity.mean if velocity else None,
            timing_quality_percent(record) if record else None,
            tuple(
                self._on_one_scale([s.watch.vertical.stream, *s.channels], levels)
                for s in self._sensors[station].values()
                if s.watch and s.watch.vertical.stream in levels
            ),
        )

    def _on_one_scale(self, streams: list[str], levels: dict[str, Rsam]) -> dict[str, float]:
        """Where a gain is unknown, the channels of a sensor are taken to have the same."""
        responses = {stream: self.response(stream) for stream in streams if stream in levels}
        gains = {s: abs(r.gain) for s, r in responses.items() if r and all(responses.values())}
        return {stream: levels[stream].usual / gains.get(stream, 1.0) for stream in responses}

    def response(self, stream: str) -> Response | None:
        ring = self._channels[stream].ring
        return self._processors.epoch(stream, ring.end).response if ring else None

    def contradictions(self, station: str) -> dict[str, str]:
        """Return why each channel that has a stated response gives no amplitudes."""
        epochs = (
            self._processors.epoch(c.stream, c.ring.end)
            for c in self._all_channels(station)
            if c.ring
        )
        return {epoch.code: epoch.contradiction for epoch in epochs if epoch.contradiction}

    def data_spans(self, station: str) -> list[Span]:
        """The latest times for which its main channel has data, backfill included."""
        (main := self._main_channel(station)).note_unbroken_run()
        return main.coverage.union()

    def extent(self, station: str, now: float) -> DataExtent:
        """The time that a station's data has reached, and whether more is coming."""
        end, is_live = -math.inf, False
        for sensor in self._sensors[station].values():
            for channel in sensor.channels.values():
                if (ring := channel.ring) and ring.end > end:
                    end = ring.end
                is_live = is_live or not channel.is_silent(now)
        return DataExtent(now if end == -math.inf else end, is_live)

    def body_wave_level(self, station: str, start: float, end: float) -> float:
        """The amplitude on a station's first vertical; 0 if that time is not held."""
        for sensor in self._sensors[station].values():
            if sensor.watch:
                ring = sensor.watch.ring
                last = min(ring.index(end), ring.count)
                values = ring.window(last - round((end - start + 1) * ring.rate), last)
                return band_level(butterworth(*BODY_BAND_HZ, ring.rate), values, round(ring.rate))
        return 0.0

    def components(self, station: str) -> list[str]:
        """The streams of its first sensor that triggers, vertical first. Empty if unknown."""
        for sensor in self._sensors.get(station, {}).values():
            if sensor.watch:
                others = [s for s, c in sensor.channels.items() if c.role == "horizontal"]
                return [sensor.watch.vertical.stream, *sorted(others)[:2]]
        return []

    def live_streams(self, station: str) -> list[str]:
        """Those that are sampled quickly enough to show, in use or not. Empty if unknown."""
        channels = self._all_channels(station) if station in self._sensors else []
        return [c.stream for c in channels if c.ring and c.ring.rate >= LOWEST_RATE_HZ]

    def samples(self, stream: str, start: float, end: float) -> Packet | None:
        """With NaN for those that are not held. None before the stream's first packet is in."""
        if (ring := self._channels[stream].ring) is None:
            return None
        first = ring.index(start)
        return Packet(stream, ring.time(first), ring.rate, ring.window(first, ring.index(end)))

    def follow(self, stream: str) -> "ChannelCursor | None":
        channel = self._channels[stream]
        return (
            ChannelCursor(channel, channel.ring, self._sensor(stream), self._processors)
            if channel.ring
            else None
        )

    def around_onset(self, stream: str, time: float) -> "OnsetCursor | None":
        """None if the stream's sensor has no vertical in use."""
        if (watch := (sensor := self._sensor(stream)).watch) is None:
            return None
        return OnsetCursor(
            watch, _scores(watch, self._processors.scanner.hops_since(sensor, 0)[0], time), time
        )

    def sensor_of(self, stream: str) -> str:
        return self._processors.inventory.sensor_of(stream)

    def _sensor(self, stream: str) -> Sensor:
        return self._sensors[station_of(stream)][self.sensor_of(stream)]

    def _all_channels(self, station: str) -> list[Channel]:
        return [c for sensor in self._sensors[station].values() for c in sensor.channels.values()]

    def _channels_in_use(self, station: str) -> list[Channel]:
        return [channel for channel in self._all_channels(station) if channel.role]

    def _main_channel(self, station: str) -> Channel:
        sensors = self._sensors[station].values()
        verticals = [sensor.watch.vertical for sensor in sensors if sensor.watch]
        if len(verticals) == 1:
            return verticals[0]
        channels = verticals or self._all_channels(station)
        newest = max(channel.received_at for channel in channels)
        return next(channel for channel in channels if not channel.is_silent(newest))


class ChannelCursor:
    """Gives one reader what a channel has gained since the last call, until it starts anew."""

    def __init__(
        self, channel: Channel, ring: SampleRing, sensor: Sensor, processors: Processors
    ) -> None:
        self.stream, self.rate = channel.stream, ring.rate
        self._channel, self._ring, self._sensor, self._processors = (
            channel,
            ring,
            sensor,
            processors,
        )
        self._next_sample = self._next_hop = 0

    @property
    def is_current(self) -> bool:
        return self._channel.ring is self._ring

    def new_samples(self, multiple_of: int) -> Packet | None:
        ring = self._ring
        first = max(self._next_sample, ring.count - round(KEEP_S * ring.rate))
        if (last := ring.count - (ring.count - first) % multiple_of) <= first:
            return None
        self._next_sample = last
        return Packet(self.stream, ring.time(first), ring.rate, ring.window(first, last))

    def new_scores(self) -> Scores | None:
        """Only a vertical has any."""
        if (watch := self._sensor.watch) is None or watch.ring is not self._ring:
            return None
        hops, self._next_hop = self._processors.scanner.hops_since(self._sensor, self._next_hop)
        return _scores(watch, hops, self._ring.end) if len(hops.ends) else None


class OnsetCursor:
    """The `scores` that led to an onset, and later the motion that has followed it."""

    def __init__(self, watch: Watch, scores: Scores, time: float) -> None:
        self.scores = scores
        self._watch, self._time = watch, time

    def motion(self, before_s: float, after_s: float) -> GroundMotion:
        """As much of that span as has no gap."""
        ring, (lead_s, length_s) = self._watch.ring, _ONSET_SPAN_S
        components = self._watch.components(self._time - lead_s, self._time + length_s)
        first, onset = ring.index(self._time - before_s), round(before_s * ring.rate)
        counts = components.counts(first, ring.index(self._time + after_s))
        whole = intact(counts, onset)
        return GroundMotion(
            components.ground(counts[:, whole]),
            ring.time(first + whole.start),
            ring.rate,
            onset - whole.start,
            components.has_horizontals,
            components.is_oriented,
        )


def _newest(ring: SampleRing, seconds: float) -> Floats:
    return ring.window(ring.count - round(seconds * ring.rate), ring.count)


def _scores(watch: Watch, hops: Hops, time: float) -> Scores:
    ring, threshold = watch.ring, watch.vertical.threshold
    return Scores(
        times=ring.time(0) + hops.ends / ring.rate,
        hop_s=hop_s(ring.rate),
        scores=hops.scores,
        band_ratios=np.sqrt(hops.ratios),
        bands_hz=band_edges_hz(ring.rate),
        method=threshold.settings.method,
        threshold=threshold.at(time),
    )
