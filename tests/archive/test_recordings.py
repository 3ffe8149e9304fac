import errno
import json
import os
import shutil
import sqlite3
from contextlib import closing

from monitor.archive import recordings
from monitor.archive.database import Archive
from tests.support.scenes import of, quake, replay, scene, standing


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
