"""The lock that lets only one process write to a data folder."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.errors import OnsetdError, cause


@contextmanager
def exclusive(folder: Path | None) -> Iterator[None]:
    """Hold the lock on `folder`, if there is one. Raise OnsetdError if another process holds it.

    The operating system releases the lock when the process ends, even if it is killed.
    """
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
