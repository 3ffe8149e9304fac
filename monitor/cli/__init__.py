"""The `onsetd` command. Each subcommand imports what it needs only when it runs."""

import io
import os
import sys
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

import click

from monitor import __version__
from monitor.errors import OnsetdError, cause

_COMMANDS = (
    "init check run watch replay events review report maintenance locate calibrate depth "
    "traveltime score tune config"
).split()
_GROUP = "onsetd.commands"


class _Commands(click.Group):
    """The built-in subcommands, and those that other packages add through entry points."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [*sorted(entry_points(group=_GROUP).names), *_COMMANDS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        command: click.Command | None
        if cmd_name in _COMMANDS:
            command = getattr(import_module(f"{__name__}.{cmd_name}"), cmd_name)
        else:
            command = next((e.load() for e in entry_points(group=_GROUP, name=cmd_name)), None)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except OnsetdError as error:
            raise click.ClickException(str(error)) from None
        except BrokenPipeError:  # The reader of the output has gone, as `| head` does.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SystemExit(0) from None
        except OSError as error:
            place = "" if error.filename is None else f"{error.filename}: "
            raise click.ClickException(place + cause(error)) from None


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="onsetd")
def main() -> None:
    """Real-time earthquake triggers, picks and hypocenters. Try `onsetd demo`."""
    # Our matrices are tiny, so more threads in the linear algebra library would only waste CPU.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from monitor.cli.output import log_to_stderr

    log_to_stderr()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # For a terminal that knows only ASCII.
