"""Puts the worker threads after the event loop, which makes the triggers."""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

# On a core that it shares with a busy event loop, a thread then gets about a tenth.
_NICENESS = 10
# It keeps as much on any core, so that events are late and not absent while the loop is behind.
_LEAST_SHARE = 0.1
# About what a waiting thread needs to wake.
_PAUSE_S = 0.0001
# The work between two pauses, unless one item takes longer.
_TURN_S = 0.0005

_T = TypeVar("_T")

loop_is_free = threading.Event()
"""The event loop clears it while it has picks to make. Like the GIL, it is the whole process's."""
loop_is_free.set()


class _Turn(threading.local):
    """When this thread last paused, by the clock and by its own processor time."""

    def __init__(self) -> None:
        self.begin()

    def begin(self) -> None:
        self.began, self.began_cpu_s = time.perf_counter(), time.thread_time()


_turn = _Turn()


def lower_priority() -> None:
    """Lower the priority of the calling thread."""
    if sys.platform == "linux":  # Elsewhere a priority is the whole process's.
        with suppress(OSError):  # A sandbox may forbid it.
            os.nice(_NICENESS)


def giving_way(items: Iterable[_T]) -> Iterator[_T]:
    """The same items, with pauses between them in which the event loop can take the GIL.

    Python forces the GIL from a thread only if it has held it for a whole interval. One that lets
    go for microseconds at a time, as NumPy and SQLite do, can keep a waiting thread out for long.
    And on a core of its own, a thread takes half of the GIL whatever its priority. So a pause lasts
    until the loop is free, or until this thread is down to its least share.
    """
    for item in items:
        if (worked_s := time.thread_time() - _turn.began_cpu_s) >= _TURN_S:
            time.sleep(_PAUSE_S)
            loop_is_free.wait(_turn.began + worked_s / _LEAST_SHARE - time.perf_counter())
            _turn.begin()
        yield item
