"""The link to the broker. It publishes the outbox, and hands subscribed messages to the daemon."""

import asyncio
import logging
import random
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Protocol

from monitor.config.outputs import MqttSettings
from monitor.outputs.mqtt.connection import (
    VERSIONS,
    BrokerError,
    Incoming,
    Login,
    MqttConnection,
    connect,
    tls_context,
)
from monitor.outputs.mqtt.presence import Presence
from monitor.outputs.mqtt.refusals import Refusals
from monitor.outputs.mqtt.sender import OnSent, Prepare, Sender
from monitor.outputs.outbox import Outbox
from monitor.system.background import until_one_fails

logger = logging.getLogger(__name__)

_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 3.0
# A refused subscription is asked for again this often, so that a mended ACL is noticed.
_SUBSCRIBE_AGAIN_S = 5.0
# Retained messages are read at once, and again when every station has had time to send data.
# Each reading stays subscribed for the second duration.
_READ_RETAINED_AFTER_S, _READING_S = (0.0, 60.0), 2.0
_LEAVING_S = 0.3
_SUBSCRIBED_TYPES = {
    "all": "recorder",
    "pick": "recorder trigger shaking event alert",
    "locate": "trigger pick amplitude shaking candidate progress recording health",
}


def topics_of_role(role: str) -> list[str]:
    """Return the topics, relative to the prefix, that a daemon of that role subscribes to."""
    return [f"{kind}/#" for kind in _SUBSCRIBED_TYPES[role].split()]


class Subscriber(Protocol):
    """The receiver of subscribed messages. Its topics are relative to the prefix."""

    @property
    def topics(self) -> Sequence[str]: ...

    @property
    def retained_topics(self) -> Sequence[str]:
        """The topics of which only retained messages are wanted. A refusal of these is no fault."""

    def receive(self, incoming: Incoming) -> None: ...


class BrokerLink:
    """Publishes `outbox` on the broker of `settings`, with `instance`'s status and last will.

    In a `persistent` session the broker keeps messages while we are away, and keeps each one until
    it is acknowledged. A broker that is unreachable or refuses us is logged once, and tried again
    without end. TLS files that cannot be read raise OnsetdError at the start only.
    """

    def __init__(
        self, settings: MqttSettings, instance: str, outbox: Outbox, persistent: bool
    ) -> None:
        tls_context(settings)
        self.name = settings.broker_name
        self.connected = False
        self.connections = 0
        self.refusals = Refusals(self.name, outbox)
        self._settings, self._outbox, self._persistent = settings, outbox, persistent
        self._presence = Presence(self.name, settings.prefix, instance, self.refusals.is_trial_due)
        # Every connection uses this identifier. The broker then closes the previous connection at
        # once, so its will cannot be published later.
        self._identifier = f"onsetd-{instance}" + f"-{self._presence.run_id}" * (not persistent)
        self._versions = list(VERSIONS)
        self._failure: str | None = None
        self._refused_topics: dict[str, str] = {}
        self._sender: Sender | None = None

    def problems(self) -> list[str]:
        """Return the reasons why messages do not get through. Any thread may call this and
        `warnings`.
        """
        presence = self._presence
        found = [*map(self._subscription_problem, dict(self._refused_topics).items())]
        found += [*filter(None, [presence.problem]), *self.refusals.problems()]
        if not self.connected and (self._failure or not found):
            found.insert(0, self._failure or "connecting")
        if self._persistent and presence.rival:  # Each disconnects the other.
            found.append(presence.rival)
        return [f"broker {self.name}: {text}" for text in found]

    def warnings(self) -> list[str]:
        """Return the faults that do not keep our messages from getting through."""
        rival = None if self._persistent else self._presence.rival
        unread = f"its ACL may not let us read {self._settings.prefix}/#"
        found = rival, self._presence.cannot_read and self.connected and unread
        return [f"broker {self.name}: {text}" for text in found if text]

    def send_now(self) -> None:
        """Send what is in the outbox at once, and not at the event loop's next turn."""
        if self._sender:
            self._sender.send_now()

    async def run(self, subscriber: Subscriber, prepare: Prepare, on_sent: OnSent) -> None:
        wait = _FIRST_RETRY_S
        while True:
            connections = self.connections
            try:
                await self._session(subscriber, prepare, on_sent)
            except BrokerError as error:
                if (failure := str(error)) != self._failure:
                    logger.warning("broker %s: %s; messages wait for it", self.name, failure)
                self._failure = failure
                if self._sender:
                    self._sender.note_loss()
            finally:
                self.connected, self._sender = False, None
                self._outbox.requeue_in_flight()
            is_evicted = self._persistent and self._presence.rival
            has_worked = self.connections > connections and not is_evicted
            wait = _FIRST_RETRY_S if has_worked else min(2 * wait, _LONGEST_RETRY_S)
            await asyncio.sleep(wait * random.uniform(0.5, 1))

    async def _session(self, subscriber: Subscriber, prepare: Prepare, on_sent: OnSent) -> None:
        login = Login(self._identifier, self._persistent, self._presence.next_will())
        receive = partial(self._receive, subscriber)
        connection = await connect(self._settings, login, receive, self._versions)
        self._versions.sort(key=lambda version: version != connection.version)
        try:
            await self._subscribe(connection, subscriber.topics)
            await self._presence.arrive(connection)
            if self._failure:
                logger.info("broker %s: connected", self.name)
            self.connected, self._failure = True, None
            self.connections += 1
            self._sender = Sender(connection, self._outbox, self.refusals, prepare, on_sent)
            await until_one_fails(
                connection.unless_lost(),
                self._sender.run(),
                self._presence.keep_true(connection),
                self._try_refused_again(connection),
                self._read_retained(connection, subscriber.retained_topics),
            )
        except BrokerError:
            if not connection.has_just_refused:
                raise
        except asyncio.CancelledError:
            with suppress(BrokerError, TimeoutError):
                await asyncio.wait_for(self._presence.leave(connection), _LEAVING_S)
                connection.close()
            raise
        finally:
            connection.abort()  # Unless it has been closed, the broker sends the will.

    def _receive(self, subscriber: Subscriber, incoming: Incoming) -> None:
        (self._presence if incoming.topic == self._presence.topic else subscriber).receive(incoming)

    async def _subscribe(self, connection: MqttConnection, topics: Sequence[str]) -> None:
        refused = await connection.subscribe(topics, qos=1)
        for item in refused.items() - self._refused_topics.items():
            logger.warning("broker %s: %s", self.name, self._subscription_problem(item))
        self._refused_topics = refused

    def _subscription_problem(self, refusal: tuple[str, str]) -> str:
        return "it refuses the subscription to {}/{}: {}; check its ACL".format(
            self._settings.prefix, *refusal
        )

    async def _try_refused_again(self, connection: MqttConnection) -> None:
        while True:
            self.refusals.try_again()
            await asyncio.sleep(_SUBSCRIBE_AGAIN_S)
            if self._refused_topics:
                await self._subscribe(connection, list(self._refused_topics))

    async def _read_retained(self, connection: MqttConnection, topics: Sequence[str]) -> None:
        for wait_s in _READ_RETAINED_AFTER_S if topics else ():
            await asyncio.sleep(wait_s)
            await connection.subscribe(topics, qos=0)
            await asyncio.sleep(_READING_S)
            connection.unsubscribe(topics)
