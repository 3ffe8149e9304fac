"""A fast writer of uncompressed miniSEED 3, for temporary files such as the recorder's journal.

It takes a tenth of the time that pymseed does, and does not release the GIL.
"""

import struct
from collections.abc import Iterator

from monitor.core.packet import Packet
from monitor.core.times import to_datetime
from monitor.formats.miniseed.records import source_id
from monitor.formats.miniseed.usual_records import CRC_AT, FLOAT64, INT32, checksum
from monitor.kernels.compiled import kernel

_HEADER = struct.Struct("<2sBBIHHBBBBdIIBBHI")
_SAMPLES_PER_RECORD = 1000


@kernel
def _checksum(record: bytes) -> int:
    return checksum(record, 0, len(record))


def plain_records(packet: Packet) -> Iterator[bytes]:
    name = source_id(packet.stream).encode()
    encoding, layout = (FLOAT64, "<f8") if packet.is_float else (INT32, "<i4")
    for first in range(0, len(packet.samples), _SAMPLES_PER_RECORD):
        part = packet.part(first, first + _SAMPLES_PER_RECORD)
        start, data = to_datetime(part.start), part.samples.astype(layout, copy=False).tobytes()
        day = start.timetuple().tm_yday
        time = 1000 * start.microsecond, start.year, day, start.hour, start.minute, start.second
        # No flags, no checksum yet, no publication version and no extra headers.
        sizes = len(part.samples), 0, 0, len(name), 0, len(data)
        record = _HEADER.pack(b"MS", 3, 0, *time, encoding, part.rate, *sizes) + name + data
        yield record[:CRC_AT] + _checksum(record).to_bytes(4, "little") + record[CRC_AT + 4 :]
