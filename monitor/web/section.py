"""An event's record section: its stations' verticals, from the recordings or from memory."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from monitor.codes import station_of
from monitor.compiled import Floats
from monitor.errors import OnsetdError
from monitor.messages import Arrival, Event
from monitor.outputs.delay_memory import DelayMemory
from monitor.packet import Packet
from monitor.sources.files import Recordings
from monitor.station.stage import StationStage
from monitor.web.board import Note
from monitor.web.traces import Envelope, channels_of

_MOST_STATIONS = 30
_STEPS = 1500
_BEFORE_S, _SETTLE_S, _LONGEST_S = 2.0, 3.0, 400.0


@dataclass
class _Trace:
    stream: str
    start: float
    rate: float
    samples: Floats


class Section:
    def __init__(self, event: Event) -> None:
        # A P arrival is on the vertical, so it names the channel to draw.
        arrivals = sorted(event.arrivals + event.weak_arrivals, key=lambda a: a.phase == "P")
        by_station = {station_of(arrival.stream): arrival for arrival in arrivals}
        outward = sorted(by_station.values(), key=lambda arrival: arrival.distance_km)
        count = min(len(outward), _MOST_STATIONS)
        chosen = np.linspace(0, len(outward) - 1, count).round().astype(int)
        self._rows: dict[str, Arrival] = {station_of(outward[i].stream): outward[i] for i in chosen}
        last_p = max((a.time for a in arrivals if a.phase == "P"), default=event.time)
        last = max([event.time + 1.8 * (last_p - event.time), *(a.time for a in arrivals)])
        length_s = min(max(1.2 * (last - event.time), 0) + 3, _LONGEST_S)
        self._start, self._end = event.time - _BEFORE_S, event.time + length_s
        self._traces: dict[str, _Trace] = {}

    def read_memory(self, stage: StationStage, memory: DelayMemory | None) -> None:
        """The recorder holds a recording until it is written, and a ring the last minute or so."""
        start = self._start - _SETTLE_S
        for station in self._rows:
            for channel in channels_of(stage, station, vertical_only=True):
                if memory:
                    self._join(memory.held(channel.stream, start, self._end))
                elif ring := channel.continuity.ring:
                    samples = ring.window(first := ring.index(start), ring.index(self._end))
                    self._offer(_Trace(channel.stream, ring.time(first), ring.rate, samples))

    def read_file(self, station: str, path: Path) -> None:
        if arrival := self._rows.get(station):
            stream = arrival.stream if arrival.phase == "P" else f"{arrival.stream[:-1]}Z"
            with suppress(OnsetdError):  # It has just been pruned, or lacks the channel.
                file = Recordings([path], [stream])
                self._join(list(file.packets(60, self._start - _SETTLE_S, self._end)))

    def _join(self, packets: list[Packet]) -> None:
        if packets:
            start, rate = packets[0].start, packets[0].rate
            samples = np.full(round((self._end - start) * rate) + 1, np.nan)
            for packet in packets:
                rest = samples[max(round((packet.start - start) * rate), 0) :]
                rest[: len(packet.samples)] = packet.samples[: len(rest)]
            self._offer(_Trace(packets[0].stream, start, rate, samples))

    def _offer(self, trace: _Trace) -> None:
        """Each station keeps its most complete trace."""
        held = self._traces.get(station := station_of(trace.stream))
        if np.isfinite(trace.samples).sum() > (np.isfinite(held.samples).sum() if held else 0):
            self._traces[station] = trace

    def note(self) -> Note:
        step_s, rows = (self._end - self._start) / _STEPS, []
        for station, arrival in self._rows.items():
            row: Note = {"station": station, "distance_km": arrival.distance_km, "trace": None}
            if trace := self._traces.get(station):
                row["trace"] = Envelope(trace.stream, trace.rate, step_s).extend(
                    trace.start, trace.samples
                )
            rows.append(row)
        return {"start": self._start, "end": self._end, "rows": rows}
