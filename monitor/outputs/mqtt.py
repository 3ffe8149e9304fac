"""The link to the broker. It publishes the outbox, and hands subscribed messages to the daemon."""

import asyncio
import logging
import random
import socket
import ssl
import time
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import aiomqtt

from monitor import __version__
from monitor.config.outputs import MqttSettings
from monitor.errors import OnsetdError, cause
from monitor.messages import INTERNAL, Message, Status, parse
from monitor.outputs.direct_publisher import DirectPublisher, acknowledge_manually, acknowledger
from monitor.outputs.outbox import Outbox, QueuedMessage

logger = logging.getLogger(__name__)

# Unacknowledged messages at once: enough to fill a distant link, and few to repeat if it breaks.
_MAX_IN_FLIGHT = 200
# A broker that takes longer to answer is taken to be gone.
_TIMEOUT_S = 5.0
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.1, 3.0
_MAX_UNREAD = 100_000
_quiet = logging.getLogger(f"{__name__}.library")
_quiet.disabled = True  # Its failures come to us as exceptions, and are logged once.


Acknowledge = Callable[[], object]
Prepare = Callable[[Message], Message | None]
OnSent = Callable[[QueuedMessage], None]


class Incoming(NamedTuple):
    """`topic` lacks the prefix. Only in a persistent session is there anything to `acknowledge`."""

    topic: str
    payload: bytes
    retained: bool
    acknowledge: Acknowledge | None


class Subscriber(Protocol):
    @property
    def topics(self) -> Sequence[str]:
        """Below the prefix."""

    def receive(self, incoming: Incoming) -> None: ...


class _Sender(NamedTuple):
    """What it takes to send on the present connection."""

    publisher: DirectPublisher[QueuedMessage]
    prepare: Prepare
    on_sent: OnSent


def client_for(settings: MqttSettings, **options: Any) -> aiomqtt.Client:
    """A client is good for one connection."""
    context = None
    if settings.uses_tls:
        try:
            context = ssl.create_default_context(cafile=settings.ca_file)
            if settings.cert_file:
                context.load_cert_chain(settings.cert_file, settings.key_file)
        except OSError as error:
            raise OnsetdError(f"mqtt.ca_file, cert_file or key_file: {cause(error)}") from None
    return aiomqtt.Client(
        *settings.host_and_port,
        username=settings.username,
        password=settings.password.get_secret_value() if settings.password else None,
        tls_context=context,
        keepalive=settings.keepalive_s,
        timeout=_TIMEOUT_S,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        max_queued_incoming_messages=_MAX_UNREAD,
        logger=_quiet,
        **options,
    )


def broker_name(settings: MqttSettings) -> str:
    return settings.url or "mqtt://{}:{}".format(*settings.host_and_port)


def explain(error: BaseException) -> str:
    text = cause(error)
    if "authorized" in text.lower() or "password" in text.lower():
        return "it refused the login; check mqtt.username and mqtt.password"
    return "nothing listens there" if "Connection refused" in text else text


def _raise_if_cancelled() -> None:
    """aiomqtt can lose a cancellation that coincides with a reply, or put an error in its place."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


async def subscribe(settings: MqttSettings) -> AsyncIterator[Message]:
    """All of the daemons' messages for consumers, over any number of connections."""
    problem = None
    while True:
        try:
            async with client_for(settings) as client:
                await client.subscribe(f"{settings.prefix}/#", qos=1)
                _raise_if_cancelled()
                logger.info("watching %s/# on %s", settings.prefix, broker_name(settings))
                problem = None
                async for received in client.messages:
                    with suppress(OnsetdError):
                        if (message := parse(bytes(received.payload))).type not in INTERNAL:
                            yield message
        except aiomqtt.MqttError as error:
            if (text := explain(error)) != problem:
                logger.warning(
                    "broker %s: %s; trying again", broker_name(settings), problem := text
                )
            _raise_if_cancelled()
            await asyncio.sleep(1)


