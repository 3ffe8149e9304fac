"""Tells the log and `health.notify` when alert rules cannot fire, and when they can again."""

import logging
import time
from collections.abc import Callable

from monitor.messages import Message
from monitor.policy.alerts.coverage import Shortfalls, in_words

logger = logging.getLogger(__name__)

# A change is told once it has lasted this long, so that a reconnection tells nobody.
_LASTING_S = 10.0
# At the start, stations need up to this long to connect, fill a record and learn their noise.
_WARM_UP_S = 25.0


class CoverageWatch:
    def __init__(self, tell: Callable[[Message], None]) -> None:
        self._tell, self._quiet_until = tell, time.monotonic() + _WARM_UP_S
        self._told: set[str] = set()
        self._seen: set[str] = set()

    def check(self, shortfalls: dict[str, str]) -> None:
        """`shortfalls` has the reason for each rule that cannot fire now."""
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
