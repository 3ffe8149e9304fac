"""The `onsetd locate` command, which locates the events of a pick file."""

from pathlib import Path
from typing import Any

import click

from monitor.cli import options


@click.command()
@click.argument("picks", type=options.PATH)
@click.option(
    "--method",
    type=click.Choice(["single-station", "three-station", "network"]),
    help="Location method. By default it depends on the number of stations.",
)
@click.option(
    "--associate", is_flag=True, help="Sort the picks into events, ignoring any event_id."
)
@options.store_option
@options.export_format
@options.config_option
@options.with_settings("inventory", "model")
@options.jsonl
def locate(
    read_settings: options.ReadSettings,
    picks: Path,
    method: Any,
    associate: bool,
    data: Path | None,
    form: str | None,
    jsonl: bool,
) -> None:
    """Locate the events of a pick file, or of a folder of them.

    PICKS is CSV, QuakeML, SeisComP XML, NonLinLoc, hypoDD or Nordic.
    """
    settings = read_settings()
    if not settings.inventory:
        raise click.UsageError("give the stations' positions with --inventory")
    if method and associate:
        raise click.UsageError("--associate chooses the method itself; leave out --method")
    if form and jsonl:
        raise click.UsageError("give --format or --jsonl, not both")
    from monitor.analysis import pick_files
    from monitor.analysis.usable_picks import holds_several_events, usable_readings
    from monitor.archive.offline import store_located
    from monitor.cli.printer import MessagePrinter
    from monitor.formats.bulletin.reading import read_bulletin
    from monitor.formats.exports.by_name import export
    from monitor.sources.inventory import load_inventory

    inventory = load_inventory(settings)
    bulletin = read_bulletin([picks], picks_only=True)
    readings = usable_readings(bulletin.readings, inventory)
    if not associate and holds_several_events(readings):
        if method:
            raise click.ClickException(f"{picks} holds several events: --method needs an event_id")
        click.echo(
            "the picks are of several events and name none, so they are associated", err=True
        )
        associate = True
    if associate:
        events = pick_files.associate(readings, inventory, settings)
    else:
        events = pick_files.locate_groups(readings, inventory, settings, method)
    events = pick_files.finished(events, bulletin, settings, keeps_verdicts=not associate)
    picks_by_id = {reading.pick.id: reading.pick for reading in readings}
    if data:
        events = store_located(events, picks_by_id, data, settings)
    if form:
        count = len(found := list(events))
        click.echo(export(form, found, picks_by_id, settings.agency), nl=False)
    else:
        count = sum(map(MessagePrinter(jsonl, everything=True).print, events))
    if not count:
        if not associate:
            raise click.ClickException("no event could be located")
        click.echo("the picks form no event", err=True)
