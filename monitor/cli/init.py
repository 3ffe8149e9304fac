"""The `onsetd init` command, which writes a first settings file for a SeedLink server."""

from pathlib import Path

import click

from monitor.cli import options

# How long to listen for sample records, from which disk use is estimated. A record of 100 Hz data
# takes about this long to fill.
_SAMPLE_S = 4.0


@click.command()
@click.argument("address", metavar="HOST:PORT")
@click.option(
    "--output",
    "-o",
    type=options.PATH,
    default="onsetd.toml",
    help="The settings file to write, or - to print the settings.",
)
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@options.streams
@options.flag_option("inventory")
@click.option("--model", metavar="NAME_OR_FILE", default="iasp91", help="Velocity model.")
@click.option(
    "--set",
    "assignments",
    metavar="KEY=VALUE",
    multiple=True,
    help="A connection setting, such as seedlink.tls=true. Repeatable.",
)
def init(
    address: str,
    output: Path,
    force: bool,
    streams: tuple[str, ...],
    inventory: tuple[str, ...],
    model: str,
    assignments: tuple[str, ...],
) -> None:
    """Write a settings file for the streams of a SeedLink server."""
    import asyncio

    from monitor.config import load_settings
    from monitor.core.codes import abridged, matches, station_of
    from monitor.setup.disk_cost import SMALL_NETWORK_CHANNELS, plan_disk
    from monitor.setup.starter import choose_patterns, starter_config
    from monitor.setup.survey import find_refusals, find_streams, listen
    from monitor.system.disk import free_mb

    if output.exists() and not force:
        raise click.ClickException(
            f"{output} exists; replace it with --force, or choose another --output"
        )
    flags = {"seedlink": [{"address": address}], "seedlink.streams": streams}
    server = load_settings(None, flags, assignments).seedlink[0]
    greeting, carried = asyncio.run(find_streams(server, listen_s=10))
    if not (patterns := choose_patterns(carried)):
        raise click.ClickException(
            f"{address} shows no seismometer channel of 10 Hz or more; "
            "check --streams and the login"
        )
    refused = asyncio.run(find_refusals(server.model_copy(update={"streams": tuple(patterns)})))
    for reply in dict.fromkeys(refused.values()):
        stations = abridged(station for station in refused if refused[station] == reply)
        click.echo(f"Left out {stations}, which the server refused ({reply}).", err=True)
    patterns = [pattern for pattern in patterns if station_of(pattern) not in refused]
    *inventory_names, model_name = (_seen_from(output, name) for name in (*inventory, model))
    offered = (stream for stream in carried if station_of(stream) not in refused)
    chosen = [stream for stream in offered if any(matches(stream, p) for p in patterns)]
    sample = server.model_copy(update={"streams": tuple(chosen[:SMALL_NETWORK_CHANNELS])})
    heard = asyncio.run(listen(sample, _SAMPLE_S, enough=len(sample.streams)))
    disk = plan_disk(chosen, heard, free_mb(output.absolute().parent))
    text = starter_config(server, greeting, patterns, inventory_names, model_name, disk)
    if str(output) == "-":
        click.echo(text, nl=False)
        return
    output.write_text(text, encoding="utf-8")
    click.echo(f"Wrote {output} for {len(set(map(station_of, chosen)))} stations.")
    if disk.is_enabled:
        click.echo(f"The continuous archive is on. It takes {disk.cost}.")
    else:
        click.echo(f"The continuous archive is off. Enabled, it would take {disk.cost}.")
    if not inventory:
        click.echo("For hypocenters and magnitudes, name an inventory in it.")
    click.echo(f"Next: onsetd check {output}, then onsetd run {output}")


def _seen_from(output: Path, name: str) -> str:
    """Return a file's path as it should be written in the settings file `output`.

    A file in or below the same folder gets a relative path, so that both can be moved together. A
    name that is not an existing path, such as a URL, is returned unchanged.
    """
    path, folder = Path(name).resolve(), output.resolve().parent
    if not path.exists():
        return name
    is_beside = str(output) != "-" and path.is_relative_to(folder)
    return str(path.relative_to(folder) if is_beside else path)
