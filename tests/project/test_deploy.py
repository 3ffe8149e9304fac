"""The files of deploy/, as far as they can be run without a container engine."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import paho.mqtt.publish
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from monitor.config import Settings, load_settings
from monitor.sources.live import shard_filter
from tests.support.programs import program
from tests.support.scenes import quake, write_scenario
from tools.harness.mosquitto import MOSQUITTO, subscribed
from tools.harness.processes import ROOT, Process, jsonl
from tools.harness.services import FAST, daemon, get, simulator

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
UNIT = (DEPLOY / "systemd" / "onsetd.service").read_text()
ROLES = Settings.model_fields["role"].annotation.__args__
NO_SOURCE = "--seedlink", "127.0.0.1:1", "--set", "mqtt.embedded_port=0"


def run(name, *arguments):
    done = subprocess.run([program(name), *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def dashboard_queries():
    panels = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())["panels"]
    queries = [target["expr"] for panel in panels for target in panel["targets"]]
    return [re.sub(r"\$__\w+", "5m", query) for query in queries]


def test_the_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "onsetd.service"
    unit.write_text(UNIT.replace("/opt/onsetd/bin", str(Path(sys.executable).parent)))
    assert "onsetd.service" not in run("systemd-analyze", "verify", unit)
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


def test_the_daemon_tells_systemd_of_its_start_its_life_a_reload_and_its_stop():
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(name := f"\0onsetd-test-{os.getpid()}")
        manager.settimeout(60)

        def await_news(news):
            while not manager.recv(200).decode().startswith(news):
                pass

        with daemon(*NO_SOURCE, env=os.environ | {"NOTIFY_SOCKET": f"@{name[1:]}"}) as live:
            assert manager.recv(200) == b"READY=1"
            assert manager.recv(200) == b"WATCHDOG=1"
            live.popen.send_signal(signal.SIGHUP)
            await_news("RELOADING=1")
            await_news("READY=1")
            assert live.stop() == 0
            await_news("STOPPING=1")


def test_prometheus_accepts_the_configuration_the_rules_and_the_dashboards_queries(tmp_path):
    folder = DEPLOY / "prometheus"
    run("promtool", "check", "config", "--syntax-only", folder / "prometheus.yml")
    run("promtool", "test", "rules", folder / "rules_test.yml")
    rules, cases = ((folder / name).read_text() for name in ("rules.yml", "rules_test.yml"))
    assert set(re.findall(r"alert: (\w+)", rules)) == set(re.findall(r"alertname: (\w+)", cases))
    records = [{"record": f"q{n}", "expr": query} for n, query in enumerate(dashboard_queries())]
    (tmp_path / "q.yml").write_text(yaml.dump({"groups": [{"name": "q", "rules": records}]}))
    run("promtool", "check", "rules", tmp_path / "q.yml")


@pytest.fixture
def shipped_mosquitto(broker_port):
    """Started by its own script. Only its paths and its listener are changed."""
    # Mosquitto leaves root for its own user, who cannot enter pytest's folders.
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        root.chmod(0o755)
        (root / "data").mkdir()
        shutil.copytree(DEPLOY / "mosquitto", root / "shipped")
        for file in (root / "shipped").iterdir():
            text = file.read_text().replace("/mosquitto/", f"{root}/")
            file.write_text(text.replace("listener 1883", f"listener {broker_port} 127.0.0.1"))
        path = f"{os.environ['PATH']}:{Path(MOSQUITTO).parent}"
        passwords = {"DAEMON_PASSWORD": "write it", "READER_PASSWORD": "read it"}
        assert passwords.keys() == COMPOSE["services"]["mosquitto"]["environment"].keys()
        with Process(
            "sh", root / "shipped" / "start.sh", env={"PATH": path, **passwords}
        ) as broker:
            broker.expect("running")
            yield broker_port


def test_the_daemon_works_with_the_shipped_broker_and_has_every_metric_named(
    shipped_mosquitto, tmp_path
):
    port, reader = shipped_mosquitto, {"username": "reader", "password": "read it"}
    environment = os.environ | COMPOSE["services"]["onsetd"]["environment"]
    environment |= {"ONSETD_MQTT__PASSWORD": "write it", "ONSETD_HTTP__TOKEN": "sesame"}
    scenario = write_scenario(tmp_path / "s.toml", earthquake=[quake(12)], duration_s=4000)
    play = "--speed", 12, "--wait", "--write-inventory", tmp_path / "s.xml"
    flags = "--mqtt", f"127.0.0.1:{port}", "--inventory", tmp_path / "s.xml", *FAST
    flags += "--set", "recorder.command=['true']"
    with pytest.raises(paho.mqtt.MQTTException, match="authori"):
        paho.mqtt.publish.single("onsetd/v1/event/a", "{}", port=port, hostname="127.0.0.1")
    with (
        subscribed(port, lambda client: client.username_pw_set(**reader)) as subscriber,
        simulator(scenario, *play) as source,
    ):
        forged = "onsetd/v1/event/forged", '{"type": "forged"}', 1
        paho.mqtt.publish.single(*forged, hostname="127.0.0.1", port=port, auth=reader)
        with daemon("--seedlink", source.address, *flags, env=environment) as live:
            subscriber.expect("event", state="final")
            text = get(live.url + "metrics", Authorization="Bearer sesame")[1]
    assert subscriber.of("status", instance="onsetd") and not subscriber.of("forged")

    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    rules = yaml.safe_load((DEPLOY / "prometheus" / "rules.yml").read_text())["groups"][0]["rules"]
    queries = " ".join([*dashboard_queries(), *(rule["expr"] for rule in rules)])
    named = set(re.findall(r"\b(?:onsetd|process)_\w+", queries))
    assert len(named) > 20
    assert named - {s.name for s in samples} - set(re.findall(r"# TYPE (\w+)", text)) == set()
    for name, label, value in re.findall(r'(onsetd_\w+)\{[^}]*?(\w+)="(\w+)"', queries):
        values = {s.labels.get(label) for s in samples if s.name == name}
        assert value in (ROLES if label == "role" and "all" in values else values), name


def test_the_compose_file_and_the_dockerfile_name_files_that_exist():
    mounts = [v for s in COMPOSE["services"].values() for v in s["volumes"] if v.startswith(".")]
    missing = [mount for mount in mounts if not (DEPLOY / mount.split(":")[0]).exists()]
    assert missing in ([], ["./settings:/etc/onsetd:ro"])  # That one is the operator's own.
    ports = [port for service in COMPOSE["services"].values() for port in service["ports"]]
    assert all(port.startswith("127.0.0.1:") for port in ports)
    copied = re.findall(r"^COPY (?!--from)(.*) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    allowed = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    names = " ".join(copied).split()
    assert names and all((ROOT / name).exists() and f"!{name}" in allowed for name in names)


def test_the_pods_arguments_load_and_the_pickers_share_out_every_station():
    folder, shares = DEPLOY / "kubernetes", []
    for name in yaml.safe_load((folder / "kustomization.yaml").read_text())["resources"]:
        service, pods = yaml.safe_load_all((folder / name).read_text())
        template = pods["spec"]["template"]
        assert service["spec"]["selector"] == template["metadata"]["labels"]
        command, _, *flags = template["spec"]["containers"][0]["args"]
        for index in range(pods["spec"]["replicas"]):
            own = [flag.replace("$(POD_INDEX)", str(index)) for flag in flags]
            (values,) = jsonl("config", folder / "onsetd.toml", *own)
            assert (command, values["role"]) == ("run", service["spec"]["selector"]["role"])
            if values["role"] == "pick":
                shares.append(shard_filter(load_settings(None, {"shard": values["shard"]})))
    assert {sum(wants(f"XX.N{n}") for wants in shares) for n in range(100)} == {1}


@pytest.mark.parametrize("name", ["raspberry-shake", "three-stations", "observatory"])
def test_the_examples_load(name):
    settings = load_settings(DEPLOY / "examples" / f"{name}.toml")
    assert (settings.seedlink or settings.datacast) and settings.alert


def test_the_dashboard_counts_each_thing_once_when_the_roles_are_split(tmp_path):
    """A picker hears the locator's events, and a locator the picker's stations and triggers."""
    series = []
    for role in ("pick", "locate"):
        own = f'instance="{role}"'
        series += [
            {"series": f'onsetd_info{{{own}, role="{role}"}}', "values": "1x70"},
            {"series": f'onsetd_stations{{{own}, state="ok"}}', "values": "6x70"},
            {"series": f'onsetd_events_total{{{own}, state="final"}}', "values": "0+1x70"},
            {"series": f'onsetd_triggers_total{{{own}, state="triggered"}}', "values": "0+1x70"},
        ]
    expected = {
        "sum by (state) (onsetd_stations": {"labels": '{state="ok"}', "value": 6},
        "onsetd_events_total": {"labels": "{}", "value": 5},
        "onsetd_triggers_total": {"labels": '{state="triggered"}', "value": 60},
    }
    cases = [
        {"expr": query.replace("$instance", ".*"), "eval_time": "65m", "exp_samples": [sample]}
        for query in dashboard_queries()
        for words, sample in expected.items()
        if words in query
    ]
    assert len(cases) == 3
    test = {"interval": "1m", "input_series": series, "promql_expr_test": cases}
    (tmp_path / "test.yml").write_text(yaml.dump({"tests": [test]}))
    run("promtool", "test", "rules", tmp_path / "test.yml")
