"""Takes a miniSEED record that has been decoded, and gives what else its header says."""

import json
from contextlib import suppress

import pymseed

from monitor.formats.miniseed.records import fits_version_2

_QUALITY_AT, _PUBLICATION_VERSION_AT = 6, 32
# As libmseed maps the publication versions of miniSEED 3.
_QUALITIES = {1: "R", 2: "D", 3: "Q", 4: "M"}
_USUAL_RECORD_BYTES = 512


def is_version_3(record: bytes) -> bool:
    return record.startswith(b"MS\x03")


def data_quality(record: bytes) -> str:
    """D, R, Q or M."""
    if is_version_3(record):
        return _QUALITIES.get(record[_PUBLICATION_VERSION_AT], "D")
    return chr(record[_QUALITY_AT])


def with_data_quality(record: bytes, quality: str) -> bytes:
    """Version 3 has a checksum, and stays as it is."""
    if is_version_3(record):
        return record
    return record[:_QUALITY_AT] + quality.encode() + record[_QUALITY_AT + 1 :]


def timing_quality_percent(record: bytes) -> int | None:
    """The digitiser's own opinion of its clock, from blockette 1001 or the extra headers."""
    with suppress(pymseed.PymseedError, ValueError, LookupError, TypeError, RecursionError):
        value = json.loads(pymseed.MS3Record.parse(record).extra)["FDSN"]["Time"]["Quality"]
        if 0 <= value <= 100:
            return round(float(value))
    return None


def as_version_2(record: bytes, stream: str) -> bytes:
    """The same samples and flags in the version that ObsPy reads, if it can hold them."""
    if is_version_3(record) and fits_version_2(stream):
        with suppress(pymseed.PymseedError, ValueError):
            parsed = pymseed.MS3Record.parse(record, unpack_data=True)
            parsed.formatversion, parsed.reclen = 2, _USUAL_RECORD_BYTES
            return b"".join(parsed.generate())
    return record
