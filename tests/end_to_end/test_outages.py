"""Reloads, and outages of the broker and of the daemon."""

import random
import signal

from harness.mosquitto import start_mosquitto, subscribed
from harness.processes import latest, wait_for
from harness.services import FAST, daemon, get, simulator
from tests.support.scenes import quake, write_scenario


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
