"""The `simulate` and `demo` commands."""

import math
from pathlib import Path
from typing import Any, get_args

import click

from monitor.cli import options
from simulator.behaviour import Imitated


def _packet_length(text: str) -> float:
    if text != "full" and not 0 < float(text) < math.inf:
        raise ValueError("give seconds above 0, or `full`")
    return 0.0 if text == "full" else float(text)


@click.command()
@click.argument("paths", type=options.PATH, nargs=-1)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=18000,
    help="18000 by default; 0 takes a free one.",
)
@click.option("--host", default="127.0.0.1", help="Address to listen on; loopback by default.")
@click.option(
    "--speed",
    type=options.NOT_NEGATIVE,
    default=1.0,
    metavar="X",
    help="Times real time; 0 is as fast as clients read.",
)
@click.option(
    "--packet",
    type=options.Parsed("SECONDS", _packet_length),
    default="0.1",
    help="0.1 by default; `full` fills each record.",
)
@click.option(
    "--own-times", is_flag=True, help="Keep the files' times instead of shifting them to now."
)
@click.option(
    "--start",
    type=options.TIME,
    default=-math.inf,
    help="Begin at this time of the files; a scenario begins then.",
)
@click.option("--end", type=options.TIME, default=math.inf, help="Stop at this time of the files.")
@click.option("--loop", is_flag=True, help="Play without end.")
@click.option("--wait", is_flag=True, help="Begin when the first client asks for data.")
@options.streams
@click.option(
    "--write-inventory",
    type=options.PATH,
    metavar="FILE",
    help="Write the matching StationXML, or CSV.",
)
@click.option(
    "--write-truth",
    type=options.PATH,
    metavar="DIR",
    help="Write a scenario's events, picks and stations.",
)
@click.option(
    "--write-waveforms",
    type=options.PATH,
    metavar="DIR",
    help="Write miniSEED files instead of serving.",
)
@click.option(
    "--protocol", type=click.IntRange(3, 4), default=4, help="Highest SeedLink version to speak."
)
@click.option(
    "--imitate",
    type=click.Choice(get_args(Imitated)),
    help="Behave as this server does, not as the specification says.",
)
@click.option("--miniseed", type=click.IntRange(2, 3), default=2, help="Version of the records.")
@click.option(
    "--record-bytes",
    type=click.Choice([str(2**n) for n in range(7, 14)]),
    default="512",
    metavar="N",
    help="Record length; 512 by default.",
)
@click.option(
    "--certificate",
    type=options.PATH,
    metavar="FILE",
    help="Serve TLS with this PEM key and certificate.",
)
@click.option(
    "--login", metavar="USER:PASSWORD", help="Demand this login, or a token if there is no colon."
)
@click.option(
    "--datacast",
    metavar="HOST:PORT",
    help="Also send a Raspberry Shake datacast, one port a station.",
)
@click.option(
    "--fault",
    "faults",
    metavar="KIND[,KEY=VALUE...]",
    multiple=True,
    help="Such as gap,at_s=20,duration_s=5. Repeatable.",
)
@options.config_option
@options.with_settings("inventory")
def simulate(read_settings: options.ReadSettings, **choices: Any) -> None:
    """Serve recordings or synthetic earthquakes over SeedLink.

    PATHS are waveform files or folders, or one TOML scenario. With none it plays the demo's.
    """
    import asyncio

    from simulator.simulation import Options, simulate_until_stopped

    asyncio.run(simulate_until_stopped(Options(**choices), read_settings()))


@click.command()
@click.option(
    "--duration", type=options.POSITIVE, metavar="S", help="Stop after this many seconds of data."
)
@click.option(
    "--scenario", type=options.PATH, metavar="FILE", help="Play this TOML scenario instead."
)
@options.config_option
@options.with_settings("http", "drill")
@options.jsonl
def demo(
    read_settings: options.ReadSettings, duration: float | None, scenario: Path | None, jsonl: bool
) -> None:
    """Watch the whole system locate synthetic earthquakes."""
    click.echo("Starting.", err=True)
    import asyncio
    from contextlib import suppress

    from simulator.demo import run_demo

    with suppress(KeyboardInterrupt):
        asyncio.run(run_demo(read_settings(), scenario, duration, jsonl))
