"""The built-in recorder's memory: each channel's recent samples, exactly as they came."""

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
_MOST_RUNS = 2000


@dataclass(slots=True)
class _Run:
    """Samples without a break."""

    start: float
    end: float
    rate: float
    values: "array[int] | array[float]"


@dataclass(slots=True)
class _Channel:
    runs: list[_Run] = field(default_factory=list)
    end: float = -math.inf
    trim_at: float = -math.inf


class DelayMemory:
    def __init__(self, pre_event_s: float) -> None:
        self.pre_event_s = pre_event_s
        self._channels: dict[str, _Channel] = {}
        self._stations: dict[str, dict[str, _Channel]] = {}
        self._open: dict[str, dict[str, Recorder]] = {}
        self._stopped: list[tuple[float, Recorder]] = []

    def store(self, packet: Packet) -> None:
        channel = self._channels.get(packet.stream)
        if channel is None:
            channel = self._channels[packet.stream] = _Channel()
            self._stations.setdefault(station_of(packet.stream), {})[packet.stream] = channel
        samples, runs = packet.samples, channel.runs
        run = runs[-1] if runs else None
        # A stamp that drifts by a tenth of a sample starts a new run, so each keeps its time.
        if (
            run is None
            or abs(packet.start - run.end) * run.rate > 0.1
            or run.rate != packet.rate
            or run.values.itemsize != samples.itemsize
        ):
            values = array("i") if samples.itemsize == 4 else array("d")
            run = _Run(packet.start, packet.start, packet.rate, values)
            runs.append(run)
            channel.trim_at = min(channel.trim_at, packet.start + 10 * (len(runs) < _MOST_RUNS))
        run.values.frombytes(samples.tobytes())
        channel.end = run.end = run.start + len(run.values) / run.rate
        if run.end > channel.trim_at:
            self._trim(packet.stream, channel, packet.start)

    def _trim(self, stream: str, channel: _Channel, newest: float) -> None:
        held = [message.start_time for message in self._open.get(station_of(stream), {}).values()]
        oldest = min([newest - self.pre_event_s - _LATEST_START_S, *held])
        # One stray stamp must not empty the memory, so only the run that has lasted is believed.
        if (current := channel.runs[-1]).end - current.start >= 10 or len(
            channel.runs
        ) > _MOST_RUNS:
            channel.runs = [
                r
                for r in channel.runs[-_MOST_RUNS // 2 :]
                if r.end > oldest and r.start < current.end + 600
            ]
            for run in channel.runs:
                if (count := int((oldest - run.start) * run.rate)) > 0:
                    del run.values[:count]
                    run.start += count / run.rate
        channel.trim_at = channel.end + 10

    def follow(self, message: Recorder, now: float, keep: bool = True) -> None:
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
