"""The sender of notices to one person's address.

A digest (see `monitor.policy.notices`) decides which messages lead to a notice, and when.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from monitor.archive.database import Delivery
from monitor.outputs.addresses import Address, send
from monitor.outputs.receivers import EXPIRED, MAX_WAITING, Outcomes, failure_of, retry_wait_s
from monitor.policy.notices.digest import Digest, Notice

# How often the digest is polled for a notice that has become due.
_ASK_EVERY_S = 0.5
# The number of retries for a `health.notify` address. It equals an alert rule's default.
_HEALTH_RETRIES = 5


class Notifier:
    """Passes messages to `digest`, and sends the resulting notices to `address`.

    A delivery stays pending until the digest has nothing more to send about its message. Messages
    that arrive while a notice is being sent are considered together, so a slow service gets fewer
    notices and builds up no backlog.

    `now` reads the daemon's clock. `link` is a URL to append to each notice.
    """

    def __init__(
        self,
        address: Address,
        digest: Digest,
        outcomes: Outcomes,
        on_settled: Callable[[Delivery], None],
        now: Callable[[], float],
        link: str | None,
    ) -> None:
        self.address, self.outcomes, self.depth = address, outcomes, 0
        self._digest, self._on_settled, self._now, self._link = digest, on_settled, now, link
        self._owed: list[Delivery] = []
        self._wakeup, self._idle = asyncio.Event(), asyncio.Event()
        self._is_ending = False
        self._sending: dict[str, asyncio.Task[None]] = {}  # By subject.

    def put(self, delivery: Delivery) -> None:
        rule = self.address.rule
        if rule and time.time() - delivery.queued_at > rule.expire_after_s:
            self.outcomes.note("dropped", EXPIRED)
            return self._on_settled(delivery)
        self._digest.take(delivery.message, time.monotonic())
        if rule:
            self._owed.append(delivery)
            # Beyond the limit, the oldest deliveries lose only their copies on disk. The digest
            # still includes them.
            self._settle(self._owed[:-MAX_WAITING])
            self._wakeup.set()
        return None

    async def drained(self) -> None:
        """Send at once whatever the digest is holding back, and wait for that. Used at shutdown."""
        self._is_ending = True
        self._idle.clear()
        self._wakeup.set()
        await self._idle.wait()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            while True:
                self._wakeup.clear()
                notice = self._digest.next_notice(time.monotonic(), self._is_ending)
                done = [d for d in self._owed if not self._digest.holds(d.message.id)]
                if notice:
                    await self._start_sending(notice, tasks)
                self._settle(done)
                if not notice:
                    self._idle.set()
                    with suppress(TimeoutError):
                        async with asyncio.timeout(_ASK_EVERY_S):
                            await self._wakeup.wait()

    async def _start_sending(self, notice: Notice, tasks: asyncio.TaskGroup) -> None:
        """Start sending a notice, and return once a recipient has it or all attempts have failed.

        Retries for the other recipients continue in the background, until a later notice with the
        same subject replaces this one.
        """
        self._sending = {subject: t for subject, t in self._sending.items() if not t.done()}
        if outdated := self._sending.get(notice.subject):
            outdated.cancel()
        may_go_on = asyncio.Event()
        self._sending[notice.subject] = tasks.create_task(self._send(notice, may_go_on))
        await may_go_on.wait()

    async def _send(self, notice: Notice, may_go_on: asyncio.Event) -> None:
        rule, reached, problem = self.address.rule, set[str](), None
        for attempt in range((rule.retries if rule else _HEALTH_RETRIES) + 1):
            await asyncio.sleep(retry_wait_s(attempt))
            text = notice.text(self._now() or time.time()) + f"\n{self._link}" * bool(self._link)
            sending = send(self.address.secret, notice.title, text, notice.tone, reached)
            if not (problem := await failure_of(sending)):
                break
            if reached:
                may_go_on.set()
        self.outcomes.note("failed" if problem else "delivered", problem and f"gave up: {problem}")
        may_go_on.set()

    def _settle(self, done: list[Delivery]) -> None:
        if keys := set(map(id, done)):
            self._owed = [delivery for delivery in self._owed if id(delivery) not in keys]
        self.depth = len(self._owed)
        for delivery in done:
            self._on_settled(delivery)
