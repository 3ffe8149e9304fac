"""`make train`: draw the examples, fit the classifier, and write its weights."""

import os
from pathlib import Path

import click
import torch

from monitor.formats.weights import SHIPPED, format_weights
from tools.training.examples import Library
from tools.training.fit import draw, fit


@click.command()
@click.option(
    "--data",
    envvar="ONSETD_DATA",
    default="../shared/data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The real recordings; also ONSETD_DATA.",
)
@click.option("--out", default=str(SHIPPED), type=click.Path(dir_okay=False, path_type=Path))
@click.option("--examples", default=160_000, help="Each takes 37 kB of memory.")
@click.option("--updates", default=30_000)
@click.option("--seed", default=0)
def main(data: Path, out: Path, examples: int, updates: int, seed: int) -> None:
    """Train the P and S classifier."""
    click.echo(f"drawing {examples} examples")
    drawn = draw(Library(data, seed), examples, os.cpu_count() or 1)
    torch.set_num_threads(1)  # So that any number of cores sums in the same order.
    out.write_bytes(format_weights(fit(drawn, updates, seed, click.echo).to_arrays()))
    click.echo(f"wrote {out}")


if __name__ == "__main__":
    main()
