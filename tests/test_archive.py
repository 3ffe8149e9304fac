import csv
import io
import json
import shutil
import sqlite3
from contextlib import closing

import obspy
import pytest
from obspy.io.quakeml.core import _validate

from harness.processes import jsonl, onsetd
from monitor.archive import schema
from monitor.archive.database import Archive
from monitor.archive.lock import exclusive
from monitor.archive.search import Query, event_details, find_events
from monitor.errors import OnsetdError
from monitor.formats.event_lists import to_csv, to_geojson
from monitor.messages import revised
from simulator.inventory_writer import write_inventory
from tests.support.scenes import START, of, quake, replay, scene, standing

SCENE = scene(
    duration_s=200, earthquake=[quake(magnitude=2), quake(140, (15, 5), magnitude=3, depth_km=18)]
)


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archive")
    return folder, replay(SCENE, data_dir=folder, alert=[{"name": "any"}])


@pytest.mark.parametrize(
    ("query", "numbers"),
    [
        ({}, [1, 0]),
        ({"time": (START + 100, None)}, [1]),
        ({"depth_km": (None, 14)}, [0]),
        ({"magnitude": (2.8, 5)}, [1]),
        ({"longitude": (170, 135.1), "latitude": (34, 36)}, [0]),
        ({"centre": (35, 135), "radius_km": (None, 5)}, [0]),
        ({"station": "s1", "distance_km": (None, 14)}, [1]),
        ({"station": "XX.S2", "s_minus_p_s": (4, None)}, [1]),
        ({"station": "NONE"}, []),
        ({"order": "magnitude-asc", "offset": 1}, [1]),
    ],
)
def test_search(filled, query, numbers):
    folder, messages = filled
    with closing(Archive(folder, read_only=True)) as archive:
        assert find_events(archive, Query(**query)) == [
            standing(messages, "event")[n] for n in numbers
        ]


def test_an_event_has_its_revisions_picks_alerts_and_only_its_own_files(filled):
    folder, messages = filled
    event = standing(messages, "event")[0]
    with closing(Archive(folder, read_only=True)) as archive:
        whole = event_details(archive, event.id)
    assert whole.revisions == of(messages, "event", id=event.id)
    assert whole.alerts == of(messages, "alert", event_id=event.id)
    assert (len(whole.picks), len(whole.recordings)) == (12, 6)
    assert {amplitude.kind for amplitude in whole.amplitudes} == {
        "pd",
        "wood-anderson",
        "pgv",
        "pga",
    }
    shown = onsetd("events", event.id, "--data", folder).stdout
    assert str(folder / whole.recordings[0].path) in shown
    assert "XX.S0..HHZ" in shown


def test_quakeml_is_valid_is_read_by_obspy_and_can_be_located_again(filled, tmp_path):
    folder, messages = filled
    (file := tmp_path / "events.xml").write_text(
        onsetd("events", "--data", folder, "--format", "quakeml").stdout
    )
    assert _validate(str(file))
    write_inventory(tmp_path / "s.csv", SCENE.inventory, list(SCENE.inventory.channels), START, 0)
    again = jsonl("locate", file, "--inventory", tmp_path / "s.csv")
    for ours, read, located in zip(
        standing(messages, "event"), obspy.read_events(file), again, strict=True
    ):
        assert read.preferred_origin().depth == pytest.approx(1000 * ours.depth_km)
        assert read.preferred_magnitude().mag == ours.magnitude
        assert (located["id"], located["latitude"]) == (
            ours.id,
            pytest.approx(ours.latitude, abs=0.003),
        )


def test_csv_text_is_no_formula_and_geojson_has_longitude_first(filled):
    event = revised(standing(filled[1], "event")[0], reason="=1+1", id="-2", longitude=-117.5)
    (row,) = csv.DictReader(io.StringIO(to_csv([event])))
    assert (row["reason"], row["event_id"], row["longitude"]) == ("'=1+1", "'-2", "-117.5")
    assert json.loads(to_geojson([event]))["features"][0]["geometry"]["coordinates"][:2] == [
        -117.5,
        event.latitude,
    ]


def test_the_index_and_the_files_are_reconciled_after_a_crash(filled, tmp_path):
    folder, (lost, unlisted, *_) = (
        shutil.copytree(filled[0], tmp_path / "copy"),
        of(filled[1], "recording"),
    )
    (folder / lost.path).rename((folder / lost.path).with_name(".half.1.part"))
    with closing(sqlite3.connect(folder / "archive.sqlite")) as connection, connection:
        connection.execute("DELETE FROM recordings WHERE id = ?", (unlisted.id,))
    replay(scene(earthquake=[]), data_dir=folder)
    with closing(Archive(folder)) as archive:
        paths = {
            folder / json.loads(row[0])["path"]
            for row in archive.rows("SELECT message FROM recordings")
        }
    assert paths == {file for file in (folder / "recordings").rglob("*") if file.is_file()}
    assert len(paths) == 11


def test_an_older_archive_is_migrated_and_a_newer_one_refused(filled, tmp_path, monkeypatch):
    folder = shutil.copytree(filled[0], tmp_path / "copy")
    schema.MIGRATIONS.append("ALTER TABLE events ADD COLUMN note TEXT")
    try:
        for read_only in (True, False):
            with closing(Archive(folder, read_only)) as archive:
                assert archive.rows("SELECT note FROM events") == [(None,)] * 2
    finally:
        schema.MIGRATIONS.pop()
    with pytest.raises(OnsetdError, match="newer onsetd"):
        Archive(folder)


def test_a_data_folder_has_one_writer(tmp_path):
    with exclusive(tmp_path), pytest.raises(OnsetdError, match="another onsetd"):
        replay(scene(), data_dir=tmp_path)
