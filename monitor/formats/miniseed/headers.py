"""Header fields of miniSEED records that packets do not carry, and conversion to miniSEED 2.

These functions expect a record that has already been decoded without error.
"""

import json
from contextlib import suppress

import pymseed

from monitor.formats.miniseed.records import fits_version_2

_QUALITY_AT, _PUBLICATION_VERSION_AT = 6, 32
# The data quality code for each publication version of miniSEED 3, as libmseed maps them.
_QUALITIES = {1: "R", 2: "D", 3: "Q", 4: "M"}
_USUAL_RECORD_BYTES = 512


def is_version_3(record: bytes) -> bool:
    return record.startswith(b"MS\x03")


def data_quality(record: bytes) -> str:
    """Return the record's data quality code: D, R, Q or M."""
    if is_version_3(record):
        return _QUALITIES.get(record[_PUBLICATION_VERSION_AT], "D")
    return chr(record[_QUALITY_AT])


def with_data_quality(record: bytes, quality: str) -> bytes:
    """Return a miniSEED 2 record with its data quality code replaced.

    A miniSEED 3 record is returned unchanged, because a change would invalidate its checksum.
    """
    if is_version_3(record):
        return record
    return record[:_QUALITY_AT] + quality.encode() + record[_QUALITY_AT + 1 :]


def timing_quality_percent(record: bytes) -> int | None:
    """Return the timing quality that the digitiser reports, or None if the record has none.

    The value comes from blockette 1001 in miniSEED 2, and from the extra headers in miniSEED 3.
    """
    with suppress(pymseed.PymseedError, ValueError, LookupError, TypeError, RecursionError):
        value = json.loads(pymseed.MS3Record.parse(record).extra)["FDSN"]["Time"]["Quality"]
        if 0 <= value <= 100:
            return round(float(value))
    return None


def as_version_2(record: bytes, stream: str) -> bytes:
    """Convert a miniSEED 3 record to miniSEED 2, which ObsPy reads, keeping samples and flags.

    The result may be several records. A record that miniSEED 2 cannot hold is returned unchanged.
    """
    if is_version_3(record) and fits_version_2(stream):
        with suppress(pymseed.PymseedError, ValueError):
            parsed = pymseed.MS3Record.parse(record, unpack_data=True)
            parsed.formatversion, parsed.reclen = 2, _USUAL_RECORD_BYTES
            return b"".join(parsed.generate())
    return record
