"""Read-only snapshots of the station stage's state, by station or by stream.

Health reports, the recorder, the web page and the plots use these values, and so do not depend on
the internals of the detectors.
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
# Noise is measured over the first of these lengths, and needs at least the second: one second for
# the filter to settle, and two more to give a level.
_NOISE_WINDOW_S, _MIN_NOISE_S = 6.0, 3.0
# A noise band is reported only if it begins below this fraction of the sample rate, where the
# anti-alias filter still passes it.
_MAX_BAND_RATE_SHARE = 0.4
# The horizontals are shown with an onset only if they have no gap from this long before it to this
# long after it.
_ONSET_SPAN_S = 1.0, 0.2


class StationCondition(NamedTuple):
    """The state of a station's data and of its trigger.

    The single values describe `stream`, the station's main channel. That is its first vertical that
    has not fallen silent before the others or, if it has no vertical in use, any such channel.
    """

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
    # These cover all the channels in use: for how long each has had a constant value, and which are
    # clipped or silent.
    flat_s: dict[str, float]
    clipped_streams: list[str]
    silent_streams: list[str]


class StationLevels(NamedTuple):
    """A station's signal levels. RSAM and the timing quality are those of its main channel."""

    rsam_counts: float | None = None
    rsam_m_s: float | None = None
    timing_quality_percent: int | None = None
    # For each sensor with a vertical, the median level of each channel, with the gains equalised.
    # The vertical comes first.
    sensors: tuple[dict[str, float], ...] = ()


class DataExtent(NamedTuple):
    end: float
    is_live: bool


class Scores(NamedTuple):
    """A vertical's spectral-ratio scores and each band's amplitude ratio, with a row for each hop.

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
    """The ground motion around an onset.

    The rows of `values` are up, north and east; or up and two horizontals of unknown azimuth; or up
    alone.
    """

    values: Floats
    start: float
    rate: float
    onset_index: int
    has_horizontals: bool
    is_oriented: bool


class StationView:
    """Reads the stage's state. Only the thread that runs the stage may use it.

    The exception is `fault_counts`, which any thread may call. A station's name must be among
    `stations`, unless a method says what it returns for an unknown one.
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
        """Return the number of data faults of each kind, for one stream or for all."""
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
        """Return the recent root mean square by band, or nothing if too few samples are held."""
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
        """Return a station's signal levels, leaving out its silent channels."""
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
        """Return a sensor's median levels over their gains, or in counts if any is unknown."""
        responses = {stream: self.response(stream) for stream in streams if stream in levels}
        gains = {s: abs(r.gain) for s, r in responses.items() if r and all(responses.values())}
        return {stream: levels[stream].usual / gains.get(stream, 1.0) for stream in responses}

    def response(self, stream: str) -> Response | None:
        ring = self._channels[stream].ring
        return self._processors.epoch(stream, ring.end).response if ring else None

    def contradictions(self, station: str) -> dict[str, str]:
        """Return, for each channel whose data contradicts its response, the reason in words."""
        epochs = (
            self._processors.epoch(c.stream, c.ring.end)
            for c in self._all_channels(station)
            if c.ring
        )
        return {epoch.code: epoch.contradiction for epoch in epochs if epoch.contradiction}

    def data_spans(self, station: str) -> list[Span]:
        """Return the recent spans for which the main channel has data, including backfill."""
        (main := self._main_channel(station)).note_unbroken_run()
        return main.coverage.union()

    def extent(self, station: str, now: float) -> DataExtent:
        """Return the time that a station's data has reached, and whether more is coming."""
        end, is_live = -math.inf, False
        for sensor in self._sensors[station].values():
            for channel in sensor.channels.values():
                if (ring := channel.ring) and ring.end > end:
                    end = ring.end
                is_live = is_live or not channel.is_silent(now)
        return DataExtent(now if end == -math.inf else end, is_live)

    def body_wave_level(self, station: str, start: float, end: float) -> float:
        """Return the root mean square of the first vertical in the body-wave band, in counts.

        Return 0 if the ring does not hold that span.
        """
        for sensor in self._sensors[station].values():
            if sensor.watch:
                ring = sensor.watch.ring
                last = min(ring.index(end), ring.count)
                values = ring.window(last - round((end - start + 1) * ring.rate), last)
                return band_level(butterworth(*BODY_BAND_HZ, ring.rate), values, round(ring.rate))
        return 0.0

    def components(self, station: str) -> list[str]:
        """Return the streams of the station's first sensor that can trigger, the vertical first.

        The list is empty for an unknown station.
        """
        for sensor in self._sensors.get(station, {}).values():
            if sensor.watch:
                others = [s for s, c in sensor.channels.items() if c.role == "horizontal"]
                return [sensor.watch.vertical.stream, *sorted(others)[:2]]
        return []

    def live_streams(self, station: str) -> list[str]:
        """Return the streams that are sampled fast enough to display, whether in use or not.

        The list is empty for an unknown station.
        """
        channels = self._all_channels(station) if station in self._sensors else []
        return [c.stream for c in channels if c.ring and c.ring.rate >= LOWEST_RATE_HZ]

    def samples(self, stream: str, start: float, end: float) -> Packet | None:
        """Return a stream's samples between two times, with NaN for those that are not held.

        Return None until the stream's first packet has been stored.
        """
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
        """Return a cursor for the data around an onset, or None if no vertical is in use."""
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
    """Returns a channel's new samples and scores to one reader, until the channel starts anew."""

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
        """Return the scores since the last call, or None if there are none.

        Only verticals have any.
        """
        if (watch := self._sensor.watch) is None or watch.ring is not self._ring:
            return None
        hops, self._next_hop = self._processors.scanner.hops_since(self._sensor, self._next_hop)
        return _scores(watch, hops, self._ring.end) if len(hops.ends) else None


class OnsetCursor:
    """Holds the `scores` that led up to an onset, and later reads the motion that followed it."""

    def __init__(self, watch: Watch, scores: Scores, time: float) -> None:
        self.scores = scores
        self._watch, self._time = watch, time

    def motion(self, before_s: float, after_s: float) -> GroundMotion:
        """Return the motion around the onset, cut short at the nearest gap on each side."""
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
