"""The `onsetd check` command, which tests a configuration and says what to fix."""

import click

from monitor.cli import options

_COLOURS = {"ok": "green", "warning": "yellow", "problem": "red"}


@click.command()
@options.config_argument
@options.with_settings(*options.LIVE_FLAGS)
@click.option(
    "--listen",
    type=options.POSITIVE,
    default=15.0,
    metavar="SECONDS",
    help="How long to listen for data; 15 by default.",
)
@click.option(
    "--send-test",
    is_flag=True,
    help="Also send a message marked as a test to every receiver.",
)
@options.jsonl
def check(read_settings: options.ReadSettings, listen: float, send_test: bool, jsonl: bool) -> None:
    """Test the settings, servers, streams, inventory, broker and disk.

    The exit status is 1 if there is a problem, and 0 if there are only warnings.
    """
    settings = read_settings()
    import asyncio
    import logging

    from monitor.cli.output import print_rows
    from monitor.setup import checks

    async def report() -> int:
        problems = 0
        async for result in checks.check(settings, listen, send_test):
            problems += result.level == "problem"
            if jsonl:
                print_rows([result._asdict()], jsonl)
                continue
            level = click.style(f"{result.level:<8}", fg=_COLOURS[result.level])
            click.echo(f"{level} {result.subject:<10} {result.text}")
            if result.advice:
                click.echo(f"{'':<20}-> {result.advice}")
        return problems

    # The SeedLink client's warnings would only repeat the results.
    logging.getLogger("monitor.sources.seedlink").setLevel(logging.ERROR)
    if asyncio.run(report()):
        raise SystemExit(1)
