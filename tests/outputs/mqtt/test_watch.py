import asyncio

from monitor.config.outputs import MqttSettings
from monitor.messages import Status
from monitor.outputs.mqtt.watch import watch
from tests.support import brokers
from tests.support.live import until
from tools.harness.mosquitto import start_mosquitto


async def test_it_waits_for_a_broker_outlives_its_restart_and_skips_what_is_no_message(
    tmp_path, broker_port, caplog
):
    heard = []
    task = asyncio.create_task(watch(MqttSettings(url=f":{broker_port}"), heard.append))
    await until(lambda: "trying again" in caplog.text)
    for name in ("before", "after"):
        status = Status(id=f"status-{name}", instance=name, state="online")
        with start_mosquitto(tmp_path, broker_port):
            brokers.publish(broker_port, "a/junk", "not JSON", retain=True)
            brokers.publish(broker_port, status.topic, status.model_dump_json(), retain=True)
            await until(lambda status=status: status in heard)
    task.cancel()
    assert {message.instance for message in heard} == {"before", "after"}
