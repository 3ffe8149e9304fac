"""Reading files with a size limit, writing them atomically, and finding room for them."""

import json
import os
import re
import shutil
from pathlib import Path

from platformdirs import user_cache_path

from monitor.errors import OnsetdError, cause

MAX_FILE_BYTES = 256 * 2**20
UNFINISHED = ".part"
UNREADABLE = "\ufffd"


def read_bytes(path: Path, name: object = None) -> bytes:
    """Return a file's content, or raise OnsetdError if it is unreadable or too large. `name` stands
    for the path in errors.
    """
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
    """Return a Unicode file's text, with `\\n` line ends and no byte-order mark.

    Bytes in any other encoding become `UNREADABLE`. Codes and numbers are ASCII, so such a file
    still reads if only its titles and comments are affected. A reader that uses free text must
    refuse that character.
    """
    text = data.decode(json.detect_encoding(data), errors="replace")
    if "\0" in text:
        raise OnsetdError(f"{name}: not a text file; save a spreadsheet as CSV")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def write_atomically(path: Path, data: bytes) -> None:
    """Replace a file so that a reader finds the old or the new one, even after a power cut. May
    raise OSError.
    """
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


def nearest_existing(path: Path) -> Path:
    """Return the path if it exists, or else the nearest folder above it that does."""
    return next(place for place in (path, *path.absolute().parents) if place.exists())


def free_mb(folder: Path) -> float:
    """Return the free space on the disk that holds the folder, or would hold it."""
    return shutil.disk_usage(nearest_existing(folder)).free / 1e6


def cache_folder() -> Path:
    """Return the folder for files that can be made or fetched again."""
    return user_cache_path("onsetd")
