"""A relay between one MQTT client and rumqttd, so that the client gets every retained message.

At QoS 1 and 2 rumqttd sends only as many retained messages as fit its window of 100 unacknowledged
ones, which no setting changes, and discards the rest. At QoS 0 it sends them all. So the relay
withholds the retained messages that rumqttd sends to the client, reads them at QoS 0 on a second
connection, and sends them itself at the subscription's QoS. All other packets pass unchanged.
"""

import asyncio
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from typing import Any, NamedTuple

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties, VariableByteIntegers

from monitor.outputs.broker import HOST, LARGEST_MESSAGE_BYTES
from monitor.system.background import until_one_fails

_CONNECT_TIMEOUT_S = 10.0
# The packet identifiers of the relay's own messages. rumqttd uses only 1 to 100.
_OWN_NUMBERS = range(101, 1101)
# The most live messages that wait in the relay behind retained ones. Any more wait in rumqttd.
_MAX_WAITING = 200
# The offsets of the protocol level and of MQTT 5's properties in the body of a CONNECT packet.
_LEVEL, _PROPERTIES = 6, 10
# Bit masks of a subscription's options: the QoS, and MQTT 5's request for no retained messages.
_QOS, _NO_RETAINED = 0x03, 0x20
# paho has no type annotations for these classes.
_LENGTHS: Any = VariableByteIntegers
_PROPERTY_LIST: Any = Properties


class _Packet(NamedTuple):
    """An MQTT control packet. `kind` is one of paho's `PacketTypes`."""

    kind: int
    body: bytes = b""
    flags: int = 0

    @classmethod
    async def read(cls, source: asyncio.StreamReader) -> "_Packet":
        """Read one packet. Raises EOFError if the connection ends, and ValueError if too long."""
        head = await source.readexactly(2)
        while head[-1] & 0x80 and len(head) < 5:  # The length takes up to four bytes.
            head += await source.readexactly(1)
        if head[-1] & 0x80 or (length := _LENGTHS.decode(head[1:])[0]) > 2 * LARGEST_MESSAGE_BYTES:
            raise ValueError("the packet is too long")
        return cls(head[0] >> 4, await source.readexactly(length), head[0] & 0x0F)

    def write(self, sink: asyncio.StreamWriter) -> None:
        length = _LENGTHS.encode(len(self.body))
        sink.write(bytes([self.kind << 4 | self.flags]) + length + self.body)

    @property
    def is_retained(self) -> bool:
        return self.kind == PacketTypes.PUBLISH and bool(self.flags & 1)

    @property
    def topic_end(self) -> int:
        """The offset at which a PUBLISH's topic ends. At QoS 1 and 2, its identifier follows."""
        return 2 + int.from_bytes(self.body[:2])


