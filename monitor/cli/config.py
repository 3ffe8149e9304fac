"""The `onsetd config` command, which prints the settings merged from all their sources."""

import click

from monitor.cli import options


@click.command()
@options.config_argument
@options.with_settings(*options.LIVE_FLAGS)
@options.jsonl
def config(read_settings: options.ReadSettings, jsonl: bool) -> None:
    """Print every setting with its description and its value."""
    from monitor.config.describe import describe

    settings = read_settings()
    click.echo(settings.model_dump_json() if jsonl else describe(settings).rstrip())
