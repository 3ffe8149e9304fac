"""Scheduling that gives the event loop, which makes the triggers, priority over worker threads."""

import os
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

# The niceness of worker threads. A worker then gets about a tenth of a core that it shares with a
# busy event loop.
_NICENESS = 10
# The share of the time that a worker keeps however busy the event loop is, so that events are still
# produced, though late, while the loop is behind.
_LEAST_SHARE = 0.1
# The shortest pause, which is about the time that a waiting thread needs to wake.
_PAUSE_S = 0.0001
# The CPU time for which a worker runs between two pauses, unless one item takes longer.
_TURN_S = 0.0005

_T = TypeVar("_T")

loop_is_free = threading.Event()
"""A flag that the event loop clears while it has picks to make. Like the GIL, it is global."""
loop_is_free.set()


class _Turn(threading.local):
    """The time of this thread's last pause, both by the wall clock and in its own CPU time."""

    def __init__(self) -> None:
        self.begin()

    def begin(self) -> None:
        self.began, self.began_cpu_s = time.perf_counter(), time.thread_time()


_turn = _Turn()


def lower_priority() -> None:
    """Lower the priority of the calling thread."""
    if sys.platform == "linux":  # On other systems, `nice` would affect the whole process.
        with suppress(OSError):  # A sandbox may forbid it.
            os.nice(_NICENESS)


def giving_way(items: Iterable[_T]) -> Iterator[_T]:
    """Yield the items, with pauses between them in which the event loop can take the GIL.

    A pause lasts until the loop is free, or until this thread's share of the time has fallen to
    `_LEAST_SHARE`.

    Lowering the thread's priority is not enough. Python forces the GIL from a thread only if the
    thread has held it for a whole switch interval. A thread that releases it for microseconds at a
    time, as NumPy and SQLite do, can therefore keep a waiting thread out for long. Also, on a core
    of its own, a thread holds the GIL half of the time whatever its priority.
    """
    for item in items:
        if (worked_s := time.thread_time() - _turn.began_cpu_s) >= _TURN_S:
            time.sleep(_PAUSE_S)
            loop_is_free.wait(_turn.began + worked_s / _LEAST_SHARE - time.perf_counter())
            _turn.begin()
        yield item
