"""Run `onsetd` and other programs, wait on conditions, and read `--jsonl` output."""

import json
import re
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).parents[2]
ONSETD = [sys.executable, "-m", "monitor"]

Json = dict[str, Any]
T = TypeVar("T")


def wait_for(condition: Callable[[], T], what: object = "a condition", timeout_s: float = 120) -> T:
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return result


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def onsetd(*arguments: object, **options: Any) -> subprocess.CompletedProcess[str]:
    command = [*ONSETD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def jsonl(*arguments: object) -> list[Json]:
    done = onsetd(*arguments, "--jsonl")
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [json.loads(line) for line in done.stdout.splitlines()]


def latest(messages: list[Json], kind: str) -> list[Json]:
    """Return the last revision of each message of a kind, unless it was retracted."""
    last = {m["id"]: m for m in messages if m["type"] == kind}
    return [m for m in last.values() if m.get("state") != "retracted"]


class Process:
    """A program in the background, whose output can be waited for."""

    def __init__(self, *command: object, **options: Any) -> None:
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )
        self.output = ""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self.popen.stdout is not None
        with self.popen.stdout as lines:
            for line in lines:
                self.output += line

    def expect(self, pattern: str) -> re.Match[str]:
        wait_for(lambda: not self._reader.is_alive() or re.search(pattern, self.output), pattern)
        if found := re.search(pattern, self.output):
            return found
        raise RuntimeError(f"it ended without printing {pattern!r}:\n{self.output}")

    def stop(self) -> int:
        self.popen.terminate()
        try:
            return self.popen.wait(30)
        finally:
            self.popen.kill()
            self._reader.join(5)

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


def printed(process: Process, kind: str, **fields: object) -> list[Json]:
    """Return the messages of a kind, with these fields, that a process with `--jsonl` has
    printed.
    """
    lines = (line for line in process.output.splitlines() if line.startswith(f'{{"type":"{kind}"'))
    return [message for message in map(json.loads, lines) if fields.items() <= message.items()]
