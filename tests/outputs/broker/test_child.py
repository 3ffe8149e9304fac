import asyncio
from contextlib import asynccontextmanager

import paho.mqtt.client as paho
import paho.mqtt.publish as publish
import psutil
import pytest

from monitor.outputs.broker.child import embedded_broker
from tests.support.live import until
from tools.harness.mosquitto import counting
from tools.harness.processes import is_listening

pytestmark = pytest.mark.usefixtures("broker_port")
BOTH = pytest.mark.parametrize("mosquitto", [True, False], ids=["mosquitto", "built-in"])


@asynccontextmanager
async def running(mosquitto):
    async with embedded_broker(0, mosquitto) as broker:
        task = asyncio.create_task(broker.keep_running())
        yield broker
        assert task.cancel(), task.exception()
    await until(lambda: not is_listening(broker.port))


def send(broker, messages):
    return asyncio.to_thread(publish.multiple, messages, "127.0.0.1", broker.port)


@BOTH
async def test_it_says_when_a_subscriber_that_is_away_loses_messages(mosquitto, caplog):
    async with running(mosquitto) as broker:
        with counting(broker.port, "live/#", name="away"):
            pass
        await send(broker, [("live/a", bytes(1_000_000), 1, False)] * 70)
        with counting(broker.port, "live/#", name="away"):
            await until(broker.warnings)
    assert ("dropped for client away" if mosquitto else "lost messages") in caplog.text


async def test_the_built_in_broker_says_when_it_drops_a_client():
    async with running(mosquitto=False) as broker:
        client = paho.Client(paho.CallbackAPIVersion.VERSION2, "a/b")
        client.connect("127.0.0.1", broker.port)
        await until(broker.warnings)
        client.socket().close()
    assert "a client was dropped" in broker.warnings()[0]


@BOTH
async def test_a_broker_that_dies_is_started_again(mosquitto):
    async with running(mosquitto) as broker:
        for child in psutil.Process().children():
            if any(link.laddr.port == broker.port for link in child.net_connections()):
                child.kill()
        await until(lambda: broker.warnings() and is_listening(broker.port))
        await send(broker, [("a", b"x", 1, False)])


async def test_a_mosquitto_that_will_not_start_gives_way_to_the_built_in_broker(
    monkeypatch, caplog
):
    monkeypatch.setattr("monitor.outputs.broker.child._MOSQUITTO_SETTINGS", "no_such setting")
    async with running(mosquitto=True) as broker:
        assert (broker.kind, is_listening(broker.port)) == ("built-in", True)
    assert "no_such" in caplog.text
