"""First contact, reloading, health, and outages of the broker and of the daemon."""

import asyncio
import json
import random
import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from harness.mosquitto import start_mosquitto, subscribed
from harness.processes import latest, onsetd, wait_for
from harness.services import FAST, daemon, get, simulator
from monitor.config import Settings, load_settings
from monitor.messages import Recorder, Status, Trigger, revised
from monitor.outputs.broker import free_port
from monitor.outputs.outbox import Outbox, is_expired
from monitor.sources.inventory import load_inventory
from simulator.faults import Fault
from simulator.inventory_writer import write_inventory
from tests.support.live import add, reading, running, serving, until
from tests.support.messages import EVENT
from tests.support.scenes import RING_KM, START, of, quake, replay, scene, stations, write_scenario

FREE = "--http", ":0", "--set", "mqtt.embedded_port=0"


def findings(*arguments):
    done = onsetd("check", *arguments, "--jsonl")
    return done.returncode, [
        " ".join(filter(None, json.loads(line).values())) for line in done.stdout.splitlines()
    ]


@pytest.mark.parametrize("flags", [[], ["--protocol", 3], ["--fault", "refuse-info"]])
def test_init_writes_settings_that_pass_the_check(tmp_path, flags):
    config, inventory = tmp_path / "onsetd.toml", tmp_path / "stations.xml"
    with simulator("--write-inventory", inventory, *flags) as source:
        assert (
            onsetd("init", source.address, "-o", config, "--inventory", inventory).returncode == 0
        )
        assert "exists" in onsetd("init", source.address, "-o", config).stderr
        status, lines = findings(config, *FREE, "--listen", 2)
    assert "XX.ST07..HN?" in load_settings(config).seedlink[0].streams
    assert (status, [line for line in lines if not line.startswith("ok")]) == (0, [])


def test_check_says_what_to_do_about_each_problem(tmp_path):
    (inventory := tmp_path / "s.csv").write_text("network,station,lat,lon\nXX,ST01,34,135\n")
    (tmp_path / "file").touch()
    streams = [word for name in ("XX.ST01", "XX.ST02", "XX.ST99") for word in ("--streams", name)]
    with simulator("--packet", 2, "--fault", "clock-step,size=60") as source:
        elsewhere = (
            "--mqtt",
            f"127.0.0.1:{free_port()}",
            "--data",
            tmp_path / "file" / "data",
            "--http",
            ":0",
        )
        status, lines = findings(
            "--seedlink",
            source.address,
            *streams,
            "--inventory",
            inventory,
            *elsewhere,
            "--listen",
            5,
        )
    expected = (
        "lacks XX.ST99",
        "XX.ST02: no coordinates",
        "no response",
        "rule out 0.32 s",
        "ahead of this host's clock",
        "problem broker",
        "problem disk",
    )
    assert status == 1
    assert [words for words in expected if words not in "\n".join(lines)] == []


