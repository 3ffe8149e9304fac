"""The daemon as its users run it: processes, sockets and Mosquitto."""

import hashlib
import hmac
import json
import signal
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import obspy
import psutil
import pytest
import trustme
from obspy.clients.fdsn import Client
from prometheus_client.parser import text_string_to_metric_families

from monitor.core.times import parse_time
from monitor.outputs.broker import free_port
from tests.support.scenes import write_scenario
from tests.support.schemas import check_against_schemas
from tools.harness.datasets import set_options
from tools.harness.mosquitto import start_mosquitto, subscribed
from tools.harness.processes import (
    ONSETD,
    ROOT,
    Process,
    is_listening,
    jsonl,
    latest,
    onsetd,
    wait_for,
)
from tools.harness.real_data import M4, M64, RIDGECREST, events_at, is_felt
from tools.harness.services import FAST, daemon, get, simulator


@pytest.fixture
def webhook():
    """Gives its address and the requests that it has had. It fails the first."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            requests.append((self.headers, self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204 if len(requests) > 1 else 503)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/", requests
        server.shutdown()


def essence(messages, kind, end):
    """What must be the same live and in a replay."""
    chosen = (
        latest(messages, kind) if kind == "pick" else [m for m in messages if m["type"] == kind]
    )
    early = (m for m in chosen if parse_time(m["time"]) < end and not m.get("primed"))
    return sorted(
        json.dumps({**m, "topic": 0, "heard_at": 0, "was_retained": 0, "late": 0}, sort_keys=True)
        for m in early
    )


@pytest.mark.parametrize("origin", [M4, M64], ids=["M4.0", "M6.4"])
def test_ridgecrest_from_seedlink_to_subscriber_equals_its_replay(
    data, mosquitto, subscriber, origin
):
    excerpt = data / RIDGECREST / "waveforms", "--start", origin[0] - 30, "--end", origin[0] + 60
    with (
        simulator(*excerpt, "--own-times", "--speed", 12, "--wait") as source,
        daemon(
            "--seedlink",
            source.address,
            "--mqtt",
            f"mqtt://127.0.0.1:{mosquitto}",
            *set_options(RIDGECREST),
            *FAST,
        ) as live,
    ):
        source.expect("all data has been played")
        wait_for(
            lambda: [e for e in events_at(subscriber.messages, origin) if e["state"] == "final"]
        )
        status, text = get(live.url + "metrics")
    (event,) = filter(is_felt, events_at(subscriber.messages, origin, within_s=20))
    assert event["miss_km"] < 5
    assert {a["pick_id"] for a in event["arrivals"]} <= {p["id"] for p in subscriber.of("pick")}
    replayed = jsonl("replay", *excerpt, *set_options(RIDGECREST))
    for kind in ("trigger", "pick"):
        expected = essence(replayed, kind, origin[0] + 20)
        assert len(expected) >= 30
        assert essence(subscriber.messages, kind, origin[0] + 20) == expected
    assert any(trigger["primed"] for trigger in subscriber.of("trigger"))
    check_against_schemas(subscriber.messages)
    values = {
        (s.name, *s.labels.values()): s.value
        for f in text_string_to_metric_families(text)
        for s in f.samples
    }
    assert status == 200
    assert values["onsetd_packets_total", source.address] > 30_000
    assert (
        values["onsetd_triggers_total", "triggered"]
        == values["onsetd_decision_delay_seconds_count",]
        >= 22
    )
    assert values["onsetd_processing_delay_seconds_count", "trigger"] >= 22


def test_the_m4_is_recorded_archived_served_and_alerted_once(
    data, mosquitto, subscriber, webhook, tmp_path
):
    (url, requests), waveforms, log = (
        webhook,
        data / RIDGECREST / "waveforms",
        tmp_path / "relay.log",
    )
    relay = [
        sys.executable,
        "-c",
        f"import os; print(os.environ['ONSETD_MESSAGE'], file=open({str(log)!r}, 'a'))",
    ]
    (tmp_path / "onsetd.toml").write_text(
        f"data_dir = 'data'\n[recorder]\nmax_length_s = 40\ncommand = {json.dumps(relay)}\n"
        f"[[alert]]\nname = 'dead'\nwebhook = 'http://127.0.0.1:{free_port()}/'\n"
        f"[[alert]]\nname = 'felt'\nmin_magnitude = 3\nwebhook = '{url}'\n"
        "site = [{name = 'Trona', latitude = 35.76, longitude = -117.37}]\n"
    )
    excerpt = waveforms, "--start", M4[0] - 40, "--end", M4[0] + 80, "--packet", 0.5
    with (
        simulator(*excerpt, "--own-times", "--speed", 20, "--wait") as source,
        daemon(
            tmp_path / "onsetd.toml",
            "--seedlink",
            source.address,
            "--mqtt",
            f"127.0.0.1:{mosquitto}",
            *set_options(RIDGECREST),
            *FAST,
            "--set",
            "alert.1.secret=key",
        ) as live,
    ):
        event = subscriber.expect("event", state="final")
        wait_for(
            lambda: (
                len({m["station"] for m in subscriber.of("recording")}) == 22 and len(requests) > 1
            )
        )
        wait_for(lambda: log.exists() and len(log.read_text().splitlines()) >= 44)
        client = Client(live.url.rstrip("/"))
        (served,) = client.get_events(
            minmagnitude=3, latitude=35.7, longitude=-117.5, maxradius=0.1, includearrivals=True
        )
        assert get(live.url + "fdsnws/event/1/query?minmag=6")[0] == 204
        assert get(live.url + "fdsnws/event/1/query?minlat=100")[1].startswith(
            "Error 400: Bad Request"
        )
        assert event["id"] in get(live.url + "fdsnws/event/1/query?format=text")[1]
    assert served.preferred_origin().latitude == event["latitude"]
    assert len(served.picks) >= len(event["arrivals"])

    (issued,) = subscriber.of("alert", rule="felt", state="issued")
    assert 3 < parse_time(issued["sites"][0]["s_arrival"]) - M4[0] < 7
    ((headers, body),) = [r for r in requests[1:] if json.loads(r[1])["state"] == "issued"]
    digest = hmac.new(b"key", headers["X-Onsetd-Timestamp"].encode() + b"." + body, hashlib.sha256)
    assert headers["X-Onsetd-Signature"] == f"sha256={digest.hexdigest()}"
    relayed = [(m["id"], m["state"]) for m in map(json.loads, log.read_text().splitlines())]
    assert len(set(relayed)) == len(relayed)

    (found,) = jsonl("events", "--data", tmp_path / "data", "--magnitude", 3)
    files = [
        m
        for m in jsonl("events", found["id"], "--data", tmp_path / "data")
        if m["type"] == "recording"
    ]
    assert len({file["station"] for file in files}) == 22
    for file in files:
        (original,) = waveforms.glob(f"*_{file['station'].split('.')[1]}.mseed")
        recorded = obspy.read(tmp_path / "data" / file["path"])
        assert len(recorded) == 3
        for trace in recorded:
            span = {"starttime": trace.stats.starttime, "endtime": trace.stats.endtime}
            assert np.array_equal(
                trace.data, obspy.read(original, sourcename=trace.id, **span)[0].data
            )
    check_against_schemas(subscriber.messages)


def test_two_servers_of_different_versions_feed_one_event_and_the_example_prints_it(
    mosquitto, tmp_path
):
    common = write_scenario(tmp_path / "s.toml"), "--start", 1.7e9, "--speed", 8, "--wait"
    halves = [
        [word for n in numbers for word in ("--streams", f"XX.S{n}")] for numbers in ("012", "345")
    ]
    with (
        simulator(
            *common, *halves[0], "--protocol", 3, "--write-inventory", tmp_path / "a.xml"
        ) as one,
        simulator(
            *common, *halves[1], "--miniseed", 3, "--write-inventory", tmp_path / "b.csv"
        ) as two,
        Process(*ONSETD, "watch", "--mqtt", f"127.0.0.1:{mosquitto}") as watch,
        Process(
            sys.executable, "-u", ROOT / "docs" / "subscriber.py", "127.0.0.1", mosquitto
        ) as example,
    ):
        watch.expect("watching")
        sources = (
            "--seedlink",
            one.address,
            "--seedlink",
            two.address,
            "--inventory",
            tmp_path / "a.xml",
        )
        with daemon(
            *sources, "--inventory", tmp_path / "b.csv", "--mqtt", f"127.0.0.1:{mosquitto}", *FAST
        ):
            watch.expect(r"event +final +ML \d\.\d +3[45]\.\d+N 13[45]\.\d+E .* 6 stations")
            example.expect(r"final .* M\d\.\d")


@pytest.mark.parametrize("uses_mosquitto", [True, False])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_the_embedded_broker_ends_with_the_daemon(broker_port, number, uses_mosquitto):
    port = broker_port
    flags = f"--set=mqtt.embedded_port={port}", f"--set=mqtt.embedded_mosquitto={uses_mosquitto}"
    with daemon("--seedlink", f"127.0.0.1:{free_port()}", *flags) as live:
        (broker,) = psutil.Process(live.popen.pid).children()
        assert (broker.name() == "mosquitto") == uses_mosquitto
        listening = {c.laddr.ip for c in broker.net_connections() if c.status == "LISTEN"}
        assert listening == {"127.0.0.1"}
        assert (get(live.url + "healthz")[0], get(live.url + "readyz")[0]) == (200, 503)
        live.popen.send_signal(number)
        assert live.popen.wait(30) == (-9 if number == signal.SIGKILL else 0)
        wait_for(lambda: not is_listening(port))
    assert "Traceback" not in live.output


@pytest.mark.parametrize(
    ("setting", "advice"), [("mqtt.embedded_port=", "--mqtt mqtt://"), ("http.address=:", "--http")]
)
def test_a_busy_port_says_what_to_do(setting, advice):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        free = (
            "--set",
            "mqtt.embedded_port=0",
            "--http",
            ":0",
            "--seedlink",
            f"127.0.0.1:{free_port()}",
        )
        done = onsetd("run", *free, "--set", f"{setting}{busy.getsockname()[1]}")
    assert done.returncode == 1
    assert "is in use" in done.stderr
    assert advice in done.stderr.splitlines()[-1]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_tls_a_password_and_the_offline_status(broker_port, tmp_path, monkeypatch, number):
    authority, ca, key, users = (
        trustme.CA(),
        tmp_path / "ca.pem",
        tmp_path / "key.pem",
        tmp_path / "users",
    )
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(key)
    subprocess.run(["mosquitto_passwd", "-b", "-c", users, "ann", "hush-hush"], check=True)
    monkeypatch.setenv("ONSETD_MQTT__PASSWORD", "hush-hush")
    login = "--mqtt", f"mqtts://ann@127.0.0.1:{broker_port}", "--set", f"mqtt.ca_file={ca}"
    with (
        start_mosquitto(
            tmp_path, broker_port, f"certfile {key}", f"keyfile {key}", f"password_file {users}"
        ),
        subscribed(
            broker_port, lambda c: (c.tls_set(str(ca)), c.username_pw_set("ann", "hush-hush"))
        ) as subscriber,
        daemon(
            "--seedlink", f"127.0.0.1:{free_port()}", *login, "--set", "http.token=open"
        ) as live,
    ):
        online = subscriber.expect("status", state="online")
        assert get(live.url + "metrics")[0] == 401
        assert get(live.url + "metrics", Authorization="Bearer open")[0] == 200
        live.popen.send_signal(number)
        assert subscriber.expect("status", state="offline")["revision"] > online["revision"]
    assert "hush-hush" not in live.output + onsetd("config", *login).stdout


def test_messages_wait_on_disk_for_a_broker_across_kill_9(broker_port, tmp_path):
    inventory, folder = tmp_path / "stations.xml", tmp_path / "data"
    lasting = "allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"
    with start_mosquitto(tmp_path, broker_port, *lasting), subscribed(broker_port, name="keeper"):
        pass
    with simulator(
        write_scenario(tmp_path / "s.toml"), "--speed", 15, "--wait", "--write-inventory", inventory
    ) as source:
        flags = (
            "--seedlink",
            source.address,
            "--mqtt",
            f"127.0.0.1:{broker_port}",
            "--inventory",
            inventory,
        )
        flags += "--data", folder, *FAST, "--set", "alert.0.name=any"
        with daemon(*flags) as first:
            wait_for(lambda: get(first.url + "fdsnws/event/1/query")[0] == 200)
            first.popen.kill()
        (before,) = jsonl("events", "--data", folder)
        with (
            daemon(*flags) as second,
            start_mosquitto(tmp_path, broker_port, *lasting),
            subscribed(broker_port, name="keeper") as subscriber,
        ):
            subscriber.expect("event", state="final")
            wait_for(lambda: get(second.url + "readyz")[0] == 200)
    assert {event["id"] for event in subscriber.of("event")} == {before["id"]}
    revisions = [event["revision"] for event in subscriber.of("event")]
    assert revisions == sorted(revisions)
    assert revisions[0] == 1
    assert len({alert["id"] for alert in subscriber.of("alert", state="issued")}) == 1
    assert len(latest(subscriber.messages, "pick")) >= 12


def test_a_restart_stops_the_recorders_that_a_killed_daemon_left_running(
    mosquitto, subscriber, tmp_path
):
    flags = "--mqtt", f"127.0.0.1:{mosquitto}", *FAST, "--set", "recorder.post_event_s=3000"
    with (
        simulator(write_scenario(tmp_path / "s.toml"), "--speed", 10, "--wait") as source,
        daemon("--seedlink", source.address, *flags) as live,
    ):
        start = subscriber.expect("recorder", state="start")
        live.popen.kill()
    with daemon("--seedlink", f"127.0.0.1:{free_port()}", *flags):
        assert subscriber.expect("recorder", id=start["id"], state="stop")["cause"] == "restart"


@pytest.mark.parametrize("uses_mosquitto", ["true", "false"])
def test_the_demo_locates_its_first_earthquake_beside_the_truth(
    tmp_path, monkeypatch, uses_mosquitto
):
    monkeypatch.setenv("ONSETD_MQTT__EMBEDDED_MOSQUITTO", uses_mosquitto)
    with Process(*ONSETD, "demo", cwd=tmp_path) as demo:
        demo.expect(r"event +provisional .*\n +true +M 3.6 .*\([0-2]\.\d km off\)")
        demo.expect("alert +felt issued")
        assert demo.stop() == 0
    assert "broker:" not in demo.output
    assert not list(tmp_path.iterdir())
