"""The guard: a small process that runs the recorder's command, and outlives the daemon.

However the daemon exits, the guard sees its socket close, and runs the command to stop each
recorder that is still on. The guard also runs the ordinary start and stop commands, so that a stop
can never run before its start.
"""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from monitor.core.times import format_time
from monitor.errors import DeliveryError, cause
from monitor.outputs.commands import execute

if TYPE_CHECKING:
    from monitor.messages import Message

# The guard's program. It is given the daemon's `sys.path`, to import the same copy of this package.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Guard:
    """The daemon's connection to the guard process.

    It sends one order at a time, and starts a new guard process whenever none is running.
    """

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._socket: socket.socket

    def start(self) -> None:
        """Start the guard process unless it is running.

        Call this early, so that the first order does not wait for Python to start.
        """
        if self._process is not None and self._process.poll() is None:
            return
        self.close()
        self._socket, theirs = socket.socketpair()
        self._socket.setblocking(False)
        # Popen is used because an asyncio subprocess would be killed if the daemon failed.
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *sys.path],
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                start_new_session=True,
            )

    def close(self) -> None:
        """Close the socket, which makes the guard stop any running recorders and exit."""
        if self._process is not None:
            self._process = None
            self._socket.close()

    async def send(self, command: Sequence[str], timeout_s: float, order: "Message") -> None:
        """Have the guard run the command for an order, and wait for it to finish.

        Raises DeliveryError if the command or the guard fails.
        """
        loop, reply = asyncio.get_running_loop(), b""
        request = json.dumps([command, timeout_s, order.model_dump_json()]).encode() + b"\n"
        try:
            self.start()
            await loop.sock_sendall(self._socket, request)
            while not reply.endswith(b"\n"):
                if not (part := await loop.sock_recv(self._socket, 4096)):
                    raise ConnectionResetError("it has ended")
                reply += part
        except OSError as error:
            self.close()
            raise DeliveryError(f"its guard process failed: {cause(error)}") from None
        if problem := json.loads(reply):
            raise DeliveryError(problem)


def serve() -> None:
    """Run the guard process: execute orders until the daemon exits, then stop the recorders."""
    # The guard must survive a supervisor that signals all of a service's processes. An empty
    # handler is used because, unlike SIG_IGN, commands do not inherit it.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: None)
    running: dict[str, tuple[list[str], float, dict[str, Any]]] = {}  # By station.
    with suppress(OSError, ValueError):  # The daemon has ended, perhaps in the middle of a line.
        for line in sys.stdin.buffer:
            command, timeout_s, payload = json.loads(line)
            order, problem = json.loads(payload), _failure_of(command, timeout_s, payload)
            if order["state"] == "start":
                running[order["station"]] = command, timeout_s, order
            elif not problem:
                running.pop(order["station"], None)
            os.write(sys.stdout.fileno(), json.dumps(problem).encode() + b"\n")
    for station, (command, timeout_s, start) in running.items():
        now = format_time(time.time())
        stop = start | {"state": "stop", "cause": "shutdown", "revision": start["revision"] + 1}
        stop |= {"end_time": now, "decided_at": now, "expires_at": None}
        problem = _failure_of(command, timeout_s, json.dumps(stop, separators=(",", ":")))
        with suppress(OSError):  # The daemon's log may have ended with it.
            outcome = f"could not be stopped: {problem}" if problem else "is stopped"
            print(f"the daemon has ended, and the recorder of {station} {outcome}", file=sys.stderr)


def _failure_of(command: list[str], timeout_s: float, payload: str) -> str | None:
    try:
        asyncio.run(execute(command, timeout_s, payload))
    except DeliveryError as error:
        return str(error)
    return None
