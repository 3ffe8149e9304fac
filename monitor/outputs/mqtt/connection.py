"""One connection to an MQTT broker, with paho driven from the event loop through its public hooks.

MQTT 5 is tried first, because only that version lets a broker say what it refuses, and why. aiomqtt
cannot serve here: it discards those reasons and the broker's limits, and acknowledges a message
before it has been stored.
"""

import asyncio
import logging
import math
import socket
import ssl
import struct
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from monitor.config.outputs import MqttSettings
from monitor.errors import OnsetdError, cause
from monitor.system.background import in_background

VERSIONS = MQTTProtocolVersion.MQTTv5, MQTTProtocolVersion.MQTTv311

# A broker that owes us a reply and is silent for this long is taken to be gone. For a large
# message, the time that it needs on a link of 32 kbit/s is added.
TIMEOUT_S, _SLOWEST_BYTES_PER_S = 5.0, 4000
_CHECK_EVERY_S = 0.5
# Mosquitto 2.0.11 closes the connection within this time of refusing a message.
_HANGS_UP_WITHIN_S = 1.0
# Unacknowledged messages at once: enough to fill a distant link, and few to repeat if it breaks.
_MAX_IN_FLIGHT = 200
_NEVER_EXPIRES = 2**32 - 1
# The limit on incoming messages. It is far above the size of an event of 10,000 stations, and a
# larger message would stall the event loop.
_LARGEST_INCOMING_BYTES = 32 * 2**20
_BAD_VERSION, _BAD_LOGIN = "Unsupported protocol version", ("Not authorized", "Bad user name")

Acknowledge = Callable[[], object]
OnReply = Callable[[list[str | None]], None]
"""A callback that gets, for each topic of a request, the reason for its refusal or None."""


class BrokerError(OnsetdError):
    """The broker cannot be reached, or the connection to it has been lost."""


class _NoAnswerError(BrokerError):
    """The broker did not accept the connection, perhaps because it lacks this version of MQTT."""


class Incoming(NamedTuple):
    """A received message. `topic` is without the prefix. `acknowledge` is set only in a persistent
    session.
    """

    topic: str
    payload: bytes
    retained: bool
    acknowledge: Acknowledge | None


@dataclass(frozen=True)
class Login:
    """How a client presents itself to the broker.

    In a `persistent` session the broker keeps messages while we are away, and keeps each one until
    it is acknowledged. `will` is a topic and a payload, which the broker publishes and retains if
    the connection is lost.
    """

    identifier: str
    persistent: bool = False
    will: tuple[str, str] | None = None


class _Awaited(NamedTuple):
    sent_at: float
    size_bytes: int
    on_reply: OnReply


class _LastError(logging.Handler):
    """Keeps the text of the last error that paho logs, which is the only place where it says why a
    socket failed.
    """

    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        self.text = record.getMessage().partition(": ")[2]


def _properties(packet_type: int, **values: int) -> Properties:
    properties = Properties(packet_type)  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(properties, name, value)
    return properties


def tls_context(settings: MqttSettings) -> ssl.SSLContext | None:
    """Return the TLS context, or None without TLS. The files are read at each call, so that renewed
    certificates are used.
    """
    if not settings.uses_tls:
        return None
    for name in ("ca_file", "cert_file", "key_file"):
        if (path := getattr(settings, name)) and not path.is_file():
            raise BrokerError(f"mqtt.{name}: {path} is missing")
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:  # With no password at all, OpenSSL would ask on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise BrokerError(f"mqtt.ca_file, cert_file or key_file: {cause(error)}") from None
    return context


async def connect(
    settings: MqttSettings,
    login: Login,
    receive: Callable[[Incoming], None],
    versions: Sequence[MQTTProtocolVersion] = VERSIONS,
) -> "MqttConnection":
    """Connect in the first of `versions` that the broker answers. Raise BrokerError with the cause
    if it answers none.
    """
    for version in versions[:-1]:
        with suppress(_NoAnswerError):
            return await MqttConnection(settings, login, receive, version).open()
    return await MqttConnection(settings, login, receive, versions[-1]).open()


