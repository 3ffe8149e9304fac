"""Supervision of the embedded broker's process, which runs for as long as the daemon does."""

import asyncio
import logging
import os
import re
import shutil
import signal
import sys
import tempfile
import time
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from monitor.errors import OnsetdError, port_error
from monitor.outputs.broker import HOST, LARGEST_MESSAGE_BYTES, claim_port

logger = logging.getLogger(__name__)

MOSQUITTO = shutil.which(
    "mosquitto",
    path=f"{os.environ.get('PATH', '')}:/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin",
)

# The most that Mosquitto queues for one slow or disconnected subscriber. It equals the default size
# of the outbox.
_MAX_QUEUED_BYTES = 64_000_000
_MOSQUITTO_SETTINGS = f"""
allow_anonymous true
set_tcp_nodelay true
max_packet_size {LARGEST_MESSAGE_BYTES}
max_inflight_messages 200
max_queued_messages 0
max_queued_bytes {_MAX_QUEUED_BYTES}
persistent_client_expiration 1d
connection_messages false
log_timestamp false
log_dest stderr
"""
# A shell script that replaces itself with the broker. Its background subshell kills the broker when
# the daemon's end of the standard input pipe closes, which happens however the daemon exits.
_UNTIL_INPUT_CLOSES = 'exec 3<&0; (read _ <&3; kill 0) >/dev/null 2>&1 & exec "$@" <&- 3<&-'
_RUNNING = re.compile(r"\brunning$")
# Matches the lines of the broker's log that report a limit or a failure.
_TROUBLE = re.compile("being dropped|oversize|^Error|^Limit", re.IGNORECASE)
_START_TIMEOUT_S, _RESTART_AFTER_S, _STOP_TIMEOUT_S = 60.0, 1.0, 0.5
_TROUBLE_SHOWN_S = 600.0


@asynccontextmanager
async def embedded_broker(port: int, may_use_mosquitto: bool) -> AsyncIterator["EmbeddedBroker"]:
    try:
        port = claim_port(port)
    except OSError as error:
        advice = (
            f"publish to the broker there with --mqtt mqtt://{HOST}:{port}, "
            "or move the embedded one with --set mqtt.embedded_port=PORT"
        )
        raise port_error(error, HOST, port, advice) from None
    broker = EmbeddedBroker(port, MOSQUITTO if may_use_mosquitto else None)
    try:
        await broker.start()
        yield broker
    finally:
        await broker.stop()


class EmbeddedBroker:
    """The broker's process: `mosquitto`, or the built-in broker if that is None or fails to start.

    The process runs in its own session, so it survives a terminal's Ctrl-C and can carry the
    daemon's last messages.
    """

    def __init__(self, port: int, mosquitto: str | None) -> None:
        self.port, self._mosquitto = port, mosquitto
        self._process: asyncio.subprocess.Process | None = None
        self._trouble: tuple[float, str] | None = None

    @property
    def kind(self) -> str:
        return "Mosquitto" if self._mosquitto else "built-in"

    def warnings(self) -> list[str]:
        if self._trouble and time.monotonic() - self._trouble[0] < _TROUBLE_SHOWN_S:
            return [f"embedded broker: {self._trouble[1]}"]
        return []

    async def start(self) -> None:
        """Start the broker, and wait until it is running. Raises OnsetdError if it fails."""
        if self._mosquitto:
            try:
                return await self._start_mosquitto(self._mosquitto)
            except (OSError, OnsetdError) as error:  # AppArmor may block its settings file.
                logger.warning("%s; using the built-in broker in place of Mosquitto", error)
                self._mosquitto = None
        module = "monitor.outputs.broker.built_in"
        return await self._spawn(sys.executable, "-P", "-m", module, str(self.port))

    async def _start_mosquitto(self, program: str) -> None:
        with tempfile.TemporaryDirectory(prefix="onsetd-broker-") as folder:
            settings = Path(folder, "mosquitto.conf")
            # Run as root, Mosquitto would switch to the user `mosquitto`, which may not exist.
            user = "user root\n" * (os.geteuid() == 0)
            settings.write_text(f"listener {self.port} {HOST}\n{user}{_MOSQUITTO_SETTINGS}")  # noqa: ASYNC240
            await self._spawn(program, "-c", str(settings))

    async def _spawn(self, *command: str) -> None:
        pipe = asyncio.subprocess.PIPE
        self._process = process = await asyncio.create_subprocess_exec(
            *("/bin/sh", "-c", _UNTIL_INPUT_CLOSES, "sh", *command),
            stdin=pipe,
            stdout=pipe,
            stderr=asyncio.subprocess.STDOUT,
            env=_environment(),
            start_new_session=True,
        )
        last_words = deque(["it said nothing"], maxlen=2)
        with suppress(TimeoutError):
            async with asyncio.timeout(_START_TIMEOUT_S):
                async for line in _lines(process):
                    if _RUNNING.search(line):
                        return
                    last_words.append(line)
        await self.stop()
        raise OnsetdError(f"the embedded broker did not start: {' '.join(last_words)}")

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process is None or process.stdin is None:
            return
        process.stdin.close()
        try:
            await asyncio.wait_for(process.wait(), _STOP_TIMEOUT_S)
        except TimeoutError:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)

    async def keep_running(self) -> None:
        """Log the problems that the broker reports, and restart it whenever it exits."""
        while True:
            if self._process:
                async for line in _lines(self._process):
                    if _TROUBLE.search(line):
                        self._note_trouble(line)
                self._note_trouble("it ended, and is started again")
                await self.stop()
            await asyncio.sleep(_RESTART_AFTER_S)
            try:
                claim_port(self.port)
                await self.start()
            except (OSError, OnsetdError) as error:
                self._note_trouble(str(error))

    def _note_trouble(self, text: str) -> None:
        if f"embedded broker: {text}" not in self.warnings():
            logger.warning("embedded broker: %s", text)
        self._trouble = time.monotonic(), text


def _environment() -> dict[str, str]:
    """Return the broker's environment, without onsetd's settings or systemd's socket.

    The settings may contain secrets, and only the daemon may send notifications to systemd.
    """
    own = {k: v for k, v in os.environ.items() if not k.startswith(("ONSETD_", "NOTIFY_"))}
    # The built-in broker must import the same copy of this package as the daemon did.
    return own | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


async def _lines(process: asyncio.subprocess.Process) -> AsyncIterator[str]:
    assert process.stdout is not None
    while True:
        with suppress(ValueError):  # A line that is too long is skipped.
            if not (line := await process.stdout.readline()):
                return
            yield "".join(filter(str.isprintable, line.decode(errors="replace")[:300]))
