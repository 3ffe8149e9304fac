"""Takes waveform files, folders and archives, and gives one flow of packets in time order.

Files are indexed first and read a stretch at a time, so memory does not grow with their number
or, for miniSEED, their size. Other formats are read whole by ObsPy while they are playing.
"""

import heapq
import logging
import math
import os
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

import numpy as np

from monitor.codes import matches
from monitor.earth.inventory import Inventory
from monitor.errors import OnsetdError, cause
from monitor.folders import InputFile, input_files
from monitor.formats.miniseed import Decoder, RecordError, read_records
from monitor.formats.names import stream_from_file
from monitor.formats.obspy_waveforms import read_traces
from monitor.formats.remarks import Remarks
from monitor.formats.trace_headers import TraceHeader
from monitor.packet import Packet
from monitor.sources.header_inventory import StreamHeader, add_headers
from monitor.sources.trace_names import TraceEntry, complete_codes

logger = logging.getLogger(__name__)

_RECORDS_PER_READ = 32
# Of one archive. It is unpacked into a temporary folder.
_MAX_UNPACKED_BYTES = 8 * 2**30

# The channels of one file mostly start together, so the last file is the one to keep.
_read_other = lru_cache(maxsize=1)(read_traces)


@dataclass
class Segment:
    """An unbroken run of one channel in one file."""

    file: InputFile
    stream: str
    start: float
    end: float
    rate: float
    # Offset and length of each miniSEED record; for other formats, the number of the trace.
    records: "array[int]" = field(default_factory=lambda: array("q"))
    trace: int | None = None

    def read(self) -> Iterator[Packet]:
        if self.trace is not None:
            samples = _read_other(self.file.path)[self.trace].samples
            yield Packet(self.stream, self.start, self.rate, samples)
            return
        decoder = Decoder(mends_codes=True)
        for first in range(0, len(self.records), 2 * _RECORDS_PER_READ):
            places = self.records[first : first + 2 * _RECORDS_PER_READ]
            # Thousands of channels may be playing, so none keeps its file open.
            with self.file.path.open("rb", buffering=0) as file:
                pairs = zip(places[::2], places[1::2], strict=True)
                records = [os.pread(file.fileno(), length, offset) for offset, length in pairs]
            yield from filter(None, map(decoder.decode, records))


class WaveformFiles:
    """An index of the files and folders in `paths`, or of their streams that fit `patterns`.

    A file or a trace that cannot be read is named in the log. A path that does not exist, or
    finding no waveform at all, raises OnsetdError.
    """

    def __init__(self, paths: Iterable[Path], patterns: Iterable[str] = ()) -> None:
        self.segments: list[Segment] = []
        self._headers: list[StreamHeader] = []
        paths, remarks, traces = list(paths), Remarks(), list[TraceEntry]()
        _read_other.cache_clear()
        for file in input_files(paths, _MAX_UNPACKED_BYTES, _log_skipped):
            try:
                if segments := _index_miniseed(file):
                    self.segments += segments
                else:
                    traces += _index_other(file)
            except (OSError, OnsetdError) as error:
                _log_skipped(file, cause(error))
        self._add_traces(traces, remarks)
        remarks.log()
        if wanted := list(patterns):
            self.segments = [s for s in self.segments if any(matches(s.stream, p) for p in wanted)]
        if not self.segments:
            kind = f"waveforms of {', '.join(wanted)}" if wanted else "readable waveforms"
            raise OnsetdError(f"no {kind} in {', '.join(map(str, paths))}")
        self.segments.sort(key=lambda segment: (segment.start, segment.stream))
        self.start = self.segments[0].start
        self.end = max(segment.end for segment in self.segments)

    def _add_traces(self, traces: list[TraceEntry], remarks: Remarks) -> None:
        for trace, codes in zip(traces, complete_codes(traces, remarks), strict=True):
            with remarks.skipping(f"{trace.file}, trace {trace.number + 1}"):
                stream = stream_from_file(*codes)
                span = trace.start, trace.end, trace.rate
                self.segments.append(Segment(trace.file, stream, *span, trace=trace.number))
                if trace.header != TraceHeader():
                    self._headers.append(StreamHeader(stream, trace.start, trace.header))

    def completed(self, inventory: Inventory) -> Inventory:
        """The same inventory, told which streams there are and what their headers say."""
        streams = dict.fromkeys(segment.stream for segment in self.segments)
        add_headers(inventory, [own for own in self._headers if own.stream in streams])
        inventory.note_streams(streams)
        return inventory

    def packets(
        self, length_s: float, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Packet]:
        """Packets of that length, in the order of their ends, as a live feed would bring them."""
        chosen = [s for s in self.segments if s.end > start and s.start < end]
        channels = [(s.start, cut(_within(s.read(), start, end), length_s)) for s in chosen]
        return merge(channels)

    def duration_s(self, start: float = -math.inf, end: float = math.inf) -> float:
        """Seconds of data, summed over the channels."""
        return sum(max(min(s.end, end) - max(s.start, start), 0) for s in self.segments)


