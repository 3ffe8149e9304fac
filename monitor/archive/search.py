"""Searches of the archive for events, their details and alerts."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from monitor.archive.database import Archive
from monitor.core.batching import batched
from monitor.earth.geodesy import distance_km
from monitor.messages import Alert, Amplitude, Event, Pick, Recording, Review

MAX_RESULTS = 10_000

Range = tuple[float | None, float | None]
Order = Literal["time", "time-asc", "magnitude", "magnitude-asc"]

# The length of a degree of latitude, rounded down so that a band of latitudes covers a search
# circle.
_LEAST_KM_PER_DEGREE = 110.0
_EVENTS_PER_READ = 500
_ANY: Range = None, None
_ORDERS = {
    "time": "time DESC",
    "time-asc": "time",
    "magnitude": "magnitude DESC NULLS LAST, time",
    "magnitude-asc": "magnitude NULLS LAST, time",
}


@dataclass
class Query:
    """The criteria of an event search. Ranges include both ends, and None means no limit.

    `distance_km` and `s_minus_p_s` must both be met by one of the event's stations, which must also
    match `station` if that is given. A range of longitudes may cross the date line. An event
    without a type counts as an earthquake, and a rejected one as retracted.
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
    is_reviewed: bool | None = None
    event_types: Sequence[str] | None = None
    order: Order = "time"
    limit: int = MAX_RESULTS
    offset: int = 0

    @classmethod
    def of_filters(cls, filters: Mapping[str, Any], **more: Any) -> Self:
        """Build a query from the parsed values of `monitor.core.search_terms.FILTERS`.

        Any value may be missing or None.
        """
        region, near = filters.get("region") or [None] * 4, filters.get("near")
        return cls(
            time=(filters.get("start"), filters.get("end")),
            latitude=(region[0], region[1]),
            longitude=(region[2], region[3]),
            centre=(near[0], near[1]) if near else None,
            radius_km=(None, near[2] if near else None),
            station=filters.get("station"),
            depth_km=filters.get("depth") or _ANY,
            magnitude=filters.get("magnitude") or _ANY,
            distance_km=filters.get("distance") or _ANY,
            s_minus_p_s=filters.get("s_minus_p") or _ANY,
            is_reviewed=False if filters.get("unreviewed") else None,
            **more,
        )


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


def find_events(archive: Archive, query: Query, with_lists: bool = True) -> list[Event]:
    """Return each event that matches `query`, as last reviewed or else in its latest revision.

    If `with_lists` is False, the arrivals and the other lists are left out, which is much quicker.
    """
    return list(read_events(archive, query, with_lists))


def read_events(archive: Archive, query: Query, with_lists: bool) -> Iterator[Event]:
    """Yield the events that `find_events` would return, holding only one batch in memory."""
    keys = _matching(archive, query, query.offset + query.limit)[query.offset :]
    brief = (
        "json_remove(message, '$.arrivals', '$.weak_arrivals', '$.shaking', '$.station_magnitudes')"
    )
    column = "message" if with_lists else f"CASE WHEN json_valid(message) THEN {brief} ELSE '' END"
    select = (
        f"SELECT {column} FROM json_each(?) AS wanted CROSS JOIN solutions "
        "ON solutions.id = wanted.value ORDER BY wanted.key"
    )
    for part in batched(keys, _EVENTS_PER_READ):
        yield from archive.messages(Event, select, (json.dumps([key[0] for key in part]),))


def count_events(archive: Archive, query: Query) -> int:
    """Return how many events match `query`, ignoring its `limit` and `offset`."""
    if query.centre:
        return len(_matching(archive, query, None))
    where = _conditions(query)
    return int(archive.rows(f"SELECT count(*) FROM events WHERE {where}", where.values)[0][0])


