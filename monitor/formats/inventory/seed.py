"""Reader of station and channel epochs from dataless SEED and RESP files, through ObsPy."""

import re
from collections.abc import Iterator

from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.formats.inventory.from_obspy import epochs_of
from monitor.formats.obspy_readers import read_with_obspy
from monitor.formats.remarks import Remarks
from monitor.formats.text.lines import Line, lines_of

_VOLUME_HEADER = re.compile(rb"\d{6}V (005|008|010)")
_RESP_STATION = re.compile(r"^\s*B050F03\s", re.MULTILINE)
_DATE_FIELDS = "B052F22", "B052F23"
_DATE = re.compile(r"\d{4}\D|No Ending|$", re.IGNORECASE)
# How many numbers to check in each RESP field: the normalisation factor, a zero and a pole (each an
# index, a real part and an imaginary part), a gain, and the gain's frequency.
_NUMBER_COUNTS = {"B053F07": 1, "B053F10-13": 3, "B053F15-18": 3, "B058F04": 1, "B058F05": 1}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(E[-+]?\d+)?", re.IGNORECASE)


def is_seed(data: bytes) -> bool:
    return bool(_VOLUME_HEADER.match(data))


def is_resp(text: str) -> bool:
    return bool(_RESP_STATION.search(text))


def parse_seed(
    data: bytes, source: object, remarks: Remarks
) -> Iterator[StationEpoch | ChannelEpoch]:
    return _read(data, "SEED", source, source, remarks)


def parse_resp(
    text: str, source: object, remarks: Remarks
) -> Iterator[StationEpoch | ChannelEpoch]:
    """Yield the channel epochs of a RESP file, which has no positions or orientations.

    Each epoch is read separately, so that a bad one can be skipped.
    """
    epochs: list[list[Line]] = []
    for line in lines_of(text):
        if _RESP_STATION.match(line.text):
            epochs.append([])
        if epochs:
            epochs[-1].append(line._replace(text=line.text.strip()))
    for lines in epochs:
        if bad := next(filter(_is_unreadable, lines), None):
            remarks.skip(bad.place(source), f"a bad value in {' '.join(bad.text.split())!r}")
            continue
        data = "".join(line.text + "\n" for line in lines).encode("ascii", "replace")
        yield from _read(data, "RESP", source, lines[0].place(source), remarks)


def _is_unreadable(line: Line) -> bool:
    """Return whether a RESP line has a malformed number or date.

    ObsPy would silently read such a number as 0, and such a date as an open end of the epoch.
    """
    field, _, rest = line.text.partition(" ")
    value = rest.partition(":")[2].strip() if ":" in rest else rest
    if field in _DATE_FIELDS:
        return not _DATE.match(value)
    words = value.split()[: _NUMBER_COUNTS.get(field, 0)]
    return not all(map(_NUMBER.fullmatch, words))


def _read(
    data: bytes, form: str, source: object, place: object, remarks: Remarks
) -> Iterator[StationEpoch | ChannelEpoch]:
    try:
        with remarks.noting_warnings(place):
            inventory = read_with_obspy("inventory", form, data)
    except ValueError as error:
        remarks.skip(place, f"broken {form}, {error}")
        return
    yield from epochs_of(inventory, source, remarks)
