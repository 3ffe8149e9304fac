"""How the commands store their results without replacing what a daemon has published."""

import logging
from collections import defaultdict
from collections.abc import Container, Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from monitor.archive.database import FILE_NAME, Archive
from monitor.archive.history import store_history
from monitor.archive.lock import exclusive
from monitor.archive.search import Query, find_events
from monitor.archive.setup import has_setup, setup_state
from monitor.config import Settings
from monitor.core.codes import station_of
from monitor.core.times import compact_time
from monitor.earth.geodesy import distance_km
from monitor.messages import Alert, Amplitude, Event, Message, Pick, Recording, Trigger
from monitor.policy.history import HistoryEntry

logger = logging.getLogger(__name__)

_REPLAYS_ONLY = "replays_only"
PROTECTED: dict[str, object] = {_REPLAYS_ONLY: False}
"""The state that protects an archive from being overwritten by a replay.

Every writer except a replay stores this state, because a replay could not reproduce its results.
"""

# How far from an origin time to search for the same earthquake. A different velocity model or
# different picks move an origin time by less than this.
_NEAR_S = 30.0
# Two readings are of the same onset if they differ by less than `_SAME_ONSET_S`. Two events that
# share no station and phase are the same earthquake if their origin times differ by less than
# `_SAME_ORIGIN_S` and their epicentres by less than `_SAME_EPICENTRE_KM`.
_SAME_ONSET_S, _SAME_ORIGIN_S, _SAME_EPICENTRE_KM = 1.0, 2.0, 20.0
# The largest rounding error of a time in any format of pick file.
_ROUNDING_S = 0.006
# An event id is cut to this length before a date and time are appended, so that the result fits.
_LONGEST_STEM = 140
# The fields of an event that describe its size, which cannot be derived from a pick file.
_SIZE_FIELDS = [name for name in Event.model_fields if "magnitude" in name]
_SIZE_FIELDS += "max_intensity", "omitted_shaking"
_TABLES = {
    Pick: "picks",
    Trigger: "triggers",
    Amplitude: "amplitudes",
    Alert: "alerts",
    Recording: "recordings",
}


def counterpart(archive: Archive, event: Event, taken: Container[str] = ()) -> Event | None:
    """Return the stored event of the same earthquake, if there is one that is not `taken`."""
    near = Query(time=(event.time - _NEAR_S, event.time + _NEAR_S), retracted=True)
    same = [
        held
        for held in find_events(archive, near)
        if held.id not in taken and (held.id == event.id or _is_same_earthquake(held, event))
    ]
    return min(same, key=lambda e: (e.id != event.id, abs(e.time - event.time)), default=None)


def _is_same_earthquake(one: Event, other: Event) -> bool:
    if "retracted" in (one.state, other.state):
        return False
    times = {(station_of(a.stream), a.phase): a.time for a in one.arrivals}
    pairs = ((times.get((station_of(a.stream), a.phase)), a.time) for a in other.arrivals)
    if agreements := [abs(a - b) < _SAME_ONSET_S for a, b in pairs if a is not None]:
        return 2 * sum(agreements) >= len(agreements)
    apart_km = distance_km((one.latitude, one.longitude), (other.latitude, other.longitude))
    return abs(one.time - other.time) < _SAME_ORIGIN_S and apart_km < _SAME_EPICENTRE_KM


def _holds(archive: Archive, table: str, name: str) -> bool:
    return bool(archive.rows(f"SELECT 1 FROM {table} WHERE id = ? LIMIT 1", (name,)))


def store_located(
    events: Iterable[Event], picks: dict[str, Pick], folder: Path, settings: Settings | None = None
) -> Iterator[Event]:
    """Store a pick file's picks and events in `folder`, and yield each event as it was stored.

    An earthquake that is already in the archive gets a new revision under its existing id, and
    keeps its magnitudes and shaking. No stored pick or revision is changed. `picks` is keyed by id;
    if the archive has one of them under another id, the pick is added to `picks` under that id too.
    """
    with exclusive(folder), closing(Archive(folder)) as archive:
        known = {name: own for name, pick in picks.items() if (own := _stored_id(archive, pick))}
        state = PROTECTED | (setup_state(settings) if settings and not has_setup(archive) else {})
        archive.write([(p, False) for p in picks.values() if p.id not in known], state=state)
        picks |= {own: picks[name].model_copy(update={"id": own}) for name, own in known.items()}
        taken: set[str] = set()
        for event in events:
            # Amplitudes belong to the stored picks, so the arrivals refer to those.
            arrivals = tuple(
                a.model_copy(update={"pick_id": known.get(a.pick_id, a.pick_id)})
                for a in event.arrivals
            )
            event = event.model_copy(update={"arrivals": arrivals})
            if held := counterpart(archive, event, taken):
                event = _as_revision_of(held, event)
            else:
                event = event.model_copy(update={"id": _unused_id(archive, event)})
            archive.write([(event, False)])
            taken.add(event.id)
            yield event