def _conditions(query: Query) -> _Conditions:
    """Return the query's SQL conditions, with a band of latitudes in place of any circle."""
    where, at = _Conditions(), _Conditions()
    where.add("id = ?", query.event_id)
    for column in ("time", "latitude", "depth_km", "magnitude"):
        where.within(column, getattr(query, column))
    if query.centre and (farthest_km := query.radius_km[1]) is not None:
        reach_deg = farthest_km / _LEAST_KM_PER_DEGREE
        where.within("latitude", (query.centre[0] - reach_deg, query.centre[0] + reach_deg))
    west, east = query.longitude
    if west is not None and east is not None and west > east:
        where.clauses.append("(longitude >= ? OR longitude <= ?)")
        where.values += [west, east]
    else:
        where.within("longitude", query.longitude)
    where.add("magnitude_type = ? COLLATE NOCASE", query.magnitude_type)
    where.add("updated_at > ?", query.updated_after)
    where.add("state != ?", None if query.retracted else "retracted")
    where.add("(review_status IS NOT NULL) = ?", query.is_reviewed)
    types = None if query.event_types is None else json.dumps(query.event_types)
    where.add("coalesce(event_type, 'earthquake') IN (SELECT value FROM json_each(?))", types)
    station = query.station and query.station.upper()
    at.add("station GLOB ?", station if not station or "." in station else f"*.{station}")
    at.within("distance_km", query.distance_km)
    at.within("s_minus_p_s", query.s_minus_p_s)
    if at.values:
        where.clauses.append(f"EXISTS (SELECT 1 FROM event_stations WHERE event_id = id AND {at})")
        where.values += at.values
    return where


def _matching(archive: Archive, query: Query, end: int | None) -> list[Any]:
    """Return the id, latitude and longitude of each match, up to `end` of them."""
    where = _conditions(query)
    select = f"SELECT id, latitude, longitude FROM events WHERE {where}"
    select += f" ORDER BY {_ORDERS[query.order]}"
    rows = archive.rows(
        select + ("" if query.centre or end is None else f" LIMIT {end}"), where.values
    )
    if centre := query.centre:
        nearest, farthest = query.radius_km
        limits = nearest or 0, math.inf if farthest is None else farthest
        rows = [row for row in rows if limits[0] <= distance_km(centre, row[1:]) <= limits[1]]
    return rows[:end]


def latest_alerts(archive: Archive, rule: str | None, count: int) -> list[Alert]:
    """Return the last `count` alert messages, newest first. Each revision counts as a message."""
    of_rule = "? IS NULL OR (json_valid(message) AND json_extract(message, '$.rule') = ?1)"
    query = f"SELECT message FROM alerts WHERE {of_rule} ORDER BY rowid DESC LIMIT {count}"
    return archive.messages(Alert, query, (rule,))


def alert_revisions(archive: Archive, alert_id: str, highest: int) -> list[Alert]:
    query = "SELECT message FROM alerts WHERE id = ? AND revision <= ? ORDER BY revision"
    return archive.messages(Alert, query, (alert_id, highest))


def automatic_solutions(archive: Archive, events: Iterable[Event]) -> dict[str, Event]:
    """Return, by id, the automatic solution of each of the events that has been reviewed."""
    query = """
        SELECT message FROM events JOIN event_revisions USING (id, revision)
        WHERE id IN (SELECT value FROM json_each(?)) AND id IN (SELECT event_id FROM reviews)
    """
    ids = json.dumps([event.id for event in events])
    return {event.id: event for event in archive.messages(Event, query, (ids,))}


@dataclass
class EventDetails:
    """Everything that the archive holds about one event. `revisions` are the automatic ones."""

    event: Event
    revisions: list[Event]
    reviews: list[Review]
    picks: list[Pick]
    amplitudes: list[Amplitude]
    alerts: list[Alert]
    recordings: list[Recording]


def event_details(archive: Archive, event_id: str) -> EventDetails | None:
    def of_event(table: str, column: str, order: str) -> tuple[str, tuple[str]]:
        return f"SELECT message FROM {table} WHERE {column} = ? ORDER BY {order}", (event_id,)

    revisions = archive.messages(Event, *of_event("event_revisions", "id", "revision"))
    reviews = archive.messages(Review, *of_event("reviews", "event_id", "revision"))
    if not (revisions or reviews):
        return None
    event = reviews[-1].event if reviews else revisions[-1]
    pick_ids = {arrival.pick_id for own in (*revisions[-1:], event) for arrival in own.arrivals}
    return EventDetails(
        event,
        revisions,
        reviews,
        archive.picks(pick_ids),
        archive.amplitudes(pick_ids),
        archive.messages(Alert, *of_event("alerts", "event_id", "rowid")),
        archive.messages(
            Recording, *of_event("event_recordings", "event_id", "station, start_time")
        ),
    )
