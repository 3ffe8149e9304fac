"""Reports to the log and `health.notify` when alert rules cannot fire, and when they recover."""

import logging
import time
from collections.abc import Callable

from monitor.messages import Message
from monitor.policy.alerts.coverage import Shortfalls, in_words

logger = logging.getLogger(__name__)

# A change is reported only after it has lasted this long, so a brief reconnection is not reported.
_LASTING_S = 10.0
# Nothing is reported for this long after the start, while the stations connect, fill their first
# records and measure their noise.
_WARM_UP_S = 25.0


class CoverageWatch:
    def __init__(self, tell: Callable[[Message], None]) -> None:
        self._tell, self._quiet_until = tell, time.monotonic() + _WARM_UP_S
        self._told: set[str] = set()
        self._seen: set[str] = set()

    def check(self, shortfalls: dict[str, str]) -> None:
        """Report any lasting change in the set of alert rules that cannot fire.

        `shortfalls` maps the name of each rule that cannot fire now to the reason.
        """
        now = time.monotonic()
        if shortfalls.keys() != self._seen:
            self._seen = set(shortfalls)
            self._quiet_until = max(self._quiet_until, now + _LASTING_S)
        if self._seen == self._told or now < self._quiet_until:
            return
        for sentence in in_words(shortfalls):
            logger.warning("%s", sentence)
        for name in sorted(self._told - self._seen):
            logger.info("alert rule %s can fire again", name)
        self._told = self._seen
        self._tell(Shortfalls(id="shortfalls", reasons=shortfalls))
