import errno
import json
import shutil
import sqlite3
from contextlib import closing
from functools import partial

import obspy

from monitor.archive import recordings
from monitor.archive.database import Archive
from monitor.archive.importance import UNIMPORTANT, importance
from monitor.archive.journal import read_packets
from monitor.archive.pre_event import Excerpt
from monitor.archive.recordings import RecordingStore
from monitor.archive.splicing import spliced
from monitor.config.outputs import RecorderSettings
from tests.support.messages import alert, event_of
from tests.support.packets import STREAMS, keys, seconds
from tests.support.scenes import START, of, replay, scene


def test_the_index_and_the_files_are_reconciled_after_a_crash(archived, tmp_path):
    folder, (lost, unlisted, *_) = (
        shutil.copytree(archived[0], tmp_path / "copy"),
        of(archived[1], "recording"),
    )
    (folder / lost.path).rename((folder / lost.path).with_name(".half.mseed.1.part"))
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


def test_a_failed_write_is_reported_once_and_tried_again(tmp_path, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    store = new_store(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(recordings, "write_atomically", full)
        assert store.write(excerpt(0, 9)) + store.write(excerpt(20, 29, 25)) + store.retry() == []
    assert (store.problem, caplog.text.count("No space left")) == ("No space left on device", 1)
    assert sorted(written.start_time - START for written in store.retry()) == [0, 20]


def test_the_least_important_go_first_and_of_those_the_oldest(tmp_path):
    store, sizes = new_store(tmp_path), {0: 6.0, 100: 2.0, 200: 3.0, 300: None}
    files = [store.write(excerpt(at_s, at_s + 9, at_s + 5))[0] for at_s in range(0, 700, 100)]
    messages = [event_of(0, id=f"e{t}", time=START + t + 1, magnitude=m) for t, m in sizes.items()]
    messages += [alert(event_id="e100", time=START + 100)]
    messages += [alert("shaking", event_id=None, time=START + 505)]
    with closing(Archive(tmp_path)) as archive:
        archive.write((message, False) for message in messages)
        store.configure(RecorderSettings(max_size_mb=1e-9))
        deleted = store.prune(partial(importance, archive))
    assert [file.start_time - START for file in deleted] == [400, 600, 300, 200, 500, 100, 0]
    assert [file for file in files if (tmp_path / file.path).exists()] == []


def test_a_release_without_a_list_of_its_files_leaves_them_to_be_pruned(tmp_path):
    (own,) = new_store(tmp_path).write(excerpt(0, 9))
    copy = own.model_copy(update={"id": "copy", "path": "recordings/" + own.path[-31:]})
    shutil.copy(tmp_path / own.path, tmp_path / copy.path)
    (tmp_path / "recordings.written").unlink()
    store = RecordingStore(tmp_path, "north", RecorderSettings(max_size_mb=1e-9))
    assert store.reconcile([own, copy]) == []
    assert [deleted.path for deleted in store.prune(lambda _: UNIMPORTANT)] == [own.path]
    assert (tmp_path / copy.path).exists()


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
