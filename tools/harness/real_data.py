"""The figures on real data: the command's own output, judged by the data's scorer."""

import csv
import importlib.util
import math
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np

from monitor.analysis import pick_files, scoring
from monitor.analysis.usable_picks import usable_readings
from monitor.config import Settings
from monitor.core.times import parse_time
from monitor.earth.geodesy import distance_km
from monitor.formats.bulletin.reading import read_bulletin
from monitor.messages import Event, adapter
from monitor.pipeline.network import travel_time_table
from tools.harness import feeds
from tools.harness.datasets import DATA, read_inventory, set_options
from tools.harness.processes import Json, jsonl, latest
from tools.training.recordings import CALM_UNTIL, NOISE_SETS

RIDGECREST = "ridgecrest_continuous"
# The middle of Weiyuan's events. The picker was tuned only on those before it.
WEIYUAN_LATER = parse_time("2019-11-22T14:37:00Z")
M4, M25, M64 = (
    (parse_time(f"2019-07-04T{clock}Z"), place)
    for clock, place in (
        ("17:02:55.34", (35.70817, -117.50367)),
        ("17:09:20.09", (35.70767, -117.50133)),
        ("17:33:49", (35.70533, -117.50383)),
    )
)
# As in the scorer.
_SAME_PICK_S = 0.5


class _Onset(NamedTuple):
    station: str
    phase: str
    time: float


@cache
def scorer() -> ModuleType:
    spec = importlib.util.spec_from_file_location("score", DATA.parent / "score.py")
    module = importlib.util.module_from_spec(spec)
    sys.dont_write_bytecode = True
    spec.loader.exec_module(module)
    return module


def events_at(
    messages: list[Json], origin: tuple[float, tuple[float, float]], within_s: float = 3
) -> list[Json]:
    """Return the standing events near an origin's time, each with `miss_km` added."""
    return [
        {**event, "miss_km": distance_km(origin[1], (event["latitude"], event["longitude"]))}
        for event in latest(messages, "event")
        if abs(parse_time(event["time"]) - origin[0]) < within_s
    ]


def is_felt(event: Json) -> bool:
    """Return whether an event is of M3 or more, or of unknown size. Very small earthquakes come
    every few seconds.
    """
    return event["magnitude"] is None or event["magnitude"] >= 3


def _replayed(name: str) -> list[Json]:
    return jsonl("replay", DATA / name / "waveforms", *set_options(name))


def noise() -> Json:
    """Return the false rates on all the noise."""
    parts = [scorer().score(DATA / name, _replayed(name)) for name in NOISE_SETS]
    hours = sum(part["hours"] for part in parts)
    rates = ("triggers_per_hour", "picks_per_hour")
    return {"hours": round(hours, 1)} | {
        rate: round(sum(p[rate] * p["hours"] for p in parts) / hours, 2) for rate in rates
    }


class SlowOnset(NamedTuple):
    """A station's first confirmed trigger and P pick. Times count from the predicted P."""

    station: str
    distance_km: float
    is_emergent: bool
    trigger_delay_s: float
    p_residual_s: float
    p_uncertainty_s: float


def pinotepa() -> list[SlowOnset]:
    """Return each station's onset, nearest first. P is predicted by iasp91, from 20 km below the
    catalogue's epicentre.
    """
    folder, messages = DATA / "large_pinotepa", _replayed("large_pinotepa")
    (origin,) = csv.DictReader((folder / "events.csv").read_text().splitlines())
    place, start = (
        (float(origin["latitude"]), float(origin["longitude"])),
        parse_time(origin["time"]),
    )
    rays, found = travel_time_table(Settings()).rays, []
    stations = read_inventory([folder / "stations.csv"]).stations
    distances = {
        code: distance_km(place, (e.latitude, e.longitude)) for code, (e, *_) in stations.items()
    }
    for code in sorted(distances, key=distances.get):
        own = [m for m in messages if m.get("stream", "").startswith(f"{code}.")]
        picks = [pick for pick in latest(own, "pick") if pick["phase"] == "P"]
        confirmed = {trigger["id"] for trigger in latest(own, "trigger")}
        trigger = next((m for m in own if m["id"] in confirmed), None)
        if not (picks and trigger):
            found.append(SlowOnset(code, distances[code], False, *[math.nan] * 3))
            continue
        p = min(picks, key=lambda pick: pick["time"])
        predicted = start + float(rays.times("P", 20, np.array([distances[code]]))[0])
        lags_s = (parse_time(t) - predicted for t in (trigger["decided_at"], p["time"]))
        found.append(
            SlowOnset(code, distances[code], trigger["emergent"], *lags_s, p["uncertainty_s"])
        )
    return found


def labelled(name: str, messages: list[Json] | None = None) -> Json:
    """Return the scorer's figures, and how often the analyst's time lies within a pick's
    uncertainty.
    """
    messages = messages or _replayed(name)
    own = scoring.score(
        list(map(adapter().validate_python, messages)), read_bulletin([DATA / name / "picks.csv"])
    )
    covered = {key: value for key, value in own.items() if key.endswith("uncertainty")}
    return scorer().score(DATA / name, messages) | covered | _priming(name, messages)


