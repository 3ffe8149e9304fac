import asyncio
import json
import re
from contextlib import contextmanager

import jinja2
import paho.mqtt.client as paho

from monitor.config import Settings
from monitor.messages import Status, revised
from monitor.outputs.mqtt.home_assistant import HomeAssistantLink
from tests.support.brokers import acl
from tests.support.live import until
from tests.support.messages import EVENT, TRIGGER, health
from tools.harness.mosquitto import start_mosquitto

# As Home Assistant's documents give a discovery topic.
TOPIC = re.compile(r"homeassistant/(sensor|binary_sensor)/[\w-]+/[\w-]+/config", re.ASCII)


@contextmanager
def discovered(port):
    """By topic, the last payload that a newcomer gets."""
    heard, client = {}, paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda *_: client.subscribe("homeassistant/#", 1)
    client.on_message = lambda _, __, m: heard.update({m.topic: json.loads(m.payload or "null")})
    client.connect("127.0.0.1", port)
    client.loop_start()
    try:
        yield heard
    finally:
        client.loop_stop()


def rendered(template, payload):
    payload = payload if isinstance(payload, dict) else payload.model_dump(mode="json")
    return jinja2.Template(template, undefined=jinja2.StrictUndefined).render(value_json=payload)


def link_to(port):
    settings = Settings(mqtt={"url": f"127.0.0.1:{port}", "home_assistant": True})
    return HomeAssistantLink(settings, "north.1", [EVENT])


async def test_entities_read_our_messages_and_come_back_after_the_broker_forgot(
    broker_port, tmp_path
):
    task = asyncio.create_task((link := link_to(broker_port)).run())
    link.receive(well := health("XX.A", "ok"))
    with start_mosquitto(tmp_path, broker_port), discovered(broker_port) as heard:
        await until(lambda: len(heard) == 6)
    configs = {config["name"]: config for topic, config in heard.items() if TOPIC.fullmatch(topic)}
    assert len({config["unique_id"] for config in configs.values()}) == 5
    state, trigger, size = (configs[n] for n in ("State", "Trigger", "Last event magnitude"))
    assert (state["state_topic"], trigger["state_topic"]) == tuple(
        f"onsetd/v1/{m.topic}" for m in (well, TRIGGER)
    )
    assert rendered(state["value_template"], well) == "ok" in state["options"]
    assert json.loads(rendered(state["json_attributes_template"], well)) == {"reason": "why"}
    triggers = TRIGGER, revised(TRIGGER, state="retracted"), revised(TRIGGER, late=True)
    assert [rendered(trigger["value_template"], m) for m in triggers] == ["ON", "OFF", "OFF"]
    gone = Status(id="s", instance="north.1", state="offline")
    assert size["availability_topic"] == f"onsetd/v1/{gone.topic}"
    assert rendered(size["availability_template"], gone) == "offline"

    with start_mosquitto(tmp_path, broker_port), discovered(broker_port) as heard:

        def magnitude():
            return rendered(size["value_template"], heard[size["state_topic"]])

        await until(lambda: len(heard) == 6)
        assert magnitude() == "3.1"
        link.receive(later := revised(EVENT, id="later", time=EVENT.time + 60, magnitude=4.2))
        link.receive(revised(EVENT, state="final"))
        await until(lambda: magnitude() == "4.2")
        link.receive(revised(later, state="retracted"))
        link.receive(revised(well, removed=True))
        await until(lambda: magnitude() == "3.1" and list(heard.values()).count(None) == 2)
    assert task.cancel()


async def test_a_broker_that_refuses_the_topics_is_named(broker_port, tmp_path):
    with start_mosquitto(tmp_path, broker_port, *acl(tmp_path, "readwrite onsetd/v1/#")):
        task = asyncio.create_task((link := link_to(broker_port)).run())
        await until(lambda: link.problem)
        assert task.cancel()
    assert "refuses homeassistant/#" in link.problem
