"""A real Mosquitto on loopback, and an ordinary subscriber to it."""

import json
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as paho

from monitor.outputs.broker.child import MOSQUITTO
from tools.harness.processes import Json, Process, wait_for

__all__ = ["MOSQUITTO", "Subscriber", "counting", "start_mosquitto", "subscribed"]


def start_mosquitto(folder: Path, port: int, *lines: str) -> Process:
    usual = [
        f"listener {port} 127.0.0.1",
        "set_tcp_nodelay true",
        "max_queued_messages 0",
        "user root",
    ]
    (folder / "mosquitto.conf").write_text(
        "\n".join([*usual, *(lines or ["allow_anonymous true"]), ""])
    )
    broker = Process(MOSQUITTO, "-c", folder / "mosquitto.conf")
    broker.expect("running")
    return broker


class Subscriber:
    """An ordinary MQTT client. Each message gains `topic`, `was_retained`, and `heard_at` by the
    host's clock.
    """

    def __init__(self) -> None:
        self.messages: list[Json] = []

    def of(self, kind: str, **fields: object) -> list[Json]:
        return [m for m in list(self.messages) if m["type"] == kind and fields.items() <= m.items()]

    def expect(self, kind: str, **fields: object) -> Json:
        return wait_for(lambda: self.of(kind, **fields), (kind, fields))[-1]


@contextmanager
def subscribed(
    port: int, prepare: Callable[[paho.Client], None] | None = None, name: str = ""
) -> Iterator[Subscriber]:
    """Run a subscriber. With a `name`, the broker keeps its messages while it is away."""
    subscriber, ready = Subscriber(), threading.Event()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=not name)
    client.on_connect = lambda *_: client.subscribe("onsetd/v1/#", qos=1)
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _, __, m: subscriber.messages.append(
        {
            **json.loads(m.payload),
            "topic": m.topic,
            "heard_at": time.time(),
            "was_retained": m.retain,
        }
    )
    if prepare:
        prepare(client)
    client.reconnect_delay_set(1, 1)
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        wait_for(ready.is_set, "the subscription")
        yield subscriber
    finally:
        client.disconnect()
        client.loop_stop()


@contextmanager
def counting(
    port: int, topic: str | None = None, qos: int = 1, version: int = 4, name: str = ""
) -> Iterator[tuple[paho.Client, Counter[str]]]:
    """Run a client that counts all its `messages`, and the `live` ones. With a `name`, the broker
    keeps its session.
    """
    heard, ready = Counter[str](), threading.Event()
    session = {"clean_session": not name} if version == 4 else {}
    own = paho.Client(paho.CallbackAPIVersion.VERSION2, name, protocol=version, **session)
    own.on_message = lambda _, __, m: heard.update(messages=1, live=not m.retain)
    own.on_connect = lambda *_: own.subscribe(topic, qos) if topic else ready.set()
    own.on_subscribe = lambda *_: ready.set()
    own.connect("127.0.0.1", port)
    own.loop_start()
    try:
        wait_for(ready.is_set, "the broker")
        yield own, heard
    finally:
        own.disconnect()
        own.loop_stop()
