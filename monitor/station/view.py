"""Takes a station's or a stream's name, and gives a snapshot of what the stage knows of it.

Health, the recorder, the page and the plots read these values, and never a detector's insides.
"""

import math
from collections import Counter
from collections.abc import KeysView, Mapping
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.packet import Packet
from monitor.station.amplitudes import is_clipped
from monitor.station.motion import BODY_BAND_HZ
from monitor.station.onset import intact
from monitor.station.ratios import END, RATIOS, SCORE, BandRatios, band_edges_hz
from monitor.station.samples import KEEP_S, SampleRing
from monitor.station.sensor import Channel, Context, Sensor
from monitor.station.signals import band_level, butterworth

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
        context: Context,
    ) -> None:
        self._sensors, self._channels = sensors, channels
        self._faults, self._context = faults, context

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
        data_time, limit = main.ring.end if main.ring else now, self._context.clip_counts
        return StationCondition(
            stream=main.stream,
            can_trigger=main.is_vertical,
            is_warm=bool(main.ratios and main.ratios.is_warm),
            is_silent=main.is_silent(now),
            data_time=data_time,
            received_at=main.received_at,
            latency_s=main.latency_s,
            packet_length_s=main.packet_length_s,
            missed_s=main.missed_s,
            clock_steps=main.faults["time-step"],
            threshold=main.threshold_at(data_time),
            flat_s={c.stream: ratios.flat_s for c in in_use if (ratios := c.ratios)},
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
            if (vertical := sensor.vertical) and (ring := vertical.ring):
                last = min(ring.index(end), ring.count)
                values = ring.window(last - round((end - start + 1) * ring.rate), last)
                return band_level(butterworth(*BODY_BAND_HZ, ring.rate), values, round(ring.rate))
        return 0.0

    def components(self, station: str) -> list[str]:
        """The streams of its first sensor that triggers, vertical first. Empty if unknown."""
        for sensor in self._sensors.get(station, {}).values():
            if vertical := sensor.vertical:
                others = [s for s, c in sensor.channels.items() if c.ratios and c is not vertical]
                return [vertical.stream, *sorted(others)[:2]]
        return []

    def samples(self, stream: str, start: float, end: float) -> Packet | None:
        """With NaN for those that are not held. None before the stream's first packet is in."""
        if (ring := self._channels[stream].ring) is None:
            return None
        first = ring.index(start)
        return Packet(stream, ring.time(first), ring.rate, ring.window(first, ring.index(end)))

    def follow(self, stream: str) -> "ChannelCursor | None":
        channel = self._channels[stream]
        return ChannelCursor(channel, channel.ring) if channel.ring else None

    def around_onset(self, stream: str, time: float) -> "OnsetCursor | None":
        """None if the stream's sensor has no vertical in use."""
        sensor = self._channels[stream].sensor
        if (vertical := sensor.vertical) and vertical.ring and vertical.ratios:
            return OnsetCursor(
                sensor, _scores(vertical, vertical.ring, vertical.ratios, 0, time), time
            )
        return None

    def _channels_in_use(self, station: str) -> list[Channel]:
        sensors = self._sensors[station].values()
        return [c for sensor in sensors for c in sensor.channels.values() if c.ratios]

    def _main_channel(self, station: str) -> Channel:
        sensors = self._sensors[station].values()
        verticals = [sensor.vertical for sensor in sensors if sensor.vertical]
        if len(verticals) == 1:
            return verticals[0]
        channels = verticals or [c for sensor in sensors for c in sensor.channels.values()]
        newest = max(channel.received_at for channel in channels)
        return next(channel for channel in channels if not channel.is_silent(newest))


class ChannelCursor:
    """Gives one reader what a channel has gained since the last call, until it starts anew."""

    def __init__(self, channel: Channel, ring: SampleRing) -> None:
        self.stream, self.rate = channel.stream, ring.rate
        self._channel, self._ring = channel, ring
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
        channel, ring = self._channel, self._ring
        if not channel.is_vertical or (ratios := channel.ratios) is None:
            return None
        first, self._next_hop = self._next_hop, ratios.hops
        return _scores(channel, ring, ratios, first, ring.end) if ratios.hops > first else None


class OnsetCursor:
    """The `scores` that led to an onset, and later the motion that has followed it."""

    def __init__(self, sensor: Sensor, scores: Scores, time: float) -> None:
        self.scores = scores
        self._sensor, self._time = sensor, time
        self._span = time - _ONSET_SPAN_S[0], time + _ONSET_SPAN_S[1]
        self._components = sensor.components(*self._span)

    def motion(self, before_s: float, after_s: float) -> GroundMotion:
        """As much of that span as has no gap."""
        ring, *_ = self._components.rings
        if (vertical := self._sensor.vertical) and vertical.ring is ring:
            self._components = self._sensor.components(*self._span)  # Horizontals may be in now.
        components = self._components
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


def _scores(
    channel: Channel, ring: SampleRing, ratios: BandRatios, first_hop: int, time: float
) -> Scores:
    rows = ratios.rows_since(first_hop)
    return Scores(
        times=ring.time(0) + rows[:, END] / ring.rate,
        hop_s=ratios.hop_s,
        scores=rows[:, SCORE],
        band_ratios=np.sqrt(rows[:, RATIOS:]),
        bands_hz=band_edges_hz(ring.rate),
        method=channel.method,
        threshold=channel.threshold_at(time),
    )
