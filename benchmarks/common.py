"""What the benchmarks and the tests share: the real data, the command, a broker, a subscriber."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

import paho.mqtt.client as paho

from monitor.config import Settings
from monitor.earth.inventory import Inventory
from monitor.sources.stations import load_inventory

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("ONSETD_DATA", ROOT.parent / "shared" / "data")).absolute()
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
ONSETD = [sys.executable, "-m", "monitor"]

Json = dict[str, Any]
T = TypeVar("T")


def wait_for(condition: Callable[[], T], what: object = "a condition", timeout_s: float = 120) -> T:
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return result


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def onsetd(*arguments: object, **options: Any) -> subprocess.CompletedProcess[str]:
    command = [*ONSETD, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, **options)


def jsonl(*arguments: object) -> list[Json]:
    done = onsetd(*arguments, "--jsonl")
    if done.returncode:
        raise RuntimeError(done.stderr)
    return [json.loads(line) for line in done.stdout.splitlines()]


def latest(messages: list[Json], kind: str) -> list[Json]:
    """The last revision of each message of a kind that was not retracted."""
    last = {m["id"]: m for m in messages if m["type"] == kind}
    return [m for m in last.values() if m.get("state") != "retracted"]


def read_inventory(paths: list[Path]) -> Inventory:
    return load_inventory(Settings(inventory=tuple(map(str, paths))))


def set_options(name: str) -> list[object]:
    """The inventory and the model of a data set."""
    flags = {"stations.xml": "--inventory", "stations.csv": "--inventory", "model.csv": "--model"}
    files = [(flag, DATA / name / file) for file, flag in flags.items()]
    return [part for flag, path in files if path.exists() for part in (flag, path)]


class Process:
    """A program in the background, whose output can be waited for."""

    def __init__(self, *command: object, **options: Any) -> None:
        self.popen = subprocess.Popen(
            list(map(str, command)),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )
        self.output = ""
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self) -> None:
        assert self.popen.stdout is not None
        with self.popen.stdout as lines:
            for line in lines:
                self.output += line

    def expect(self, pattern: str) -> re.Match[str]:
        wait_for(lambda: not self._reader.is_alive() or re.search(pattern, self.output), pattern)
        if found := re.search(pattern, self.output):
            return found
        raise RuntimeError(f"it ended without printing {pattern!r}:\n{self.output}")

    def stop(self) -> int:
        self.popen.terminate()
        try:
            return self.popen.wait(30)
        finally:
            self.popen.kill()
            self._reader.join(5)

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()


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
    """An ordinary MQTT client. Each message gains `topic`, and `heard_at` by the host's clock."""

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
    """With a `name`, the broker keeps its messages while it is away."""
    subscriber, ready = Subscriber(), threading.Event()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, name, clean_session=not name)
    client.on_connect = lambda *_: client.subscribe("onsetd/v1/#", qos=1)
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _, __, m: subscriber.messages.append(
        {**json.loads(m.payload), "topic": m.topic, "heard_at": time.time()}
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


def write_section(page: str, name: str, text: str) -> None:
    """Replace what stands between a page's two comments of that name."""
    path, begin, end = ROOT / "docs" / page, f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, _, rest = path.read_text().partition(begin)
    path.write_text(f"{before}{begin}{text.strip()}\n{end}{rest.partition(end)[2]}")
    print(text, flush=True)


def table(*rows: tuple[object, ...]) -> str:
    lines = [rows[0], ("---",) * len(rows[0]), *rows[1:]]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
