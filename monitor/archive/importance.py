"""How much a recording matters, by the archive's events and alerts of its time."""

import math
from typing import NamedTuple

from monitor.archive.database import Archive
from monitor.messages import Recording

# Whatever raised an alert ranks with an earthquake of this size, which is widely felt. So the
# alerts of a sensitive rule do not push out a large earthquake that met no rule.
_ALERT_MAGNITUDE = 4.0
# Below that of any earthquake that has a magnitude.
_NO_MAGNITUDE = -99.0
# Longer than any recording, and than any event's arrivals take. It lets the search use an index.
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
    """A greater one is kept longer. The count of stations ranks events without a magnitude."""

    rank: float
    magnitude: float
    station_count: int


UNIMPORTANT = Importance(-math.inf, -math.inf, 0)


def importance(archive: Archive, recording: Recording) -> Importance:
    """A cancelled alert counts too, since someone will want to see what caused it."""
    span = recording.start_time, recording.end_time
    sizes = [(_NO_MAGNITUDE if m is None else m, count) for m, count in archive.rows(_EVENTS, span)]
    magnitude, count = max(sizes, default=(-math.inf, 0))
    least = _ALERT_MAGNITUDE if archive.rows(_ANY_ALERT, span) else -math.inf
    return Importance(max(magnitude, least), magnitude, count)
