"""Takes messages, and runs a command or calls a webhook for each. No receiver delays another."""

import asyncio
import hashlib
import hmac
import logging
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple
from urllib.parse import quote, urlsplit

import aiohttp
from yarl import URL

from monitor import __version__
from monitor.archive.database import Delivery
from monitor.config.alerts import AlertSettings
from monitor.errors import DeliveryError
from monitor.messages import Alert, Message
from monitor.outputs.commands import execute

logger = logging.getLogger(__name__)

MAX_WAITING = 5000
EXPIRED = "a message waited too long, and was given up"

_FIRST_RETRY_S = 0.5
# A receiver hears from us seldom, so one failure is shown for this long and not until the next try.
_FAILURE_SHOWN_S = 300.0
# All that RFC 3986 allows in a path or a query, and the sign of what is already escaped.
_LEFT_AS_GIVEN = "%/?:@!$&'()*+,;=[]~"

Send = Callable[[Message], Awaitable[None]]


class TransientError(DeliveryError):
    """Another attempt may succeed."""


class Route(NamedTuple):
    """How to reach a receiver, after what waits a message is late and is given up, how often a
    TransientError is tried again, and which messages it wants.
    """

    send: Send
    late_after_s: float = math.inf
    expire_after_s: float = math.inf
    retries: int = 0
    wants: Callable[[Message], bool] = lambda _: True


class Outcomes:
    """Counts what becomes of the messages of the receiver `name`, and logs each failure once."""

    def __init__(self, name: str, counts: Counter[tuple[str, str]]) -> None:
        self._name, self._counts = name, counts
        self._problem: str | None = None
        self._failed_at = -math.inf
        # Prometheus sees no increase in a counter that first appears at 1.
        counts.update({(name, outcome): 0 for outcome in ("delivered", "failed", "dropped")})

    @property
    def problem(self) -> str | None:
        """Why its last message did not get through, if that was recent."""
        return self._problem if time.monotonic() - self._failed_at < _FAILURE_SHOWN_S else None

    def note(self, outcome: str, problem: str | None = None) -> None:
        self._counts[self._name, outcome] += 1
        if problem and problem != self.problem:
            logger.warning("%s: %s", self._name, problem)
        self._problem, self._failed_at = problem, time.monotonic()


async def failure_of(sending: Awaitable[None]) -> str | None:
    """In words that hold no secret; None if it got through."""
    try:
        await sending
    except Exception as error:  # No output is worth the detection.
        return _safe_words(error)
    return None


def _safe_words(error: Exception) -> str:
    """Another library's words might hold an address."""
    return str(error) if isinstance(error, DeliveryError) else type(error).__name__


def retry_wait_s(attempt: int) -> float:
    """Before each attempt, counted from 0."""
    return _FIRST_RETRY_S * 2.0 ** (attempt - 1) if attempt else 0.0


class Receiver:
    """Sends messages by `route` in order, notes each one's outcome, and then tells `on_settled`.

    When its queue is full the oldest message is dropped. After a failure the next message goes on.
    """

    def __init__(
        self, route: Route, outcomes: Outcomes, on_settled: Callable[[Delivery], None]
    ) -> None:
        self.route, self.outcomes, self.depth = route, outcomes, 0
        self._on_settled = on_settled
        self._queue: asyncio.Queue[Delivery] = asyncio.Queue(MAX_WAITING)

    async def drained(self) -> None:
        await self._queue.join()

    def put(self, delivery: Delivery) -> None:
        if self._queue.full():
            self._settle(self._queue.get_nowait(), "dropped", f"over {MAX_WAITING} messages wait")
        self._queue.put_nowait(delivery)
        self.depth += 1

    async def run(self) -> None:
        while True:
            delivery = await self._queue.get()
            self._settle(delivery, *await self._deliver(delivery))

    async def _deliver(self, delivery: Delivery, attempt: int = 0) -> tuple[str, str | None]:
        """Return the outcome and any problem. Each attempt goes by the message's age then."""
        route, message, waited_s = self.route, delivery.message, time.time() - delivery.queued_at
        if waited_s > route.expire_after_s:
            return "dropped", EXPIRED
        if waited_s > route.late_after_s:
            message = message.model_copy(update={"late": True})
        if not route.wants(message):
            return "dropped", "an alert waited too long to be acted on"
        try:
            await route.send(message)
        except Exception as error:  # No output is worth the detection.
            if not isinstance(error, TransientError) or attempt >= route.retries:
                return "failed", _safe_words(error)
        else:
            return "delivered", None
        await asyncio.sleep(retry_wait_s(attempt + 1))
        return await self._deliver(delivery, attempt + 1)

    def _settle(self, delivery: Delivery, outcome: str, problem: str | None) -> None:
        self.outcomes.note(outcome, problem)
        self.depth -= 1
        self._queue.task_done()
        self._on_settled(delivery)