def _log_skipped(file: object, problem: str) -> None:
    logger.warning("%s: skipped: %s", file, problem)


def _within(packets: Iterator[Packet], start: float, end: float) -> Iterator[Packet]:
    for packet in packets:
        if packet.start >= end:
            return
        if packet.end > start:
            whole = start <= packet.start and packet.end <= end
            yield (
                packet if whole else packet.between(max(start, packet.start), min(end, packet.end))
            )


def cut(packets: Iterable[Packet], length_s: float) -> Iterator[Packet]:
    """Cut one channel's unbroken packets anew. Each keeps the stamp of the record it begins in."""
    rest = None
    for packet in packets:
        count = max(round(length_s * packet.rate), 1)
        first = 0
        if rest is not None:
            first = count - len(rest.samples)
            rest.samples = np.concatenate([rest.samples, packet.samples[:first]])
            if len(rest.samples) < count:
                continue
            yield rest
        stream, start, rate, samples = packet.stream, packet.start, packet.rate, packet.samples
        while first + count <= len(samples):
            yield Packet(stream, start + first / rate, rate, samples[first : first + count])
            first += count
        rest = packet.part(first) if first < len(packet.samples) else None
    if rest is not None:
        yield rest


def merge(channels: list[tuple[float, Iterator[Packet]]]) -> Iterator[Packet]:
    """Interleave flows by packet end. A flow is not opened before its stated start."""
    heap: list[tuple[float, int, Packet | None]] = [
        (start, number, None) for number, (start, _) in enumerate(channels)
    ]
    heapq.heapify(heap)
    while heap:
        _, number, packet = heap[0]
        if packet is not None:
            yield packet
        if (following := next(channels[number][1], None)) is None:
            heapq.heappop(heap)
        else:
            heapq.heapreplace(heap, (following.end, number, following))


def _index_miniseed(file: InputFile) -> list[Segment]:
    segments: list[Segment] = []
    latest: dict[str, Segment] = {}
    decoder, damaged = Decoder(mends_codes=True), 0
    for offset, record in read_records(file.path):
        try:
            packet = decoder.decode(record)
        except RecordError:
            damaged += 1
            continue
        if packet is None:
            continue
        segment = latest.get(packet.stream)
        if (
            segment is None
            or not math.isclose(segment.rate, packet.rate, rel_tol=1e-4)
            or abs(packet.start - segment.end) > 0.5 / packet.rate
        ):
            segment = Segment(file, packet.stream, packet.start, packet.end, packet.rate)
            segments.append(segment)
            latest[packet.stream] = segment
        segment.end = packet.end
        segment.records.extend((offset, len(record)))
    if damaged and segments:
        logger.warning("%s: skipped %d damaged stretches", file, damaged)
    return segments


def _index_other(file: InputFile) -> list[TraceEntry]:
    if not (traces := _read_other(file.path)):
        raise OnsetdError("no waveform in it")
    return [
        TraceEntry(file, number, codes, header, start, start + len(samples) / rate, rate)
        for number, (codes, header, start, rate, samples) in enumerate(traces)
    ]
