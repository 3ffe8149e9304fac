"""The SQLite archive, which stores messages for searches and for resuming after a restart."""

import json
import logging
import sqlite3
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from monitor.archive.schema import MIGRATIONS, check_version, migrate
from monitor.core.codes import station_of
from monitor.errors import OnsetdError, cause
from monitor.messages import (
    Alert,
    Amplitude,
    Event,
    Message,
    Pick,
    Recording,
    Review,
    Trigger,
    parse,
)

logger = logging.getLogger(__name__)

FILE_NAME, RECORDINGS = "archive.sqlite", "recordings"
ARCHIVED = Pick, Amplitude, Event, Review, Alert, Recording
"""The message types that are stored in full. A trigger keeps only its station, time and state."""

# How many events and alert revisions a restart reads back. Both are far more than can still be
# open, or can be detected again in the backfill.
_RECENT_EVENTS, _RECENT_ALERT_REVISIONS = 200, 1000
# A restart reads back the picks within this time of the last stored pick, because they may belong
# to an earthquake that had not yet become an event.
_LOOSE_PICKS_S = 15.0
# If an event's message omits some arrivals, their picks lie within this time after its origin.
_OMITTED_PICKS_S = 300.0
_MAX_EVENTS_IN_MEMORY = 1000
_M = TypeVar("_M", bound=Message)


class RestartState(NamedTuple):
    events: list[Event]  # The last revision of each recent event, newest first.
    unfinished: list[Message]  # Picks and amplitudes that may still change an event.
    alerts: list[Alert]  # Oldest first, so each alert's last revision comes last.


class Delivery(NamedTuple):
    """A message that has yet to reach a receiver. `queued_at` is by the host's clock."""

    receiver: str
    message: Message
    queued_at: float


