"""The built-in recorder's memory. It takes packets and orders, and gives whole recordings.

This is the delay memory of Furuzawa, Irikura and Akamatsu (c. 1974), which keeps the onset.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

import numpy as np

from monitor.archive.splicing import MAX_DRIFT_SAMPLES, spliced
from monitor.config.outputs import RecorderSettings
from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.messages import Recorder
from monitor.station.recent_samples import RecentSamples

# A start may come this long after its onset: an emergent trigger takes up to 20 s, and its verdict
# and a backlog a few more. One that other stations cause, as at a silent station, takes longer.
_LATEST_OWN_START_S, _LATEST_SHARED_START_S = 26.0, 40.0
# After a stop, the channels that lag get this long to catch up.
_CATCH_UP_S = 15.0
# Bounds the memory of a channel whose every packet is out of line.
_MAX_RUNS = 2000
# Trimming moves the samples, so a run does it each time that it has grown by this much. That way
# one stray stamp cannot empty the memory either.
_TRIM_EVERY_S = 10.0
# A run that lies further ahead of that one is a stray, unless it is the live data and that one is
# backfill. So it is kept for as long as it has grown within this much of the channel's data.
_MAX_AHEAD_S, _LIVE_WITHIN_S = 600.0, 120.0
# Live data and backfill take turns, so a packet may continue any of the last few runs.
_OPEN_RUNS = 3
# The most that a kill loses of a recording in progress.
_SAVE_EVERY_S = 2.0
# So many channels are looked at in each tick, for samples that are no longer needed.
_SWEPT_CHANNELS = 200


class Excerpt(NamedTuple):
    """All or a part of the recording that began with a station's onset."""

    station: str
    onset: float
    packets: list[Packet]


@dataclass(slots=True)
class _OpenRecording:
    """`unsaved` is None until the first part has been given out to be saved."""

    order: Recorder
    onset: float
    unsaved: list[Packet] | None = None
    saved_at: float = -math.inf


@dataclass(slots=True)
class _Run:
    """Samples without a break. `grown_at_s` is the channel's `stored_s` when it last grew."""

    start: float
    end: float
    rate: float
    values: "array[int] | array[float]"
    trim_at: float
    grown_at_s: float = 0.0


@dataclass(slots=True)
class _Channel:
    # Those of its station, by id.
    recordings: dict[str, _OpenRecording] = field(default_factory=dict)
    runs: list[_Run] = field(default_factory=list)
    end: float = -math.inf
    stored_s: float = 0.0


