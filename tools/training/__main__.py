"""`make train`: draw the examples, fit the classifier, and write its weights."""

import os
from pathlib import Path

import click

from monitor.formats.weights import SHIPPED, format_weights
from tools.training.examples import Library
from tools.training.fit import draw, fit
from tools.training.recordings import FOLDS
from tools.training.reference import write_reference


@click.command()
@click.option(
    "--data",
    envvar="ONSETD_DATA",
    default="../shared/data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="The real recordings; also ONSETD_DATA.",
)
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), help="By default the shipped weights."
)
@click.option(
    "--folds",
    type=click.Path(file_okay=False, path_type=Path),
    help="Train the folds of the cross-validation instead, into this folder.",
)
@click.option("--examples", default=260_000, help="Each takes 42 kB of memory.")
@click.option("--updates", default=26_000)
@click.option("--seed", default=0)
def main(
    data: Path, out: Path | None, folds: Path | None, examples: int, updates: int, seed: int
) -> None:
    """Train the P and S classifier."""
    click.echo(f"drawing {examples} examples")
    drawn = draw(Library(data, seed), examples, os.cpu_count() or 1)
    jobs: dict[Path, tuple[str, ...]] = {out or Path(str(SHIPPED)): ()}
    if folds:
        folds.mkdir(parents=True, exist_ok=True)
        jobs = {folds / f"{name}.npz": left_out for name, left_out in FOLDS.items()}
    for path, left_out in jobs.items():
        model = fit(drawn, updates, seed, click.echo, left_out)
        path.write_bytes(format_weights(model.to_arrays()))
        click.echo(f"wrote {path}")
    if not (out or folds):
        write_reference()


if __name__ == "__main__":
    main()
