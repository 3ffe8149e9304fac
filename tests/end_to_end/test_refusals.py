"""What a peer refuses shows in the log, on the page, in /readyz and to `onsetd check`."""

import json
import time

import pytest

from monitor.messages import Health
from tests.support import brokers
from tests.support.commands import FREE, findings
from tests.support.live import running, serving, until
from tests.support.messages import pick
from tests.support.scenes import START, of, scene, write_scenario
from tools.harness.mosquitto import start_mosquitto, subscribed
from tools.harness.processes import wait_for
from tools.harness.services import FAST, daemon, get, simulator
from tools.harness.webhook import webhook

BROKERS = {
    "not authorized": lambda folder: brokers.acl(folder, "readwrite other/#"),
    "refuses the subscription to onsetd/v1/recorder/#": brokers.refusing_subscriptions,
}


def shows_everywhere(live, words):
    live.expect(words)
    wait_for(lambda: words in get(live.url + "readyz")[1])
    assert get(live.url + "readyz")[0] == 503
    assert words in get(live.url + "page/warnings")[1]


def is_a_problem(words, *arguments):
    status, lines = findings(*arguments, "--listen", 1)
    return status == 1 and any(line.startswith("problem") and words in line for line in lines)


@pytest.mark.parametrize("words", BROKERS)
def test_a_brokers_refusal(broker_port, tmp_path, words):
    with (
        start_mosquitto(tmp_path, broker_port, *BROKERS[words](tmp_path)),
        simulator() as source,
    ):
        flags = "--seedlink", source.address, "--mqtt", f":{broker_port}"
        with daemon(*flags) as live:
            wait_for(lambda: "onsetd_data_flowing 1" in get(live.url + "metrics")[1])
            shows_everywhere(live, words)
        assert is_a_problem(words, *flags, *FREE)


def test_a_servers_refusal():
    words = "Authentication required for streaming"
    with simulator("--imitate", "ringserver-4.5", "--login", "ann:hush") as source:
        with daemon("--seedlink", source.address, "--set", "mqtt.embedded_port=0") as live:
            shows_everywhere(live, words)
        assert is_a_problem(words, "--seedlink", source.address, *FREE)


def test_a_webhooks_refusal(tmp_path):
    played = write_scenario(tmp_path / "s.toml"), "--speed", 15, "--wait", "--loop"
    with (
        webhook(status=403) as hook,
        simulator(*played, "--write-inventory", tmp_path / "s.xml") as source,
    ):
        flags = "--seedlink", source.address, "--inventory", tmp_path / "s.xml", *FAST
        flags += "--set", "alert.0.name=any", "--set", f"alert.0.webhook={hook.url}"
        with daemon(*flags, "--set", "mqtt.embedded_port=0") as live:
            shows_everywhere(live, "webhook any: gave up: it answered 403")
            assert is_a_problem("it answered 403", *flags, "--http", live.url.split("/")[2])
            hook.status = 204
            wait_for(lambda: get(live.url + "readyz")[0] == 200)


def test_check_passes_a_broker_that_takes_us_and_warns_of_its_size_limit(broker_port, tmp_path):
    with start_mosquitto(tmp_path, broker_port, brokers.OPEN, "max_packet_size 4096"):
        status, lines = findings("--role", "locate", "--mqtt", f":{broker_port}", *FREE)
        assert brokers.retained(broker_port, "status") == []
    levels = [line.split()[0] for line in lines if line.split()[1] == "broker"]
    assert (status, levels, "over 4096 bytes" in " ".join(lines)) == (0, ["ok", "warning"], True)


async def test_the_health_of_a_station_that_is_gone_is_cleared_and_no_other(
    mosquitto, tmp_path, monkeypatch
):
    monkeypatch.setattr("monitor.outputs.mqtt.link._READ_RETAINED_AFTER_S", (0.0,) * 50)
    now_ms, synthetic = int(time.time() * 1000), scene(duration_s=10)
    left = {
        "XX.REMOVED": {"instance": "north"},
        "YY.QUIET": {"instance": "north"},
        "XX.THEIRS": {"instance": "south"},
        "XX.UNSIGNED": {},
    }
    for station, fields in left.items():
        usual = {"state": "ok", "reason": "", "checked_at": START, "revision": now_ms}
        health = Health(id=f"health-{station}", station=station, **usual | fields)
        brokers.publish(mosquitto, health.topic, health.model_dump_json(), retain=True)

    def held():
        return {message["station"] for message in brokers.retained(mosquitto, "health")}

    async with serving(synthetic.packets(1)) as server:
        source = {"address": f":{server.port}", "streams": ["XX.S0", "YY.*"]}
        settings = {"seedlink": source, "mqtt": {"url": f":{mosquitto}"}, "instance": "north"}
        with subscribed(mosquitto) as subscriber:
            async with running(tmp_path, synthetic, **settings):
                await until(lambda: held() == {"XX.S0", "YY.QUIET", "XX.THEIRS", "XX.UNSIGNED"})
                monkeypatch.setattr("monitor.daemon.routing.intake._ALL_STATIONS_IN_S", 0)
                await until(lambda: held() == {"XX.S0", "XX.THEIRS", "XX.UNSIGNED"})
    last = subscriber.of("health", station="XX.REMOVED")[-1]
    assert (last["removed"], last["state"], last["revision"] > now_ms) == (True, "silent", True)


async def test_a_pick_with_a_huge_revision_is_refused_counted_and_acknowledged(mosquitto, tmp_path):
    settings = {"role": "locate", "mqtt": {"url": f":{mosquitto}"}, "data_dir": tmp_path / "data"}
    fields = pick(1).model_dump(mode="json")
    for revision, unreadable in ((2**63, 1), (1, 0)):  # The second run must not be sent it again.
        async with running(tmp_path, scene(), **settings) as (live, heard):
            await until(lambda live=live: live.parts.link.connected)
            for own in ({"revision": revision}, {"id": f"after-{revision}"}):
                brokers.publish(mosquitto, "pick/XX/N1", json.dumps(fields | own))
            await until(lambda r=revision, heard=heard: of(heard, "pick", id=f"after-{r}"))
            await live.parts.locator.drained()
        assert live.parts.intake.unreadable == unreadable