def _priming(name: str, messages: list[Json], until: float = math.inf) -> Json:
    """Return what the primed triggers add."""
    triggers = [m for m in messages if m["type"] == "trigger" and parse_time(m["time"]) < until]
    unprimed = scorer().score(DATA / name, [t for t in triggers if not t["primed"]], until)
    states = Counter(t["state"] for t in triggers if t["primed"])
    return {
        "unprimed_in_time": unprimed["triggered_in_time"],
        "primed": states["triggered"],
        "primed_confirmed": states["confirmed"] / states["triggered"] if states else None,
    }


def _beside_phasenet(messages: list[Json]) -> Json:
    """Compare onsetd's and PhaseNet's picks that no analyst made, in the calm part of
    Ridgecrest.
    """

    def onsets(rows: Iterable[Json]) -> list[_Onset]:
        found = (_Onset(row["station"], row["phase"], parse_time(row["time"])) for row in rows)
        return [onset for onset in found if onset.time < CALM_UNTIL]

    def is_among(onset: _Onset, others: list[_Onset]) -> bool:
        return any(onset[:2] == o[:2] and abs(onset.time - o.time) < _SAME_PICK_S for o in others)

    analysts, phasenet = (
        onsets(csv.DictReader((DATA / RIDGECREST / name).read_text().splitlines()))
        for name in ("picks.csv", "picks_model_labelled.csv")
    )
    own = onsets(p | {"station": p["stream"].split(".")[1]} for p in latest(messages, "pick"))
    shared = [is_among(onset, phasenet) for onset in own if not is_among(onset, analysts)]
    return {
        "phasenet_without_label": sum(not is_among(onset, analysts) for onset in phasenet),
        "shared_with_phasenet": sum(shared) / len(shared),
    }


def ridgecrest(messages: list[Json] | None = None) -> Json:
    """Return the figures of the whole Ridgecrest set, from these messages or from a new replay."""
    messages = messages or _replayed(RIDGECREST)
    calm = scorer().score(DATA / RIDGECREST, messages, CALM_UNTIL)
    return {
        "calm": calm | _beside_phasenet(messages) | _priming(RIDGECREST, messages, CALM_UNTIL),
        "all": labelled(RIDGECREST, messages),
        "mainshock": [event for event in events_at(messages, M64, within_s=20) if is_felt(event)],
    }


def _settings(name: str) -> Settings:
    return Settings(model={"name": str(DATA / name / "model.csv")})


def bulletin(associate: bool) -> Json:
    folder = DATA / "ridgecrest_bulletin"
    inventory, settings = (
        read_inventory([folder / "stations.xml", folder / "stations.csv"]),
        _settings(folder.name),
    )
    readings = usable_readings(read_bulletin([folder / "picks.csv"]).readings, inventory)
    list(pick_files.locate_groups(readings[:30], inventory, settings, None))  # Loads the kernels.
    began = time.process_time()
    if associate:
        events = list(pick_files.associate(readings, inventory, settings))
    else:
        events = list(pick_files.locate_groups(readings, inventory, settings, None))
    each_ms = 1000 * (time.process_time() - began) / len(events)
    figures = scorer().score(folder, [event.model_dump(mode="json") for event in events])
    return figures | {"ms_an_event": round(each_ms, 1)}


def few_stations(*names: str) -> list[Json]:
    """Return the M4.0 and the M2.5, as located with only these stations."""
    with (
        tempfile.TemporaryDirectory() as folder,
        (DATA / RIDGECREST / "stations.csv").open() as whole,
    ):
        rows = [row for row in csv.reader(whole) if row[1] in ("station", *names)]
        (inventory := Path(folder) / "stations.csv").write_text("\n".join(map(",".join, rows)))
        files = [
            file for name in names for file in (DATA / RIDGECREST).glob(f"waveforms/*_{name}.mseed")
        ]
        model = DATA / RIDGECREST / "model.csv"
        messages = jsonl(
            "replay", *files, "--inventory", inventory, "--model", model, "--end", CALM_UNTIL
        )
    return [event for origin in (M4, M25) for event in events_at(messages, origin)]


@cache
def _calm_without_responses() -> feeds.Feed:
    files, _, model = feeds.set_files(RIDGECREST)
    inventory = read_inventory([DATA / RIDGECREST / "stations.csv"])
    return feeds.replayed(files.blocks(1.0, end=CALM_UNTIL), inventory, model)


def shifted(seed: int) -> int:
    """Count the events of three or more stations when each station is shifted by a different number
    of minutes. All are false.
    """
    feed = _calm_without_responses()
    codes = sorted(feed.inventory.stations, key=lambda code: code.partition(".")[2])
    random.Random(seed).shuffle(codes)
    events = feeds.shifted(feed, {code: 60 * n for n, code in enumerate(codes)}).run(rules=())
    return len({e.id for e in events if isinstance(e, Event) and e.method != "single-station"})