class MqttConnection:
    """A connection on which all topics are relative to the settings' prefix.

    Once it is lost, every pending or later wait raises BrokerError, and no `OnReply` is called any
    more. `max_packet_bytes` and `max_in_flight` are the broker's limits.
    """

    def __init__(
        self,
        settings: MqttSettings,
        login: Login,
        receive: Callable[[Incoming], None],
        version: MQTTProtocolVersion,
    ) -> None:
        self.version, self.is_version_5 = version, version == MQTTProtocolVersion.MQTTv5
        self.max_packet_bytes: float = math.inf
        self.max_in_flight = _MAX_IN_FLIGHT
        self._settings, self._login, self._receive = settings, login, receive
        self._prefix, self._loop = f"{settings.prefix}/", asyncio.get_running_loop()
        self._awaited: dict[int, _Awaited] = {}
        self._accepted: asyncio.Future[None] = self._loop.create_future()
        self._lost: asyncio.Future[BrokerError] = self._loop.create_future()
        self._socket: socket.socket | None = None
        self._heard_at, self._last_error = 0.0, _LastError()
        self._refused_at = -math.inf
        self._client = self._new_client()

    def _new_client(self) -> paho.Client:
        settings, login = self._settings, self._login
        client = paho.Client(
            CallbackAPIVersion.VERSION2,
            login.identifier,
            clean_session=None if self.is_version_5 else not login.persistent,
            protocol=self.version,
            reconnect_on_failure=False,
            manual_ack=login.persistent,
        )
        client.connect_timeout, client.max_inflight_messages = TIMEOUT_S, 0
        if settings.username is not None:
            password = settings.password.get_secret_value() if settings.password else None
            client.username_pw_set(settings.username, password)
        if context := tls_context(settings):
            client.tls_set_context(context)
        if login.will:
            client.will_set(self._prefix + login.will[0], login.will[1], qos=1, retain=True)
        errors = logging.Logger(__name__, logging.ERROR)
        errors.addHandler(self._last_error)
        client.enable_logger(errors)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_message = self._on_message
        client.on_publish = lambda _, __, number, reason, ___: self._on_reply(number, [reason])
        client.on_subscribe = lambda _, __, number, reasons, ___: self._on_reply(number, reasons)
        client.on_socket_close = lambda *_: self._stop_watching()
        # With this hook set, paho writes only when it is told to.
        client.on_socket_register_write = lambda *_: None
        return client

    async def open(self) -> "MqttConnection":
        options: dict[str, Any] = {}
        if self.is_version_5:
            options["clean_start"] = not self._login.persistent
            options["properties"] = _properties(
                PacketTypes.CONNECT,
                SessionExpiryInterval=_NEVER_EXPIRES if self._login.persistent else 0,
                MaximumPacketSize=_LARGEST_INCOMING_BYTES,
            )
        host, port = self._settings.host_and_port
        dial = partial(self._client.connect, host, port, self._settings.keepalive_s, **options)
        try:
            await in_background(dial)  # The name look-up and the TLS handshake block.
        except ConnectionRefusedError:
            raise BrokerError("nothing listens there") from None
        except (ssl.SSLError, ConnectionError) as error:
            raise BrokerError(self._with_advice(cause(error))) from None
        except (OSError, ValueError) as error:
            raise BrokerError(cause(error)) from None
        link = self._client.socket()
        assert isinstance(link, socket.socket)
        self._socket = link
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._loop.add_reader(link, self._read)
        self._awaited[0] = _Awaited(time.monotonic(), 0, lambda _: self._accepted.set_result(None))
        self._loop.call_later(_CHECK_EVERY_S, self._check)
        self.write()
        try:
            await self.unless_lost(self._accepted)
        except BaseException:
            self.abort()
            raise
        return self

    @property
    def in_flight(self) -> int:
        return len(self._awaited)

    @property
    def has_just_refused(self) -> bool:
        """Whether the broker has just refused a message, which explains a lost connection."""
        return time.monotonic() - self._refused_at < _HANGS_UP_WITHIN_S

    def packet_bytes(self, topic: str, payload: bytes) -> int:
        """Return an upper bound on the size of the PUBLISH packet, as the broker's
        limit counts it.
        """
        return len((self._prefix + topic).encode()) + len(payload) + 15

    def publish(
        self, topic: str, payload: bytes, retain: bool, on_reply: OnReply, expiry_s: int = 0
    ) -> None:
        """Queue a message at QoS 1, to leave at the next `write`. Only MQTT 5 applies
        `expiry_s`.
        """
        properties = None
        if expiry_s and self.is_version_5:
            properties = _properties(PacketTypes.PUBLISH, MessageExpiryInterval=expiry_s)
        number = self._client.publish(self._prefix + topic, payload, 1, retain, properties).mid
        self._awaited[number] = _Awaited(time.monotonic(), len(payload), on_reply)

    async def publish_and_wait(self, topic: str, payload: str, retain: bool) -> str | None:
        """Publish a message, and return the broker's reason if it refuses it."""
        reply: asyncio.Future[list[str | None]] = self._loop.create_future()
        self.publish(topic, payload.encode(), retain, reply.set_result)
        self.write()
        await self.unless_lost(reply)
        return reply.result()[0]

    async def subscribe(self, topics: Sequence[str], qos: int) -> dict[str, str]:
        """Subscribe, and return the broker's reason for each topic that it refuses."""
        reply: asyncio.Future[list[str | None]] = self._loop.create_future()
        _, number = self._client.subscribe([(self._prefix + topic, qos) for topic in topics])
        self._awaited[number or 0] = _Awaited(time.monotonic(), 0, reply.set_result)
        self.write()
        reasons = await self.unless_lost(reply)
        return {topic: reason for topic, reason in zip(topics, reasons, strict=False) if reason}

    def unsubscribe(self, topics: Sequence[str]) -> None:
        self._client.unsubscribe([self._prefix + topic for topic in topics])
        self.write()

    def write(self) -> None:
        """Write what the socket accepts now, and the rest when it has room."""
        if self._socket:
            self._client.loop_write()
        if self._socket and self._client.want_write():
            self._loop.add_writer(self._socket, self._write_more)

    def _write_more(self) -> None:
        if self._socket:
            self._loop.remove_writer(self._socket)
        self.write()

    async def unless_lost(self, future: "asyncio.Future[Any] | None" = None) -> Any:
        """Return the future's result, or raise BrokerError if the connection is lost first. Without
        a future, wait for that loss.
        """
        await asyncio.wait([self._lost, future or self._lost], return_when=asyncio.FIRST_COMPLETED)
        if future and future.done():
            return future.result()
        raise self._lost.result()

    def close(self) -> None:
        """Disconnect cleanly, so that the broker does not publish the will."""
        if self._socket:
            self._client.disconnect()
            self._client.loop_write()
        self.abort()

    def abort(self, error: BrokerError | None = None) -> None:
        if link := self._socket:
            self._stop_watching()
            with suppress(OSError):  # What the system has not sent must not arrive much later.
                link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            link.close()
        if not self._lost.done():
            self._lost.set_result(error or BrokerError("the connection was closed"))

    def _stop_watching(self) -> None:
        if link := self._socket:
            self._socket = None
            self._loop.remove_reader(link)
            self._loop.remove_writer(link)

    def _read(self) -> None:
        if not (link := self._socket):
            return
        self._heard_at = time.monotonic()
        try:
            self._client.loop_read()
        except Exception as error:  # paho raises all kinds at bytes that it does not expect.
            self.abort(self._loss(f"it sent what is not MQTT ({cause(error)[:80]})"))
        # What TLS has already decrypted does not make the socket readable.
        if self._socket and isinstance(link, ssl.SSLSocket) and link.pending():
            self._loop.call_soon(self._read)
        self.write()

    def _check(self) -> None:
        if not self._socket:
            return
        self._loop.call_later(_CHECK_EVERY_S, self._check)
        if oldest := next(iter(self._awaited.values()), None):
            # From the last sign of life, so that a slow link is not taken for a dead one.
            silent_s = time.monotonic() - max(oldest.sent_at, self._heard_at)
            if silent_s > TIMEOUT_S + oldest.size_bytes / _SLOWEST_BYTES_PER_S:
                self.abort(self._loss(f"no answer in {TIMEOUT_S:g} s"))
        else:  # A ping would only wait behind the messages.
            self._client.loop_misc()
            self.write()

    def _on_connect(self, _: Any, __: Any, ___: Any, reason: ReasonCode, limits: Any) -> None:
        if reason == _BAD_VERSION:
            self.abort(_NoAnswerError("it speaks neither MQTT 5 nor 3.1.1"))
        elif str(reason).startswith(_BAD_LOGIN):
            self.abort(BrokerError("it refused the login; check mqtt.username and mqtt.password"))
        elif reason.is_failure:
            self.abort(BrokerError(f"it refused the connection: {str(reason).lower()}"))
        else:
            self.max_packet_bytes = getattr(limits, "MaximumPacketSize", math.inf)
            self.max_in_flight = min(getattr(limits, "ReceiveMaximum", 65535), _MAX_IN_FLIGHT)
            self._on_reply(0, [])

    def _on_disconnect(self, _: Any, __: Any, flags: Any, reason: ReasonCode, ___: Any) -> None:
        if flags.is_disconnect_packet_from_server and reason.is_failure:
            self.abort(BrokerError(f"it closed the connection: {str(reason).lower()}"))
        elif self._accepted.done():
            self.abort(BrokerError("the connection was lost"))
        else:
            self.abort(self._loss(self._last_error.text or "it closed the connection at once"))

    def _loss(self, text: str) -> BrokerError:
        return (
            BrokerError(text) if self._accepted.done() else _NoAnswerError(self._with_advice(text))
        )

    def _with_advice(self, text: str) -> str:
        """Add a likely remedy to the text of a failure that came before the broker accepted us."""
        if "CERTIFICATE_VERIFY_FAILED" in text:
            return f"{text}; name its authority in mqtt.ca_file, and its own name in mqtt.url"
        if text.startswith("no answer"):
            return text
        if not self._settings.uses_tls:
            return f"{text}; if it expects TLS, use mqtts://"
        if self._settings.cert_file:
            return f"{text}; it may not trust mqtt.cert_file, or not speak TLS on this port"
        return f"{text}; it may want a client certificate in mqtt.cert_file, or not speak TLS here"

    def _on_reply(self, number: int, reasons: list[ReasonCode]) -> None:
        if awaited := self._awaited.pop(number, None):
            refusals = [str(reason).lower() if reason.is_failure else None for reason in reasons]
            if awaited.size_bytes and any(refusals):
                self._refused_at = time.monotonic()
            awaited.on_reply(refusals)

    def _on_message(self, _: Any, __: Any, message: paho.MQTTMessage) -> None:
        acknowledge = None
        if self._login.persistent and message.qos:
            acknowledge = partial(self._acknowledge, message.mid, message.qos)
        topic = message.topic.removeprefix(self._prefix)
        self._receive(Incoming(topic, bytes(message.payload), message.retain, acknowledge))

    def _acknowledge(self, number: int, qos: int) -> None:
        if self._socket:
            self._client.ack(number, qos)
            self.write()
