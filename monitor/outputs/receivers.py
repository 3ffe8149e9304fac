"""Takes messages, and runs a command or calls a webhook for each. No receiver delays another."""

import asyncio
import hashlib
import hmac
import logging
import os
import signal
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

import aiohttp

from monitor import __version__
from monitor.config.outputs import AlertSettings
from monitor.errors import OnsetdError, cause
from monitor.messages import Message

logger = logging.getLogger(__name__)

MAX_WAITING = 5000

_FIRST_RETRY_S = 0.5

Send = Callable[[Message], Awaitable[None]]


class DeliveryError(OnsetdError):
    pass


class Receiver:
    """Gives messages to `send` in order, and counts each one's outcome under `name`.

    When its queue is full the oldest message is dropped. A failure is logged once, and the next
    message goes on.
    """

    def __init__(self, name: str, send: Send, outcomes: Counter[tuple[str, str]]) -> None:
        self.name, self.send, self._outcomes = name, send, outcomes
        self._queue: asyncio.Queue[Message] = asyncio.Queue(MAX_WAITING)
        self._problem: str | None = None
        # Prometheus sees no increase in a counter that first appears at 1.
        outcomes.update({(name, outcome): 0 for outcome in ("delivered", "failed", "dropped")})

    @property
    def depth(self) -> int:
        return self._queue.qsize()

    async def drained(self) -> None:
        await self._queue.join()

    def put(self, message: Message) -> None:
        if self._queue.full():
            self._queue.get_nowait()
            self._queue.task_done()
            self._outcomes[self.name, "dropped"] += 1
        self._queue.put_nowait(message)

    async def run(self) -> None:
        while True:
            message = await self._queue.get()
            try:
                await self.send(message)
                self._outcomes[self.name, "delivered"] += 1
                self._problem = None
            except Exception as error:  # No output is worth the detection.
                self._outcomes[self.name, "failed"] += 1
                if str(error) != self._problem:
                    # Another library's words might hold a webhook's address.
                    words = error if isinstance(error, DeliveryError) else type(error).__name__
                    logger.warning("%s: %s", self.name, words)
                self._problem = str(error)
            finally:
                self._queue.task_done()


async def run_command(arguments: Sequence[str], timeout_s: float, message: Message) -> None:
    """The message's fields become ONSETD_MESSAGE_* variables, and the whole is ONSETD_MESSAGE."""
    # Our own settings in the environment may be secrets, and are not the command's business.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("ONSETD_")}
    environment["ONSETD_MESSAGE"] = message.model_dump_json()
    for name, value in message.model_dump(mode="json").items():
        if not isinstance(value, list):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            environment[f"ONSETD_MESSAGE_{name.upper()}"] = "" if value is None else text
    nothing = asyncio.subprocess.DEVNULL
    try:
        process = await asyncio.create_subprocess_exec(
            *arguments, env=environment, stdin=nothing, stdout=2, start_new_session=True
        )
    except (OSError, ValueError) as error:
        raise DeliveryError(f"cannot run {arguments[0]}: {cause(error)}") from None
    try:
        async with asyncio.timeout(timeout_s):
            status = await process.wait()
    except TimeoutError:
        raise DeliveryError(f"{arguments[0]} was killed after {timeout_s:g} s") from None
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            await process.wait()
    if status:
        raise DeliveryError(f"{arguments[0]} exited with status {status}")


def signature(secret: str, timestamp: str, body: bytes) -> str:
    """The time is signed too, so that a receiver can refuse a replay."""
    digest = hmac.new(secret.encode(), timestamp.encode() + b"." + body, hashlib.sha256)
    return f"sha256={digest.hexdigest()}"


async def post_webhook(rule: AlertSettings, message: Message) -> None:
    assert rule.webhook is not None
    body = message.model_dump_json().encode()
    async with aiohttp.ClientSession(
        timeout=aiohttp.ClientTimeout(total=rule.timeout_s)
    ) as session:
        for attempt in range(rule.retries + 1):
            if attempt:
                await asyncio.sleep(_FIRST_RETRY_S * 2 ** (attempt - 1))
            now = str(int(time.time()))
            headers = {
                "Content-Type": "application/json",
                "User-Agent": f"onsetd/{__version__}",
                "X-Onsetd-Timestamp": now,
            }
            if rule.secret:
                headers["X-Onsetd-Signature"] = signature(rule.secret.get_secret_value(), now, body)
            url = rule.webhook.get_secret_value()
            try:
                async with session.post(
                    url, data=body, headers=headers, allow_redirects=False
                ) as reply:
                    if 200 <= reply.status < 300:
                        return
                    problem = f"it answered {reply.status}"
                    if reply.status < 500 and reply.status not in (408, 429):
                        break
            except (aiohttp.ClientError, TimeoutError) as error:
                # The error's own text may hold the address, which may hold a key.
                problem = f"no answer ({type(error).__name__})"
    raise DeliveryError(f"gave up: {problem}")
