"""Reloads, and outages of the broker and of the daemon."""

import json
import signal
from contextlib import closing, suppress
from dataclasses import replace

import obspy
import pytest

from monitor.archive.database import Archive
from monitor.archive.journal import Journal
from monitor.outputs.broker import free_port
from tests.support.live import running, serving, until
from tests.support.scenes import RING_KM, START, of, quake, replay, scene, stations, write_scenario
from tools.harness.kills import run_kills
from tools.harness.mosquitto import start_mosquitto, subscribed
from tools.harness.processes import latest, wait_for
from tools.harness.services import FAST, daemon, get, simulator
from tools.harness.webhook import ON_EVERY_ALERT, appending_command, webhook


def test_sighup_reloads_without_dropping_streams_and_a_bad_file_changes_nothing(
    mosquitto, subscriber, tmp_path
):
    (config := tmp_path / "onsetd.toml").write_text(
        "data_dir = 'data'\n[trigger]\nthreshold = 5\n[recorder]\nstart_on = 'never'"
    )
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
        assert (tmp_path / "data" / subscriber.expect("recording")["path"]).is_file()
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


@pytest.mark.usefixtures("broker_port")
def test_kills_at_random_moments_lose_and_double_nothing(tmp_path):
    outcome = run_kills(tmp_path, kills=5, speed=5, life_s=5, seed=1)
    assert outcome.problems == []
    assert outcome.earthquakes > 0
    assert {name: t for name, t in outcome.tallies.items() if t.lost or t.doubled} == {}


def test_a_webhook_and_a_command_get_their_alert_after_kill_9_and_only_then_no_more(tmp_path):
    gate, log = tmp_path / "gate", tmp_path / "log"
    # Until the gate is there, it hangs for as long as its daemon lives.
    waiting = f'test -e {gate} && exec "$@"; while kill -0 $PPID; do sleep 0.1; done'
    command = ["sh", "-c", waiting, "sh", *appending_command(log)]
    played = write_scenario(tmp_path / "s.toml"), "--speed", 15, "--wait"
    with (
        webhook(status=503) as hook,
        simulator(*played, "--write-inventory", tmp_path / "s.xml") as source,
    ):
        (config := tmp_path / "onsetd.toml").write_text(
            "data_dir = 'data'\ninventory = 's.xml'\n[mqtt]\nembedded_port = 0\n[[alert]]\n"
            f"name = 'any'\nwebhook = '{hook.url}'\ncommand = {json.dumps(command)}\n"
            f"retries = 12\ntimeout_s = 200\n{ON_EVERY_ALERT}\n"
        )
        with daemon(config, "--seedlink", source.address, *FAST) as live:
            wait_for(lambda: hook.requests and 'depth{queue="command any"} 0' not in metrics(live))
            live.popen.kill()
        gate.touch()
        hook.status = 204
        with daemon(config, "--seedlink", f":{free_port()}", *FAST):
            wait_for(lambda: hook.taken and log.exists() and not undelivered(tmp_path / "data"))
    commanded = [json.loads(line) for line in log.read_text().splitlines()]
    assert commanded == hook.taken
    assert [alert["revision"] for alert in commanded] == list(range(1, len(commanded) + 1))


def metrics(process):
    return get(process.url + "metrics")[1]


def undelivered(folder):
    with closing(Archive(folder, read_only=True)) as archive:
        return archive.undelivered()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
async def test_300_recordings_in_progress_are_all_kept(tmp_path, number):
    packets = scene(station=stations(RING_KM[:1]), duration_s=30).packets(1)
    copies = [
        replace(p, stream=p.stream.replace("S0", f"N{n}")) for p in packets for n in range(300)
    ]
    flags = "--data", tmp_path, *FAST, "--set", "mqtt.embedded_port=0"
    flags += "--set", "recorder.post_event_s=3000"
    async with serving(copies) as server:
        with daemon("--seedlink", f":{server.port}", *flags) as live:
            await until(lambda: server.has_reader and not server.backlog)
            await until(lambda: f'"}} {len(copies)}.0' in metrics(live))
            if number == signal.SIGKILL:
                await until(lambda: min(saved_until(tmp_path), default=0) > START + 26)
            live.popen.send_signal(number)
            assert live.popen.wait(100) == (0 if number == signal.SIGTERM else -9)
    if number == signal.SIGKILL:
        with daemon("--seedlink", f":{free_port()}", *flags):
            wait_for(lambda: not saved_until(tmp_path))
    files = [obspy.read(path) for path in tmp_path.rglob("*.mseed")]
    assert (len(files), saved_until(tmp_path)) == (300, [])
    for traces in files:
        assert [trace.stats.starttime.timestamp for trace in traces] == [START] * 3
        assert min(len(trace) for trace in traces) > (2999 if number == signal.SIGTERM else 2600)


def saved_until(folder):
    with suppress(OSError):  # A file has just been finished.
        parts = Journal(folder).left_behind()
        return [min((packet.end for packet in part.packets), default=0) for part in parts]
    return [0]


async def test_a_backlog_gives_the_recordings_that_it_would_have_given_live(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.daemon.ticker._TICK_S", 1000)  # It all comes between two ticks.
    synthetic = scene(earthquake=[quake(40), quake(200), quake(400)], duration_s=520)
    live = of(replay(synthetic, data_dir=tmp_path / "live"), "recording")
    async with serving(synthetic.packets(1)) as server:
        source = {"address": f":{server.port}", "backfill_s": 1e9}
        settings = {"seedlink": source, "clock": "host", "data_dir": tmp_path / "late"}
        async with running(tmp_path, synthetic, **settings) as (late, messages):
            await until(lambda: late.parts.sources.statuses[0].packets == 520 * 18)
    files = [sorted(own, key=lambda file: file.path) for own in (live, of(messages, "recording"))]
    assert len(live) == 18
    for expected, found in zip(*files, strict=True):
        assert (found.path, found.end_time) == (
            expected.path,
            pytest.approx(expected.end_time, abs=15),
        )
