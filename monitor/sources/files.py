"""Reading of waveform files, folders and archives as one sequence of packets in time order.

Files are indexed first and then read piece by piece, so the samples in memory do not grow with the
number of files or, for miniSEED, their size. ObsPy reads a file of any other format whole, when the
replay reaches it.
"""

import io
import logging
import math
import os
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from pathlib import Path

from monitor.core.blocks import PacketBlock
from monitor.core.codes import matches
from monitor.core.packet import Packet
from monitor.earth.instruments.inventory import Inventory
from monitor.errors import OnsetdError, cause
from monitor.formats.miniseed.records import begins_with_record
from monitor.formats.names import stream_from_file
from monitor.formats.record_blocks import BlockDecoder, FileBlocks
from monitor.formats.remarks import Remarks
from monitor.formats.waveforms.from_obspy import read_traces
from monitor.formats.waveforms.trace_headers import TraceHeader
from monitor.sources.header_inventory import StreamHeader, add_headers
from monitor.sources.recutting import Run, recut
from monitor.sources.trace_names import TraceEntry, complete_codes
from monitor.system.folders import InputFile, input_files

logger = logging.getLogger(__name__)

# The bytes read ahead for all channels together, and the least and most for one channel.
_BYTES_AHEAD, _FEWEST_PER_READ, _MOST_PER_READ = 2**21, 2**13, 2**15
# A record begins a new segment if its stated sample rate differs by more than this fraction.
_RATE_TOLERANCE = 1e-4
# The most that one archive file may unpack to. It is unpacked into a temporary folder.
_MAX_UNPACKED_BYTES = 8 * 2**30

# The channels of one file mostly start together, so caching only the last file read is enough.
_read_other = lru_cache(maxsize=1)(read_traces)


@dataclass
class Segment:
    """A gapless stretch of one channel in one file."""

    file: InputFile
    stream: str
    start: float
    end: float
    rate: float
    # For miniSEED, `records` holds each record's offset and length in turn. For other formats,
    # `trace` is the index of the trace in the file.
    records: "array[int]" = field(default_factory=lambda: array("q"))
    trace: int | None = None
    is_float: bool = False

    def read(self, decoder: BlockDecoder, read_bytes: int) -> Iterator[PacketBlock]:
        if self.trace is not None:
            samples = _read_other(self.file.path)[self.trace].samples
            yield PacketBlock.of([Packet(self.stream, self.start, self.rate, samples)])
            return
        records_per_read = max(read_bytes // self.records[1], 1)
        for first in range(0, len(self.records), 2 * records_per_read):
            places = self.records[first : first + 2 * records_per_read]
            offsets, lengths = places[::2], places[1::2]
            if offsets[-1] + lengths[-1] - offsets[0] == (size := sum(lengths)):
                offsets, lengths = offsets[:1], array("q", [size])
            # Thousands of channels may be read at once, so the file is reopened for each read.
            with self.file.path.open("rb", buffering=0) as file:
                pairs = zip(offsets, lengths, strict=True)
                data = b"".join(os.pread(file.fileno(), length, offset) for offset, length in pairs)
            yield from [block for _, block in FileBlocks(io.BytesIO(data), decoder, size)]


class WaveformFiles:
    """An index of the waveforms in the files and folders `paths`.

    If `patterns` are given, only the matching streams are included. An unreadable file or trace is
    logged and skipped. Raises OnsetdError if a path does not exist, or if no waveform is found.
    """

    def __init__(self, paths: Iterable[Path], patterns: Iterable[str] = ()) -> None:
        self.segments: list[Segment] = []
        self._headers: list[StreamHeader] = []
        paths, remarks, traces = list(paths), Remarks(), list[TraceEntry]()
        decoder = BlockDecoder(mends_codes=True)
        _read_other.cache_clear()
        for file in input_files(paths, _MAX_UNPACKED_BYTES, _log_skipped):
            try:
                if segments := _index_miniseed(file, decoder):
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
        """Add the files' streams and header metadata to `inventory`, and return it."""
        streams = dict.fromkeys(segment.stream for segment in self.segments)
        add_headers(inventory, [own for own in self._headers if own.stream in streams])
        inventory.note_streams(streams)
        return inventory

    def packets(
        self, length_s: float, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[Packet]:
        """Yield packets `length_s` long, in order of their end times, as a live feed would."""
        return chain.from_iterable(self.blocks(length_s, start, end))

    def blocks(
        self, length_s: float, start: float = -math.inf, end: float = math.inf
    ) -> Iterator[PacketBlock]:
        """Yield the same packets as `packets` does, in blocks."""
        chosen = [s for s in self.segments if s.end > start and s.start < end]
        share = _BYTES_AHEAD // (len({segment.stream for segment in chosen}) or 1)
        size = min(max(share, _FEWEST_PER_READ), _MOST_PER_READ)
        decoder = BlockDecoder(mends_codes=True)
        runs = [Run(s.stream, s.start, s.rate, s.read(decoder, size)) for s in chosen]
        return recut(runs, length_s, start, end)

    def duration_s(self, start: float = -math.inf, end: float = math.inf) -> float:
        """Return the seconds of data between two times, summed over the channels."""
        return sum(max(min(s.end, end) - max(s.start, start), 0) for s in self.segments)


def _log_skipped(file: object, problem: str) -> None:
    logger.warning("%s: skipped: %s", file, problem)


def _index_miniseed(file: InputFile, decoder: BlockDecoder) -> list[Segment]:
    segments: list[Segment] = []
    latest: dict[str, Segment] = {}
    with file.path.open("rb") as data:
        if not begins_with_record(data):
            return []
        for base, block in (blocks := FileBlocks(data, decoder)):
            for number, _, count, is_float, start, rate, offset, length, _ in block.heads.tolist():
                segment = latest.get(stream := block.streams.names[number])
                if (
                    segment is None
                    or not math.isclose(segment.rate, rate, rel_tol=_RATE_TOLERANCE)
                    or abs(start - segment.end) > 0.5 / rate
                    or is_float != segment.is_float
                ):
                    segment = Segment(file, stream, start, start, rate, is_float=bool(is_float))
                    segments.append(segment)
                    latest[stream] = segment
                segment.end = start + count / rate
                segment.records.extend((base + offset, length))
    if blocks.damaged and segments:
        logger.warning("%s: skipped %d damaged stretches", file, blocks.damaged)
    return segments


def _index_other(file: InputFile) -> list[TraceEntry]:
    if not (traces := _read_other(file.path)):
        raise OnsetdError("no waveform in it")
    return [
        TraceEntry(file, number, codes, header, start, start + len(samples) / rate, rate)
        for number, (codes, header, start, rate, samples) in enumerate(traces)
    ]
