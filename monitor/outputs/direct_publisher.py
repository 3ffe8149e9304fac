"""Takes an aiomqtt client, and gives what the daemon needs of paho and aiomqtt does not offer.

This is the one place that uses aiomqtt's private client.
"""

import asyncio
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar

import aiomqtt

_Tag = TypeVar("_Tag")


def acknowledge_manually(client: aiomqtt.Client) -> None:
    """From now on the broker keeps each message that it delivers until it is acknowledged."""
    client._client.manual_ack_set(True)


def acknowledger(client: aiomqtt.Client, message: aiomqtt.Message) -> Callable[[], object]:
    return partial(client._client.ack, message.mid, message.qos)


class DirectPublisher(Generic[_Tag]):
    """Publishes at QoS 1 on a connected client, and writes to its socket at once.

    `Client.publish` needs a task for each message and five turns of the event loop, in each of
    which other work comes first. `acknowledged` is given the tag of each message that has arrived.
    """

    def __init__(self, client: aiomqtt.Client, acknowledged: Callable[[_Tag], None]) -> None:
        self._in_flight: dict[int, tuple[float, _Tag]] = {}
        self._paho, self._acknowledged = client._client, acknowledged
        self._library_callback, self._paho.on_publish = self._paho.on_publish, self._on_publish
        # aiomqtt's own hook would take effect after a write of ours, and then never be undone.
        loop = asyncio.get_running_loop()
        self._paho.on_socket_register_write = lambda _, __, link: loop.add_writer(link, self.write)

    def publish(self, topic: str, payload: str, retain: bool, tag: _Tag) -> None:
        """If the connection is lost nothing is acknowledged, and the client's reader says so."""
        self._in_flight[self._paho.publish(topic, payload, 1, retain).mid] = time.monotonic(), tag

    def write(self) -> None:
        self._paho.loop_write()

    @property
    def in_flight(self) -> int:
        return len(self._in_flight)

    @property
    def longest_wait_s(self) -> float:
        return next((time.monotonic() - sent for sent, _ in self._in_flight.values()), 0.0)

    def _on_publish(self, client: Any, userdata: Any, number: int, *more: Any) -> None:
        if sent := self._in_flight.pop(number, None):
            _, tag = sent
            self._acknowledged(tag)
        elif self._library_callback:
            self._library_callback(client, userdata, number, *more)
