"""Takes a query or an event's id, and gives what the archive holds of those events."""

import math
from dataclasses import dataclass, field
from typing import Literal

from monitor.archive.database import Archive
from monitor.earth.geodesy import distance_km
from monitor.messages import Alert, Amplitude, Event, Pick, Recording

MAX_RESULTS = 10_000

Range = tuple[float | None, float | None]
Order = Literal["time", "time-asc", "magnitude", "magnitude-asc"]

_ANY: Range = None, None
_ORDERS = {
    "time": "time DESC",
    "time-asc": "time",
    "magnitude": "magnitude DESC NULLS LAST, time",
    "magnitude-asc": "magnitude NULLS LAST, time",
}


@dataclass
class Query:
    """Ranges include their ends. `distance_km` and `s_minus_p_s` are those of a station: of
    one that fits `station`, if that is given. Longitudes may run across the date line.
    """

    event_id: str | None = None
    time: Range = _ANY
    latitude: Range = _ANY
    longitude: Range = _ANY
    depth_km: Range = _ANY
    magnitude: Range = _ANY
    magnitude_type: str | None = None
    updated_after: float | None = None
    centre: tuple[float, float] | None = None
    radius_km: Range = _ANY
    station: str | None = None
    distance_km: Range = _ANY
    s_minus_p_s: Range = _ANY
    retracted: bool = False
    order: Order = "time"
    limit: int = MAX_RESULTS
    offset: int = 0


@dataclass
class _Conditions:
    clauses: list[str] = field(default_factory=lambda: ["1"])
    values: list[object] = field(default_factory=list)

    def add(self, clause: str, value: object) -> None:
        if value is not None:
            self.clauses.append(clause)
            self.values.append(value)

    def within(self, column: str, limits: Range) -> None:
        self.add(f"{column} >= ?", limits[0])
        self.add(f"{column} <= ?", limits[1])

    def __str__(self) -> str:
        return " AND ".join(self.clauses)


def find_events(archive: Archive, query: Query) -> list[Event]:
    """Each event's latest revision."""
    where, at = _Conditions(), _Conditions()
    where.add("id = ?", query.event_id)
    for column in ("time", "latitude", "depth_km", "magnitude"):
        where.within(column, getattr(query, column))
    west, east = query.longitude
    if west is not None and east is not None and west > east:
        where.clauses.append("(longitude >= ? OR longitude <= ?)")
        where.values += [west, east]
    else:
        where.within("longitude", query.longitude)
    where.add("magnitude_type = ? COLLATE NOCASE", query.magnitude_type)
    where.add("updated_at > ?", query.updated_after)
    where.add("state != ?", None if query.retracted else "retracted")
    station = query.station and query.station.upper()
    at.add("station GLOB ?", station if not station or "." in station else f"*.{station}")
    at.within("distance_km", query.distance_km)
    at.within("s_minus_p_s", query.s_minus_p_s)
    if at.values:
        where.clauses.append(f"EXISTS (SELECT 1 FROM event_stations WHERE event_id = id AND {at})")
    select = f"SELECT id, revision, latitude, longitude FROM events WHERE {where}"
    select += f" ORDER BY {_ORDERS[query.order]}"
    end = query.offset + query.limit
    rows = archive.rows(
        select + ("" if query.centre else f" LIMIT {end}"), where.values + at.values
    )
    if centre := query.centre:
        nearest, farthest = query.radius_km
        limits = nearest or 0, math.inf if farthest is None else farthest
        rows = [row for row in rows if limits[0] <= distance_km(centre, row[2:]) <= limits[1]]
    revision = "SELECT message FROM event_revisions WHERE id = ? AND revision = ?"
    return [archive.messages(Event, revision, row[:2])[0] for row in rows[query.offset : end]]


@dataclass
class EventDetails:
    """All that the archive holds of one event."""

    event: Event
    revisions: list[Event]
    picks: list[Pick]
    amplitudes: list[Amplitude]
    alerts: list[Alert]
    recordings: list[Recording]


def event_details(archive: Archive, event_id: str) -> EventDetails | None:
    def of_event(table: str, column: str, order: str) -> tuple[str, tuple[str]]:
        return f"SELECT message FROM {table} WHERE {column} = ? ORDER BY {order}", (event_id,)

    revisions = archive.messages(Event, *of_event("event_revisions", "id", "revision"))
    if not revisions:
        return None
    pick_ids = [arrival.pick_id for arrival in revisions[-1].arrivals]
    return EventDetails(
        revisions[-1],
        revisions,
        archive.picks(pick_ids),
        archive.amplitudes(pick_ids),
        archive.messages(Alert, *of_event("alerts", "event_id", "rowid")),
        archive.messages(
            Recording, *of_event("event_recordings", "event_id", "station, start_time")
        ),
    )
