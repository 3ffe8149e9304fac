"""The `onsetd review` command, which changes an archived event or lists its changes."""

from pathlib import Path
from typing import Any

import click

from monitor.cli import options
from monitor.core.codes import stream_pattern
from monitor.core.event_types import BLASTS, EVENT_TYPES
from monitor.core.times import parse_time


def _event_type(text: str) -> str:
    name = " ".join(text.lower().replace("_", " ").split())
    if name not in EVENT_TYPES:
        like = [own for own in EVENT_TYPES if set(own.split()) & set(name.split())]
        raise ValueError(
            f"{text!r} is not a type of QuakeML; choose from {', '.join(like or EVENT_TYPES)}"
        )
    return name


def _depth(text: str) -> float | str:
    try:
        return "free" if text.lower() == "free" else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is neither a number of km nor `free`") from None


def _pick(text: str) -> dict[str, Any]:
    stream, phase, time, polarity, *rest = *map(str.strip, text.split(",")), "", "", ""
    if (
        phase.upper() not in ("P", "S")
        or not time
        or polarity not in ("", "up", "down")
        or any(rest)
    ):
        raise ValueError("write it as STREAM,P,TIME or STREAM,P,TIME,up or STREAM,S,none")
    # A pick that is removed needs only its station.
    stream = stream.upper() + "..Z" * (time == "none" and stream.count(".") == 1)
    if set(stream_pattern(stream)) & set("*?"):
        raise ValueError("name the stream in full, as NET.STA.LOC.CHA")
    when = None if time == "none" else parse_time(time)
    return {"stream": stream, "phase": phase.upper(), "time": when, "polarity": polarity or None}


@click.command()
@click.argument("event_id", metavar="EVENT")
@click.option("--confirm", is_flag=True, help="Mark the event as real.")
@click.option("--reject", is_flag=True, help="Mark the event as false, and cancel its alerts.")
@click.option(
    "--type",
    "event_type",
    type=options.Parsed("TEXT", _event_type),
    help='Set the type, in QuakeML\'s words, such as "quarry blast".',
)
@click.option(
    "--depth",
    "depth_km",
    type=options.Parsed("KM", _depth),
    help="Fix the depth and locate again; `free` releases it.",
)
@click.option(
    "--pick",
    "picks",
    type=options.Parsed("STREAM,PHASE,TIME[,up|down]", _pick),
    multiple=True,
    help="Move or add a pick, or remove it with the time `none`. Repeatable.",
)
@click.option("--undo", "undoes", type=int, metavar="NUMBER", help="Take back an earlier review.")
@click.option("--comment", metavar="TEXT", help="A remark to keep with the change.")
@click.option("--by", metavar="NAME", help="The reviewer; by default your login name.")
@click.option("--dry-run", is_flag=True, help="Print the result, and save nothing.")
@options.config_option
@options.with_settings("data", "inventory", "model")
@options.jsonl
def review(
    read_settings: options.ReadSettings,
    event_id: str,
    confirm: bool,
    reject: bool,
    by: str | None,
    dry_run: bool,
    jsonl: bool,
    **changed: Any,
) -> None:
    """Confirm, reject or correct an event, also while the daemon runs.

    With no change, list the event's reviews.
    """
    if confirm and reject:
        raise click.UsageError("give --confirm or --reject, not both")
    import getpass
    from contextlib import closing

    from monitor.archive.database import Archive
    from monitor.archive.offline import opened_for_changes
    from monitor.archive.search import event_details
    from monitor.archive.setup import with_stored_setup
    from monitor.cli.printer import MessagePrinter
    from monitor.daemon.workers.calibrator import Calibrator
    from monitor.earth.instruments.inventory import Inventory
    from monitor.messages import Change, validated
    from monitor.review.blasts import BlastMatcher
    from monitor.review.desk import Desk
    from monitor.sources.inventory import load_inventory

    status = "confirmed" if confirm else "rejected" if reject else None
    change, settings = validated(Change, {"status": status, **changed}), read_settings()
    folder, printer = (
        settings.data_dir or Path("onsetd-data"),
        MessagePrinter(jsonl, everything=True),
    )
    with closing(Archive(folder, read_only=True)) as archive:
        if (details := event_details(archive, event_id)) is None:
            raise click.ClickException(f"the archive has no event {event_id}")
    if change == Change():
        for message in (*details.reviews, details.event):
            printer.print(message)
        return
    with closing(opened_for_changes(folder)) as archive:
        settings, inventory = with_stored_setup(settings, archive), Inventory()
        if change.picks or change.depth_km is not None or change.undoes:
            inventory = Calibrator(settings, load_inventory(settings), archive).corrected
        desk = Desk(archive, settings, inventory)
        if dry_run:
            printer.print(desk.preview(event_id, change))
            return
        printer.print(saved := desk.save(event_id, change, by or getpass.getuser()))
        if not jsonl:
            printer.print(saved.event)
        may_concern_blasts = any(e.event_type in BLASTS for e in (details.event, saved.event))
        for marked in BlastMatcher().mark(archive, desk) if may_concern_blasts else ():
            printer.print(marked)
