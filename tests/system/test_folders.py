import bz2
import gc
import gzip
import io
import tarfile
import zipfile

import pytest

from monitor.errors import OnsetdError
from monitor.system.folders import input_files


def listing(path, limit_bytes=10**6):
    bad = []
    files = input_files([path], limit_bytes, lambda name, cause: bad.append(f"{name}: {cause}"))
    return [(f.name.removeprefix(f"{path}/"), f.path.read_bytes()) for f in files], bad


def test_links_are_followed_once_and_a_broken_one_is_named(tmp_path):
    (top := tmp_path / "top").mkdir()
    (other := tmp_path / "other").mkdir()
    (other / "a").write_bytes(b"1")
    (other / ".hidden").write_bytes(b"2")
    for name, target in (("link", other), ("twice", other), ("gone", tmp_path / "none")):
        (top / name).symlink_to(target)
    (other / "back").symlink_to(top)
    assert listing(top) == ([("link/a", b"1")], [f"{top}/gone: No such file or directory"])


def test_archives_are_opened_to_their_plain_files_and_nothing_leaves_the_scratch_folder(tmp_path):
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w:xz") as tar:
        member = tarfile.TarInfo(f"{tmp_path}/escaped")
        member.size = 1
        tar.addfile(member, io.BytesIO(b"3"))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.mkdir("day")
        archive.writestr("day/one.gz", gzip.compress(b"1"))
        archive.writestr("day/two.bz2", bz2.compress(b"2"))
        archive.writestr("more.tar.xz", packed.getvalue())
        archive.writestr("__MACOSX/day/x", b"")
    files, bad = listing(tmp_path / "a.zip")
    assert ([content for _, content in files], files[0][0], bad) == (
        [b"1", b"2", b"3"],
        "day/one.gz",
        [],
    )
    assert [path.name for path in tmp_path.iterdir()] == ["a.zip"]


def test_unpacked_files_last_as_long_as_they_are_in_use(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1"))
    (file,) = input_files([tmp_path], 10, print)
    gc.collect()
    assert (path := file.path).exists()
    del file
    assert not path.exists()


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (gzip.compress(bytes(3 * 2**20)), "it unpacks to over 1 MiB"),
        (gzip.compress(bytes(1000))[:-10], "ended before"),
        (b"PK\x03\x04 and no more", "not a zip file"),
    ],
    ids=["bomb", "cut", "damaged"],
)
def test_a_bad_archive_is_named_and_costs_only_itself(tmp_path, data, words):
    (tmp_path / "a").write_bytes(data)
    (tmp_path / "b").write_bytes(b"1")
    files, (bad,) = listing(tmp_path, 2**20)
    assert (files, words in bad) == ([("b", b"1")], True)


def test_a_missing_path_is_an_error(tmp_path):
    with pytest.raises(OnsetdError, match="no such file or folder"):
        listing(tmp_path / "none")
