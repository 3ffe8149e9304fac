import shutil
from contextlib import closing

import pytest

from monitor.archive import schema
from monitor.archive.database import Archive
from monitor.errors import OnsetdError


def test_an_older_archive_is_migrated_and_a_newer_one_refused(archived, tmp_path, monkeypatch):
    folder = shutil.copytree(archived[0], tmp_path / "copy")
    schema.MIGRATIONS.append("ALTER TABLE events ADD COLUMN note TEXT")
    try:
        for read_only in (True, False):
            with closing(Archive(folder, read_only)) as archive:
                assert archive.rows("SELECT note FROM events") == [(None,)] * 2
    finally:
        schema.MIGRATIONS.pop()
    with pytest.raises(OnsetdError, match="newer onsetd"):
        Archive(folder)