def _stored_id(archive: Archive, pick: Pick) -> str | None:
    query = """
        SELECT id FROM picks WHERE id = ? OR
            (time BETWEEN ? AND ? AND station = ? AND phase = ? AND state = 'valid') LIMIT 1
    """
    span = pick.time - _ROUNDING_S, pick.time + _ROUNDING_S
    rows = archive.rows(query, (pick.id, *span, pick.station, pick.phase))
    return rows[0][0] if rows else None


def _unused_id(archive: Archive, event: Event) -> str:
    """Return the event's id, with its origin time and a number appended as needed to be unique.

    Ids often clash, because many pick files number their events from 1.
    """
    name = event.id
    longer, number = f"{name[:_LONGEST_STEM]}-{compact_time(event.time)[:13]}", 0
    while _holds(archive, "events", name):
        number += 1
        name = longer if number == 1 else f"{longer}-{number}"
    return name


def _as_revision_of(held: Event, event: Event) -> Event:
    distances_km = {station_of(a.stream): a.distance_km for a in event.arrivals}
    shaking = tuple(
        s.model_copy(update={"distance_km": distances_km.get(s.station, s.distance_km)})
        for s in held.shaking
    )
    kept = {name: getattr(held, name) for name in _SIZE_FIELDS} | {"shaking": shaking}
    return event.model_copy(update=kept | {"id": held.id, "revision": held.revision + 1})


def opened_for_changes(folder: Path) -> Archive:
    """Open an archive that exists, beside any daemon. One of an older format must have none."""
    with closing(Archive(folder, read_only=True)) as view:
        is_older = view.is_older
    with exclusive(folder if is_older else None):
        return Archive(folder)


@contextmanager
def replay_archive(folder: Path) -> Iterator["ReplayArchive"]:
    with exclusive(folder):
        is_new = not (folder / FILE_NAME).exists()
        with closing(Archive(folder)) as archive:
            archive.write([], state={_REPLAYS_ONLY: True} if is_new else {})
            yield (writer := ReplayArchive(archive))
    if writer.kept_events:
        words = "%d of the events were in %s already, and stay as they are; for all of this "
        logger.warning(words + "replay's results, give another --data", writer.kept_events, folder)


class ReplayArchive:
    """Stores a replay's messages in an archive. Every method may raise OnsetdError.

    If only replays have written to the archive, new results replace the earlier ones that they
    match. Any other archive `is_protected`: the replay adds only what the archive lacks, and adds
    neither its test alerts nor station history.
    """

    def __init__(self, archive: Archive) -> None:
        self.archive, self.is_protected = archive, not archive.state(_REPLAYS_ONLY)
        self.kept_events = 0
        # For each message id seen so far, whether this replay stores its messages.
        self._stores: dict[str, bool] = {}
        # Each event's revisions are held until the last one, because an early revision may be too
        # inaccurate to match a stored event.
        self._revisions: dict[str, list[Event]] = defaultdict(list)

    def write(self, messages: list[Message], history: list[HistoryEntry]) -> None:
        for message in messages:
            if isinstance(message, Event):
                self._revisions[message.id].append(message)
                if message.state != "provisional":
                    self._write_event(self._revisions.pop(message.id))
        if rows := [(m, False) for m in messages if type(m) in _TABLES and self._may_store(m)]:
            self.archive.write(rows)
        if history and not self.is_protected:
            store_history(self.archive, history)

    def _may_store(self, message: Message) -> bool:
        name, table = message.id, _TABLES[type(message)]
        if name not in self._stores:
            is_held = _holds(self.archive, table, name)
            self._stores[name] = not (self.is_protected and (is_held or table == "alerts"))
            if is_held and not self.is_protected:
                self._delete(table, "id", name)
        return self._stores[name]

    def _write_event(self, revisions: list[Event]) -> None:
        last = revisions[-1]
        held = counterpart(self.archive, last, taken=self._stores)
        if self.is_protected and (held or _holds(self.archive, "events", last.id)):
            self.kept_events += 1
            return
        for name in {last.id, (held or last).id}:
            self._delete("events", "id", name)
            self._delete("event_revisions", "id", name)
            self._delete("event_stations", "event_id", name)
        if held and held.id != last.id:
            self._delete("alerts", "event_id", held.id)
        self.archive.write((revision, False) for revision in revisions)
        self._stores[last.id] = True

    def _delete(self, table: str, column: str, name: str) -> None:
        with self.archive.transaction() as connection:
            connection.execute(f"DELETE FROM {table} WHERE {column} = ?", (name,))
