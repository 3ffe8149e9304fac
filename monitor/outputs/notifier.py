"""Takes messages for one person's address, and sends what their digest makes of them."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from monitor.archive.database import Delivery
from monitor.outputs.addresses import Address, send
from monitor.outputs.receivers import EXPIRED, MAX_WAITING, Outcomes, failure_of, retry_wait_s
from monitor.policy.notices.digest import Digest, Notice

# How often the digest is asked whether something that waits has become due.
_ASK_EVERY_S = 0.5
# For `health.notify`, as many as a rule has by default.
_HEALTH_RETRIES = 5


class Notifier:
    """A delivery is owed until its digest has said all of it, or found nothing to say. What comes
    while a notice is under way is weighed together, so a slow service gets fewer and no backlog.

    `now` gives the data's time, and `link` an address to add to each notice.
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

    def put(self, delivery: Delivery) -> None:
        rule = self.address.rule
        if rule and time.time() - delivery.queued_at > rule.expire_after_s:
            self.outcomes.note("dropped", EXPIRED)
            return self._on_settled(delivery)
        self._digest.take(delivery.message, time.monotonic())
        if rule:
            self._owed.append(delivery)
            # Only its copy on disk is given up. The digest still counts it.
            self._settle(self._owed[:-MAX_WAITING])
            self._wakeup.set()
        return None

    async def drained(self) -> None:
        """For the end: whatever it holds is said now."""
        self._is_ending = True
        self._idle.clear()
        self._wakeup.set()
        await self._idle.wait()

    async def run(self) -> None:
        while True:
            self._wakeup.clear()
            notice = self._digest.next_notice(time.monotonic(), self._is_ending)
            done = [d for d in self._owed if not self._digest.holds(d.message.id)]
            if notice:
                await self._send(notice)
            self._settle(done)
            if not notice:
                self._idle.set()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_ASK_EVERY_S):
                        await self._wakeup.wait()

    async def _send(self, notice: Notice) -> None:
        rule = self.address.rule
        for attempt in range((rule.retries if rule else _HEALTH_RETRIES) + 1):
            await asyncio.sleep(retry_wait_s(attempt))
            text = notice.text(self._now() or time.time()) + f"\n{self._link}" * bool(self._link)
            problem = await failure_of(send(self.address.secret, notice.title, text, notice.tone))
            if not problem:
                return self.outcomes.note("delivered")
        return self.outcomes.note("failed", f"gave up: {problem}")

    def _settle(self, done: list[Delivery]) -> None:
        if keys := set(map(id, done)):
            self._owed = [delivery for delivery in self._owed if id(delivery) not in keys]
        self.depth = len(self._owed)
        for delivery in done:
            self._on_settled(delivery)
