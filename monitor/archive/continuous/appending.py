"""Appending of packets to one channel's day file, leaving out data that the file already has."""

import logging
import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from operator import attrgetter

from monitor.archive.continuous.index import DayIndex
from monitor.archive.continuous.sds import DayFile
from monitor.archive.ownership import OwnFiles
from monitor.archive.splicing import lacking, spliced
from monitor.core.packet import Packet
from monitor.formats.miniseed.headers import as_version_2
from monitor.formats.miniseed.records import RecordError, encode, record_length
from monitor.system.disk import write_atomically

logger = logging.getLogger(__name__)

TORN = "torn"
# Matches the start of a miniSEED 2 or 3 record, even one that ends within its sequence number.
_RECORD_START = re.compile(rb"[\d \0]{6}[DRQM]|MS\x03|[\d \0]{1,6}\Z")
# To find repeats, old packets are compared with the stored data in windows of this length. At most
# this many bytes are read for each window.
_COMPARED_S, _COMPARED_BYTES = 600.0, 2**24
# After unreadable data, miniSEED readers look for the next record at multiples of this offset.
_ALIGNMENT_BYTES = 512


class Appender:
    """The only writer of the day file `file`. A file that it creates is added to `own`.

    Every method may raise OSError, but a failed write leaves no partial record. A repeat is
    recognised by its samples as well as its time, so new data from a clock that has stepped back is
    kept.
    """

    def __init__(self, file: DayFile, own: OwnFiles) -> None:
        self._file, self._own, index = file, own, DayIndex(file)
        self._end = index.end
        index.forget_untrusted_rows()
        # The offset at which the last readable record ends. The first write deals with any bytes
        # after that offset, and then sets this to None.
        self._whole_bytes: int | None = index.size_bytes

    def append(self, packets: list[Packet]) -> int:
        """Append the packets that the file lacks, and return the number of bytes written."""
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
        if self._whole_bytes is not None:
            _prepare_end(self._file, self._whole_bytes)
            self._whole_bytes = None
        path, flags = self._file.path, os.O_WRONLY | os.O_APPEND
        try:
            descriptor = os.open(path, flags)
        except FileNotFoundError:
            for stale in (self._file.index_path, self._file.summary_path):
                stale.unlink(missing_ok=True)  # Someone has deleted the file by hand.
            self._own.claim(path)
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
    """Return the parts of `packet` that `runs` lack. A record with any new data is kept whole."""
    overlapping = [run for run in runs if run.start < packet.end and run.end > packet.start]
    if any(lacking([run], [packet]) == [] for run in overlapping):
        return []
    parts = lacking(overlapping, [packet])
    return [packet] if parts is None or (parts and packet.record) else parts


def _prepare_end(file: DayFile, whole_bytes: int) -> None:
    """Prepare the end of the file so that readers will find appended records, without data loss.

    Bytes after `whole_bytes` may be records that only other programs can read, so they are kept and
    the file is padded to a multiple of `_ALIGNMENT_BYTES`. There are two exceptions. A tail of only
    zeros is cut off. A single incomplete record, as a killed process leaves, is moved to the folder
    `torn`, because ObsPy would refuse the whole file if anything followed that record.
    """
    try:
        data = file.path.open("r+b")
    except FileNotFoundError:
        return
    with data:
        data.seek(whole_bytes)
        if not (rest := data.read()):
            return
        if _is_torn_record(rest):
            aside = file.data_dir / TORN / f"{file.path.name}.{whole_bytes}"
            write_atomically(aside, rest)
            logger.warning("%s ended in part of a record, which is moved to %s", file.path, aside)
        elif rest.strip(b"\0"):
            data.write(bytes(-data.tell() % _ALIGNMENT_BYTES))
            return
        data.truncate(whole_bytes)


def _is_torn_record(data: bytes) -> bool:
    with suppress(RecordError):
        return bool(_RECORD_START.match(data)) and (record_length(data) or math.inf) > len(data)
    return False