class BrokerLink:
    """Publishes `outbox` on the broker of `settings`, with `instance`'s status and last will.

    A `persistent` session has the broker keep messages while we are away, and each one until it is
    acknowledged. A broker that is away or refuses us is named in `problem`, logged once, and tried
    again for ever.
    """

    def __init__(
        self, settings: MqttSettings, instance: str, outbox: Outbox, persistent: bool
    ) -> None:
        self.name = broker_name(settings)
        self.connected = False
        self.connections = 0
        self.problem: str | None = None
        self._settings, self._instance, self._outbox = settings, instance, outbox
        self._persistent = persistent
        self._sender: _Sender | None = None

    async def run(self, subscriber: Subscriber, prepare: Prepare, on_sent: OnSent) -> None:
        """`prepare` gives a message as it should leave now, or None if it should not."""
        wait = _FIRST_RETRY_S
        while True:
            connections = self.connections
            try:
                await self._session(subscriber, prepare, on_sent)
            except* aiomqtt.MqttError as errors:
                problem = (
                    "the connection was lost" if self.connected else explain(errors.exceptions[0])
                )
                if problem != self.problem:
                    logger.warning("broker %s: %s; messages wait for it", self.name, problem)
                self.problem = problem
            finally:
                self.connected = False
                self._outbox.requeue_in_flight()
            _raise_if_cancelled()
            wait = (
                _FIRST_RETRY_S
                if self.connections > connections
                else min(2 * wait, _LONGEST_RETRY_S)
            )
            await asyncio.sleep(wait * random.uniform(0.5, 1))

    def _status(self, state: Any, revision: int) -> tuple[str, str, int, bool]:
        name = self._instance
        status = Status(
            id=f"status-{name}", revision=revision, instance=name, state=state, version=__version__
        )
        return f"{self._settings.prefix}/{status.topic}", status.model_dump_json(), 1, True

    async def _session(self, subscriber: Subscriber, prepare: Prepare, on_sent: OnSent) -> None:
        revision = int(time.time() * 1000)  # Higher than any retained from an earlier run.
        offline = self._status("offline", revision + 1)
        client = client_for(
            self._settings,
            identifier=f"onsetd-{self._instance}"
            + ("" if self._persistent else f"-{random.getrandbits(32):08x}"),
            clean_session=not self._persistent,
            will=aiomqtt.Will(*offline),
            max_inflight_messages=2 * _MAX_IN_FLIGHT,  # Leaves room for the status.
        )
        if self._persistent:
            acknowledge_manually(client)
        async with client:
            for topic in subscriber.topics:
                await client.subscribe(f"{self._settings.prefix}/{topic}", qos=1)
            await client.publish(*self._status("online", revision))
            if self.problem:
                logger.info("broker %s: connected", self.name)
            self.connected, self.problem = True, None
            self.connections += 1
            try:
                _raise_if_cancelled()
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._listen(client, subscriber))
                    tasks.create_task(self._watch_acknowledgements())
                    await self._send(client, prepare, on_sent)
            except asyncio.CancelledError:
                # A clean disconnection sends no will.
                with suppress(aiomqtt.MqttError):
                    await client.publish(*offline, timeout=0.3)
                client.timeout = 0.2
                raise

    async def _listen(self, client: aiomqtt.Client, subscriber: Subscriber) -> None:
        """Also the only way to learn at once that the broker has gone."""
        async for message in client.messages:
            acknowledge = acknowledger(client, message) if self._persistent else None
            topic = message.topic.value.removeprefix(f"{self._settings.prefix}/")
            subscriber.receive(Incoming(topic, bytes(message.payload), message.retain, acknowledge))

    async def _send(self, client: aiomqtt.Client, prepare: Prepare, on_sent: OnSent) -> None:
        self._sender = _Sender(DirectPublisher(client, self._outbox.settle), prepare, on_sent)
        try:
            while True:
                self.send_now()
                await self._outbox.changed()
        finally:
            self._sender = None

    def send_now(self) -> None:
        """Without this call, what is in the outbox goes at the event loop's next turn."""
        if self._sender is None or not self._outbox.has_waiting:
            return
        publisher, prepare, on_sent = self._sender
        while publisher.in_flight < _MAX_IN_FLIGHT and (queued := self._outbox.take()):
            if (message := prepare(queued.message)) is None:
                self._outbox.settle(queued)
                continue
            payload = queued.payload if message is queued.message else message.model_dump_json()
            topic = f"{self._settings.prefix}/{message.topic}"
            publisher.publish(topic, payload, message.retained, queued)
            on_sent(queued)
        publisher.write()

    async def _watch_acknowledgements(self) -> None:
        while True:
            await asyncio.sleep(1)
            if (sender := self._sender) and sender.publisher.longest_wait_s > _TIMEOUT_S:
                raise aiomqtt.MqttError("no acknowledgement")