class Archive:
    """The SQLite database in `folder`, or, if that is None, the newest events in memory.

    Any thread may use the archive. A file in an older format is migrated; if it is opened
    `read_only`, a copy in memory is migrated instead. OnsetdError is raised if the file is damaged
    or comes from a newer release, and if any read or write fails.
    """

    def __init__(self, folder: Path | None, read_only: bool = False) -> None:
        self.folder = folder
        self._lock = threading.RLock()
        path = folder / FILE_NAME if folder else None
        if read_only and path and not path.is_file():
            raise OnsetdError(f"no archive in {folder}; `run` or `replay` makes one with --data")
        try:
            if path and not read_only:
                path.parent.mkdir(parents=True, exist_ok=True)
            mode = "ro" if read_only else "rwc"
            name = f"{path.absolute().as_uri()}?mode={mode}" if path else ":memory:"
            self._connection = sqlite3.connect(name, uri=True, check_same_thread=False)
            self.is_older = check_version(self._connection, path) < len(MIGRATIONS)
            if read_only and self.is_older:
                stored, self._connection = self._connection, sqlite3.connect(":memory:")
                stored.backup(self._connection)  # A reader upgrades only its own copy.
                stored.close()
            if not read_only:
                self._connection.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=NORMAL")
            migrate(self._connection, path)
        except (OSError, sqlite3.Error) as error:
            raise OnsetdError(f"{path}: {cause(error)}") from None

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def reader(self) -> Iterator["Archive"]:
        """Open a read-only view of the archive, whose long queries do not block writers."""
        view = Archive(self.folder, read_only=True) if self.folder else self
        try:
            yield view
        finally:
            if view is not self:
                view.close()

    def rows(self, query: str, values: Sequence[object] = ()) -> list[Any]:
        with self._used("read"):
            return self._connection.execute(query, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        with self._used("written"), self._connection as connection:
            yield connection

    @contextmanager
    def _used(self, how: str) -> Iterator[None]:
        try:
            with self._lock:
                yield
        except sqlite3.Error as error:
            place = f" in {self.folder}" if self.folder else ""
            raise OnsetdError(f"the archive{place} cannot be {how}: {error}") from None

    def messages(self, kind: type[_M], query: str, values: Sequence[object] = ()) -> list[_M]:
        found = (_readable(row[0]) for row in self.rows(query, values))
        return [message for message in found if isinstance(message, kind)]

    def write(
        self,
        messages: Iterable[tuple[Message, bool]],
        sent: Iterable[tuple[str, int]] = (),
        state: dict[str, object] | None = None,
        owed: Iterable[Delivery] = (),
        settled: Iterable[Delivery] = (),
    ) -> None:
        """Store messages and the related bookkeeping in one transaction.

        Each of `messages` is paired with whether it has yet to reach the MQTT broker, in which case
        it also goes in the outbox. `sent` has the ids and revisions that have now reached the
        broker. `state` has values to store by name. `owed` has the deliveries to receivers that are
        newly pending, and `settled` has those that are no longer pending.
        """
        sent = set(sent)
        with self.transaction() as connection:
            for message, is_outgoing in messages:
                payload, key = message.model_dump_json(), (message.id, message.revision)
                self._store(message, payload)
                if is_outgoing and isinstance(message, Review | Alert):
                    connection.execute("DELETE FROM inbox WHERE id = ? AND revision = ?", key)
                if is_outgoing and self.folder and key not in sent:
                    connection.execute(
                        "INSERT OR IGNORE INTO outbox VALUES (?, ?, ?)", (*key, payload)
                    )
            connection.executemany("DELETE FROM outbox WHERE id = ? AND revision = ?", sent)
            for name, value in (state or {}).items():
                connection.execute("REPLACE INTO state VALUES (?, ?)", (name, json.dumps(value)))
            for receiver, m, queued_at in owed if self.folder else ():
                row = receiver, m.id, m.revision, queued_at, m.model_dump_json()
                connection.execute("INSERT OR IGNORE INTO deliveries VALUES (?, ?, ?, ?, ?)", row)
            connection.executemany(
                "DELETE FROM deliveries WHERE receiver = ? AND id = ? AND revision = ?",
                [(d.receiver, d.message.id, d.message.revision) for d in settled],
            )

    def add_review(self, review: Review, alerts: Sequence[Alert]) -> bool:
        """Store a review and the alerts that it cancels, for a daemon to publish.

        Any process may call this. Return False, and store nothing, if another review has taken its
        revision.
        """
        with self.transaction() as connection:
            row = review.event_id, review.revision, review.model_dump_json()
            if not connection.execute(
                "INSERT OR IGNORE INTO reviews VALUES (?, ?, ?)", row
            ).rowcount:
                return False
            self._index(review.event, review.event.revision - review.revision)
            for message in (review, *alerts):
                self._store(message, payload := message.model_dump_json())
                query = "INSERT INTO inbox (id, revision, message) VALUES (?, ?, ?)"
                connection.execute(query, (message.id, message.revision, payload))
        return True

    def inbox(self, after: int) -> tuple[list[Message], int]:
        """Return what `add_review` has stored after a number, and the last number.

        A message leaves the inbox when it is written as outgoing.
        """
        rows = self.rows("SELECT number, message FROM inbox WHERE number > ? ORDER BY 1", (after,))
        return [m for _, text in rows if (m := _readable(text))], rows[-1][0] if rows else after

    def _put(self, table: str, *values: object) -> bool:
        """Store a row unless a higher revision exists, and return whether the row was stored.

        `values` must begin with the id and the revision.
        """
        marks = ", ".join("?" * len(values))
        newer = f"SELECT 1 FROM {table} WHERE id = ? AND revision > ?"
        query = f"REPLACE INTO {table} SELECT {marks} WHERE NOT EXISTS ({newer})"
        return self._connection.execute(query, (*values, *values[:2])).rowcount > 0

    def _store(self, m: Message, payload: str) -> None:
        execute = self._connection.execute
        if isinstance(m, Pick):
            self._put("picks", m.id, m.revision, m.station, m.phase, m.state, m.time, payload)
        elif isinstance(m, Trigger) and self.folder:
            self._put("triggers", m.id, m.revision, m.station, m.state, m.time)
        elif isinstance(m, Amplitude) and self.folder:
            self._put("amplitudes", m.id, m.revision, m.pick_id, payload)
        elif isinstance(m, Event):
            execute("REPLACE INTO event_revisions VALUES (?, ?, ?)", (m.id, m.revision, payload))
            if not execute("SELECT 1 FROM reviews WHERE event_id = ?", (m.id,)).fetchone():
                self._index(m, m.revision)
        elif isinstance(m, Alert):
            row = m.id, m.revision, m.event_id, m.time, payload
            execute("REPLACE INTO alerts VALUES (?, ?, ?, ?, ?)", row)
        elif isinstance(m, Recording) and m.state == "stored":
            place = m.id, m.station, m.instance, m.start_time, m.end_time, payload
            execute("REPLACE INTO recordings VALUES (?, ?, ?, ?, ?, ?)", place)
        elif isinstance(m, Recording):
            execute("DELETE FROM recordings WHERE id = ?", (m.id,))

    def _index(self, e: Event, automatic_revision: int) -> None:
        last = max((arrival.time for arrival in e.arrivals), default=e.time)
        source = e.time, last, e.latitude, e.longitude, e.depth_km, e.magnitude, e.magnitude_type
        row = e.state, *source, time.time(), e.event_type, e.review_status
        if not self._put("events", e.id, automatic_revision, *row):
            return
        times = {(station_of(a.stream), a.phase): a.time for a in e.arrivals + e.weak_arrivals}
        distances = {station_of(a.stream): a.distance_km for a in e.arrivals + e.weak_arrivals}
        rows = []
        for station, distance in distances.items():
            p, s = times.get((station, "P")), times.get((station, "S"))
            rows.append((e.id, station, distance, s - p if p and s else None))
        self._connection.execute("DELETE FROM event_stations WHERE event_id = ?", (e.id,))
        self._connection.executemany("INSERT INTO event_stations VALUES (?, ?, ?, ?)", rows)

    def forget_old(self) -> None:
        """Delete the oldest rows of an archive in memory. An archive on disk keeps everything."""
        if self.folder is None:
            newest = f"SELECT id FROM events ORDER BY updated_at DESC LIMIT {_MAX_EVENTS_IN_MEMORY}"
            with self._lock:
                self._connection.executescript(f"""
                    DELETE FROM events WHERE id NOT IN ({newest});
                    DELETE FROM event_stations WHERE event_id NOT IN (SELECT id FROM events);
                    DELETE FROM event_revisions WHERE id NOT IN (SELECT id FROM events)
                        OR (rowid < (SELECT max(rowid) FROM event_revisions) - 1000
                            AND (id, revision) NOT IN (SELECT id, revision FROM events));
                    DELETE FROM picks WHERE rowid < (SELECT max(rowid) FROM picks) - 20000;
                    DELETE FROM alerts WHERE rowid < (SELECT max(rowid) FROM alerts) - 2000;
                    DELETE FROM recordings WHERE rowid < (SELECT max(rowid) FROM recordings) - 5000;
                """)

    def state(self, name: str) -> Any:
        rows = self.rows("SELECT value FROM state WHERE key = ?", (name,))
        return json.loads(rows[0][0]) if rows else None

    def unsent(self) -> list[Message]:
        return self.messages(Message, "SELECT message FROM outbox ORDER BY rowid")

    def undelivered(self) -> list[Delivery]:
        rows = self.rows("SELECT receiver, message, queued_at FROM deliveries ORDER BY rowid")
        return [Delivery(name, m, since) for name, text, since in rows if (m := _readable(text))]

    def restart_state(self) -> RestartState:
        latest = "SELECT message FROM event_revisions AS own JOIN events USING (id, revision)"
        events = self.messages(Event, f"{latest} ORDER BY own.rowid DESC LIMIT {_RECENT_EVENTS}")
        query = f"SELECT message FROM alerts ORDER BY rowid DESC LIMIT {_RECENT_ALERT_REVISIONS}"
        return RestartState(events, self._unfinished(events), self.messages(Alert, query)[::-1])

    def recordings(self) -> list[Recording]:
        return self.messages(Recording, "SELECT message FROM recordings")

    def picks(self, ids: Iterable[str]) -> list[Pick]:
        query = (
            "SELECT message FROM picks WHERE id IN (SELECT value FROM json_each(?)) ORDER BY time"
        )
        return self.messages(Pick, query, (json.dumps(list(ids)),))

    def picks_of(self, events: Iterable[Event]) -> dict[str, Pick]:
        ids = (arrival.pick_id for event in events for arrival in event.arrivals)
        return {pick.id: pick for pick in self.picks(ids)}

    def file_of(self, recording: Recording) -> Path | None:
        """Return the recording's file, or None if it is not in this archive's folder of recordings.

        Another daemon may hold the file. The path is checked because it may have come from the
        broker.
        """
        if self.folder is None:
            return None
        file = self.folder / recording.path
        try:
            inside = file.resolve().is_relative_to((self.folder / RECORDINGS).resolve())
            return file if inside and file.is_file() else None
        except (OSError, ValueError):  # No file can have that name.
            return None

    def amplitudes(self, pick_ids: Iterable[str]) -> list[Amplitude]:
        query = "SELECT message FROM amplitudes WHERE pick_id IN (SELECT value FROM json_each(?))"
        return self.messages(Amplitude, query, (json.dumps(list(pick_ids)),))

    def _unfinished(self, events: list[Event]) -> list[Message]:
        """Return the picks of provisional events and the latest picks, with their amplitudes."""
        ids = [
            a.pick_id for event in events if event.state == "provisional" for a in event.arrivals
        ]
        for event in events:
            if event.state == "provisional" and event.omitted_arrivals:
                query = "SELECT id FROM picks WHERE time BETWEEN ?1 AND ?1 + ?2"
                ids += [row[0] for row in self.rows(query, (event.time, _OMITTED_PICKS_S))]
        last = "SELECT time FROM picks ORDER BY rowid DESC LIMIT 1"
        query = f"SELECT id FROM picks WHERE time BETWEEN ({last}) - ?1 AND ({last}) + ?1"
        ids += [row[0] for row in self.rows(query, (_LOOSE_PICKS_S,))]
        return [*self.picks(ids), *self.amplitudes(ids)]


def _readable(payload: str) -> Message | None:
    """Parse a stored message, or log a warning and return None if it is damaged.

    One damaged row must not keep the daemon from starting.
    """
    try:
        return parse(payload)
    except OnsetdError as error:
        logger.warning("skipping a row of the archive: %s", error)
        return None
