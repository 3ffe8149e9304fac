"""List the interface that outside programs rely on, one fact a line.

Most facts are observed from outside, on a running daemon, so that they do not depend on how the
code is laid out. A release's list is kept in `tests/release/`, and must stay true ever after.
"""

import inspect
import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
from prometheus_client.parser import text_string_to_metric_families

from monitor import errors, messages
from monitor.cli import main
from monitor.config import Settings
from monitor.outputs.broker import free_port
from simulator.faults import FeedFault
from simulator.scenario import Scenario
from tools.harness.mosquitto import start_mosquitto, subscribed
from tools.harness.processes import Json, jsonl, onsetd, wait_for
from tools.harness.services import FAST, daemon, get, simulator

_ROUTES = (
    *("", "healthz", "readyz", "metrics"),
    *(f"events/ID{rest}" for rest in ("", "/quakeml", "/miniseed")),
    *(
        f"fdsnws/event/1/{rest}"
        for rest in ("", "query", "version", "catalogs", "contributors", "application.wadl")
    ),
)
# Queries and alerting rules name the values of these labels. The others' values are the user's.
_ENUMERATED_LABELS = {"state", "phase", "outcome", "queue", "part"}
_SAVE_VARIABLES = "import os, sys; print(*os.environ, file=open(sys.argv[1], 'a'))"


def interface(scenario: Path, scratch: Path) -> set[str]:
    """Return the facts of the present interface. `scenario` must hold an earthquake in its first
    minute, and `scratch` is an empty folder.
    """
    return {
        *_commands(),
        *_schema("setting", Settings.model_json_schema()),
        *_schema("scenario", Scenario.model_json_schema()),
        *_schema("fault", FeedFault.model_json_schema()),
        *_python(),
        *_running_daemon(scenario, scratch),
        *_command_output(scenario, scratch),
    }


def broken_promises(released: set[str], present: set[str]) -> list[str]:
    """Return the released facts that no longer hold. Requiring less than a release did breaks
    nothing.
    """

    def requirements(facts: set[str]) -> dict[str, set[str]]:
        parts = (fact.partition(" requires: ") for fact in facts)
        return {subject: set(names.split()) - {"nothing"} for subject, _, names in parts if names}

    before, now = requirements(released), requirements(present)
    loosened = {
        subject for subject in before.keys() & now.keys() if now[subject] <= before[subject]
    }
    return sorted(f for f in released - present if f.partition(" requires: ")[0] not in loosened)


def _commands() -> Iterator[str]:
    context = click.Context(main)
    commands = {f"onsetd {n}": main.get_command(context, n) for n in main.list_commands(context)}
    for name, command in {"onsetd": main, **commands}.items():
        yield f"command {name}"
        arguments = [p for p in command.params if isinstance(p, click.Argument)]
        for position, argument in enumerate(arguments, 1):
            yield f"command {name} argument {position}"
            if argument.nargs == -1:
                yield f"command {name} argument {position} repeats"
        for option in (p for p in command.params if isinstance(p, click.Option)):
            for flag in option.opts:
                yield f"command {name} {flag}{'' if option.is_flag else ' VALUE'}"
                if option.multiple:
                    yield f"command {name} {flag} repeats"
                for choice in getattr(option.type, "choices", ()):
                    yield f"command {name} {flag} {choice}"
        # A parameter that becomes required breaks the calls that leave it out.
        required = [
            p.opts[0] if p not in arguments else "ARG" for p in command.params if p.required
        ]
        yield f"command {name} requires: {' '.join(required) or 'nothing'}"


def _schema(kind: str, schema: Json, node: Json | None = None, path: str = "") -> Iterator[str]:
    """Yield the names, types and choices in a JSON schema, at any depth."""
    node = schema if node is None else node
    if "$ref" in node:
        node = schema["$defs"][node["$ref"].rpartition("/")[2]]
    for option in node.get("anyOf", ()):
        yield from _schema(kind, schema, option, path)
    if path and "type" in node:
        yield f"{kind} {path} {node['type']}"
    for choice in node.get("enum", [node["const"]] if "const" in node else ()):
        yield f"{kind} {path} = {choice}"
    if isinstance(node.get("items"), dict):
        yield from _schema(kind, schema, node["items"], f"{path}[]")
    for name, child in node.get("properties", {}).items():
        yield from _schema(kind, schema, child, f"{path}.{name}".lstrip("."))
    if "properties" in node:
        yield f"{kind} {path or '(top)'} requires: {' '.join(node.get('required', ['nothing']))}"


def _python() -> Iterator[str]:
    required = [
        n for n, p in inspect.signature(messages.parse).parameters.items() if p.default is p.empty
    ]
    yield f"python monitor.messages.parse({', '.join(required)})"
    try:
        messages.parse("{}")
    except errors.OnsetdError:
        yield "python monitor.messages.parse raises monitor.errors.OnsetdError"
    for name in messages.__all__:
        if inspect.isclass(kind := getattr(messages, name)):
            yield f"python monitor.messages.{name}"
            if issubclass(kind, messages.Message):
                yield f"python monitor.messages.{name} is a Message"
            schema = kind.model_json_schema()
            yield from _schema(f"field {name}", schema)
            for field, described in schema["properties"].items():
                if {"type": "null"} not in described.get("anyOf", ()):
                    yield f"field {name} {field} is never null"
            for member in ("topic", "station", "retained"):
                if hasattr(kind, member):
                    yield f"python monitor.messages.{name}.{member}"


