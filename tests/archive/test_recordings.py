import errno
import json
import os
import shutil
import sqlite3
from contextlib import closing

import obspy

from monitor.archive import recordings
from monitor.archive.database import Archive
from monitor.archive.journal import read_packets
from monitor.archive.pre_event import Excerpt
from monitor.archive.recordings import RecordingStore
from monitor.archive.splicing import spliced
from monitor.config.outputs import RecorderSettings
from tests.support.packets import STREAMS, keys, seconds
from tests.support.scenes import START, of, quake, replay, scene, standing


def test_the_index_and_the_files_are_reconciled_after_a_crash(archived, tmp_path):
    folder, (lost, unlisted, *_) = (
        shutil.copytree(archived[0], tmp_path / "copy"),
        of(archived[1], "recording"),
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


def test_limits_delete_the_oldest_files(tmp_path):
    written = of(replay(scene(), data_dir=tmp_path), "recording")
    os.utime(tmp_path / written[0].path, (0, 0))
    room_mb = sum(file.size_bytes for file in written[2:]) / 1e6
    replay(scene(earthquake=[]), data_dir=tmp_path, recorder={"max_size_mb": room_mb + 1e-6})
    assert len(list(tmp_path.rglob("*.mseed"))) == 4
    assert not (tmp_path / written[0].path).exists()


def test_a_full_disk_is_reported_once_and_stops_nothing(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(recordings, "write_atomically", full)
    messages = replay(scene(duration_s=190, earthquake=[quake(), quake(150)]), data_dir=tmp_path)
    assert len(standing(messages, "event")) == 2
    assert caplog.text.count("No space left") == 1


def excerpt(first, last, onset_s=5):
    return Excerpt("XX.AA", START + onset_s, spliced(seconds(first, last, STREAMS[:2])))


def new_store(folder):
    return RecordingStore(folder, "north", RecorderSettings())


def test_a_killed_recording_is_kept_to_its_last_whole_record_and_goes_on_in_the_same_file(tmp_path):
    killed = new_store(tmp_path)
    for part in (excerpt(0, 6), excerpt(6, 8), excerpt(8, 10)):
        killed.save_part(part)
    (journal,) = (tmp_path / "in-progress").iterdir()
    journal.write_bytes(journal.read_bytes()[:-7])
    (first,) = (store := new_store(tmp_path)).reconcile([])
    assert sorted(map(len, obspy.read(tmp_path / first.path))) == [800, 1000]
    assert not journal.exists()

    (second,) = store.write(excerpt(3, 20))
    assert (second.id, second.revision, second.end_time) == (first.id, 2, START + 20)
    assert keys(read_packets(tmp_path / second.path)) == keys(excerpt(0, 20).packets)
    assert store.write(excerpt(3, 20)) == []
    (later,) = store.write(excerpt(15, 30, onset_s=25))
    # The row of the longer file was lost with the daemon.
    (corrected,) = new_store(tmp_path).reconcile([first, later])
    assert corrected == second


def test_a_retracted_recording_leaves_nothing_and_a_stray_file_stops_nothing(tmp_path):
    (store := new_store(tmp_path)).save_part(excerpt(0, 6))
    store.write(excerpt(0, 0))
    assert not list((tmp_path / "in-progress").iterdir())
    for name in ("notes_a.ms3", "20231114T221330.350_XX.A.ms3"):
        (tmp_path / "in-progress" / name).write_text("not miniSEED" * 50)
    assert (store.reconcile([]), store.failures) == ([], 0)
