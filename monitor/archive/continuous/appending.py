"""Takes one channel's packets of one day, and appends to its file those that it lacks."""

import os
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from operator import attrgetter

from monitor.archive.continuous.index import DayIndex
from monitor.archive.continuous.sds import DayFile
from monitor.archive.splicing import lacking, spliced
from monitor.formats.miniseed import MAX_RECORD_BYTES, encode
from monitor.formats.record_headers import as_version_2
from monitor.packet import Packet

# Old packets are compared with what is held of this much time at once, and at most this many bytes.
_COMPARED_S, _COMPARED_BYTES = 600.0, 2**24
# Readers that have lost their way look for the next record at multiples of this.
_ALIGNMENT_BYTES = 512


class Appender:
    """The only writer of `file`. Each method may raise OSError, and then leaves whole records.

    A repeat is known by its samples, so what a clock that stepped back gives is kept.
    """

    def __init__(self, file: DayFile) -> None:
        self._file, index = file, DayIndex(file)
        self._end = index.end
        index.forget_untrusted_rows()
        _mend_end(file, index.size_bytes)

    def append(self, packets: list[Packet]) -> int:
        """Gives the number of bytes written."""
        end, new, old = self._end, [], []
        for packet in packets:
            if packet.start + 0.5 / packet.rate > end:
                new.append(packet)
                end = packet.end
            else:
                old.append(packet)
        written = self._write(new)
        self._end = end
        return written + (self._write(list(self._without_repeats(old))) if old else 0)

    def _without_repeats(self, packets: list[Packet]) -> Iterator[Packet]:
        index = DayIndex(self._file)
        distinct = {(p.start, p.rate, p.samples.tobytes()): p for p in packets}
        ordered = sorted(distinct.values(), key=attrgetter("start"))
        for _, group in groupby(ordered, lambda packet: packet.start // _COMPARED_S):
            near = list(group)
            end = max(packet.end for packet in near)
            held = index.packets(near[0].start, end, _COMPARED_BYTES)
            same = {(p.start, p.samples.tobytes()) for p in held}
            runs = spliced(held)
            for packet in near:
                if (packet.start, packet.samples.tobytes()) not in same:
                    yield from _lacking_parts(runs, packet)

    def _write(self, packets: list[Packet]) -> int:
        records = [as_version_2(p.record, p.stream) for p in packets if p.record]
        loose = spliced(packet for packet in packets if not packet.record)
        if not (data := b"".join(records + [record for run in loose for record in encode(run)])):
            return 0
        path, flags = self._file.path, os.O_WRONLY | os.O_APPEND
        try:
            descriptor = os.open(path, flags)
        except FileNotFoundError:
            for stale in (self._file.index_path, self._file.summary_path):
                stale.unlink(missing_ok=True)  # Someone has deleted the file by hand.
            path.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, flags | os.O_CREAT, 0o666)
        written = 0
        try:
            while written < len(data):
                written += os.write(descriptor, data[written:])
        except OSError:
            os.ftruncate(descriptor, os.fstat(descriptor).st_size - written)
            raise
        finally:
            os.close(descriptor)
        return written


def _lacking_parts(runs: list[Packet], packet: Packet) -> list[Packet]:
    """A record is kept whole if any of it is new."""
    overlapping = [run for run in runs if run.start < packet.end and run.end > packet.start]
    if any(lacking([run], [packet]) == [] for run in overlapping):
        return []
    parts = lacking(overlapping, [packet])
    return [packet] if parts is None or (parts and packet.record) else parts


def _mend_end(file: DayFile, whole_bytes: int) -> None:
    """Cut off what a kill or a power cut leaves: part of a record, and zeros.

    Anything longer is not of our making, and stays.
    """
    with suppress(FileNotFoundError), file.path.open("r+b") as data:
        data.seek(whole_bytes)
        if len(rest := data.read().rstrip(b"\0")) > MAX_RECORD_BYTES:
            data.write(bytes(-data.tell() % _ALIGNMENT_BYTES))
        elif rest or data.tell() > whole_bytes:
            data.truncate(whole_bytes)