def _running_daemon(scenario: Path, scratch: Path) -> Iterator[str]:
    port, inventory, variables = free_port(), scratch / "stations.xml", scratch / "variables"
    command = json.dumps([sys.executable, "-c", _SAVE_VARIABLES, str(variables)])
    settings = "alert.0.name=RULE", f"alert.0.command={command}", "instance=INSTANCE"
    flags = "--mqtt", f"127.0.0.1:{port}", "--inventory", inventory, "--data", scratch / "data"
    flags += (
        *FAST,
        "--drill",
        *(f"--set={setting}" for setting in (*settings, "recorder.max_length_s=10")),
    )
    # A metric shows its labels only once it has counted something.
    faults = "--fault", "log,at_s=1", "--fault", "repeat,at_s=2"
    play = "--loop", "--speed", 10, "--wait", "--write-inventory", inventory, *faults
    with (
        start_mosquitto(scratch, port),
        subscribed(port) as subscriber,
        simulator(scenario, *play) as source,
        daemon("--seedlink", source.address, *flags) as live,
    ):
        event_id = subscriber.expect("event", state="final")["id"]
        for kind in ("recording", "alert", "health"):
            subscriber.expect(kind)
        wait_for(lambda: get(f"{live.url}events/{event_id}/miniseed")[0] == 200, "the recordings")
        wait_for(lambda: variables.exists() and variables.read_text().endswith("\n"), "the command")
        for route in _ROUTES:
            if get(live.url + route.replace("ID", event_id))[0] == 200:
                yield f"route /{route}"
        wadl = get(f"{live.url}fdsnws/event/1/application.wadl")[1]
        for name in re.findall(r'<param name="(\w+)"', wadl):
            yield f"route /fdsnws/event/1/query?{name}"
        yield from _metrics(get(f"{live.url}metrics")[1])
        retained = _retained_types(port)
    for message in subscriber.messages:
        kept = "retained" if message["type"] in retained else "not retained"
        yield f"topic {_topic(message)}, {kept}"
        parsed = messages.parse(json.dumps(message))
        yield f"python monitor.messages.parse gives {type(parsed).__name__} for {message['type']}"
    for name in variables.read_text().split():
        if name.startswith("ONSETD_"):
            yield f"variable {name}"


def _retained_types(port: int) -> set[str]:
    """Find the retained types of message. The broker sends those to a new subscriber before
    anything live.
    """
    with subscribed(port) as newcomer:
        wait_for(lambda: any(not m["was_retained"] for m in newcomer.messages), "a live message")
    return {message["type"] for message in newcomer.messages if message["was_retained"]}


def _topic(message: Json) -> str:
    station = ".".join((message.get("station") or message.get("stream", "?")).split(".")[:2])
    return (
        message["topic"].replace(message["id"], "ID").replace(station.replace(".", "/"), "NET/STA")
    )


def _metrics(text: str) -> Iterator[str]:
    for family in text_string_to_metric_families(text):
        for sample in family.samples:
            if sample.name.startswith("onsetd_") and not sample.name.endswith("_created"):
                yield f"metric {sample.name} {family.type} {{{' '.join(sorted(sample.labels))}}}"
                for label in _ENUMERATED_LABELS & sample.labels.keys():
                    if "station" not in sample.labels:  # Only the present state has a sample.
                        yield f"metric {sample.name} {label}={sample.labels[label]}"


def _command_output(scenario: Path, scratch: Path) -> Iterator[str]:
    """List the keys of what commands print other than messages. It needs the daemon's data
    folder.
    """
    waveforms, delays = scratch / "waveforms", scratch / "delays.csv"
    onsetd("simulate", scenario, "--write-waveforms", waveforms, "--write-truth", scratch)
    delays.write_text("distance_km,delay_after_p_s\n200,4\n")
    bulletins = "--bulletin", scratch / "picks.csv", "--bulletin", scratch / "events.csv"
    runs: list[tuple[Any, ...]] = [
        ("traveltime",),
        ("traveltime", "--crossover"),
        ("depth", delays),
        ("tune", waveforms, "--streams", "XX.A"),
        ("score", waveforms, *bulletins),
    ]
    for run in runs:
        yield from (f"output {run[0]} {key}" for row in jsonl(*run) for key in row)
    for line in onsetd(
        "check", "--http", ":0", "--set=mqtt.embedded_port=0", "--jsonl"
    ).stdout.splitlines():
        yield from (f"output check {key}" for key in json.loads(line))
    export = "events", "--data", scratch / "data", "--format"
    header = onsetd(*export, "csv").stdout.partition("\n")[0]
    yield from (f"output events csv {column}" for column in header.split(","))
    for feature in json.loads(onsetd(*export, "geojson").stdout)["features"]:
        yield from (f"output events geojson {key}" for key in feature["properties"])
