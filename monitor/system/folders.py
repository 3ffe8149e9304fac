"""Finding the input files under given paths, including those in zip, tar and compressed files."""

import bz2
import gzip
import lzma
import shutil
import tarfile
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any

from monitor.errors import OnsetdError, cause

# The most layers to unpack: enough for an archive that holds a compressed tar of compressed files.
_DEEPEST_NESTING = 4
_MAX_MEMBERS = 200_000
# The share of the temporary folder's free space that unpacking must leave free.
_SPARED_DISK_SHARE = 0.5
_CHUNK_BYTES = 2**20
_COMPRESSED: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
# Members that mark a zip file as an office document, such as a spreadsheet. It is not unpacked, so
# that the code which reads it can tell the user what to do.
_OFFICE_MEMBERS = {"[Content_Types].xml", "mimetype"}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError)


class _Scratch:
    """A temporary folder for unpacked files, which is deleted once none of them is in use."""

    def __init__(self, limit_bytes: int) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="onsetd-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)
        free_bytes = int(shutil.disk_usage(self.path).free * (1 - _SPARED_DISK_SHARE))
        self._limit_bytes, self._bytes = min(limit_bytes, free_bytes), 0
        self._folders: dict[str, Path] = {}
        self._count = 0

    def store(self, name: str, content: IO[bytes]) -> Path:
        """Write an unpacked file under the last part of `name`, and return its path.

        Files from the same folder of an archive stay in one folder, as some formats need.
        """
        parent, _, last = name.rpartition("/")
        path = self._folders.setdefault(parent, self.path / str(len(self._folders))) / last
        self._count += 1
        if self._count > _MAX_MEMBERS:
            raise ValueError(f"it holds over {_MAX_MEMBERS} files; unpack it first")
        path.parent.mkdir(exist_ok=True)
        path = path.with_name(f"{self._count}-{last}") if path.exists() else path
        with path.open("xb") as file:
            while chunk := content.read(_CHUNK_BYTES):
                self._bytes += file.write(chunk)
                if self._bytes > self._limit_bytes:
                    raise ValueError(f"it unpacks to over {self._limit_bytes >> 20} MiB")
        return path


@dataclass(frozen=True)
class InputFile:
    """A plain file that can be read at `path`.

    `name` is the path to show in messages. For an unpacked file it leads through the archive.
    """

    path: Path
    name: str
    scratch: _Scratch | None = field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return self.name


def input_files(
    paths: Iterable[Path], limit_bytes: int, on_bad: Callable[[str, str], None]
) -> Iterator[InputFile]:
    """Yield each plain file under `paths` once, in name order within a folder.

    Links are followed, and hidden files are left out. Each archive may unpack to at most
    `limit_bytes`. `on_bad` is called with the name and the cause for anything that cannot be
    opened. Raise OnsetdError if one of `paths` does not exist.
    """
    seen: set[tuple[int, int]] = set()
    for path in paths:
        if not path.exists():
            raise OnsetdError(f"{path}: no such file or folder")
        for found in _walk(path, seen, on_bad):
            yield from _unpacked(InputFile(found, str(found)), limit_bytes, on_bad)


def _walk(
    top: Path, seen: set[tuple[int, int]], on_bad: Callable[[str, str], None]
) -> Iterator[Path]:
    waiting = [top]
    while waiting:
        path = waiting.pop()
        try:
            status = path.stat()
            if (identity := (status.st_dev, status.st_ino)) in seen and status.st_ino:
                continue
            seen.add(identity)
            if path.is_dir():
                waiting += sorted((p for p in path.iterdir() if p.name[0] != "."), reverse=True)
            elif path is top or path.is_file():
                yield path
        except OSError as error:
            on_bad(str(path), cause(error))


def _unpacked(
    file: InputFile, limit_bytes: int, on_bad: Callable[[str, str], None], depth: int = 0
) -> Iterator[InputFile]:
    scratch = file.scratch
    try:
        if (members := _members(file) if depth < _DEEPEST_NESTING else None) is None:
            yield file
            return
        scratch, stored = scratch or _Scratch(limit_bytes), []
        for name, content in members:
            shown = f"{file}/{name}" if name else file.name
            own_name = f"{file}/{name or file.path.stem}"
            stored.append(InputFile(scratch.store(own_name, content), shown, scratch))
    except (*_DAMAGE, zipfile.BadZipFile, tarfile.TarError) as error:
        on_bad(file.name, f"cannot be unpacked: {cause(error)}")
        return
    for member in sorted(stored, key=str):
        yield from _unpacked(member, limit_bytes, on_bad, depth + 1)


def _members(file: InputFile) -> Iterator[tuple[str, IO[bytes]]] | None:
    """Return an iterator over the names and contents in an archive, or None for a plain file.

    A compressed file has one member, whose name is empty.
    """
    if not file.path.is_file():  # A pipe can be read only once.
        return None
    with file.path.open("rb") as opened:
        head = opened.read(tarfile.BLOCKSIZE)
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(file.path) as archive:
            return None if _OFFICE_MEMBERS & set(archive.namelist()) else _zipped(file.path)
    if head[257:262] == b"ustar":
        return _tarred(file.path)
    opener = next((own for mark, own in _COMPRESSED.items() if head.startswith(mark)), None)
    return opener and _decompressed(opener, file.path)


def _is_visible(name: str) -> bool:
    return not any(part[0] == "." or part == "__MACOSX" for part in PurePosixPath(name).parts)


def _zipped(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            if not member.is_dir() and _is_visible(member.filename):
                with archive.open(member) as content:
                    yield member.filename, content


def _tarred(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with tarfile.open(path, "r:") as archive:
        for member in archive:
            is_wanted = member.isfile() and _is_visible(member.name)
            if is_wanted and (content := archive.extractfile(member)):
                yield member.name, content


def _decompressed(opener: Callable[[Path], Any], path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    with opener(path) as content:
        yield "", content
