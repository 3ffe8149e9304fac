"""Delivery of messages to commands and webhooks.

Each receiver has its own queue, so a slow receiver does not delay the others.
"""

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
# How long a failed delivery is shown as a problem. Deliveries are rare, so showing it until the
# next attempt could leave it up for a long time.
_FAILURE_SHOWN_S = 300.0
# The characters that are not escaped in a webhook's URL: the punctuation that RFC 3986 allows in a
# path or a query, square brackets, and "%", which marks an existing escape.
_LEFT_AS_GIVEN = "%/?:@!$&'()*+,;=[]~"

Send = Callable[[Message], Awaitable[None]]


class TransientError(DeliveryError):
    """A failed delivery that may succeed if it is retried."""


class Route(NamedTuple):
    """How messages are delivered to one receiver.

    `send` makes one attempt. A message is marked late once it has waited `late_after_s`, and is
    dropped once it has waited `expire_after_s`. A TransientError is retried up to `retries` times.
    `wants` selects the messages that the receiver gets.
    """

    send: Send
    late_after_s: float = math.inf
    expire_after_s: float = math.inf
    retries: int = 0
    wants: Callable[[Message], bool] = lambda _: True


class Outcomes:
    """Counts the delivery outcomes of the receiver `name`, and logs each failure once."""

    def __init__(self, name: str, counts: Counter[tuple[str, str]]) -> None:
        self._name, self._counts = name, counts
        self._problem: str | None = None
        self._failed_at = -math.inf
        # Prometheus sees no increase in a counter that first appears at 1.
        counts.update({(name, outcome): 0 for outcome in ("delivered", "failed", "dropped")})

    @property
    def problem(self) -> str | None:
        """The reason why the receiver's last delivery failed, if it failed recently."""
        return self._problem if time.monotonic() - self._failed_at < _FAILURE_SHOWN_S else None

    def note(self, outcome: str, problem: str | None = None) -> None:
        self._counts[self._name, outcome] += 1
        if problem and problem != self.problem:
            logger.warning("%s: %s", self._name, problem)
        self._problem, self._failed_at = problem, time.monotonic()


async def failure_of(sending: Awaitable[None]) -> str | None:
    """Await a delivery, and return None on success, or else a reason that contains no secret."""
    try:
        await sending
    except Exception as error:  # A failed delivery must not stop detection.
        return _safe_words(error)
    return None


def _safe_words(error: Exception) -> str:
    """Describe an error without revealing a secret.

    For another library's error only the type is given, since its text might contain an address.
    """
    return str(error) if isinstance(error, DeliveryError) else type(error).__name__


def retry_wait_s(attempt: int) -> float:
    """Return how long to wait before an attempt. Attempts are numbered from 0."""
    return _FIRST_RETRY_S * 2.0 ** (attempt - 1) if attempt else 0.0


class Receiver:
    """Sends messages in order by `route`, records each outcome, and then calls `on_settled`.

    When the queue is full, the oldest message is dropped. A failed delivery does not prevent the
    next.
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
        """Deliver a message, and return the outcome and any problem.

        Lateness and expiry are checked again before each attempt.
        """
        route, message, waited_s = self.route, delivery.message, time.time() - delivery.queued_at
        if waited_s > route.expire_after_s:
            return "dropped", EXPIRED
        if waited_s > route.late_after_s:
            message = message.model_copy(update={"late": True})
        if not route.wants(message):
            return "dropped", "an alert waited too long to be acted on"
        try:
            await route.send(message)
        except Exception as error:  # A failed delivery must not stop detection.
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

    `command_on` must list the alert's state. For a late alert it must also list "late", and for a
    test other than a drill, "test". If it lists only those words, they apply to the state "issued".
    A cancellation never counts as late, since it may switch something off.
    """
    assert isinstance(alert, Alert)
    asked = set(rule.command_on)
    marks = {"late"} if alert.late and alert.state != "cancelled" else set()
    marks |= {"test"} if alert.test and not alert.drill else set()
    states = asked - {"late", "test"} or ({"issued"} if marks else set())
    return alert.state in states and marks <= asked


def signature(secret: str, timestamp: str, body: bytes) -> str:
    """Return the HMAC-SHA256 signature of a webhook request.

    The timestamp is signed with the body, so that a receiver can reject a replayed request.
    """
    digest = hmac.new(secret.encode(), timestamp.encode() + b"." + body, hashlib.sha256)
    return f"sha256={digest.hexdigest()}"


def _as_given(address: str) -> URL:
    """Return a URL that keeps the percent-escapes of `address` as they are.

    aiohttp would otherwise decode an escape such as %2F, which invalidates a signed URL.
    """
    parts = urlsplit(address)
    origin = str(URL(f"{parts.scheme}://{parts.netloc}")).rstrip("/")
    target = parts.path + "?" * bool(parts.query) + parts.query
    return URL(origin + quote(target, safe=_LEFT_AS_GIVEN), encoded=True)


async def post_webhook(rule: AlertSettings, message: Message) -> None:
    """Make one attempt to post a message to the rule's webhook.

    Raises DeliveryError on failure, or its subclass TransientError if a retry may succeed.
    """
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
        # The error's text is left out: it may contain the URL, which may contain a secret key.
        raise TransientError(f"gave up: no answer ({type(error).__name__})") from None
    if not 200 <= status < 300:
        kind = TransientError if status >= 500 or status in (408, 429) else DeliveryError
        raise kind(f"gave up: it answered {status}")


def routes_of_rule(rule: AlertSettings, late_after_s: float) -> Iterator[tuple[str, Route]]:
    """Yield the name and the route of an alert rule's webhook and of its command.

    The name is archived with each of the receiver's deliveries, and labels its metrics.
    """
    waits = late_after_s, rule.expire_after_s
    if rule.webhook:
        yield f"webhook {rule.name}", Route(partial(post_webhook, rule), *waits, rule.retries)
    if rule.command:
        send = partial(run_command, rule.command, rule.timeout_s)
        yield f"command {rule.name}", Route(send, *waits, wants=partial(is_for_command, rule))
