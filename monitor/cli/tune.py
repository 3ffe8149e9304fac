"""The `onsetd tune` command, which finds trigger thresholds from recorded noise."""

from pathlib import Path

import click

from monitor.cli import options


@click.command()
@click.argument("paths", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--budget",
    type=options.NOT_NEGATIVE,
    default=3.0,
    help="False triggers to allow per hour at each station; 3 by default.",
)
@options.streams
@options.config_option
@options.with_settings("inventory")
@options.jsonl
def tune(
    read_settings: options.ReadSettings,
    paths: tuple[Path, ...],
    budget: float,
    streams: tuple[str, ...],
    jsonl: bool,
) -> None:
    """Find the thresholds that meet a budget of false triggers.

    PATHS are recordings of noise. The output is TOML to add to your settings.
    """
    settings = read_settings()
    from monitor.analysis import tuning
    from monitor.cli.output import print_rows, progress
    from monitor.sources.files import WaveformFiles
    from monitor.sources.inventory import load_inventory

    waveforms = WaveformFiles(paths, streams)
    inventory = waveforms.completed(load_inventory(settings))
    with progress("Tuning", tuning.ROUNDS + 1) as advance:
        results = tuning.tune(waveforms, inventory, settings, budget, lambda: advance(1))
    if jsonl:
        print_rows([result._asdict() for result in results], jsonl)
        return
    for result in results:
        click.echo(f"# {result.triggers} triggers in {result.hours:.2f} h of noise.")
        if not result.is_met:
            click.echo("# No threshold meets the budget: look for spikes or gaps in this channel.")
        elif result.hours * budget < 5:
            click.echo("# That is too short a recording to be sure; a longer one may need more.")
        click.echo(f'[[trigger.override]]\nstreams = ["{result.stream}"]')
        click.echo(f'method = "{result.method}"\nthreshold = {result.threshold}\n')
