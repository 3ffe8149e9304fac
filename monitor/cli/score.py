"""The `onsetd score` command, which compares the picks and events of onsetd with a bulletin."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import click

from monitor.cli import options

if TYPE_CHECKING:
    from monitor.messages import Message


@click.command()
@click.argument("paths", type=options.PATH, nargs=-1, required=True)
@click.option(
    "--bulletin",
    "bulletins",
    type=options.PATH,
    multiple=True,
    required=True,
    help="Reference picks or events, in any format that `locate` reads. Repeatable.",
)
@click.option(
    "--start",
    type=options.TIME,
    default=-math.inf,
    help="Score only picks and events from this time on.",
)
@click.option(
    "--end",
    type=options.TIME,
    default=math.inf,
    help="Score only picks and events before this time.",
)
@options.config_option
@options.with_settings("inventory", "model")
@options.jsonl
def score(
    read_settings: options.ReadSettings,
    paths: tuple[Path, ...],
    bulletins: tuple[Path, ...],
    start: float,
    end: float,
    jsonl: bool,
) -> None:
    """Compare a replay with your own bulletin.

    PATHS are waveforms to replay, or the output of --jsonl: a .jsonl file, or - for standard input.
    """
    settings = read_settings()
    from monitor.analysis import scoring
    from monitor.cli.output import print_rows, print_table
    from monitor.cli.replay import replayed
    from monitor.formats.bulletin.reading import read_bulletin
    from monitor.formats.remarks import report_left_out
    from monitor.sources.files import WaveformFiles

    bulletin = read_bulletin(bulletins)
    if all(path.suffix == ".jsonl" or str(path) == "-" for path in paths):
        messages = [message for path in paths for message in _saved_messages(path)]
    else:
        waveforms = WaveformFiles(paths)
        count = len(bulletin.readings)
        scoring.keep_recorded(bulletin, waveforms.segments)
        report_left_out("the waveforms do not cover them", count - len(bulletin.readings))
        messages = list(replayed(settings, waveforms, start=start - 60, end=end + 120))
    bulletin.readings = [r for r in bulletin.readings if start <= r.pick.time < end]
    report_left_out("later repeats of a phase at their station", scoring.drop_repeats(bulletin))
    bulletin.origins = [origin for origin in bulletin.origins if start <= origin.time < end]
    figures = scoring.score(
        [m for m in messages if start <= vars(m).get("time", start) < end], bulletin
    )
    if not figures:
        raise click.ClickException("the bulletin has no picks or events within the data's time")
    if jsonl:
        print_rows([figures], jsonl)
    else:
        print_table([("figure", "value"), *figures.items()])


def _saved_messages(path: Path) -> list["Message"]:
    from monitor.errors import OnsetdError
    from monitor.messages import parse
    from monitor.system.disk import read_text

    messages = []
    text = read_text(Path("/dev/stdin") if str(path) == "-" else path)
    for number, line in enumerate(text.split("\n"), 1):
        try:
            messages += [parse(line)] if line.strip() else []
        except OnsetdError as error:
            raise OnsetdError(f"{path}, row {number}: {error}") from None
    return messages
