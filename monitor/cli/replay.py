"""`onsetd replay`: takes waveform files, and prints the messages that a daemon would send."""

import gc
import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli import options

if TYPE_CHECKING:
    from monitor.blocks import PacketBlock
    from monitor.config import Settings
    from monitor.messages import Message
    from monitor.sources.files import WaveformFiles


@click.command()
@click.argument("paths", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--packet",
    type=options.POSITIVE,
    default=1.0,
    metavar="SECONDS",
    help="Packet length; 1 by default.",
)
@click.option(
    "--start", type=options.TIME, default=-math.inf, help="Leave out the data before this."
)
@click.option("--end", type=options.TIME, default=math.inf, help="Leave out the data after this.")
@options.streams
@click.option("--plot", type=options.PATH, metavar="DIR", help="Draw each pick into this folder.")
@click.option(
    "--all", "everything", is_flag=True, help="Also amplitudes, recorders and every revision."
)
@options.config_option
@options.with_settings("inventory", "model", "data")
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
    jsonl: bool,
) -> None:
    """Run waveform files or folders through all stages, at full speed."""
    settings = read_settings()
    from monitor.cli.printer import MessagePrinter
    from monitor.sources.files import WaveformFiles

    printer = MessagePrinter(jsonl, everything, live=False)
    for message in replayed(settings, WaveformFiles(paths, streams), packet, start, end, plot):
        printer.print(message)


def replayed(
    settings: "Settings",
    waveforms: "WaveformFiles",
    packet_s: float = 1.0,
    start: float = -math.inf,
    end: float = math.inf,
    plot: Path | None = None,
) -> Iterator["Message"]:
    """The messages that consumers would get, under a progress bar."""
    from monitor.cli.output import progress
    from monitor.errors import OnsetdError
    from monitor.pipeline import is_public
    from monitor.replay import Replay
    from monitor.sources.inventory import load_inventory

    if not (total_s := waveforms.duration_s(start, end)):
        raise OnsetdError("no data lies between --start and --end")
    run, plotter = Replay(settings, waveforms.completed(load_inventory(settings))), None
    if plot:
        from monitor.analysis.pick_plots import PickPlotter

        plot.mkdir(parents=True, exist_ok=True)
        plotter = PickPlotter(plot, run.view)

    def blocks() -> Iterator["PacketBlock"]:
        for block in waveforms.blocks(packet_s, start, end):
            yield block
            advance(len(block) * packet_s)

    gc.freeze()  # What is loaded stays, so the collector need not walk through it again and again.
    gc.set_threshold(50_000)  # Nothing here waits on its pauses, so they can be few and long.
    with progress("Replaying", total_s) as advance:
        for messages in run.run_blocks(blocks()):
            yield from filter(is_public, messages)
            if plotter:
                plotter.follow(messages, run.now)
    if plotter:
        plotter.follow([], math.inf)
        click.echo(f"{plotter.count} pictures are in {plot}", err=True)
