"""Retrieval of stored waveforms by stream and time span.

Samples are read from the continuous archive, and its gaps are filled from the triggered recordings.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from monitor.archive.continuous.index import DayIndex, decoded_records
from monitor.archive.continuous.sds import DayFile, Selection, find_day_files
from monitor.archive.database import Archive
from monitor.core.packet import Packet
from monitor.core.spans import DAY_S, Span, merged, uncovered
from monitor.formats.record_blocks import BlockDecoder
from monitor.messages import Recording
from monitor.station.limits import LONGEST_PACKET_S

# How far a record may extend into the next day. This is well above `LONGEST_PACKET_S`, because a
# channel sampled at 1 Hz or less can have much longer records.
_LONGEST_RECORD_S = 20 * LONGEST_PACKET_S


class Holding(NamedTuple):
    """The files that may have samples of one stream in one span."""

    stream: str
    span: Span
    days: list[DayFile]
    recordings: list[tuple[Recording, Path]]

    def size_bytes(self) -> float:
        """Return an estimate of the number of bytes to read. May raise OSError."""
        start, end = self.span
        recorded = sum(
            r.size_bytes / len(r.streams) * min((end - start) / (r.end_time - r.start_time), 1)
            for r, _ in self.recordings
            if r.end_time > r.start_time
        )
        return max(sum(DayIndex(day).bytes_between(start, end) for day in self.days), recorded)

    def packets(self) -> list[Packet]:
        """Return the stored packets in time order. May raise OSError.

        The first and the last packet may extend beyond the span.
        """
        found = [packet for day in self.days for packet in DayIndex(day).packets(*self.span)]
        covered = _covered(found)
        for recording, path in self.recordings:
            own = max(recording.start_time, self.span[0]), min(recording.end_time, self.span[1])
            if missing := list(uncovered(own, covered)):
                found += (added := list(self._recorded(path, missing)))
                covered = merged(covered + _covered(added))
        return sorted(found, key=attrgetter("start"))

    def _recorded(self, path: Path, spans: list[Span]) -> Iterator[Packet]:
        with suppress(FileNotFoundError), path.open("rb") as data:  # It may have been pruned.
            for _, packet in decoded_records(data, BlockDecoder()):
                for start, end in spans if packet.stream == self.stream else ():
                    # Time stamps differ slightly between files, so cut halfway between samples.
                    half_s = 0.5 / packet.rate
                    first = packet.index(start - (half_s if start > self.span[0] else 0))
                    last = packet.index(end - (half_s if end < self.span[1] else 0))
                    if last - first == len(packet.samples):
                        yield packet
                    elif first < last:
                        yield packet.part(first, last)


def _covered(packets: list[Packet]) -> list[Span]:
    tolerance_s = 0.5 / packets[0].rate if packets else 0.0
    return merged(((packet.start, packet.end) for packet in packets), tolerance_s)


def find_holdings(archive: Archive, requests: Iterable[tuple[Selection, Span]]) -> list[Holding]:
    """Return the holdings for the requests, by stream and time. Overlapping requests are merged."""
    if archive.folder is None:
        return []
    spans: dict[str, list[Span]] = {}
    days: dict[str, set[DayFile]] = {}
    recordings: dict[str, dict[Path, Recording]] = {}
    query = "SELECT message FROM recordings WHERE end_time > ? AND start_time < ?"
    with archive.reader() as view:
        for selection, (start, end) in requests:
            streams = set()
            for day in find_day_files(archive.folder, selection, start - _LONGEST_RECORD_S, end):
                streams.add(day.stream)
                days.setdefault(day.stream, set()).add(day)
            for recording in view.messages(Recording, query, (start, end)):
                wanted = list(filter(selection.includes, recording.streams))
                if wanted and (path := archive.file_of(recording)):
                    streams.update(wanted)
                    for stream in wanted:
                        recordings.setdefault(stream, {})[path] = recording
            for stream in streams:
                spans.setdefault(stream, []).append((start, end))
    return [
        Holding(
            stream,
            span,
            sorted(d for d in days.get(stream, ()) if _may_reach(d, span)),
            [(r, path) for path, r in sorted(recordings.get(stream, {}).items())],
        )
        for stream in sorted(spans)
        for span in merged(spans[stream])
    ]


def _may_reach(day: DayFile, span: Span) -> bool:
    return span[0] - _LONGEST_RECORD_S - DAY_S < day.start <= span[1]
