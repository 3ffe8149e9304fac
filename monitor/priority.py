"""Lowers a worker thread's priority below that of the event loop, which makes the triggers."""

import os
import sys
from contextlib import suppress

# On a core that it shares with a busy event loop, a thread then gets about a tenth.
_NICENESS = 10


def lower_priority() -> None:
    """Lower the priority of the calling thread."""
    if sys.platform == "linux":  # Elsewhere a priority is the whole process's.
        with suppress(OSError):  # A sandbox may forbid it.
            os.nice(_NICENESS)
