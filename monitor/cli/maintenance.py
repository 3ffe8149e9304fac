"""The `onsetd maintenance` command, which takes a station out or brings it back."""

from pathlib import Path

import click

from monitor.cli import options


@click.command()
@click.argument("station", metavar="[NET.STA]", required=False)
@click.option("--reason", metavar="TEXT", help="Why the station is taken out.")
@click.option(
    "--until", metavar="WHEN", help="The end: a duration such as 2h or 3d, or a time in UTC."
)
@click.option("--end", is_flag=True, help="Bring the station back now.")
@click.option("--by", metavar="NAME", help="Who does it; by default your login name.")
@options.config_option
@options.with_settings("data")
@options.jsonl
def maintenance(
    read_settings: options.ReadSettings,
    station: str | None,
    reason: str | None,
    until: str | None,
    end: bool,
    by: str | None,
    jsonl: bool,
) -> None:
    """Take a station out without a restart, and list the stations that are out.

    Such a station raises no trigger, alert, notice or recorder start. Its continuous data is still
    stored, and it comes back by itself.
    """
    is_clear = bool(reason) == bool(until) != end if station else not (reason or until or end)
    if not is_clear:
        raise click.UsageError("give a station with --reason and --until, or with --end")
    import getpass
    import json
    from contextlib import closing

    from monitor.archive.database import Archive
    from monitor.archive.maintenance import bring_back, in_maintenance, take_out
    from monitor.archive.offline import opened_for_changes
    from monitor.archive.setup import with_stored_setup
    from monitor.core.times import format_time
    from monitor.formats.text.alert_wording import plain
    from monitor.sources.inventory import load_inventory

    settings = read_settings()
    folder = settings.data_dir or Path("onsetd-data")
    with closing(
        opened_for_changes(folder) if station else Archive(folder, read_only=True)
    ) as archive:
        if station and reason and until:
            known = load_inventory(with_stored_setup(settings, archive)).stations
            take_out(archive, station.upper(), reason, by or getpass.getuser(), until, known)
        elif station:
            bring_back(archive, station.upper())
        found = in_maintenance(archive)
    for code, own in found.items():
        times = {"since": format_time(own.since), "until": format_time(own.until)}
        line = json.dumps({"station": code} | own._asdict() | times)
        click.echo(line if jsonl else plain(f"{code:<12} {own}"))
    if not found:
        click.echo("no station is in maintenance", err=True)
