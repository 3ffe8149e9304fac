"""Takes a data folder, and gives the right to be its one writer."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.errors import OnsetdError, cause


@contextmanager
def exclusive(folder: Path | None) -> Iterator[None]:
    """The system releases the lock when the process ends, however it ends."""
    if folder is None:
        yield
        return
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / "lock").open("w")
    except OSError as error:
        raise OnsetdError(f"cannot use {folder} as the data folder: {cause(error)}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OnsetdError(
                f"another onsetd is using {folder}; give each its own --data"
            ) from None
        yield