class PreEventBuffer:
    """Holds each channel's samples exactly as they came, for as long as `settings` need.

    In quiet times nearly all are in the `recent` samples of the station stage. It has that hand
    them over to `store` when they are needed, and is given the packets that the rings cannot hold.
    """

    def __init__(self, settings: RecorderSettings, recent: RecentSamples) -> None:
        self._recent = recent
        # The streams that have runs, in the order in which they are to be swept.
        self._filled: dict[str, None] = {}
        self._channels: dict[str, _Channel] = {}
        self._stations: dict[str, dict[str, _Channel]] = {}
        self._open: dict[str, dict[str, _OpenRecording]] = defaultdict(dict)
        self._stopped: list[tuple[float, _OpenRecording]] = []
        self._discarded: list[Excerpt] = []
        self.configure(settings)

    def configure(self, settings: RecorderSettings) -> None:
        latest_s = _LATEST_SHARED_START_S if settings.heeds_others else _LATEST_OWN_START_S
        self._pre_event_s, self._kept_s = settings.pre_event_s, settings.pre_event_s + latest_s
        self._recent.share(self.store, self._kept_s)

    def close(self) -> None:
        self._recent.share(None, 0.0)

    def store(self, packet: Packet) -> None:
        channel = self._channels.get(packet.stream)
        if channel is None:
            station = station_of(packet.stream)
            channel = self._channels[packet.stream] = _Channel(self._open[station])
            self._stations.setdefault(station, {})[packet.stream] = channel
        for recording in channel.recordings.values():
            if recording.unsaved is not None and packet.start >= recording.order.start_time:
                recording.unsaved.append(packet)
        samples, runs = packet.samples, channel.runs
        if not (runs and _continues(run := runs[-1], packet)):
            run, self._filled[packet.stream] = _run_for(runs, packet), None
        run.values.frombytes(samples.tobytes())
        channel.end = run.end = run.start + len(run.values) / run.rate
        run.grown_at_s = channel.stored_s = channel.stored_s + run.end - packet.start
        if run.end >= run.trim_at or len(runs) > _MAX_RUNS:
            run.trim_at = run.end + _TRIM_EVERY_S
            self._trim(channel, packet.start)

    def _trim(self, channel: _Channel, newest: float) -> None:
        held = [recording.order.start_time for recording in channel.recordings.values()]
        oldest = min([newest - self._kept_s, *held])
        channel.runs = [
            run
            for run in channel.runs[-_MAX_RUNS // 2 :]
            if run.end > oldest
            and (
                run.start < channel.end + _MAX_AHEAD_S
                or channel.stored_s - run.grown_at_s < _LIVE_WITHIN_S
            )
        ]
        for run in channel.runs:
            if (count := int((oldest - run.start) * run.rate)) > 0:
                del run.values[:count]
                run.start += count / run.rate

    def apply(self, message: Recorder, now: float, keep: bool) -> None:
        """Hold a station's samples from a start on, until its stop has been collected."""
        held, onset = self._open[message.station], message.start_time + self._pre_event_s
        recording = held.setdefault(message.id, _OpenRecording(message, onset))
        recording.order = message
        if message.state == "stop" and keep:
            self._stopped.append((now, recording))
        elif message.state == "stop":
            del held[message.id]
            if recording.unsaved is not None:
                self._discarded.append(Excerpt(message.station, recording.onset, []))
        self._protect(message.station)

    def _protect(self, station: str) -> None:
        starts = (recording.order.start_time for recording in self._open[station].values())
        self._recent.protect(station, min(starts, default=math.inf))

    def is_open(self, message: Recorder) -> bool:
        return message.id in self._open.get(message.station, ())

    @property
    def is_idle(self) -> bool:
        return not (self._discarded or any(self._open.values()))

    def unsaved(self, now: float = math.inf) -> Iterator[Excerpt]:
        """What has come since the last call, of each open recording that is due to be saved."""
        for recording in [r for held in self._open.values() if held for r in held.values()]:
            if abs(now - recording.saved_at) >= _SAVE_EVERY_S:
                self._recent.hand_over(recording.order.station)
                order, packets = recording.order, recording.unsaved
                if packets is None:
                    packets = self._of_station(order.station, order.start_time, math.inf)
                recording.unsaved, recording.saved_at = [], now
                if packets:
                    yield Excerpt(order.station, recording.onset, packets)

    def held(self, stream: str, start: float, end: float) -> list[Packet]:
        """A copy of what it holds of a channel between two times."""
        self._recent.hand_over(station_of(stream))
        return _between(stream, self._channels.get(stream, _Channel()), start, end)

    def collect(self, now: float = math.inf) -> list[Excerpt]:
        """The recordings whose channels have all passed their end, or have had time to. One that
        is not to be kept has no packets.
        """
        done, waiting, self._discarded = self._discarded, [], []
        for stopped_at, recording in self._stopped:
            stop = recording.order
            self._recent.hand_over(stop.station)
            channels, end = self._stations.get(stop.station, {}), stop.end_time or 0.0
            if abs(now - stopped_at) < _CATCH_UP_S and any(c.end < end for c in channels.values()):
                waiting.append((stopped_at, recording))
            elif stop.state == "stop":  # Otherwise the same onset has started it again.
                packets = self._of_station(stop.station, stop.start_time, end)
                done.append(Excerpt(stop.station, recording.onset, packets))
                self._open[stop.station].pop(stop.id, None)
                self._protect(stop.station)
        self._stopped = waiting
        self._sweep()
        return done

    def _sweep(self) -> None:
        for stream in list(islice(self._filled, _SWEPT_CHANNELS)):
            del self._filled[stream]
            if (channel := self._channels[stream]).recordings or not self._recent.holds_all(stream):
                self._filled[stream] = None
            else:
                channel.runs = []

    def _of_station(self, station: str, start: float, end: float) -> list[Packet]:
        channels = sorted(self._stations.get(station, {}).items())
        return [p for stream, channel in channels for p in _between(stream, channel, start, end)]


def _continues(run: _Run, packet: Packet) -> bool:
    return (
        -MAX_DRIFT_SAMPLES <= (packet.start - run.end) * run.rate <= MAX_DRIFT_SAMPLES
        and run.rate == packet.rate
        and run.values.itemsize == packet.samples.itemsize
    )


def _run_for(runs: list[_Run], packet: Packet) -> _Run:
    """An open run that the packet continues, or a new one. It becomes the last."""
    for place in range(max(len(runs) - _OPEN_RUNS, 0), len(runs)):
        if _continues(runs[place], packet):
            runs.append(runs.pop(place))
            break
    else:
        values = array("i") if packet.samples.itemsize == 4 else array("d")
        trim_at = packet.start + _TRIM_EVERY_S
        runs.append(_Run(packet.start, packet.start, packet.rate, values, trim_at))
    return runs[-1]


def _between(stream: str, channel: _Channel, start: float, end: float) -> list[Packet]:
    """In time order. Samples that came twice are kept once."""
    packets = []
    for run in channel.runs:
        if run.end > start and run.start < end:
            samples = np.array(run.values, np.int32 if run.values.itemsize == 4 else np.float64)
            packets.append(
                Packet(stream, run.start, run.rate, samples).between(start, min(end, run.end))
            )
    return spliced(packets)
