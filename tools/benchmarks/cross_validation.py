"""`make cross-validation`: measure the classifier on data that it was not trained on.

The argument is a folder with each fold's weights. The figures go to docs/explanation/picker.md.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from monitor.core.times import format_time, parse_time
from monitor.formats.weights import SHIPPED, parse_weights
from monitor.messages import Candidate, Pick, Trigger
from monitor.station.classifier import model
from tools.benchmarks.report import table, write_section
from tools.harness import feeds
from tools.harness.datasets import DATA
from tools.harness.processes import Json
from tools.harness.real_data import WEIYUAN_LATER, scorer
from tools.training.recordings import EARLY_PICKS_S, FOLDS, NOISE_SETS

_TITLES = {
    "weiyuan": "Weiyuan, later half",
    "nz_alpine": "Alpine Fault",
    "ridgecrest_continuous": "All Ridgecrest",
    "ncedc_phasenet": "NCEDC",
    "corinth_2010": "Corinth",
    "noise_hvsrpy": "Surface sites of the University of Texas",
    "noise_ruhr": "RuhrNet",
    "noise_shake": "A Raspberry Shake at four field sites",
    "noise_urban_nz": "A town in New Zealand",
}
_BINS = 0.15, 0.3, 0.5, 0.7, 0.9, 1.01
# An analyst who has picked P and S is taken to have missed nothing from this long before P to S.
_CHECKED_BEFORE_S = 3.0


class Result(NamedTuple):
    """A set's figures, and each checked onset's probability with whether the analyst picked it."""

    figures: Json
    outcomes: list[tuple[float, bool]]


def _measure(name: str, weights: Path) -> Result:
    own = model.arranged(parse_weights(weights.read_bytes()))
    with patch.object(model, "weights", lambda: own):
        found = (message for batch in feeds.of_set(name).batches for message in batch.messages)
        messages = [
            m.model_dump(mode="json") for m in found if isinstance(m, Trigger | Pick | Candidate)
        ]
    if name in NOISE_SETS:
        return Result(scorer().score_noise(DATA / name, messages), [])
    labels = [
        label | {"time": format_time(time + EARLY_PICKS_S.get(name, 0))}
        for label in scorer().table(DATA / name / "picks.csv")
        if (time := parse_time(label["time"])) >= (WEIYUAN_LATER if name == "weiyuan" else 0)
    ]
    figures = scorer().score_picks(DATA / name, labels, messages)
    picks = scorer().by_station(scorer().latest(messages, "pick"))
    for phase in "PS":
        pairs = [scorer().nearest(picks[x["station"]], x) for x in labels if x["phase"] == phase]
        figures[phase] = np.mean([miss <= p["uncertainty_s"] for miss, p in pairs if miss <= 0.5])
    return Result(figures, _outcomes(labels, messages))


def _outcomes(labels: list[Json], messages: list[Json]) -> list[tuple[float, bool]]:
    """Check each onset by its last probability, be it a pick's or a candidate's."""
    onsets: dict[str, list[tuple[float, str, float]]] = {}
    for m in (*scorer().latest(messages, "pick"), *scorer().latest(messages, "candidate")):
        own, time = onsets.setdefault(m["stream"].split(".")[1], []), parse_time(m["time"])
        if m["probability"] and all(abs(time - other[0]) > model.REACH_S for other in own):
            own.append((time, m["phase"], m["probability"]))
    times = {(x["event_id"], x["station"], x["phase"]): parse_time(x["time"]) for x in labels}
    outcomes = []
    for event, station, phase in times:
        if phase == "P" and (event, station, "S") in times:
            true = {own: times[event, station, own] for own in "PS"}
            outcomes += [
                (probability, abs(time - true[own]) <= model.REACH_S)
                for time, own, probability in onsets.get(station, [])
                if true["P"] - _CHECKED_BEFORE_S < time < true["S"] + model.REACH_S
            ]
    return outcomes


def main(folder: Path) -> None:
    weights = {name: folder / f"{fold}.npz" for fold, names in FOLDS.items() for name in names}
    weights["weiyuan"] = Path(str(SHIPPED))
    with ProcessPoolExecutor() as pool:
        measured = pool.map(_measure, _TITLES, map(weights.get, _TITLES))
        results = dict(zip(_TITLES, measured, strict=True))
    keys = "p_within_0.1s", "s_within_0.2s", "P", "S"
    picks = table(
        ("Left out", "P picks", "P within 0.1 s", "S within 0.2 s", "P covered", "S covered"),
        *(
            (_TITLES[name], figures["p_labels"], *(f"{figures[key]:.2f}" for key in keys))
            for name, (figures, _) in results.items()
            if name not in NOISE_SETS
        ),
    )
    noise = table(
        ("Noise left out", "Hours", "Picks an hour"),
        *(
            (
                _TITLES[name],
                *(f"{results[name].figures[k]:.1f}" for k in ("hours", "picks_per_hour")),
            )
            for name in NOISE_SETS
        ),
    )
    stated, is_real = np.array([pair for own in results.values() for pair in own.outcomes]).T
    chosen = [(low <= stated) & (stated < high) for low, high in pairwise(_BINS)]
    reliability = table(
        ("Onsets", *(own.sum() for own in chosen)),
        ("Their mean `probability`", *(f"{stated[own].mean():.2f}" for own in chosen)),
        ("Share that the analysts picked", *(f"{is_real[own].mean():.2f}" for own in chosen)),
    )
    write_section("picker.md", "left-out", f"{picks}\n\n{noise}")
    write_section("picker.md", "reliability", reliability)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
