"""`onsetd locate`: takes a pick file and an inventory, and prints events."""

from pathlib import Path
from typing import Any

import click

from monitor.cli import options


@click.command()
@click.argument("picks", type=options.PATH)
@click.option(
    "--method",
    type=click.Choice(["single-station", "three-station", "network"]),
    help="By default the number of stations decides.",
)
@click.option(
    "--associate", is_flag=True, help="Sort the picks into events, ignoring any event_id."
)
@options.config_option
@options.with_settings("inventory", "model")
@options.jsonl
def locate(
    read_settings: options.ReadSettings, picks: Path, method: Any, associate: bool, jsonl: bool
) -> None:
    """Locate the events of a pick file (CSV or QuakeML)."""
    settings = read_settings()
    if not settings.inventory:
        raise click.UsageError("give the stations' positions with --inventory")
    if method and associate:
        raise click.UsageError("--associate chooses the method itself; leave out --method")
    from monitor.analysis import pick_files
    from monitor.cli.printer import MessagePrinter
    from monitor.formats.bulletin_files import read_bulletin
    from monitor.sources.inventory import load_inventory

    inventory = load_inventory(settings)
    readings = pick_files.usable_readings(
        read_bulletin([picks], picks_only=True).readings, inventory
    )
    if associate:
        events = pick_files.associate(readings, inventory, settings)
    else:
        events = pick_files.locate_groups(readings, inventory, settings, method)
    if not sum(map(MessagePrinter(jsonl, everything=True).print, events)):
        if not associate:
            raise click.ClickException("no event could be located")
        click.echo("the picks form no event", err=True)
