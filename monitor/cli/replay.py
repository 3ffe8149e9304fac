"""The `onsetd replay` command, which prints the messages that a daemon would send for files."""

import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli import options

if TYPE_CHECKING:
    from monitor.config import Settings
    from monitor.core.blocks import PacketBlock
    from monitor.messages import Message
    from monitor.sources.files import WaveformFiles


@click.command()
@click.argument("paths", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--packet",
    type=options.POSITIVE,
    default=1.0,
    metavar="SECONDS",
    help="Length of the packets into which the data is cut; 1 by default.",
)
@click.option(
    "--start", type=options.TIME, default=-math.inf, help="Leave out the data before this time."
)
@click.option(
    "--end", type=options.TIME, default=math.inf, help="Leave out the data after this time."
)
@options.streams
@click.option(
    "--plot", type=options.PATH, metavar="DIR", help="Save a plot of each pick in this folder."
)
@click.option(
    "--all",
    "everything",
    is_flag=True,
    help="Also print amplitudes, recorder messages and every revision.",
)
@click.option(
    "--jobs",
    type=click.IntRange(1, 256),
    default=1,
    metavar="N",
    help="Share the stations among N processes. The output stays the same.",
)
@options.store_option
@options.config_option
@options.with_settings("inventory", "model")
@options.jsonl
def replay(
    read_settings: options.ReadSettings,
    paths: tuple[Path, ...],
    packet: float,
    start: float,
    end: float,
    streams: tuple[str, ...],
    plot: Path | None,
    everything: bool,
    jobs: int,
    data: Path | None,
    jsonl: bool,
) -> None:
    """Run waveform files or folders through all stages, at full speed."""
    if plot and jobs > 1:
        raise click.UsageError("--plot needs all stations in one process, so leave out --jobs")
    settings = read_settings()
    if not data and (settings.data_dir or settings.continuous.enabled):
        click.echo("nothing is stored, since a replay writes only where --data is given", err=True)
    from monitor.cli.printer import MessagePrinter
    from monitor.daemon.startup.first_start import compiling_elsewhere
    from monitor.sources.files import WaveformFiles

    printer = MessagePrinter(jsonl, everything, live=False)
    with compiling_elsewhere():
        waveforms = WaveformFiles(paths, streams)
        for message in replayed(settings, waveforms, packet, start, end, plot, jobs, data):
            printer.print(message)
    sys.stdout.flush()  # Flush now, so that a full disk is reported as this command's error.


def replayed(
    settings: "Settings",
    waveforms: "WaveformFiles",
    packet_s: float = 1.0,
    start: float = -math.inf,
    end: float = math.inf,
    plot: Path | None = None,
    jobs: int = 1,
    data: Path | None = None,
) -> Iterator["Message"]:
    """Yield the messages that consumers would get, while showing a progress bar.

    Results are stored only in the folder `data`, if it is given. The `data_dir` of the settings is
    ignored, because it usually belongs to a daemon.
    """
    from monitor.cli.output import progress
    from monitor.config.outputs import ContinuousSettings
    from monitor.errors import OnsetdError
    from monitor.pipeline.publishing import is_public
    from monitor.pipeline.replay import Replay
    from monitor.pipeline.shards import collect_seldom
    from monitor.sources.inventory import load_inventory

    if not (total_s := waveforms.duration_s(start, end)):
        raise OnsetdError("no data lies between --start and --end")
    continuous = settings.continuous if data else ContinuousSettings()
    settings = settings.model_copy(update={"data_dir": data, "continuous": continuous})
    run, plotter = Replay(settings, waveforms.completed(load_inventory(settings)), jobs), None
    if plot:
        from monitor.analysis.pick_plots import PickPlotter

        plot.mkdir(parents=True, exist_ok=True)
        plotter = PickPlotter(plot, run.view)

    def blocks() -> Iterator["PacketBlock"]:
        for block in waveforms.blocks(packet_s, start, end):
            yield block
            advance(len(block) * packet_s)

    collect_seldom()
    with progress("Replaying", total_s) as advance:
        for messages in run.run_blocks(blocks()):
            yield from filter(is_public, messages)
            if plotter:
                plotter.follow(messages, run.now)
    if plotter:
        plotter.follow([], math.inf)
        click.echo(f"{plotter.count} pictures are in {plot}", err=True)
