"""Parallel compilation of the Numba kernels that are not yet cached on disk.

Child processes do the compiling, so that it uses several cores and the compiler's memory is
released when they exit. Their progress is logged.
"""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from monitor.kernels import compiled

logger = logging.getLogger(__name__)

# The parts of `warm_up.py` that can be compiled separately. "stations" takes as long as the others
# together, and needs the kernels of "classifier".
PARTS = "stations", "classifier", "decoder", "network"

_REPORT_EVERY_S = 2.0


@contextmanager
def compiling_elsewhere() -> Iterator[None]:
    """Within this context, compile all kernels in child processes at the first cache miss."""
    compiled.hooks.on_first_miss = _compile_all
    try:
        yield
    finally:
        compiled.hooks.on_first_miss = None


def _shares() -> list[tuple[str, ...]]:
    """Divide `PARTS` among processes, at most one for each core."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    helpers = min(cores, len(PARTS)) - 1
    return [PARTS[:1], *(PARTS[1 + n :: helpers] for n in range(helpers))] if helpers else [PARTS]


def _compile_all() -> None:
    """Compile the kernels in child processes, and wait for them to exit.

    Their errors are ignored. This process later compiles any kernel that is still missing, and
    reports the error itself.
    """
    logger.info("compiling the numerical code for this processor, which is done only once")
    command = sys.executable, "-P", "-m", "monitor.daemon.startup.warm_up"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    reading, writing = os.pipe()
    with ExitStack() as children, os.fdopen(reading) as lines:
        with os.fdopen(writing, "w") as output:
            for share in _shares():
                try:
                    child = subprocess.Popen(
                        [*command, *share],
                        stdout=output,
                        stderr=subprocess.DEVNULL,
                        env=environment,
                    )
                except OSError:
                    break
                children.enter_context(child)
        done, reported_at = set(), time.monotonic()
        for line in lines:
            name, _, total = line.partition(" ")
            done.add(name)
            if time.monotonic() - reported_at >= _REPORT_EVERY_S:
                reported_at = time.monotonic()
                logger.info("compiled %d of %s kernels", len(done), total.strip())
