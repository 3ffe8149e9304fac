"""Playback of recordings or of a synthetic scenario through the server, paced by the clock."""

import asyncio
import itertools
import math
import socket
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from monitor.core.codes import matches, station_of
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError
from monitor.formats.datacast import format_datagram
from monitor.formats.miniseed.records import Decoder, RecordError
from monitor.sources.files import WaveformFiles
from simulator.faults import ScheduledItem
from simulator.ring import Record, records_of
from simulator.server import SeedLinkServer
from simulator.synthetic import Synthetic, channels_of

# The pause between recordings and between laps of a loop, so that a client sees a gap at each join
# instead of a step in the signal.
_PAUSE_S = 3.0
_LONGEST_IDLE_S = 30.0
_MAX_BACKLOG = 20_000


@dataclass
class Playlist:
    """The packets to play, with their streams and inventory.

    `shift_s` is the time that was added to the first packets' original times.
    """

    packets: Iterator[Packet]
    streams: list[str]
    inventory: Inventory
    start: float
    shift_s: float = 0.0


def from_files(
    waveforms: WaveformFiles,
    inventory: Inventory,
    length_s: float,
    begin_at: float | None,
    start: float = -math.inf,
    end: float = math.inf,
    loop: bool = False,
) -> Playlist:
    """Return a playlist of waveform files.

    With `begin_at`, the recordings are shifted by whole seconds so that the first begins at that
    time and the others follow after short pauses.
    """
    if not waveforms.duration_s(start, end):
        raise OnsetdError("no data lies between --start and --end")
    spans = _busy_spans(waveforms, start, end)
    first = spans[0][0]
    shifts_s = [shift_s := 0 if begin_at is None else round(begin_at - first)]
    for (_, ended), (begins, _) in itertools.pairwise(spans):
        cut_s = 0 if begin_at is None else math.floor(begins - ended - _PAUSE_S)
        shifts_s.append(shifts_s[-1] - cut_s)
    lap_s = math.ceil(spans[-1][1] + shifts_s[-1] - first - shift_s + _PAUSE_S)
    packets = (
        replace(packet, start=packet.start + own_shift_s + lap * lap_s)
        for lap in (itertools.count() if loop else [0])
        for span, own_shift_s in zip(spans, shifts_s, strict=True)
        for packet in waveforms.packets(length_s, *span)
    )
    streams = sorted({segment.stream for segment in waveforms.segments})
    return Playlist(packets, streams, inventory, first + shift_s, shift_s)


def _busy_spans(waveforms: WaveformFiles, start: float, end: float) -> list[tuple[float, float]]:
    """Return the time spans that have data, split at every gap longer than `_LONGEST_IDLE_S`."""
    spans: list[tuple[float, float]] = []
    for segment in waveforms.segments:
        first, last = max(segment.start, start), min(segment.end, end)
        if first < last and spans and first - spans[-1][1] <= _LONGEST_IDLE_S:
            spans[-1] = spans[-1][0], max(spans[-1][1], last)
        elif first < last:
            spans.append((first, last))
    return spans


def from_scenario(
    synthetic: Synthetic, length_s: float, lead_s: float = 0.0, patterns: Iterable[str] = ()
) -> Playlist:
    streams = [c.code for station in synthetic.scenario.station for c in channels_of(station)]
    streams = [s for s in streams if any(matches(s, p) for p in patterns or ["*"])]
    if not (chosen := set(streams)):
        raise OnsetdError("the scenario has none of the streams asked for")
    packets = (p for p in synthetic.packets(length_s, lead_s) if p.stream in chosen)
    return Playlist(packets, streams, synthetic.inventory, synthetic.start)


def filled(packets: Iterable[Packet], version: int, length: int) -> Iterator[Packet]:
    """Hold each channel's samples until they fill a record, as most digitisers do."""
    held: dict[str, Packet] = {}
    for packet in packets:
        if before := held.pop(packet.stream, None):
            if abs(packet.start - before.end) * packet.rate < 0.5 and packet.rate == before.rate:
                packet = replace(before, samples=np.concatenate([before.samples, packet.samples]))
            else:
                yield before
        *full, rest = records_of(packet, version, length)
        yield from (packet.between(record.start, record.end) for record in full)
        held[packet.stream] = packet.part(packet.index(rest.start))
    yield from held.values()


class Datacaster:
    """A sender of records as Raspberry Shake UDP datacasts, to consecutive ports by station."""

    def __init__(self, host: str, port: int, streams: Iterable[str]) -> None:
        stations = sorted(set(map(station_of, streams)))
        self.ports = {station: port + number for number, station in enumerate(stations)}
        self._host, self._decoder = host, Decoder()
        self._socket = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )

    def send(self, record: Record) -> None:
        try:
            packet = self._decoder.decode(record.data)
            datagram = format_datagram(packet) if packet else b""
        except (RecordError, ValueError, OverflowError):
            datagram = b"{'" + record.data[:20]
        self._socket.sendto(datagram, (self._host, self.ports[station_of(record.stream)]))

    def close(self) -> None:
        self._socket.close()


async def play(
    schedule: Iterable[ScheduledItem],
    server: SeedLinkServer,
    start: float,
    speed: float = 1.0,
    began: float | None = None,
    datacaster: Datacaster | None = None,
) -> None:
    """Feed the schedule to the server, so that data time `start` is sent at host time `began`.

    A `speed` of 0 plays as fast as the clients read. Long stretches with no data are skipped.
    """
    began, previous = began or time.time(), start
    for count, (due, item) in enumerate(schedule):
        if (due - previous > _LONGEST_IDLE_S and speed != 1) or due - previous > 3600:
            start += due - previous - _LONGEST_IDLE_S
        previous = max(previous, due)
        wait_s = began + (due - start) / speed - time.time() if speed else 0.0
        if wait_s > 0 or count % 64 == 0:
            await asyncio.sleep(max(wait_s, 0))
            while server.backlog > _MAX_BACKLOG:
                await server.progress()
        if isinstance(item, Record):
            server.append(item)
            if datacaster:
                datacaster.send(item)
        else:
            await server.apply_fault(*item)