class Relay:
    """Relays one client to rumqttd. `ports` has rumqttd's port for each MQTT protocol level.

    A subscription's retained messages are read after rumqttd has accepted it, and are sent before
    its first live message. So no update is missed, and no retained message follows a newer one.
    """

    def __init__(
        self,
        ports: Mapping[int, int],
        client: asyncio.StreamReader,
        to_client: asyncio.StreamWriter,
    ) -> None:
        self.is_refused = False
        self._ports, self._client, self._to_client = ports, client, to_client
        self._level = 4
        self._requests: dict[bytes, _Packet] = {}
        # Live messages, and the SUBSCRIBE packets whose retained messages go between them.
        self._waiting = asyncio.Queue[_Packet](_MAX_WAITING)
        self._free_numbers = asyncio.Queue[bytes]()
        self._used_numbers: set[bytes] = set()
        # rumqttd's messages in flight, by packet identifier. The value is the message's
        # acknowledgement, or None until there is one.
        self._acknowledgements: dict[bytes, _Packet | None] = {}

    async def run(self) -> None:
        """Relay packets until either side closes.

        Afterwards, `is_refused` is true if rumqttd never replied to the client's CONNECT.
        """
        with closing(self._to_client), suppress(OSError, EOFError, ValueError):
            connect = await asyncio.wait_for(_Packet.read(self._client), _CONNECT_TIMEOUT_S)
            connect, self.is_refused = self._negotiate(connect), True
            broker, self._to_broker = await asyncio.open_connection(HOST, self._ports[self._level])
            with closing(self._to_broker):
                connect.write(self._to_broker)
                await until_one_fails(self._read_client(), self._read_broker(broker), self._send())

    def _negotiate(self, connect: _Packet) -> _Packet:
        """Note the client's MQTT version and receive window, and return its CONNECT packet.

        Topic aliases are disabled in the returned packet, because rumqttd could define an alias in
        a retained message that the relay then withholds.
        """
        body, window = connect.body, len(_OWN_NUMBERS)
        if body[_LEVEL : _LEVEL + 1] == b"\5":
            self._level = 5
            with suppress(Exception):  # paho's errors vary; rumqttd refuses a malformed CONNECT.
                properties, length = _PROPERTY_LIST(PacketTypes.CONNECT).unpack(body[_PROPERTIES:])
                window, properties.TopicAliasMaximum = (
                    getattr(properties, "ReceiveMaximum", window),
                    0,
                )
                body = body[:_PROPERTIES] + properties.pack() + body[_PROPERTIES + length :]
        for number in _OWN_NUMBERS[:window]:
            self._free_numbers.put_nowait(number.to_bytes(2))
        return connect._replace(body=body)

    async def _read_client(self) -> None:
        while True:
            packet = await _Packet.read(self._client)
            kind, number = packet.kind, packet.body[:2]
            is_reply = kind in (PacketTypes.PUBACK, PacketTypes.PUBREC, PacketTypes.PUBCOMP)
            if is_reply and int.from_bytes(number) in _OWN_NUMBERS:
                if kind == PacketTypes.PUBREC:
                    _Packet(PacketTypes.PUBREL, number, 2).write(self._to_client)
                    await self._to_client.drain()
                elif number in self._used_numbers:
                    self._used_numbers.remove(number)
                    self._free_numbers.put_nowait(number)
            elif is_reply and kind != PacketTypes.PUBCOMP:
                self._acknowledge(packet)
            else:
                if kind == PacketTypes.SUBSCRIBE:
                    self._requests[number] = packet
                packet.write(self._to_broker)
            await self._to_broker.drain()

    async def _read_broker(self, broker: asyncio.StreamReader) -> None:
        while True:
            packet, self.is_refused = await _Packet.read(broker), False
            if packet.kind != PacketTypes.PUBLISH:
                packet.write(self._to_client)
                await self._to_client.drain()
                if packet.kind == PacketTypes.SUBACK and packet.body[:2] in self._requests:
                    await self._waiting.put(self._requests.pop(packet.body[:2]))
                continue
            if packet.flags >> 1 & _QOS:
                number = packet.body[packet.topic_end : packet.topic_end + 2]
                self._acknowledgements[number] = None
                if packet.is_retained:
                    self._acknowledge(_Packet(PacketTypes.PUBACK, number))
            if not packet.is_retained:
                await self._waiting.put(packet)

    def _acknowledge(self, reply: _Packet) -> None:
        """Forward an acknowledgement to rumqttd once all earlier messages have been acknowledged.

        rumqttd disconnects a client that acknowledges out of order.
        """
        replies = self._acknowledgements
        replies[reply.body[:2]] = reply
        while first := next(iter(replies.values()), None):
            first.write(self._to_broker)
            del replies[first.body[:2]]

    async def _send(self) -> None:
        while True:
            if (packet := await self._waiting.get()).kind == PacketTypes.SUBSCRIBE:
                await self._send_retained(packet)
            else:
                packet.write(self._to_client)
                await self._to_client.drain()

    async def _send_retained(self, subscribe: _Packet) -> None:
        broker, to_broker = await asyncio.open_connection(HOST, self._ports[self._level])
        with closing(to_broker):
            # A clean session with the longest keep-alive, no properties and an empty client id.
            login = b"\0\4MQTT%c\2\xff\xff" % self._level + bytes(3 if self._level == 5 else 2)
            _Packet(PacketTypes.CONNECT, login).write(to_broker)
            await _Packet.read(broker)
            for request, qos in self._at_qos_0(subscribe):
                request.write(to_broker)
                # rumqttd queues all retained messages together with its SUBACK, so the reply to a
                # ping sent after the SUBACK marks their end.
                while (packet := await _Packet.read(broker)).kind != PacketTypes.PINGRESP:
                    if packet.kind == PacketTypes.SUBACK:
                        _Packet(PacketTypes.PINGREQ).write(to_broker)
                    elif packet.is_retained:
                        await self._send_at(qos, packet)

    def _at_qos_0(self, subscribe: _Packet) -> Iterator[tuple[_Packet, int]]:
        """Yield a SUBSCRIBE at QoS 0, and the requested QoS, for each of a packet's topic filters.

        Shared subscriptions, and filters that decline retained messages, are skipped.
        """
        body = subscribe.body
        place = filters = 2 + (sum(_LENGTHS.decode(body[2:6])) if self._level == 5 else 0)
        while place < len(body):
            end = place + 2 + int.from_bytes(body[place : place + 2])
            if not (body[end] & _NO_RETAINED or body.startswith(b"$share/", place + 2)):
                alone = body[:filters] + body[place:end] + b"\0"
                yield subscribe._replace(body=alone), body[end] & _QOS
            place = end + 1

    async def _send_at(self, qos: int, message: _Packet) -> None:
        if qos:
            self._used_numbers.add(number := await self._free_numbers.get())
            body = message.body[: message.topic_end] + number + message.body[message.topic_end :]
            message = _Packet(message.kind, body, message.flags | qos << 1)
        message.write(self._to_client)
        await self._to_client.drain()
