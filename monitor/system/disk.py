"""Reads a text file in whatever encoding it was saved, and writes a file whole or not at all."""

import codecs
import logging
import os
import re
import shutil
from pathlib import Path

from monitor.errors import OnsetdError, cause

logger = logging.getLogger(__name__)

MAX_FILE_BYTES = 256 * 2**20
UNFINISHED = ".part"

# UTF-32 comes first because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_JAPANESE_WORD = re.compile("[\u3000-\u30ff\u4e00-\u9fff\uff01-\uff5e]{2}")


def read_bytes(path: Path, name: object = None) -> bytes:
    """Up to a limit. `name` stands for the path in errors."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise OnsetdError(f"{name or path}: {cause(error)}") from None
    if len(data) > MAX_FILE_BYTES:
        raise OnsetdError(f"{name or path}: larger than the limit of {MAX_FILE_BYTES >> 20} MiB")
    return data


def read_text(path: Path) -> str:
    return decode_text(read_bytes(path), path)


def decode_text(data: bytes, name: object) -> str:
    """A file's text, with `\\n` line ends and no byte-order mark."""
    try:
        text = _decode(data, name)
    except UnicodeDecodeError as error:
        raise OnsetdError(f"{name}: byte {error.start} is not text; save it as UTF-8") from None
    if "\0" in text:
        raise OnsetdError(f"{name}: not a text file; save a spreadsheet as CSV")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def write_atomically(path: Path, data: bytes) -> None:
    """A reader finds the old file or the new one, even after a power cut. May raise OSError."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_name(f".{path.name}.{os.getpid()}{UNFINISHED}")
    try:
        with unfinished.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def _decode(data: bytes, source: object) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    head = data[:400]
    if head.count(0) > len(head) / 4:
        return data.decode("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        pass
    # An accented Western letter and the next one often form a valid kanji, but never a word.
    japanese = data.decode("cp932", errors="replace")
    is_japanese = "\ufffd" not in japanese and _JAPANESE_WORD.search(japanese)
    if b"\0" in data:  # No text at all, as the caller will say.
        return japanese
    name = "Shift-JIS" if is_japanese else "Windows-1252"
    logger.warning(
        "%s is not UTF-8, and is read as %s; if names look wrong, save it anew", source, name
    )
    return japanese if is_japanese else data.decode("cp1252", errors="replace")


def nearest_existing(path: Path) -> Path:
    """The path, or the nearest folder above it."""
    return next(place for place in (path, *path.absolute().parents) if place.exists())


def free_mb(folder: Path) -> float:
    """On the disk that holds it, or would."""
    return shutil.disk_usage(nearest_existing(folder)).free / 1e6


def cache_folder() -> Path:
    """For what can be made or fetched again."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "onsetd"
