"""Lowers a worker thread's priority below that of the event loop, which makes the triggers."""

import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

# On a core that it shares with a busy event loop, a thread then gets about a tenth.
_NICENESS = 10
# About what a waiting thread needs to wake.
_PAUSE_S = 0.0001
# The work between two pauses, unless one item takes longer.
_TURN_S = 0.0005

_T = TypeVar("_T")


def lower_priority() -> None:
    """Lower the priority of the calling thread."""
    if sys.platform == "linux":  # Elsewhere a priority is the whole process's.
        with suppress(OSError):  # A sandbox may forbid it.
            os.nice(_NICENESS)


def giving_way(items: Iterable[_T]) -> Iterator[_T]:
    """The same items, with pauses between them in which the event loop can take the GIL.

    Python forces the GIL from a thread only if it has held it for a whole interval. One that lets
    go for microseconds at a time, as NumPy and SQLite do, can keep a waiting thread out for long.
    """
    paused_at = time.perf_counter()
    for item in items:
        if time.perf_counter() - paused_at >= _TURN_S:
            time.sleep(_PAUSE_S)
            paused_at = time.perf_counter()
        yield item
