"""The fast path for decoding miniSEED: header and sample readers for Numba kernels.

These functions accept only "usual" records, which are well formed and have a common layout and
encoding. Every other record is left to pymseed, which alone decides that a record is bad. Field
positions are those of the SEED manual 2.4, chapter 8, and of the FDSN's miniSEED 3 specification.
"""

from typing import Any

import numpy as np

from monitor.formats.miniseed import binary, steim
from monitor.formats.miniseed.binary import int32, int64, signed, uint16, uint32
from monitor.formats.miniseed.records import MAX_RECORD_BYTES
from monitor.kernels.compiled import Floats, kernel_part

KEY_WORDS = 6
# A parsed header. `key` holds all the header bytes that determine the stream and the sample rate.
# `payload` is the offset of the encoded samples in the data.
HEADER = np.dtype(
    [
        *((name, "i8") for name in ("length", "count", "start_ns", "encoding", "payload")),
        ("is_little", "?"),
        ("key", "i8", KEY_WORDS),
    ]
)

_INT16, INT32, _FLOAT32, FLOAT64, _STEIM_1, _STEIM_2 = 1, 3, 4, 5, 10, 11
_V2_FIXED_BYTES, _V2_SMALLEST_BYTES, _V3_FIXED_BYTES = 48, 128, 40
_LONGEST_ID = 8 * (KEY_WORDS - 1) - 1
_CORRECTION_APPLIED = 2
_LEAP_DAYS_BEFORE_1970 = 477
# The years that the fast path accepts. The byte order of miniSEED 2 is detected from the year, so
# the range ends before 2056 (0x0808), which reads the same in both byte orders.
_FIRST_YEAR, _LAST_YEAR = 1971, 2055
CRC_AT, _CRC_MASK, _CASTAGNOLI = 28, 0xFFFFFFFF, 0x82F63B78


def _crc_table() -> Any:
    table = np.arange(256)
    for _ in range(8):
        table = (table >> 1) ^ (_CASTAGNOLI * (table & 1))
    return table


_CRC_TABLE = _crc_table()


@kernel_part
def checksum(data: bytes, at: int, length: int) -> int:
    """Return the CRC-32C of a miniSEED 3 record, computed with its CRC field taken as 0."""
    crc = _CRC_MASK
    for i in range(length):
        byte = 0 if CRC_AT <= i < CRC_AT + 4 else np.int64(data[np.uint64(at + i)])
        crc = _CRC_TABLE[(crc ^ byte) & 255] ^ (crc >> 8)
    return crc ^ _CRC_MASK


@kernel_part
def _seconds(data: bytes, at: int, is_little: bool) -> int:
    """Return the seconds since 1970 for the year, day, hour, minute and second at offset `at`.

    Return -1 for an invalid time, a leap second, or a year that the fast path does not accept.
    """
    year, day = uint16(data, at, is_little), uint16(data, at + 2, is_little)
    hour, minute, second = np.int64(data[at + 4]), np.int64(data[at + 5]), np.int64(data[at + 6])
    is_date = _FIRST_YEAR <= year <= _LAST_YEAR and 1 <= day <= 365 + (year % 4 == 0)
    if not (is_date and hour < 24 and minute < 60 and second < 60):
        return -1
    leap_days = (year - 1) // 4 - (year - 1) // 100 + (year - 1) // 400 - _LEAP_DAYS_BEFORE_1970
    days = 365 * (year - 1970) + leap_days + day - 1
    return int(((days * 24 + hour) * 60 + minute) * 60 + second)


