"""The tables of `archive.sqlite`, defined as a list of migrations.

Never edit a migration that has been released. To change the schema, append a new one: an older
archive runs the migrations that it lacks when it is opened. The `message` column holds the JSON
that was published, and the other columns are for searching. Times are in seconds since 1970.
"""

import sqlite3

from monitor.errors import OnsetdError

MIGRATIONS = [
    """
    CREATE TABLE picks (
        id TEXT PRIMARY KEY, revision INTEGER, station TEXT, phase TEXT, state TEXT, time REAL,
        message TEXT);
    CREATE INDEX picks_by_time ON picks (time);
    CREATE TABLE amplitudes (id TEXT PRIMARY KEY, revision INTEGER, pick_id TEXT, message TEXT);
    CREATE INDEX amplitudes_by_pick ON amplitudes (pick_id);
    CREATE TABLE event_revisions (
        id TEXT, revision INTEGER, message TEXT, PRIMARY KEY (id, revision));
    CREATE TABLE events (
        id TEXT PRIMARY KEY, revision INTEGER, state TEXT, time REAL, last_arrival REAL,
        latitude REAL, longitude REAL, depth_km REAL, magnitude REAL, magnitude_type TEXT,
        updated_at REAL);
    CREATE INDEX events_by_time ON events (time);
    CREATE TABLE event_stations (
        event_id TEXT, station TEXT, distance_km REAL, s_minus_p_s REAL,
        PRIMARY KEY (event_id, station));
    CREATE TABLE alerts (
        id TEXT, revision INTEGER, event_id TEXT, time REAL, message TEXT,
        PRIMARY KEY (id, revision));
    CREATE INDEX alerts_by_event ON alerts (event_id);
    CREATE TABLE recordings (
        id TEXT PRIMARY KEY, station TEXT, instance TEXT, start_time REAL, end_time REAL,
        message TEXT);
    CREATE INDEX recordings_by_end ON recordings (end_time);
    CREATE VIEW event_recordings AS
        SELECT events.id AS event_id, recordings.* FROM events JOIN recordings
        ON recordings.end_time BETWEEN events.time AND events.time + 8000
        AND recordings.start_time <= events.last_arrival;
    CREATE TABLE outbox (id TEXT, revision INTEGER, message TEXT, UNIQUE (id, revision));
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT);
    """,
    """
    CREATE TABLE deliveries (
        receiver TEXT, id TEXT, revision INTEGER, queued_at REAL, message TEXT,
        UNIQUE (receiver, id, revision));
    """,
    """
    CREATE TABLE triggers (
        id TEXT PRIMARY KEY, revision INTEGER, station TEXT, state TEXT, time REAL) WITHOUT ROWID;
    CREATE INDEX triggers_by_station ON triggers (station, time, state);
    CREATE TABLE data_spans (
        station TEXT, start_time REAL, end_time REAL, PRIMARY KEY (station, start_time))
        WITHOUT ROWID;
    CREATE TABLE station_history (
        time INTEGER, station TEXT, latency_count INTEGER, latency_sum_s REAL, max_latency_s REAL,
        rsam_count INTEGER, rsam_sum_counts REAL, rsam_sum_m_s REAL, min_timing_quality INTEGER,
        PRIMARY KEY (time, station)) WITHOUT ROWID;
    """,
    # A row of `events` indexes the reviewed solution if there is one, and `solutions` has that
    # event's message. `inbox` has the stored messages that a daemon has yet to publish.
    """
    CREATE TABLE reviews (
        event_id TEXT, revision INTEGER, message TEXT, PRIMARY KEY (event_id, revision));
    ALTER TABLE events ADD COLUMN event_type TEXT;
    ALTER TABLE events ADD COLUMN review_status TEXT;
    CREATE VIEW solutions AS SELECT id, coalesce(
        (SELECT json_extract(message, '$.event') FROM reviews
            WHERE event_id = events.id AND json_valid(message) ORDER BY revision DESC LIMIT 1),
        (SELECT message FROM event_revisions AS own
            WHERE own.id = events.id AND own.revision = events.revision)) AS message FROM events;
    CREATE TABLE inbox (
        number INTEGER PRIMARY KEY AUTOINCREMENT, id TEXT, revision INTEGER, message TEXT);
    """,
]


def check_version(connection: sqlite3.Connection, source: object) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise OnsetdError(f"{source} has format {version}, from a newer onsetd; upgrade this one")
    return version


def migrate(connection: sqlite3.Connection, source: object) -> None:
    """Run the migrations that the database lacks.

    Each is committed together with its version number, so a crash leaves a consistent archive.
    """
    for version in range(check_version(connection, source), len(MIGRATIONS)):
        step = MIGRATIONS[version]
        connection.executescript(f"BEGIN; {step}; PRAGMA user_version = {version + 1}; COMMIT;")
