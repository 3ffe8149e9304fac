"""The built-in recorder's memory. It takes packets and orders, and gives whole recordings.

This is the delay memory of Furuzawa, Irikura and Akamatsu (c. 1974), which keeps the onset.
"""

import math
from array import array
from dataclasses import dataclass, field

import numpy as np

from monitor.codes import station_of
from monitor.messages import Recorder
from monitor.packet import Packet

# A start may come this long after its onset, as when an event starts a silent station.
_LATEST_START_S = 40.0
# After a stop, the channels that lag get this long to catch up.
_CATCH_UP_S = 15.0
# Bounds the memory of a channel whose every packet is out of line.
_MAX_RUNS = 2000
# A stamp that drifts by this many samples starts a new run, so that each keeps its time.
_MAX_DRIFT_SAMPLES = 0.1
# Trimming moves the samples, so a run does it each time that it has grown by this much. That way
# one stray stamp cannot empty the memory either.
_TRIM_EVERY_S = 10.0
# A run that lies further ahead of that one is a stray, unless it is the live data and that one is
# backfill. So it is kept for as long as it has grown within this much of the channel's data.
_MAX_AHEAD_S, _LIVE_WITHIN_S = 600.0, 120.0
# Live data and backfill take turns, so a packet may continue any of the last few runs.
_OPEN_RUNS = 3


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
    runs: list[_Run] = field(default_factory=list)
    end: float = -math.inf
    stored_s: float = 0.0


class PreEventBuffer:
    """Holds each channel's samples exactly as they came, for at least `pre_event_s`."""

    def __init__(self, pre_event_s: float) -> None:
        self._pre_event_s = pre_event_s
        self._channels: dict[str, _Channel] = {}
        self._stations: dict[str, dict[str, _Channel]] = {}
        self._open: dict[str, dict[str, Recorder]] = {}
        self._stopped: list[tuple[float, Recorder]] = []

    def configure(self, pre_event_s: float) -> None:
        self._pre_event_s = pre_event_s

    def store(self, packet: Packet) -> None:
        channel = self._channels.get(packet.stream)
        if channel is None:
            channel = self._channels[packet.stream] = _Channel()
            self._stations.setdefault(station_of(packet.stream), {})[packet.stream] = channel
        samples, runs = packet.samples, channel.runs
        if not (runs and _continues(run := runs[-1], packet)):
            run = _run_for(runs, packet)
        run.values.frombytes(samples.tobytes())
        channel.end = run.end = run.start + len(run.values) / run.rate
        run.grown_at_s = channel.stored_s = channel.stored_s + run.end - packet.start
        if run.end >= run.trim_at or len(runs) > _MAX_RUNS:
            run.trim_at = run.end + _TRIM_EVERY_S
            self._trim(packet.stream, channel, packet.start)

    def _trim(self, stream: str, channel: _Channel, newest: float) -> None:
        held = [message.start_time for message in self._open.get(station_of(stream), {}).values()]
        oldest = min([newest - self._pre_event_s - _LATEST_START_S, *held])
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
        held = self._open.setdefault(message.station, {})
        held[message.id] = message
        if message.state == "stop" and keep:
            self._stopped.append((now, message))
        elif message.state == "stop":
            del held[message.id]

    def held(self, stream: str, start: float, end: float) -> list[Packet]:
        """A copy of what it holds of a channel between two times."""
        return _between(stream, self._channels.get(stream, _Channel()), start, end)

    def collect(self, now: float = math.inf) -> list[list[Packet]]:
        """The recordings whose channels have all passed their end, or have had time to."""
        done, waiting = [], []
        for stopped_at, stop in self._stopped:
            channels, end = self._stations.get(stop.station, {}), stop.end_time or 0.0
            if abs(now - stopped_at) < _CATCH_UP_S and any(c.end < end for c in channels.values()):
                waiting.append((stopped_at, stop))
                continue
            packets = [
                p for s, c in sorted(channels.items()) for p in _between(s, c, stop.start_time, end)
            ]
            done.append(packets)
            self._open[stop.station].pop(stop.id, None)
        self._stopped = waiting
        return done


def _continues(run: _Run, packet: Packet) -> bool:
    return (
        -_MAX_DRIFT_SAMPLES <= (packet.start - run.end) * run.rate <= _MAX_DRIFT_SAMPLES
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
    packets: list[Packet] = []
    for run in sorted(channel.runs, key=lambda run: run.start):
        if run.end > start and run.start < end:
            samples = np.array(run.values, np.int32 if run.values.itemsize == 4 else np.float64)
            packet = Packet(stream, run.start, run.rate, samples).between(start, end)
            if packets and packet.start < (last := packets[-1]).end:
                first = last.index(packet.start - 0.5 / run.rate)
                shared = last.samples[first : first + len(packet.samples)]
                if np.array_equal(shared, packet.samples[: len(shared)]):
                    packet = packet.part(len(shared))
            if len(packet.samples):
                packets.append(packet)
    return packets
