"""The `onsetd calibrate` command, which finds station corrections and faults from the archive."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli import options

if TYPE_CHECKING:
    from monitor.calibration.calibrate import Calibration
    from monitor.config import Settings
    from monitor.earth.instruments.inventory import Inventory


@click.command()
@click.option(
    "--write",
    "output",
    type=options.PATH,
    metavar="FILE",
    help="Write the corrections as a CSV inventory.",
)
@click.option("--start", type=options.TIME, help="Earliest origin time of the events to use.")
@click.option("--end", type=options.TIME, help="Latest origin time of the events to use.")
@options.config_option
@options.with_settings("data", "inventory", "model")
@options.jsonl
def calibrate(
    read_settings: options.ReadSettings,
    output: Path | None,
    start: float | None,
    end: float | None,
    jsonl: bool,
) -> None:
    """Learn station corrections from the archive, and find wrong clocks, gains and orientations.

    Give the inventory and the model that the corrections are to be used with.
    """
    settings = read_settings()
    if settings.data_dir is None:
        raise click.UsageError("give the archive's folder with --data")
    if not settings.inventory:
        raise click.UsageError("give the stations' positions with --inventory")
    from contextlib import closing

    from monitor.archive.database import Archive
    from monitor.calibration.calibrate import calibrate as learn
    from monitor.calibration.estimates import MIN_EVENTS
    from monitor.calibration.evidence import MIN_SITES
    from monitor.sources.inventory import load_inventory

    if output:
        _check_output(output)
        # The `inventory` setting may already list the output file, though it does not exist yet.
        rest = tuple(s for s in settings.inventory if output.exists() or not _is_same(s, output))
        settings = settings.model_copy(update={"inventory": rest})
    with closing(Archive(settings.data_dir, read_only=True)) as archive:
        found = learn(archive, inventory := load_inventory(settings), settings, start, end)
    if found.events < MIN_EVENTS:
        raise click.ClickException(
            f"it takes {MIN_EVENTS} final events, each at {MIN_SITES} stations of the inventory, "
            f"and the archive has {found.events}"
        )
    if jsonl:
        for station in found.stations.values():
            click.echo(station.model_dump_json())
    else:
        _print(found)
        is_cut = found.events == settings.calibration.max_events
        limit = ", the newest that calibration.max_events allows" if is_cut else ""
        click.echo(f"From {found.events} events{limit}.", err=True)
    if output:
        _write(found, inventory, settings, output)


def _is_same(source: str, output: Path) -> bool:
    return Path(source).resolve() == output.resolve()


def _check_output(output: Path) -> None:
    from monitor.formats.inventory.corrections import to_station_table

    if output.is_file() and output.stat().st_size:
        with output.open(errors="replace") as file:
            if file.readline(200) != to_station_table([]):
                raise click.ClickException(
                    f"{output} is not a file that calibrate wrote, so it stays; choose another"
                )


def _print(found: "Calibration") -> None:
    from monitor.cli.output import print_table

    def shown(value: float | None, error: float | None, decimals: int) -> str | None:
        return None if value is None else f"{value:+.{decimals}f} ±{error:.{decimals}f}"

    rows: list[list[object]] = [["station", "events", "P, s", "S, s", "magnitude", "faults"]]
    for own in found.stations.values():
        corrections = (
            shown(own.p_correction_s, own.p_error_s, 3),
            shown(own.s_correction_s, own.s_error_s, 3),
            shown(own.magnitude_correction, own.magnitude_error, 2),
        )
        faults = "; ".join(fault.reason for fault in own.faults)
        rows.append([own.station, own.events, *corrections, faults])
    print_table(rows)


def _write(
    found: "Calibration", inventory: "Inventory", settings: "Settings", output: Path
) -> None:
    from dataclasses import replace

    from monitor.errors import cause
    from monitor.formats.inventory.corrections import to_station_table
    from monitor.system.disk import write_atomically

    corrections = found.corrections(inventory)
    corrected = inventory.with_corrections(corrections)
    epochs = {code: corrected.station(code, found.time) for code in sorted(corrected.stations)}
    rows = [replace(e, code=code) for code, e in epochs.items() if e and any(e.corrections)]
    try:
        write_atomically(output, to_station_table(rows).encode())
    except OSError as error:
        raise click.ClickException(f"{output}: {cause(error)}") from None
    click.echo(f"Wrote {len(rows)} stations to {output}.", err=True)
    if not any(_is_same(source, output) for source in settings.inventory):
        stated = (inventory.station(code, found.time) for code in corrections)
        has_rivals = any(epoch and any(epoch.corrections) for epoch in stated)
        where = ", before the file that has corrections now" if has_rivals else ""
        click.echo(f"Next: add it to `inventory`{where}, and reload the daemon.", err=True)
