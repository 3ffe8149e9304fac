"""`make docs`: write the reference files that follow from the code. A test keeps them current."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_origin

from monitor import __version__, messages
from monitor.config import Settings
from monitor.config.base import Section
from monitor.config.describe import explanation, subsection, toml_value
from monitor.outputs.metrics import DEFINITIONS, Delays
from simulator.scenario import Scenario

DOCS = Path(__file__).parents[2] / "docs"
STATION = "{network}/{station}"
TOPICS = {
    "trigger": STATION,
    "pick": STATION,
    "amplitude": STATION,
    "shaking": STATION,
    "event": "{id}",
    "review": "{event_id}",
    "recorder": STATION,
    "recording": STATION,
    "alert": "{rule}",
    "health": STATION,
    "status": "{instance}",
}


def schema_of(kind: str) -> dict[str, Any]:
    schema = getattr(messages, kind.capitalize()).model_json_schema(mode="serialization")
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema}


def asyncapi() -> dict[str, Any]:
    channels, operations = {}, {}
    for kind, rest in TOPICS.items():
        channels[kind] = {
            "address": f"onsetd/v1/{kind}/{rest}",
            "parameters": {part.strip("{}"): {} for part in rest.split("/")},
            "messages": {kind: {"payload": {"$ref": f"./schemas/{kind}.json"}}},
        }
        delivery = {"qos": 1, "retain": getattr(messages, kind.capitalize()).retained}
        operations[kind] = {
            "action": "send",
            "channel": {"$ref": f"#/channels/{kind}"},
            "bindings": {"mqtt": delivery},
        }
    test_address = "onsetd/v1/test/alert/{rule}"
    channels["testAlert"] = channels["alert"] | {"address": test_address}
    operations["testAlert"] = operations["alert"] | {"channel": {"$ref": "#/channels/testAlert"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "onsetd", "version": __version__},
        "defaultContentType": "application/json",
        "servers": {"embedded": {"host": "127.0.0.1:1883", "protocol": "mqtt"}},
        "channels": channels,
        "operations": operations,
    }


def settings_tables(kind: type[Section], path: str = "") -> Iterator[str]:
    yield from ("| Setting | Default | Meaning |", "| --- | --- | --- |")
    for name, field in kind.model_fields.items():
        if not subsection(field):
            default = "required" if field.is_required() else toml_value(field.default)
            yield f"| `{name}` | {default and f'`{default}`'} | {explanation(field)} |"
    for name, field in kind.model_fields.items():
        if child := subsection(field):
            title = (
                f"[[{path}{name}]]" if get_origin(field.annotation) is tuple else f"[{path}{name}]"
            )
            yield f"\n### `{title}`\n\n{' '.join(child.__doc__.split())}\n"
            yield from settings_tables(child, f"{path}{name}.")


def field_tables() -> Iterator[str]:
    for kind in (
        *(getattr(messages, name.capitalize()) for name in TOPICS),
        messages.Arrival,
        messages.StationMagnitude,
        messages.Peak,
        messages.Mechanism,
        messages.StationShaking,
        messages.Change,
        messages.PickChange,
        messages.Site,
        messages.Fault,
    ):
        yield f"\n### {kind.__name__}\n\n{kind.__doc__}\n\n| Field | Meaning |\n| --- | --- |"
        described = kind.model_json_schema(mode="serialization")["properties"]
        for name, field in described.items():
            if name not in messages.Message.model_fields:
                choices = [
                    v for option in field.get("anyOf", [field]) for v in option.get("enum", ())
                ]
                words = [field.get("description"), ", ".join(f"`{choice}`" for choice in choices)]
                yield f"| `{name}` | {': '.join(filter(None, words))} |"


def metric_table() -> Iterator[str]:
    yield "| Metric | Labels | Meaning |\n| --- | --- | --- |"
    for family in Delays().collect():
        labels = " ".join(label for label in family.samples[0].labels if label != "le")
        yield f"| `{family.name}` (histogram) | {labels} | {family.documentation} |"
    for name, (labels, meaning) in DEFINITIONS.items():
        yield f"| `{name}` | {labels} | {meaning} |"


def generated() -> dict[Path, str]:
    """Return the text of each generated file. A page keeps its own text down to the marker."""
    files = {DOCS / "schemas" / f"{kind}.json": schema_of(kind) for kind in TOPICS}
    texts = {
        path: json.dumps(value, indent=1) + "\n"
        for path, value in (files | {DOCS / "asyncapi.json": asyncapi()}).items()
    }
    marker = "<!-- The rest is written by `make docs`. -->\n"
    pages = {
        "configuration.md": settings_tables(Settings),
        "messages.md": field_tables(),
        "operations.md": metric_table(),
        "simulator.md": settings_tables(Scenario),
    }
    for name, lines in pages.items():
        own = (page := DOCS / "reference" / name).read_text().partition(marker)[0]
        texts[page] = own + marker + "\n" + "\n".join(lines).strip() + "\n"
    return texts


if __name__ == "__main__":
    for path, text in generated().items():
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
