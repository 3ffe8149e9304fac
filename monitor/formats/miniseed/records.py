"""Decoding of miniSEED 2 and 3 records into packets, and encoding of packets, with pymseed."""

import re
import struct
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import pymseed

from monitor.core.codes import stream_code
from monitor.core.packet import Packet
from monitor.errors import OnsetdError, cause
from monitor.formats.names import stream_from_file

MAX_RECORD_BYTES = 2**20
_MAX_REMEMBERED_CODES = 200_000
_STEIM2_LARGEST_STEP = 2**29
_SAMPLE_TYPES = {"i": np.int32, "f": np.float32, "d": np.float64}
_BIG, _LITTLE = struct.Struct(">HH"), struct.Struct("<HH")
# Bytes 46 to 49 of a typical miniSEED 2 record: the first blockette is at offset 48, and is
# blockette 1000, which gives the record's length.
_USUAL_START = _BIG.pack(48, 1000)
_LENGTHS_V3 = struct.Struct("<BHI")
# An FDSN source identifier. Any extra underscores are taken to be part of the station code.
_SOURCE_ID = re.compile(r"FDSN:([^_]*)_(.*)_([^_]*)_([^_]*_[^_]*_[^_]*)")


class RecordError(OnsetdError):
    """A miniSEED record is malformed or corrupt."""


def record_length(data: bytes | bytearray, start: int = 0) -> int | None:
    """Return the length of the record at `start`, or None if more bytes are needed to tell.

    Raises RecordError if the bytes are not miniSEED, or if the length is outside the limits.
    """
    held = len(data) - start
    if held < 40:
        return None
    if data.startswith(b"MS\x03", start):
        length: int = 40 + sum(_LENGTHS_V3.unpack_from(data, start + 33))
    elif data[start + 6] not in b"DRQM":
        raise RecordError("not a miniSEED record")
    elif held > 54 and data[start + 46 : start + 50] == _USUAL_START:
        length = 1 << data[start + 54]
    elif held < 48 or (found := _length_v2(data, start, held)) is None:
        return None
    else:
        length = found
    if not 40 <= length <= MAX_RECORD_BYTES:
        raise RecordError(f"a record of {length} bytes is outside the limit of {MAX_RECORD_BYTES}")
    return length


def _length_v2(data: bytes | bytearray, start: int, held: int) -> int | None:
    year, day = _BIG.unpack_from(data, start + 20)
    order = _BIG if 1900 <= year <= 2500 and day <= 366 else _LITTLE
    offset, previous = int(order.unpack_from(data, start + 44)[1]), 47
    while offset > previous:
        if held < offset + 8:
            return None
        kind, following = map(int, order.unpack_from(data, start + offset))
        if kind == 1000:
            return 1 << data[start + offset + 6]
        offset, previous = following, offset
    return 512  # Without blockette 1000, assume the traditional record length.


def begins_with_record(file: BinaryIO) -> bool:
    """Return whether the file begins with a miniSEED record, and rewind it to its start."""
    head = file.read(512)
    try:
        return bool(record_length(head) or record_length(head + file.read(MAX_RECORD_BYTES)))
    except RecordError:
        return False
    finally:
        file.seek(0)


class Decoder:
    """A decoder of single records. It reuses one C structure, so each thread needs its own.

    With `mends_codes`, a station code that is not valid is repaired, so A_1 becomes A-1. That is
    for files only: a server would not recognise the new name in a later request.
    """

    def __init__(self, mends_codes: bool = False) -> None:
        self._record, self._mends_codes = pymseed.MS3Record(), mends_codes
        self._streams: dict[str | None, str] = {}

    def decode(self, data: bytes) -> Packet | None:
        """Return the record's packet, or None for a record without a waveform, such as a log.

        Raises RecordError if the record is malformed or corrupt.
        """
        record = self._record
        try:
            record.parse_into(data, unpack_data=True)
            # For corrupt Steim data in miniSEED 2, pymseed returns wrong samples and only warns.
            for warning in pymseed.get_error_messages():
                if "integrity" in warning:
                    raise RecordError(f"{self._stream(record.sourceid)}: corrupt compressed data")
            rate, kind = record.samprate, _SAMPLE_TYPES.get(record.sampletype or "")
            if kind is None or not 0 < rate < 1e6 or not record.numsamples:
                return None
            view = np.frombuffer(record.datasamples, kind)
            samples = view.copy() if kind is np.int32 else view.astype(np.float64)
            return Packet(self._stream(record.sourceid), record.starttime / 1e9, rate, samples)
        except (pymseed.PymseedError, ValueError) as error:
            raise RecordError(cause(error)[:200]) from None

    def _stream(self, source_id: str | None) -> str:
        if (stream := self._streams.get(source_id)) is None:
            if len(self._streams) >= _MAX_REMEMBERED_CODES:
                self._streams.clear()
            stream = self._streams[source_id] = self._parse_id(source_id or "")
        return stream

    def _parse_id(self, source_id: str) -> str:
        if self._mends_codes and (found := _SOURCE_ID.fullmatch(source_id)):
            return stream_from_file(*found.groups())
        network, station, location, channel = pymseed.sourceid2nslc(source_id)
        return stream_code(network, station, location, channel.replace("_", ""))


def split_channel(channel: str) -> str:
    """Return a channel code as band_source_subsource, as in an FDSN source identifier."""
    return "_".join(channel) if len(channel) == 3 else f"__{channel}"


def source_id(stream: str) -> str:
    network, station, location, channel = stream.split(".")
    return f"FDSN:{network}_{station}_{location}_{split_channel(channel)}"


def fits_version_2(stream: str) -> bool:
    """Return whether the stream's codes fit the fixed-width fields of miniSEED 2."""
    lengths = [len(code) for code in stream.split(".")]
    return lengths[0] <= 2 and lengths[1] <= 5 and lengths[2] <= 2 and lengths[3] == 3


def encode(
    packet: Packet, version: int = 2, length: int = 512, timing_quality_percent: int | None = None
) -> Iterator[bytes]:
    """Encode a packet as records, without loss.

    The records are miniSEED 3, whatever `version` is, if the codes do not fit miniSEED 2.
    """
    record = pymseed.MS3Record(reclen=length)
    record.sourceid = source_id(packet.stream)
    record.formatversion = version if fits_version_2(packet.stream) else 3
    record.starttime = round(packet.start * 1e6) * 1000
    record.samprate = packet.rate
    if timing_quality_percent is not None:
        record.set_extra_header("/FDSN/Time/Quality", timing_quality_percent)
    values = packet.samples
    if values.dtype == np.int32:
        compressible = int(values.max()) - int(values.min()) < _STEIM2_LARGEST_STEP
        encodings = pymseed.DataEncoding
        record.encoding = encodings.STEIM2 if compressible else encodings.INT32
        return record.generate(values, "i")
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    if np.array_equal(single, values, equal_nan=True):
        record.encoding = pymseed.DataEncoding.FLOAT32
        return record.generate(single, "f")
    record.encoding = pymseed.DataEncoding.FLOAT64
    return record.generate(values, "d")
