"""Terminal output. Results go to standard output, and logs and progress to standard error."""

import json
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import click


class _ToStderr(logging.Handler):
    """A log handler that looks up `sys.stderr` for each line, to print above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        level = "" if record.levelno <= logging.INFO else f"{record.levelname.lower()}: "
        clock = time.strftime("%H:%M:%S", time.gmtime(record.created))
        print(f"{clock} {level}{self.format(record)}", file=sys.stderr, flush=True)


def log_to_stderr() -> None:
    logging.basicConfig(
        format="%(message)s", level=logging.WARNING, handlers=[_ToStderr()], force=True
    )
    for package in ("monitor", "simulator"):
        logging.getLogger(package).setLevel(logging.INFO)


def print_rows(rows: Sequence[Mapping[str, object]], jsonl: bool) -> None:
    if jsonl:
        for row in rows:
            click.echo(json.dumps(row))
    elif rows:
        print_table([list(rows[0]), *(row.values() for row in rows)])


def print_table(rows: Iterable[Iterable[object]]) -> None:
    """Print a table whose first row is the header. Columns of numbers are right-aligned."""
    table = [list(row) for row in rows]
    texts = [
        [
            "-" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell)
            for cell in row
        ]
        for row in table
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    numeric = [
        any(isinstance(cell, int | float) for cell in column) for column in zip(*table, strict=True)
    ]
    for number, row in enumerate(texts):
        cells = (
            t.rjust(w) if right else t.ljust(w)
            for t, w, right in zip(row, widths, numeric, strict=True)
        )
        click.secho("  ".join(cells).rstrip(), bold=not number)


@contextmanager
def progress(label: str, total: float) -> Iterator[Callable[[float], None]]:
    """Show a progress bar, only on a terminal, and yield a function that advances it."""
    if not sys.stderr.isatty():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import Progress

    # Redirect standard output only if it is a terminal too, where results must appear above the
    # bar. Results that go to a pipe must stay in the pipe.
    shared = sys.stdout.isatty()
    with Progress(
        console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=shared
    ) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)