@kernel_part
def _read_version_2(data: bytes, at: int, header: Any) -> bool:
    for i in range(at, at + 6):
        if not (48 <= data[i] <= 57 or data[i] == 32 or data[i] == 0):
            return False
    quality, spare = data[at + 6], data[at + 7]
    is_data = quality == 68 or quality == 77 or quality == 81 or quality == 82
    little = header.is_little = not _FIRST_YEAR <= uint16(data, at + 20, False) <= _LAST_YEAR
    seconds, fraction = _seconds(data, at + 20, little), uint16(data, at + 28, little)
    first, blockette = uint16(data, at + 44, little), uint16(data, at + 46, little)
    if not (is_data and spare & ~32 == 0 and seconds > 0 and fraction < 10000):
        return False
    if not data[at + 36] & _CORRECTION_APPLIED:
        fraction += int32(data, at + 40, little)
    header.start_ns, header.length = (seconds * 10_000 + fraction) * 100_000, 0
    header.count, header.payload, key = uint16(data, at + 30, little), at + first, header.key
    key[0], key[1], key[2] = -1 - little, int64(data, at + 8, True), int32(data, at + 16, True)
    key[3], key[4], key[5] = int32(data, at + 32, True), -1, 0
    free, has_microseconds = _V2_FIXED_BYTES, False
    while blockette:
        if blockette < free or blockette + 8 > min(first, len(data) - at):
            return False
        kind, own, free = uint16(data, at + blockette, little), at + blockette + 4, blockette + 8
        if kind == 1000 and not header.length and data[own + 1] == (not little):
            header.encoding, header.length = (
                data[own],
                1 << min(uint16(data, own + 1, False) & 255, 30),
            )
        elif kind == 1001 and not has_microseconds:
            header.start_ns += 1000 * signed(uint16(data, own, False), 8)
            has_microseconds = True
        elif kind == 100 and key[4] < 0 and blockette + 12 <= first:
            key[4], free = uint32(data, own, True), blockette + 12
        else:
            return False
        blockette = uint16(data, own - 2, little)
    is_whole = _V2_SMALLEST_BYTES <= header.length <= min(len(data) - at, MAX_RECORD_BYTES)
    return bool(is_whole and (header.encoding < _STEIM_1 or first % steim.FRAME_BYTES == 0))


@kernel_part
def _read_version_3(data: bytes, at: int, header: Any) -> bool:
    id_bytes, key = np.int64(data[at + 33]), header.key
    header.payload = at + _V3_FIXED_BYTES + id_bytes + uint16(data, at + 34, True)
    header.length = header.payload - at + uint32(data, at + 36, True)
    seconds, nanoseconds = _seconds(data, at + 8, True), uint32(data, at + 4, True)
    is_whole = header.length <= min(len(data) - at, MAX_RECORD_BYTES)
    if not (is_whole and id_bytes <= _LONGEST_ID and seconds > 0 and nanoseconds < 1_000_000_000):
        return False
    header.start_ns, header.count = (
        seconds * 1_000_000_000 + nanoseconds,
        uint32(data, at + 24, True),
    )
    header.encoding, header.is_little = data[at + 15], data[at + 15] < _STEIM_1
    key[0], key[1], key[2], key[3], key[4], key[5] = (
        id_bytes,
        0,
        0,
        0,
        0,
        int64(data, at + 16, True),
    )
    for i in range(1, id_bytes + 1):
        key[i >> 3] |= np.int64(data[at + _V3_FIXED_BYTES + i - 1]) << (8 * (i & 7))
    return checksum(data, at, header.length) == uint32(data, at + CRC_AT, True)


@kernel_part
def read_header(data: bytes, at: int, header: Any) -> bool:
    """Parse the record at offset `at` into `header`, which has the type HEADER.

    Return whether it is a usual record that has samples and lies wholly within the data.
    """
    if len(data) - at < _V2_FIXED_BYTES:
        return False
    if data[at] == 77 and data[at + 1] == 83 and data[at + 2] == 3:
        return _read_version_3(data, at, header) and header.count > 0
    return _read_version_2(data, at, header) and header.count > 0


@kernel_part
def is_float(header: Any) -> bool:
    return bool(_FLOAT32 <= header.encoding <= FLOAT64)


@kernel_part
def read_samples(data: bytes, at: int, header: Any, samples: Floats) -> bool:
    """Decode the record's samples into `samples`, whose length must be the header's count.

    Return False if the encoding is not supported, or the samples are incomplete or corrupt.
    """
    first, end, encoding, little = (
        header.payload,
        at + header.length,
        header.encoding,
        header.is_little,
    )
    if _STEIM_1 <= encoding <= _STEIM_2:
        return steim.integrate(data, first, end, little, encoding - _STEIM_1 + 1, samples)
    size = 2 if encoding == _INT16 else 8 if encoding == FLOAT64 else 4
    if (
        not (encoding == _INT16 or INT32 <= encoding <= FLOAT64)
        or first + size * len(samples) > end
    ):
        return False
    for i in range(len(samples)):
        if encoding == _INT16:
            samples[i] = binary.int16(data, first + size * i, little)
        elif encoding == INT32:
            samples[i] = int32(data, first + size * i, little)
        elif encoding == _FLOAT32:
            samples[i] = binary.float32(data, first + size * i, little)
        else:
            samples[i] = binary.float64(data, first + size * i, little)
    return True
