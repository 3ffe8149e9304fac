"""An event's record section, built from its recordings or from the samples still in memory."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.archive.pre_event import PreEventBuffer
from monitor.archive.splicing import gridded
from monitor.core.codes import station_of, usual_vertical
from monitor.core.packet import Packet
from monitor.errors import OnsetdError
from monitor.messages import Arrival, Event
from monitor.sources.files import WaveformFiles
from monitor.station.limits import LOWEST_RATE_HZ
from monitor.station.snapshots import StationView
from monitor.web.board import Update
from monitor.web.traces import TraceFilter, envelope, samples_per_step

_MAX_STATIONS = 30
_STEPS = 1500
_BEFORE_S, _SETTLE_S, _LONGEST_S = 2.0, 3.0, 400.0


class RecordSection:
    def __init__(self, event: Event) -> None:
        # A P arrival is on the vertical, so it names the channel to draw.
        arrivals = sorted(event.arrivals + event.weak_arrivals, key=lambda a: a.phase == "P")
        by_station = {station_of(arrival.stream): arrival for arrival in arrivals}
        outward = sorted(by_station.values(), key=lambda arrival: arrival.distance_km)
        count = min(len(outward), _MAX_STATIONS)
        chosen = np.linspace(0, len(outward) - 1, count).round().astype(int)
        self._rows: dict[str, Arrival] = {station_of(outward[i].stream): outward[i] for i in chosen}
        last_p = max((a.time for a in arrivals if a.phase == "P"), default=event.time)
        last = max([event.time + 1.8 * (last_p - event.time), *(a.time for a in arrivals)])
        length_s = min(max(1.2 * (last - event.time), 0) + 3, _LONGEST_S)
        self._start, self._end = event.time - _BEFORE_S, event.time + length_s
        self._traces: dict[str, Packet] = {}

    def read_memory(self, stations: StationView, buffer: PreEventBuffer | None) -> None:
        """Add the traces that are still in memory.

        `buffer` holds a recording until its file is written. Without a buffer, the station stage
        has about the last minute.
        """
        start = self._start - _SETTLE_S
        for station in self._rows:
            for vertical in stations.components(station)[:1]:
                if buffer:
                    self._join(buffer.held(vertical, start, self._end))
                elif trace := stations.samples(vertical, start, self._end):
                    self._offer(trace)

    def read_file(self, station: str, path: Path) -> None:
        if arrival := self._rows.get(station):
            stream = arrival.stream if arrival.phase == "P" else usual_vertical(arrival.stream)
            with suppress(OnsetdError):  # The file has just been pruned, or lacks the channel.
                file = WaveformFiles([path], [stream])
                self._join(list(file.packets(60, self._start - _SETTLE_S, self._end)))

    def _join(self, packets: list[Packet]) -> None:
        usable = [packet for packet in packets if packet.rate >= LOWEST_RATE_HZ]
        if usable and (trace := gridded(usable, usable[0].start, self._end)):
            self._offer(trace)

    def _offer(self, trace: Packet) -> None:
        """Keep `trace` if it has more samples than the station's present trace."""
        held = self._traces.get(station := station_of(trace.stream))
        if np.isfinite(trace.samples).sum() > (np.isfinite(held.samples).sum() if held else 0):
            self._traces[station] = trace

    def describe(self) -> Update:
        step_s, rows = (self._end - self._start) / _STEPS, []
        for station, arrival in self._rows.items():
            row: Update = {"station": station, "distance_km": arrival.distance_km, "trace": None}
            if trace := self._traces.get(station):
                shown = replace(trace, samples=TraceFilter(trace.rate).apply(trace.samples))
                row["trace"] = envelope(shown, samples_per_step(step_s, trace.rate))
            rows.append(row)
        return {"start": self._start, "end": self._end, "rows": rows}
