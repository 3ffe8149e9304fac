"""Takes a port, and keeps a broker running on it for as long as the daemon lives."""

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

# What waits for one subscriber that is slow or away. It is the outbox's default too.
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
# The broker replaces this shell. The part in brackets ends it when our end of its input closes,
# which happens however we end.
_UNTIL_INPUT_CLOSES = 'exec 3<&0; (read _ <&3; kill 0) >/dev/null 2>&1 & exec "$@" <&- 3<&-'
_RUNNING = re.compile(r"\brunning$")
# Lines of its log that say that a limit was reached, or that something failed.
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
    """It is `mosquitto`, unless there is none or that will not start.

    It has a session of its own, so a terminal's Ctrl-C leaves it up for our last messages.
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
        """May raise OnsetdError."""
        if self._mosquitto:
            try:
                return await self._start_mosquitto(self._mosquitto)
            except (OSError, OnsetdError) as error:  # AppArmor may hide our file from it.
                logger.warning("%s; using the built-in broker in place of Mosquitto", error)
                self._mosquitto = None
        module = "monitor.outputs.broker.built_in"
        return await self._spawn(sys.executable, "-P", "-m", module, str(self.port))

    async def _start_mosquitto(self, program: str) -> None:
        with tempfile.TemporaryDirectory(prefix="onsetd-broker-") as folder:
            settings = Path(folder, "mosquitto.conf")
            # Root would otherwise become the user `mosquitto`, which may not exist.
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
        """Pass on the troubles that it logs, and start it again if it ends."""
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
    """Our settings may be secrets, and systemd must hear only from us."""
    own = {k: v for k, v in os.environ.items() if not k.startswith(("ONSETD_", "NOTIFY_"))}
    # The built-in broker must be of this very copy of the package, wherever that was found.
    return own | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


async def _lines(process: asyncio.subprocess.Process) -> AsyncIterator[str]:
    assert process.stdout is not None
    while True:
        with suppress(ValueError):  # A line that is too long is skipped.
            if not (line := await process.stdout.readline()):
                return
            yield "".join(filter(str.isprintable, line.decode(errors="replace")[:300]))
