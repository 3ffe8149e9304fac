"""Command-line options and value types that several commands share."""

import math
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from monitor.core.codes import stream_pattern
from monitor.core.times import parse_time

if TYPE_CHECKING:
    from monitor.config import Settings

Command = Callable[..., None]
ReadSettings = Callable[[], "Settings"]


class Parsed(click.ParamType[Any]):
    """A click parameter type that is parsed by a function, which raises ValueError on bad text."""

    def __init__(self, name: str, read: Callable[[str], Any]) -> None:
        self.name, self._read = name, read

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._read(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _number_from(lowest: float, words: str) -> Parsed:
    def read(text: str) -> float:
        if not lowest <= float(text) < math.inf:
            raise ValueError(f"{text} is not {words}")
        return float(text)

    return Parsed("NUMBER", read)


TIME = Parsed("TIME", parse_time)
PATTERN = Parsed("NET.STA.LOC.CHA", stream_pattern)
POSITIVE = _number_from(1e-9, "above 0")
NOT_NEGATIVE = _number_from(0, "0 or more")
PATH = click.Path(path_type=Path)

jsonl = click.option(
    "--jsonl", is_flag=True, help="Print one JSON object a line, and nothing else."
)
streams = click.option(
    "--streams",
    type=PATTERN,
    multiple=True,
    help="Use only these streams; * and ? are wildcards. Repeatable.",
)
export_format = click.option(
    "--format",
    "form",
    type=click.Choice(
        ["quakeml", "csv", "geojson", "nonlinloc", "hypodd", "nordic"], case_sensitive=False
    ),
    help="Export the events in this format, instead of listing them.",
)
store_option = click.option(
    "--data", type=PATH, metavar="DIR", help="Also store the results in this folder."
)
config_argument = click.argument("config", type=PATH, required=False)
config_option = click.option("--config", type=PATH, help="A settings file.")

# For each flag: the dotted name of the setting that it sets, and the arguments of `click.option`.
_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "inventory": (
        "inventory",
        {
            "metavar": "FILE",
            "multiple": True,
            "help": "Station metadata: a file, a folder or an FDSN service. Repeatable.",
        },
    ),
    "model": ("model.name", {"metavar": "NAME_OR_FILE", "help": "Velocity model."}),
    "seedlink": (
        "seedlink",
        {"metavar": "HOST:PORT", "multiple": True, "help": "A SeedLink server. Repeatable."},
    ),
    "streams": (
        "seedlink.streams",
        {
            "type": PATTERN,
            "multiple": True,
            "help": "Streams to request; * and ? are wildcards. Repeatable.",
        },
    ),
    "mqtt": (
        "mqtt.url",
        {"metavar": "mqtt://HOST:PORT", "help": "The MQTT broker; by default the embedded one."},
    ),
    "http": (
        "http.address",
        {"metavar": "HOST:PORT", "help": "Address on which to serve the web page and the metrics."},
    ),
    "data": ("data_dir", {"metavar": "DIR", "help": "Folder of the archive and the recordings."}),
    "drill": (
        "drill",
        {
            "is_flag": True,
            "default": None,
            "help": "Send test alerts on the real topics, and run the rules' commands for them.",
        },
    ),
    "role": (
        "role",
        {"metavar": "all|pick|locate", "help": "Run all stages, or only picking or only locating."},
    ),
    "shard": (
        "shard",
        {"metavar": "I/N", "help": "Split the stations into N shares, and pick only share I."},
    ),
}
LIVE_FLAGS = tuple(_FLAGS)


def flag_option(flag: str) -> Callable[[Command], Command]:
    return click.option(f"--{flag}", **_FLAGS[flag][1])


def with_settings(*flags: str) -> Callable[[Command], Command]:
    """Return a decorator that adds `--set` and the named flags to a command.

    In place of their values and of `config`, the command receives `read_settings`, a function that
    loads the settings from all of them.
    """

    def decorate(command: Command) -> Command:
        @wraps(command)
        def wrapper(config: Path | None, assignments: tuple[str, ...], **values: Any) -> None:
            given = {_FLAGS[flag][0]: values.pop(flag) for flag in flags}
            given["seedlink"] = [{"address": address} for address in given.get("seedlink", ())]

            def read_settings() -> "Settings":
                from monitor.config import load_settings

                return load_settings(config, given, assignments)

            command(read_settings, **values)

        decorated: Command = click.option(
            "--set",
            "assignments",
            metavar="KEY=VALUE",
            multiple=True,
            help="Override any setting, such as trigger.threshold=5. Repeatable.",
        )(wrapper)
        for flag in reversed(flags):
            decorated = flag_option(flag)(decorated)
        return decorated

    return decorate
