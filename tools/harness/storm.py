"""The network stage alone, on synthetic picks: an aftershock storm at a chosen rate."""

import time
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from monitor.config import Settings
from monitor.earth.geodesy import distance_km
from monitor.messages import Event, Message, Pick, Progress
from monitor.pipeline.network import NetworkPipeline
from simulator.synthetic import Synthetic
from tools.harness.networks import grid, quake

_START = 1.7e9
_ZONE_KM, _SEEN_KM = 10.0, 25.0
_TAIL_S = 60


class Storm(NamedTuple):
    picks: int
    cpu_s: float
    quakes: int
    found: int
    others: int


def _picks(synthetic: Synthetic, random: np.random.Generator) -> list[Pick]:
    scenario, picks = synthetic.scenario, []
    centre = quake(0, 0).latitude, quake(0, 0).longitude
    near = [
        s for s in scenario.station if distance_km(centre, (s.latitude, s.longitude)) < _SEEN_KM
    ]
    for source in scenario.earthquake:
        for station in near:
            for phase, error_s in (("P", 0.03), ("S", 0.08)):
                onset = _START + source.at_s + synthetic.travel_time(source, station, phase)
                pick = Pick(
                    id=f"{phase}-{len(picks)}",
                    stream=f"{station.code}..HHZ",
                    phase=phase,
                    time=onset + random.normal(0, error_s),
                    uncertainty_s=error_s,
                    decided_at=onset + 0.6,
                )
                picks.append(pick)
    return picks


def storm(station_count: int, quakes_a_minute: float, minutes: int = 10) -> Storm:
    """Each quake, at a random time and place in one zone, is picked by the stations near it.

    The cost of the stations' reports of progress is left out, because it is the same at any rate.
    """
    random = np.random.default_rng(1)
    origins = np.sort(random.uniform(0, 60 * minutes, round(quakes_a_minute * minutes))).tolist()
    quakes = [quake(at_s, 2, *random.uniform(-_ZONE_KM, _ZONE_KM, 2)) for at_s in origins]
    synthetic = Synthetic(grid(station_count, 60 * minutes, quakes), _START)
    picks, by_second = _picks(synthetic, random), defaultdict[int, list[Message]](list)
    for pick in picks:
        by_second[int(pick.decided_at - _START) + 1].append(pick)
    locating, news, cpu_s = NetworkPipeline(Settings(), synthetic.inventory), [], 0.0
    for second in range(60 * minutes + _TAIL_S):
        now, began = _START + second, time.process_time()
        news += locating.receive(by_second[second], now)
        cpu_s += time.process_time() - began
        spans = dict.fromkeys(synthetic.inventory.stations, (_START - 60, now - 1))
        news += locating.receive([Progress(id="progress", spans_s=spans)], now)
    last = {event.id: event for event in news if isinstance(event, Event)}.values()
    times = np.array([event.time - _START for event in last if event.state == "final"])
    found = sum(bool(np.abs(times - origin).min() < 0.5) for origin in origins)
    return Storm(len(picks), cpu_s, len(quakes), found, max(len(times) - found, 0))
