"""The built-in recorder's pre-event buffer, which assembles recordings in memory.

The buffer keeps the latest samples, so that a recording can begin before its trigger and include
the onset. It is the delay memory of Furuzawa, Irikura and Akamatsu (c. 1974).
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

# The longest delay from an onset to the order to start recording. An emergent trigger takes up to
# 20 s, and its confirmation and a backlog add a few more. The second value applies if other
# stations can cause the start, as they may at a silent station, which takes longer.
_LATEST_OWN_START_S, _LATEST_SHARED_START_S = 26.0, 40.0
# After a stop order, lagging channels have this long to deliver the rest of the recording.
_CATCH_UP_S = 15.0
# The most runs to keep for a channel, which bounds its memory if no packet continues another.
_MAX_RUNS = 2000
# Old samples are trimmed each time that a run has grown by this much, because trimming moves the
# remaining samples. This also keeps a single wrong time stamp from emptying the buffer.
_TRIM_EVERY_S = 10.0
# A run that starts more than `_MAX_AHEAD_S` after the run being extended is either wrongly stamped,
# or is live data while backfill is arriving. It is kept only if it has grown within the last
# `_LIVE_WITHIN_S` of data that the channel has stored.
_MAX_AHEAD_S, _LIVE_WITHIN_S = 600.0, 120.0
# A packet may continue any of this many latest runs, because live data and backfill alternate.
_OPEN_RUNS = 3
# The interval between saves of a recording in progress, which is the most that a crash can lose.
_SAVE_EVERY_S = 2.0
# The number of channels that are checked in each tick for samples that are no longer needed.
_SWEPT_CHANNELS = 200


class Excerpt(NamedTuple):
    """All or a part of the recording that began with a station's onset."""

    station: str
    onset: float
    packets: list[Packet]


@dataclass(slots=True)
class _OpenRecording:
    """A recording in progress.

    `unsaved` has the packets since the last part was saved, and is None before the first part.
    """

    order: Recorder
    onset: float
    unsaved: list[Packet] | None = None
    saved_at: float = -math.inf


@dataclass(slots=True)
class _Run:
    """Contiguous samples of one channel.

    `grown_at_s` is the value of the channel's `stored_s` when this run was last extended.
    """

    start: float
    end: float
    rate: float
    values: "array[int] | array[float]"
    trim_at: float
    grown_at_s: float = 0.0


@dataclass(slots=True)
class _Channel:
    # The open recordings of the channel's station, by id.
    recordings: dict[str, _OpenRecording] = field(default_factory=dict)
    runs: list[_Run] = field(default_factory=list)
    end: float = -math.inf
    stored_s: float = 0.0


class PreEventBuffer:
    """Holds each channel's samples exactly as received, for as long as `settings` require.

    Between recordings, nearly all samples are held only in the station stage's ring buffers,
    `recent`. The stage passes them to `store` when a recording needs them, and also passes on any
    packets that its ring buffers cannot hold.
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
        """Apply an order to start or stop a recording. A stop without `keep` discards it.

        The station's samples are held from the start time until `collect` returns the recording.
        """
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
        """Yield the samples not yet saved of each open recording that is due to be saved."""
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
        """Return a copy of the stream's buffered samples between two times."""
        self._recent.hand_over(station_of(stream))
        return _between(stream, self._channels.get(stream, _Channel()), start, end)

    def collect(self, now: float = math.inf) -> list[Excerpt]:
        """Remove and return the stopped recordings that are complete.

        A recording is complete when every channel has passed its end time, or has had `_CATCH_UP_S`
        to do so. A discarded recording of which a part may have been saved is returned with no
        packets.
        """
        done, waiting, self._discarded = self._discarded, [], []
        for stopped_at, recording in self._stopped:
            stop = recording.order
            self._recent.hand_over(stop.station)
            channels, end = self._stations.get(stop.station, {}), stop.end_time or 0.0
            if abs(now - stopped_at) < _CATCH_UP_S and any(c.end < end for c in channels.values()):
                waiting.append((stopped_at, recording))
            elif stop.state == "stop":  # If not, the same onset has restarted the recording.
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
    """Return the recent run that the packet continues, or a new run, and put it last in `runs`."""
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
    """Return the channel's samples between two times, in time order and without duplicates."""
    packets = []
    for run in channel.runs:
        if run.end > start and run.start < end:
            samples = np.array(run.values, np.int32 if run.values.itemsize == 4 else np.float64)
            packets.append(
                Packet(stream, run.start, run.rate, samples).between(start, min(end, run.end))
            )
    return spliced(packets)
