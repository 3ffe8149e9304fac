"""The embedded broker, which takes a port and serves MQTT there. Only this file knows iotcore."""

import asyncio
import signal
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from iotcore import Broker

from monitor.errors import OnsetdError, port_error

HOST = "127.0.0.1"

_LARGEST_MESSAGE_BYTES = 16 * 2**20


def free_port(preferred: int = 0) -> int:
    """The preferred port if nothing holds it, and otherwise any."""
    try:
        return _probe(preferred)
    except OSError:
        return _probe(0)


def _probe(port: int) -> int:
    with socket.create_server((HOST, port)) as probe:
        return int(probe.getsockname()[1])


@asynccontextmanager
async def embedded_broker(port: int) -> AsyncIterator["EmbeddedBroker"]:
    try:
        broker = EmbeddedBroker(_probe(port))
    except OSError as error:
        advice = (
            f"publish to the broker there with --mqtt mqtt://{HOST}:{port}, "
            "or move the embedded one with --set mqtt.embedded_port=PORT"
        )
        raise port_error(error, HOST, port, advice) from None
    await asyncio.to_thread(broker.start)
    try:
        yield broker
    finally:
        broker.stop()


class EmbeddedBroker:
    """A child process that exits when its input closes, so even kill -9 of ours ends it."""

    def __init__(self, port: int) -> None:
        self.port = port
        self._broker = Broker(port=port, listen=HOST, max_payload_size=_LARGEST_MESSAGE_BYTES)

    def start(self) -> None:
        # The child inherits the mask, so a terminal's Ctrl-C leaves it up for our last messages.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
        try:
            self._broker.start()
        except (OSError, RuntimeError) as error:
            raise OnsetdError(f"the embedded broker did not start: {error}") from None
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def stop(self) -> None:
        self._broker.stop(timeout=0.5)

    async def keep_running(self) -> None:
        while True:
            await asyncio.sleep(1)
            if not self._broker.is_running:
                await asyncio.to_thread(self.start)
