"""The stations that are taken out for maintenance. Any process may change them."""

import json
import time
from collections.abc import Collection
from typing import NamedTuple

from monitor.archive.database import Archive
from monitor.core.times import parse_duration_or_time, readable_time
from monitor.errors import NotFoundError, OnsetdError

_PREFIX = "maintenance/"
_LONGEST_TEXT = 200


class Maintenance(NamedTuple):
    """Its times are by the host's clock."""

    reason: str
    by: str
    since: float
    until: float

    def __str__(self) -> str:
        return f"{self.reason} (by {self.by}, until {readable_time(self.until)[:16]})"


def in_maintenance(archive: Archive) -> dict[str, Maintenance]:
    """Return the stations that are out now."""
    rows = archive.rows(f"SELECT key, value FROM state WHERE key GLOB '{_PREFIX}*' ORDER BY key")
    found = {key.removeprefix(_PREFIX): Maintenance(*json.loads(value)) for key, value in rows}
    return {station: own for station, own in found.items() if own.until > time.time()}


def take_out(
    archive: Archive, station: str, reason: str, by: str, until: str, known: Collection[str]
) -> None:
    """Take a station out until a time, or for a duration such as 2h.

    It must be among the `known`, or have sent data. Raises OnsetdError for a bad value.
    """
    has_data = archive.rows("SELECT 1 FROM data_spans WHERE station = ? LIMIT 1", (station,))
    if not (station in known or has_data):
        raise NotFoundError(f"{station} is not in the inventory, and has sent no data")
    if not all(0 < len(text.strip()) <= _LONGEST_TEXT for text in (reason, by)):
        raise OnsetdError(f"give a reason and a name, each of up to {_LONGEST_TEXT} characters")
    try:
        end = parse_duration_or_time(until, now := time.time())
    except ValueError as error:
        raise OnsetdError(str(error)) from None
    if end <= now:
        raise OnsetdError(f"the end, {readable_time(end)[:19]} UTC, has passed")
    archive.write([], state={_PREFIX + station: Maintenance(reason.strip(), by.strip(), now, end)})


def bring_back(archive: Archive, station: str) -> None:
    if station not in in_maintenance(archive):
        raise OnsetdError(f"{station} is not in maintenance")
    with archive.transaction() as connection:
        connection.execute("DELETE FROM state WHERE key = ?", (_PREFIX + station,))
