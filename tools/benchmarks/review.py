"""The figures on reviews: how long a reviewer waits, and how well blasts match."""

import csv
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from itertools import combinations
from pathlib import Path
from statistics import median

from monitor.archive.database import Archive
from monitor.archive.search import Query, find_events
from monitor.config import Settings
from monitor.core.times import parse_time
from monitor.earth.geodesy import distance_km
from monitor.messages import Change, PickChange
from monitor.pipeline.replay import Replay
from monitor.review.blasts import LEAST_SIMILARITY, NEAR_KM, similarity
from monitor.review.desk import Desk
from simulator.synthetic import Synthetic
from tools.benchmarks.report import table, write_section
from tools.harness.datasets import DATA, set_options
from tools.harness.networks import grid, quake
from tools.harness.processes import jsonl

_START, _ORIGIN_S, _SAME_ORIGIN_S = 1.7e9, 70, 5.0


def _median_s(work: Callable[[], object]) -> str:
    times_s = []
    for _ in range(5):
        began = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began)
    return f"{median(times_s):.2f}"


def reviewing() -> str:
    synthetic = Synthetic(grid(20, 150, [quake(_ORIGIN_S, 3.0)]), _START)
    with tempfile.TemporaryDirectory() as name:
        settings = Settings(data_dir=Path(name), continuous={"enabled": True})
        list(Replay(settings, synthetic.inventory).run(synthetic.packets(1.0)))
        with closing(Archive(Path(name))) as archive:
            (event,), desk = (
                find_events(archive, Query()),
                Desk(archive, settings, synthetic.inventory),
            )
            picks = [
                PickChange(stream=a.stream, phase=a.phase, time=a.time + 0.01)
                for a in event.arrivals
            ]
            station, span = picks[0].stream.rsplit(".", 2)[0], (event.time, event.time + 40)
            works = {
                "One pick moved": lambda: desk.preview(event.id, Change(picks=picks[:1])),
                f"All {len(picks)} picks new, and sized from the waveforms": lambda: desk.preview(
                    None, Change(picks=picks)
                ),
                "The picks of a missed event found": lambda: desk.propose(station, span),
            }
            return table(
                ("Change", "Seconds"), *((w, _median_s(work)) for w, work in works.items())
            )


def report(_: Executor) -> None:
    folder, pairs, matches = DATA / "pnw_blasts", Counter[int](), Counter[int]()
    labels, origins = (
        list(csv.DictReader((folder / name).read_text().splitlines()))
        for name in ("labels.csv", "events.csv")
    )
    explosions = {row["event_id"] for row in labels if "explosion" in row.values()}
    is_blast_at = {parse_time(row["time"]): row["event_id"] in explosions for row in origins}
    with tempfile.TemporaryDirectory() as name:
        stored = "--data", name, "--set=continuous.enabled=true"
        jsonl("replay", folder / "waveforms", *set_options(folder.name), *stored)
        with closing(Archive(Path(name), read_only=True)) as archive:
            events, labelled = find_events(archive, Query()), []
            for origin_time, is_blast in sorted(is_blast_at.items(), key=lambda item: -item[1]):
                event = min(events, key=lambda e, t=origin_time: abs(e.time - t))
                labelled += [(event, is_blast)] * (abs(event.time - origin_time) < _SAME_ORIGIN_S)
            for (one, first), (other, second) in combinations(labelled, 2):
                apart_km = distance_km(
                    (one.latitude, one.longitude), (other.latitude, other.longitude)
                )
                if apart_km < NEAR_KM and (value := similarity(archive, one, other)) is not None:
                    pairs[first + second] += 1
                    matches[first + second] += value >= LEAST_SIMILARITY
    kinds = {2: "Two blasts", 1: "A blast and an earthquake", 0: "Two earthquakes"}
    rows = ((kind, pairs[count], matches[count]) for count, kind in kinds.items())
    write_section("accuracy.md", "blasts", table(("Pair", "Compared", "Matched"), *rows))
