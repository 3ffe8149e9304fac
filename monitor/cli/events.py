"""The `onsetd events` command, which searches, prints and exports the archived events."""

from typing import TYPE_CHECKING, Any

import click

from monitor.cli import options
from monitor.core.search_terms import FILTERS

if TYPE_CHECKING:
    from monitor.archive.database import Archive
    from monitor.archive.search import EventDetails
    from monitor.messages import Event


_RANGE = options.Parsed("MIN:MAX", FILTERS["depth"])


@click.command()
@click.argument("event_id", required=False)
@click.option("--start", type=options.TIME, help="Earliest origin time.")
@click.option("--end", type=options.TIME, help="Latest origin time.")
@click.option(
    "--region",
    type=options.Parsed("S,N,W,E", FILTERS["region"]),
    help="Only events within these bounds, in degrees.",
)
@click.option(
    "--near",
    type=options.Parsed("LAT,LON,KM", FILTERS["near"]),
    help="Only events within KM of this point.",
)
@click.option(
    "--depth", type=_RANGE, help="Depth range, in km. Either end of a range may be left out."
)
@click.option(
    "--magnitude", type=_RANGE, help="Magnitude range, such as 2:4, or 3 for 3 and above."
)
@click.option(
    "--station",
    metavar="NET.STA",
    help="Only events picked at this station; * and ? are wildcards.",
)
@click.option(
    "--distance",
    type=_RANGE,
    help="Distance in km from --station, or else from any station that picked the event.",
)
@click.option(
    "--s-minus-p", type=_RANGE, help="S-P time in seconds at --station, or else at any station."
)
@click.option("--retracted", is_flag=True, help="Include retracted and rejected events.")
@click.option("--unreviewed", is_flag=True, help="Only events that no person has reviewed.")
@click.option(
    "--limit",
    type=click.IntRange(1, 10**6),
    default=10_000,
    help="How many of the newest matching events to list; 10000 by default.",
)
@options.export_format
@options.config_option
@options.with_settings("data")
@options.jsonl
def events(
    read_settings: options.ReadSettings,
    event_id: str | None,
    form: str | None,
    jsonl: bool,
    **filters: Any,
) -> None:
    """List or export the archived events, or show one in detail."""
    from contextlib import closing
    from pathlib import Path

    from monitor.archive.database import Archive
    from monitor.archive.search import Query, event_details, find_events
    from monitor.archive.setup import with_stored_setup

    limit, retracted = filters["limit"], filters["retracted"] or bool(event_id)
    query = Query.of_filters(filters, event_id=event_id, retracted=retracted, limit=limit + 1)
    settings = read_settings()
    with closing(Archive(settings.data_dir or Path("onsetd-data"), read_only=True)) as archive:
        found = find_events(archive, query)
        if len(found) > limit:
            click.echo(f"only the newest {limit} are given; see --limit", err=True)
        if event_id and not found:
            raise click.ClickException(f"the archive has no event {event_id}")
        if event_id and not form and (details := event_details(archive, event_id)):
            _show(archive, details, jsonl)
        else:
            agency = with_stored_setup(settings, archive).agency
            _list(archive, found[:limit][::-1], form, jsonl, agency)


def _list(
    archive: "Archive", found: list["Event"], form: str | None, jsonl: bool, agency: str
) -> None:
    from monitor.archive.search import automatic_solutions
    from monitor.cli.printer import MessagePrinter
    from monitor.formats.exports.by_name import EVENT_LISTS, export

    if form:
        automatic = automatic_solutions(archive, found) if form == "quakeml" else {}
        picks = {} if form in EVENT_LISTS else archive.picks_of([*found, *automatic.values()])
        click.echo(export(form, found, picks, agency, automatic), nl=False)
    elif not sum(
        MessagePrinter(jsonl).print(event.model_copy(update={"late": event.late and jsonl}))
        for event in found
    ):
        click.echo("no event matches", err=True)


def _show(archive: "Archive", details: "EventDetails", jsonl: bool) -> None:
    from monitor.cli.output import print_table
    from monitor.cli.printer import MessagePrinter, summary
    from monitor.core.times import readable_time

    event, printer = details.event, MessagePrinter(jsonl, everything=True)
    if jsonl:
        for message in (
            event,
            *details.reviews,
            *details.picks,
            *details.amplitudes,
            *details.alerts,
            *details.recordings,
        ):
            printer.print(message)
        return
    click.echo(
        f"{event.id}  {event.state} after {len(details.revisions)} revisions, method {event.method}"
    )
    click.echo(
        f"{readable_time(event.time)}  {summary(event)}  "
        f"rms {event.rms_s:.2f} s  gap {event.gap_deg:.0f}°\n"
    )
    if found := event.mechanism:
        angles = f"strike {found.strike}°  dip {found.dip}°  rake {found.rake}°"
        click.echo(f"mechanism  {angles}  quality {found.quality}\n")
    polarities = {pick.id: pick.polarity for pick in details.picks}
    rows = [
        (
            a.stream,
            a.phase + " (weak)" * (a in event.weak_arrivals) + " (manual)" * a.manual,
            readable_time(a.time)[11:],
            round(a.distance_km, 1),
            round(a.residual_s, 2),
            a.weight,
            a.polarity or polarities.get(a.pick_id),
        )
        for a in sorted(event.arrivals + event.weak_arrivals, key=lambda a: (a.distance_km, a.time))
    ]
    print_table(
        [("stream", "phase", "time", "distance_km", "residual_s", "weight", "polarity"), *rows]
    )
    if event.shaking:
        click.echo()
        names = "station", "distance_km", "pga_m_s2", "pgv_m_s", "intensity", "clipped"
        print_table([names, *([getattr(own, name) for name in names] for own in event.shaking)])
    click.echo()
    for message in (*details.alerts, *details.reviews):
        printer.print(message)
    for recording in details.recordings:
        click.echo(archive.file_of(recording) or f"{recording.path} (on {recording.instance})")
