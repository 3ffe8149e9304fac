"""Ranking of recordings by their events and alerts, to decide which to delete first."""

import math
from typing import NamedTuple

from monitor.archive.database import Archive
from monitor.messages import Recording

# A recording with an alert ranks at least as high as an earthquake of this magnitude, which is
# widely felt. Alerts from a sensitive rule therefore cannot displace a large earthquake that met no
# rule.
_ALERT_MAGNITUDE = 4.0
# Stands in for a missing magnitude. It is lower than any real magnitude.
_NO_MAGNITUDE = -99.0
# How long before a recording to search for origins, so that the query can use the index on time.
# This is longer than any recording, and than the arrivals of any event last.
_LONGEST_S = 8000

_OVERLAPS = f"time BETWEEN ?1 - {_LONGEST_S} AND ?2 AND last_arrival >= ?1"
_EVENTS = f"""
    SELECT magnitude, (SELECT count(*) FROM event_stations WHERE event_id = id) FROM events
    WHERE {_OVERLAPS} AND state != 'retracted'
"""
_ANY_ALERT = f"""
    SELECT 1 FROM alerts WHERE (event_id IS NULL AND time BETWEEN ?1 AND ?2)
        OR event_id IN (SELECT id FROM events WHERE {_OVERLAPS}) LIMIT 1
"""


class Importance(NamedTuple):
    """A recording's sort key: the greater it is, the longer the recording is kept.

    `station_count` breaks ties, and so ranks the events that have no magnitude.
    """

    rank: float
    magnitude: float
    station_count: int


UNIMPORTANT = Importance(-math.inf, -math.inf, 0)


def importance(archive: Archive, recording: Recording) -> Importance:
    """Return a recording's importance, from the largest event and any alert that it overlaps.

    A cancelled alert counts too, because someone will want to see what caused it.
    """
    span = recording.start_time, recording.end_time
    sizes = [(_NO_MAGNITUDE if m is None else m, count) for m, count in archive.rows(_EVENTS, span)]
    magnitude, count = max(sizes, default=(-math.inf, 0))
    least = _ALERT_MAGNITUDE if archive.rows(_ANY_ALERT, span) else -math.inf
    return Importance(max(magnitude, least), magnitude, count)
