"""`onsetd events`: takes filters, and prints or exports the archive's events."""

from functools import partial
from typing import TYPE_CHECKING, Any

import click

from monitor.cli import options

if TYPE_CHECKING:
    from monitor.archive.database import Archive
    from monitor.archive.search import EventDetails
    from monitor.messages import Event


def _range(text: str) -> tuple[float | None, float | None]:
    low, colon, high = text.partition(":")
    try:
        return float(low) if low or not colon else None, float(high) if high else None
    except ValueError:
        raise ValueError(f"write {text!r} as MIN:MAX, MIN or :MAX") from None


_RANGE = options.Parsed("MIN:MAX", _range)


@click.command()
@click.argument("event_id", required=False)
@click.option("--start", type=options.TIME, help="Earliest origin time.")
@click.option("--end", type=options.TIME, help="Latest origin time.")
@click.option(
    "--region",
    type=options.Parsed("S,N,W,E", partial(options.numbers, count=4)),
    help="A box, in degrees.",
)
@click.option(
    "--near", type=options.Parsed("LAT,LON,KM", partial(options.numbers, count=3)), help="A circle."
)
@click.option("--depth", type=_RANGE, help="In km. Either end of a range may be left out.")
@click.option("--magnitude", type=_RANGE, help="Such as 3 or 2:4.")
@click.option("--station", metavar="NET.STA", help="Picked at this station; takes * and ?.")
@click.option("--distance", type=_RANGE, help="From that station, or any that picked it, in km.")
@click.option("--s-minus-p", type=_RANGE, help="At that station, or any, in seconds.")
@click.option("--retracted", is_flag=True, help="Include retracted events.")
@click.option(
    "--limit",
    type=click.IntRange(1, 10**6),
    default=10_000,
    help="The newest this many; 10000 by default.",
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
    """Search the archive, show one event, or export."""
    from contextlib import closing
    from pathlib import Path

    from monitor.archive.database import Archive
    from monitor.archive.search import Query, event_details, find_events

    region, near, limit = filters["region"] or [None] * 4, filters["near"], filters["limit"]
    ranges = {
        "depth_km": "depth",
        "magnitude": "magnitude",
        "distance_km": "distance",
        "s_minus_p_s": "s_minus_p",
    }
    query = Query(
        event_id=event_id,
        time=(filters["start"], filters["end"]),
        latitude=(region[0], region[1]),
        longitude=(region[2], region[3]),
        centre=(near[0], near[1]) if near else None,
        radius_km=(None, near[2] if near else None),
        station=filters["station"],
        retracted=filters["retracted"] or bool(event_id),
        limit=limit + 1,
        **{field: filters[flag] for field, flag in ranges.items() if filters[flag]},
    )
    with closing(
        Archive(read_settings().data_dir or Path("onsetd-data"), read_only=True)
    ) as archive:
        found = find_events(archive, query)
        if len(found) > limit:
            click.echo(f"only the newest {limit} are given; see --limit", err=True)
        if event_id and not found:
            raise click.ClickException(f"the archive has no event {event_id}")
        if event_id and not form and (details := event_details(archive, event_id)):
            _show(archive, details, jsonl)
        else:
            _list(archive, found[:limit][::-1], form, jsonl)


def _list(archive: "Archive", found: list["Event"], form: str | None, jsonl: bool) -> None:
    from monitor.cli.printer import MessagePrinter
    from monitor.formats.exports import EVENT_LISTS, export

    if form:
        picks = {} if form in EVENT_LISTS else archive.picks_of(found)
        click.echo(export(form, found, picks), nl=False)
    elif not sum(
        MessagePrinter(jsonl).print(event.model_copy(update={"late": event.late and jsonl}))
        for event in found
    ):
        click.echo("no event matches", err=True)


def _show(archive: "Archive", details: "EventDetails", jsonl: bool) -> None:
    from monitor.cli.output import print_table
    from monitor.cli.printer import MessagePrinter, summary
    from monitor.times import readable_time

    event, printer = details.event, MessagePrinter(jsonl, everything=True)
    if jsonl:
        for message in (
            event,
            *details.picks,
            *details.amplitudes,
            *details.alerts,
            *details.recordings,
        ):
            printer.print(message)
        return
    click.echo(f"{event.id}  {event.state} after {event.revision} revisions, method {event.method}")
    click.echo(
        f"{readable_time(event.time)}  {summary(event)}  "
        f"rms {event.rms_s:.2f} s  gap {event.gap_deg:.0f}°\n"
    )
    polarities = {pick.id: pick.polarity for pick in details.picks}
    rows = [
        (
            a.stream,
            a.phase + " (weak)" * (a.pick_id not in polarities),
            readable_time(a.time)[11:],
            round(a.distance_km, 1),
            round(a.residual_s, 2),
            a.weight,
            polarities.get(a.pick_id),
        )
        for a in sorted(event.arrivals + event.weak_arrivals, key=lambda a: (a.distance_km, a.time))
    ]
    print_table(
        [("stream", "phase", "time", "distance_km", "residual_s", "weight", "polarity"), *rows]
    )
    click.echo()
    for alert in details.alerts:
        printer.print(alert)
    for recording in details.recordings:
        click.echo(archive.file_of(recording) or f"{recording.path} (on {recording.instance})")
