"""The `onsetd report` command, which writes a period's report as one HTML page."""

import time
from pathlib import Path

import click

from monitor.cli import options

_WEEK_S = 7 * 86400


@click.command()
@click.option(
    "--start", type=options.TIME, help="Start of the period; by default a week before its end."
)
@click.option(
    "--end",
    type=options.TIME,
    help="End of the period; by default now, or that of the data if it is over a week old.",
)
@click.option(
    "--output",
    "-o",
    type=options.PATH,
    help="The file to write, or - for standard output; by default report-START-END.html.",
)
@click.option("--send", is_flag=True, help="Send it to the addresses in report.notify instead.")
@options.config_option
@options.with_settings("data", "inventory")
def report(
    read_settings: options.ReadSettings,
    start: float | None,
    end: float | None,
    output: Path | None,
    send: bool,
) -> None:
    """Write a report on a period's events, stations and alerts, as one HTML page."""
    import asyncio
    from contextlib import closing

    from monitor.archive.database import Archive
    from monitor.archive.setup import with_stored_setup
    from monitor.daemon.workers.reports import send_report
    from monitor.outputs.addresses import report_addresses
    from monitor.report.page import summary_of, to_html
    from monitor.report.period import newest_time, read_period
    from monitor.sources.inventory import load_inventory

    settings = read_settings()
    if send and (output or not settings.report.notify):
        raise click.UsageError("--send needs addresses in report.notify, and takes no --output")
    with closing(Archive(settings.data_dir or Path("onsetd-data"), read_only=True)) as archive:
        if end is None:
            end, newest = time.time(), newest_time(archive)
            end = newest if newest and newest < end - _WEEK_S and newest > (start or 0) else end
        span = end - _WEEK_S if start is None else start, end
        if span[0] >= span[1]:
            raise click.UsageError("--start must be before --end")
        settings = with_stored_setup(settings, archive)
        period = read_period(archive, load_inventory(settings), settings, span)
    if send:
        for address in report_addresses(settings):
            asyncio.run(send_report(address, period, settings.agency))
            click.echo(f"Sent to {address.name}.")
    elif str(output) == "-":
        click.echo(to_html(period, settings.agency).encode(), nl=False)
    else:
        path = output or Path(period.file_name)
        path.write_text(to_html(period, settings.agency), encoding="utf-8")
        click.echo(f"{summary_of(period)}\nWrote {path}")
