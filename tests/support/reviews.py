"""A data folder with three synthetic earthquakes, of which the last was missed."""

import shutil
from contextlib import closing, contextmanager

from monitor.archive.database import Archive
from monitor.archive.search import Query, find_events
from monitor.config import Settings
from monitor.review.desk import Desk
from tests.support.live import written_inventory
from tests.support.scenes import RING_KM, quake, replay, scene, stations

PLACES = [*RING_KM, (-5, 25), (12, -16), (-28, -8), (15, 8)]
SCENE = scene(
    duration_s=260,
    station=stations(PLACES),
    earthquake=[quake(30, magnitude=3.6), quake(110, (6, 4)), quake(200, (-4, 2), magnitude=2.2)],
)
_made = []


def folder_in(tmp_path, tmp_path_factory):
    if not _made:
        first = tmp_path_factory.mktemp("reviewed")
        inventory, rule = str(written_inventory(first, SCENE)), {"name": "m3", "min_magnitude": 3}
        kept = {"enabled": True, "min_free_mb": 0}
        replay(SCENE, data_dir=first / "data", inventory=inventory, continuous=kept, alert=rule)
        with closing(Archive(first / "data")) as archive, archive.transaction() as connection:
            missed = find_events(archive, Query())[0].id
            for table in ("events", "event_revisions"):
                connection.execute(f"DELETE FROM {table} WHERE id = ?", (missed,))
        _made.append(first / "data")
    return shutil.copytree(_made[0], tmp_path / "data")


def events_in(folder, **query):
    with closing(Archive(folder, read_only=True)) as archive:
        return find_events(archive, Query(order="time-asc", **query))


@contextmanager
def desk_of(folder):
    with closing(Archive(folder)) as archive:
        yield Desk(archive, Settings(), SCENE.inventory)
