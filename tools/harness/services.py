"""The daemon and the simulator as processes on loopback, and requests to the daemon's port."""

import urllib.error
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tools.harness.processes import ONSETD, Process

# Lets a daemon read data that is old or sped up.
FAST = "--set", "clock=data", "--set", "late_after_s=3600"


@contextmanager
def simulator(*arguments: object) -> Iterator[Process]:
    """Run the simulator. The process's `address` is where it serves SeedLink."""
    with Process(*ONSETD, "simulate", "--port", 0, *arguments) as process:
        process.address = process.expect(r"SeedLink on (\S+):\s")[1]
        yield process


@contextmanager
def daemon(*arguments: object, **options: Any) -> Iterator[Process]:
    """Run the daemon. The process's `url` is the address of its page."""
    with Process(*ONSETD, "run", "--http", ":0", *arguments, **options) as process:
        process.url = process.expect(r"metrics at (\S+)")[1]
        yield process


def get(url: str, **headers: str) -> tuple[int, str]:
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers), timeout=30) as reply:
            return reply.status, reply.read().decode(errors="replace")
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
