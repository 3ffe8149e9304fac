"""The daemon's retained status message, kept correct for as long as it is connected."""

import asyncio
import logging
import math
import secrets
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Literal

from monitor import __version__
from monitor.errors import OnsetdError
from monitor.messages import Status, parse
from monitor.outputs.mqtt.connection import TIMEOUT_S, BrokerError, Incoming, MqttConnection

logger = logging.getLogger(__name__)

# While the status is refused, we look this often whether it is time to offer it again.
_CHECK_EVERY_S = 0.5
# Another daemon of our name is shown for this long after the last sign of it.
_RIVAL_SHOWN_S = 300.0
# A status's revision is its time. One that is further ahead than this is ignored, not exceeded.
_MAX_CLOCK_LEAD_S = 3600.0


class Presence:
    """The status of the daemon named `instance`.

    The daemon subscribes to its own status. That echo shows that the broker delivers what it
    acknowledges, which in MQTT 3.1.1 nothing else does. `problem` says why messages do not get
    through, and `cannot_read` that none come back. `is_trial_due` says when a refused status may be
    sent again.
    """

    def __init__(
        self, broker: str, prefix: str, instance: str, is_trial_due: Callable[[float], bool]
    ) -> None:
        self._is_trial_due, self._announced_at = is_trial_due, -math.inf
        self.topic, self.run_id = f"status/{instance}", secrets.token_hex(4)
        self.problem: str | None = None
        self.cannot_read = False
        self._broker, self._prefix, self._instance = broker, prefix, instance
        self._revision = self._highest_revision = 0
        self._announced_revision = math.inf  # The first of this run that the broker took.
        self._rival_seen_at, self._answered_rivals = -math.inf, deque[str | None](maxlen=100)
        self._expects_echo = False
        self._echoed, self._is_untrue = asyncio.Event(), asyncio.Event()

    @property
    def rival(self) -> str | None:
        """A warning if another daemon has lately used our name, or None."""
        if time.monotonic() - self._rival_seen_at > _RIVAL_SHOWN_S:
            return None
        return f"another daemon is also named {self._instance}; give each its own `instance`"

    def next_will(self) -> tuple[str, str]:
        """Return the topic and payload of the will for a new connection. Its revision is above any
        that the broker may have retained.
        """
        self._revision = max(int(time.time() * 1000), self._highest_revision + 1)
        self._highest_revision = self._revision + 1
        return self.topic, self._status("offline")

    def _status(self, state: Literal["online", "offline"]) -> str:
        return Status(
            id=f"status-{self._instance}",
            revision=self._revision + (state == "offline"),
            instance=self._instance,
            state=state,
            version=__version__,
            run_id=self.run_id,
        ).model_dump_json()

    async def arrive(self, connection: MqttConnection) -> None:
        self._is_untrue.clear()
        self._expects_echo = not await connection.subscribe([self.topic], qos=0)
        if self._may_announce:
            await self._announce(connection, waits=not connection.is_version_5)

    @property
    def _may_announce(self) -> bool:
        return not self.problem or self._is_trial_due(self._announced_at)

    async def keep_true(self, connection: MqttConnection) -> None:
        """Publish the status again whenever it is overwritten. Raise BrokerError if that needs a
        new connection, with a new will.
        """
        if connection.is_version_5 and not self.problem:
            await self._await_echo(connection)
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_EVERY_S if self.problem else None):
                    await self._is_untrue.wait()
            if self._highest_revision > self._revision + 1:
                raise BrokerError("its status of us was overwritten")
            self._is_untrue.clear()
            if self._may_announce:
                await self._announce(connection, waits=True)

    async def leave(self, connection: MqttConnection) -> None:
        await connection.publish_and_wait(self.topic, self._status("offline"), retain=True)

    async def _announce(self, connection: MqttConnection, waits: bool) -> None:
        self._echoed.clear()
        self._announced_at = time.monotonic()
        refusal = await connection.publish_and_wait(self.topic, self._status("online"), retain=True)
        if refusal:
            self._note(f"it refuses {self._prefix}/{self.topic}: {refusal}; check its ACL")
            return
        self._announced_revision = min(self._announced_revision, self._revision)
        if connection.is_version_5:
            self._note(None)
        if waits:
            await self._await_echo(connection)

    async def _await_echo(self, connection: MqttConnection) -> None:
        if self._expects_echo and not self._echoed.is_set():
            with suppress(TimeoutError):
                async with asyncio.timeout(TIMEOUT_S):
                    await self._echoed.wait()
        is_missing = self._expects_echo and not self._echoed.is_set()
        if connection.is_version_5:
            self.cannot_read = is_missing
        else:
            advice = f"its ACL must let us write and read {self._prefix}/#"
            self._note(f"what we publish does not come back: {advice}" if is_missing else None)

    def _note(self, problem: str | None) -> None:
        if problem and problem != self.problem:
            logger.warning("broker %s: %s", self._broker, problem)
        self.problem = problem

    def receive(self, incoming: Incoming) -> None:
        try:
            status = parse(incoming.payload)
        except OnsetdError:
            status = None
        if incoming.retained:  # It is about to be overwritten.
            if isinstance(status, Status) and status.run_id != self.run_id:
                self._note_rival(status.revision > self._announced_revision)
        elif not isinstance(status, Status):
            self._is_untrue.set()
        elif status.run_id == self.run_id and status.revision == self._revision:
            self._echoed.set()
            self.cannot_read = False
        elif status.run_id == self.run_id:  # The will of an earlier connection.
            self._is_untrue.set()
        elif status.state == "offline":  # The will of an earlier run, or a rival's.
            self._is_untrue.set()
            if status.revision < (time.time() + _MAX_CLOCK_LEAD_S) * 1000:
                self._highest_revision = max(self._highest_revision, status.revision)
        else:
            self._note_rival(True)
            if status.run_id not in self._answered_rivals:  # So that it learns of us, once.
                self._answered_rivals.append(status.run_id)
                self._is_untrue.set()

    def _note_rival(self, is_seen: bool) -> None:
        if is_seen:
            is_new, self._rival_seen_at = not self.rival, time.monotonic()
            if is_new:
                logger.warning("broker %s: %s", self._broker, self.rival)