async def run_command(arguments: Sequence[str], timeout_s: float, message: Message) -> None:
    await execute(arguments, timeout_s, message.model_dump_json())


def is_for_command(rule: AlertSettings, alert: Message) -> bool:
    """Return whether the rule's `command_on` asks for this alert.

    A late alert or a test needs that word beside its state, which is `issued` if none is listed.
    A cancellation is wanted however late it is, since it may switch something off.
    """
    assert isinstance(alert, Alert)
    asked = set(rule.command_on)
    marks = {"late"} if alert.late and alert.state != "cancelled" else set()
    marks |= {"test"} if alert.test and not alert.drill else set()
    states = asked - {"late", "test"} or ({"issued"} if marks else set())
    return alert.state in states and marks <= asked


def signature(secret: str, timestamp: str, body: bytes) -> str:
    """The time is signed too, so that a receiver can refuse a replay."""
    digest = hmac.new(secret.encode(), timestamp.encode() + b"." + body, hashlib.sha256)
    return f"sha256={digest.hexdigest()}"


def _as_given(address: str) -> URL:
    """aiohttp would turn an escape such as %2F into its character, and spoil a signed address."""
    parts = urlsplit(address)
    origin = str(URL(f"{parts.scheme}://{parts.netloc}")).rstrip("/")
    target = parts.path + "?" * bool(parts.query) + parts.query
    return URL(origin + quote(target, safe=_LEFT_AS_GIVEN), encoded=True)


async def post_webhook(rule: AlertSettings, message: Message) -> None:
    """Make one attempt. Raises DeliveryError, which is a TransientError if another may succeed."""
    assert rule.webhook is not None
    url, body = _as_given(rule.webhook.get_secret_value()), message.model_dump_json().encode()
    headers = {
        "Content-Type": "application/json",
        "User-Agent": f"onsetd/{__version__}",
        "X-Onsetd-Timestamp": (now := str(int(time.time()))),
    }
    if rule.secret:
        headers["X-Onsetd-Signature"] = signature(rule.secret.get_secret_value(), now, body)
    try:
        async with (
            aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(total=rule.timeout_s)) as session,
            session.post(url, data=body, headers=headers, allow_redirects=False) as reply,
        ):
            status = reply.status
    except (aiohttp.ClientError, TimeoutError) as error:
        # The error's own text may hold the address, which may hold a key.
        raise TransientError(f"gave up: no answer ({type(error).__name__})") from None
    if not 200 <= status < 300:
        kind = TransientError if status >= 500 or status in (408, 429) else DeliveryError
        raise kind(f"gave up: it answered {status}")


def routes_of_rule(rule: AlertSettings, late_after_s: float) -> Iterator[tuple[str, Route]]:
    """A receiver's name is stored with each of its deliveries, and labels its metrics."""
    waits = late_after_s, rule.expire_after_s
    if rule.webhook:
        yield f"webhook {rule.name}", Route(partial(post_webhook, rule), *waits, rule.retries)
    if rule.command:
        send = partial(run_command, rule.command, rule.timeout_s)
        yield f"command {rule.name}", Route(send, *waits, wants=partial(is_for_command, rule))