def test_a_station_service_is_asked_once_and_then_not_needed(tmp_path):
    synthetic, paths = scene(), []
    write_inventory(
        tmp_path / "s.xml", synthetic.inventory, list(synthetic.inventory.channels), START, 0
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            paths.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(
                (tmp_path / "s.xml").read_bytes() if len(paths) == 1 else b"<html>down</html>"
            )

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        source = {"address": "127.0.0.1:1", "streams": ["XX.S?"]}
        settings = Settings(
            inventory=f"http://127.0.0.1:{server.server_port}", seedlink=source, data_dir=tmp_path
        )
        loaded = [
            load_inventory(settings),
            load_inventory(settings),
            load_inventory(settings, renew=True),
        ]
        server.shutdown()
    assert paths == ["/fdsnws/station/1/query?network=XX&station=S?&level=response"] * 2
    assert [len(inventory.channels) for inventory in loaded] == [18] * 3


async def test_the_fast_ping_wakes_a_polling_server(monkeypatch):
    monkeypatch.setattr("simulator.server._POLL_S", 1000)
    async with serving() as server:
        await server.apply_fault(Fault(kind="polling"), True)
        async with reading(server.port, fast_ping_s=0.05, keepalive_s=500, timeout_s=1000) as (
            _,
            packets,
        ):
            await until(lambda: server.has_reader)
            for count, packet in enumerate(list(scene(duration_s=1).packets(1))[:3], 1):
                await until(lambda: not server.backlog)
                add(server, [packet])
                await until(lambda count=count: len(packets) == count)


def test_sighup_reloads_without_dropping_streams_and_a_bad_file_changes_nothing(
    mosquitto, subscriber, tmp_path
):
    (config := tmp_path / "onsetd.toml").write_text("[trigger]\nthreshold = 5")
    scenario = write_scenario(tmp_path / "s.toml", loop=True)
    with (
        simulator(scenario, "--speed", 15, "--write-inventory", tmp_path / "s.xml") as source,
        daemon(
            config, "--seedlink", source.address, "--mqtt", f"127.0.0.1:{mosquitto}", *FAST
        ) as live,
    ):
        subscriber.expect("trigger", threshold=5)
        config.write_text("inventory = 's.xml'\n[trigger]\nthreshold = 6\n[[alert]]\nname = 'new'")
        live.popen.send_signal(signal.SIGHUP)
        subscriber.expect("alert", rule="new")
        config.write_text("[trigger]\ntreshold = 7")
        live.popen.send_signal(signal.SIGHUP)
        live.expect("did you mean 'threshold'.*the old settings stay")
        subscriber.messages.clear()
        subscriber.expect("trigger", threshold=6)
        assert (
            f'onsetd_source_connections_total{{source="{source.address}"}} 1.0'
            in get(live.url + "metrics")[1]
        )
        wait_for(lambda: "XX.S0" in get(live.url + "metrics")[1])
        source.stop()
        wait_for(lambda: get(live.url + "readyz") == (503, "no data is flowing\n"))


def test_health_goes_from_warming_up_to_ok_and_names_noise_and_clipping():
    spikes = [
        {"kind": "spike", "station": "XX.S0", "at_s": time, "size": 5000}
        for time in range(30, 200, 12)
    ]
    synthetic = scene(
        station=stations(RING_KM[:2]),
        earthquake=[quake(230, magnitude=6.5)],
        disturbance=spikes,
        duration_s=260,
    )
    noisy, quiet = (of(replay(synthetic), "health", station=code) for code in ("XX.S0", "XX.S1"))
    assert [health.state for health in quiet[:3]] == ["warming-up", "ok", "clipped"]
    assert (quiet[1].availability, quiet[1].packet_length_s) == (1, 1)
    assert quiet[1].noise_counts["3-10"] == pytest.approx(8, rel=0.5)
    (unwell,) = of(noisy, "health", state="noisy")[:1]
    assert unwell.triggers_per_hour > 10
    assert unwell.threshold > quiet[1].threshold


def test_a_broker_stopped_in_mid_event_gets_the_rest_in_order_marked_late(broker_port, tmp_path):
    lasting = "allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"
    played = (
        write_scenario(tmp_path / "s.toml", duration_s=4000),
        "--speed",
        6,
        "--wait",
        "--write-inventory",
        tmp_path / "s.xml",
    )
    flags = (
        "--mqtt",
        f"127.0.0.1:{broker_port}",
        "--inventory",
        tmp_path / "s.xml",
        "--data",
        tmp_path,
        "--set",
        "clock=data",
    )
    with (
        start_mosquitto(tmp_path, broker_port, *lasting) as broker,
        subscribed(broker_port, name="keeper") as subscriber,
        simulator(*played) as source,
        daemon(
            "--seedlink",
            source.address,
            *flags,
            "--set",
            "late_after_s=12",
            "--set",
            "alert.0.name=any",
        ) as live,
    ):
        subscriber.expect("trigger")
        broker.stop()
        wait_for(
            lambda: 'onsetd_recorder_messages_total{state="stop"} 6' in get(live.url + "metrics")[1]
        )
        assert "broker" in get(live.url + "readyz")[1]
        before = len(subscriber.messages)
        with start_mosquitto(tmp_path, broker_port, *lasting):
            final = subscriber.expect("event", state="final")
            wait_for(lambda: len(subscriber.of("recorder", state="stop")) >= 6)
    assert final["late"]
    assert list(dict.fromkeys(e["revision"] for e in subscriber.of("event"))) == list(
        range(1, final["revision"] + 1)
    )
    assert len(latest(subscriber.messages, "pick")) == 12
    assert subscriber.of("alert", state="issued")
    assert not [
        m
        for m in subscriber.messages[before:]
        if m["type"] == "recorder" and m["state"] == "start" and m["late"]
    ]


def test_kills_at_random_moments_repeat_no_event_and_no_alert_under_a_new_id(
    mosquitto, subscriber, tmp_path
):
    times, chance = range(20, 200, 45), random.Random(1)
    scenario = write_scenario(
        tmp_path / "s.toml", earthquake=[quake(time) for time in times], duration_s=4000
    )
    with simulator(
        scenario, "--speed", 10, "--wait", "--packet", 0.5, "--write-inventory", tmp_path / "s.xml"
    ) as source:
        flags = (
            "--seedlink",
            source.address,
            "--mqtt",
            f"127.0.0.1:{mosquitto}",
            "--inventory",
            tmp_path / "s.xml",
        )
        flags += "--data", tmp_path / "data", *FAST, "--set", "alert.0.name=any"
        for _ in range(3):
            with daemon(*flags) as live:
                enough = len(subscriber.messages) + chance.randint(15, 90)
                wait_for(lambda enough=enough: len(subscriber.messages) >= enough)
                live.popen.kill()
        with daemon(*flags):
            wait_for(
                lambda: len({e["id"] for e in subscriber.of("event", state="final")}) >= len(times)
            )
    assert len({event["id"] for event in subscriber.of("event")}) == len(times)
    assert len({alert["id"] for alert in subscriber.of("alert")}) == len(times)


async def test_a_full_outbox_keeps_events_longest_and_only_the_newest_retained_message():
    trigger = Trigger(
        id="t",
        stream="XX.A..HHZ",
        state="triggered",
        time=START,
        decided_at=START,
        method="m",
        ratio=1,
        slope=1,
        score=1,
        threshold=1,
    )
    status, outbox = (
        Status(id="s", instance="a", state="online"),
        Outbox(7000, lambda message: None),
    )
    for message in (EVENT, *[trigger] * 5, revised(EVENT), status, revised(status)):
        outbox.put(message)
    taken = [outbox.take().message for _ in range(len(outbox))]
    assert (taken, outbox.dropped) == ([EVENT, revised(EVENT), revised(status)], 5)
    outbox.requeue_in_flight()
    assert outbox.take().message == EVENT
    start = Recorder(
        id="r",
        station="XX.A",
        instance="a",
        state="start",
        start_time=START,
        expires_at=START + 30,
        cause="trigger",
        decided_at=START,
    )
    assert [is_expired(start, START + wait) for wait in (29, 31)] == [False, True]


async def test_the_limits_on_channels_results_and_http_clients_hold(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.station.stage.MAX_CHANNELS", 12)
    monkeypatch.setattr("monitor.web.fdsn.MAX_RESULTS", 0)
    synthetic = scene()
    async with serving(synthetic.packets(1)) as server:
        source = {"address": f"127.0.0.1:{server.port}"}
        async with running(tmp_path, synthetic, seedlink=source) as (live, messages):
            await until(lambda: of(messages, "event"))
            query = live.http_url + "fdsnws/event/1/query"
            assert (await asyncio.to_thread(get, query))[0] == 413
            monkeypatch.setattr("monitor.web.server.MAX_CLIENTS", 0)
            assert (await asyncio.to_thread(get, query))[0] == 503
            assert (await asyncio.to_thread(get, live.http_url + "healthz"))[0] == 200
    assert len(live.parts.stations.view.streams) == 12
    assert live.parts.stations.view.fault_counts()["too-many-channels"]
