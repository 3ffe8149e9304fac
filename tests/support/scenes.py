"""Synthetic scenes, and ways to run them."""

import json
from functools import cache

from monitor.config import Settings
from monitor.earth.geodesy import Plane, distance_km
from monitor.pipeline.replay import Replay
from simulator.scenario import Scenario
from simulator.synthetic import Synthetic

START = 1.7e9
PLANE = Plane(35, 135)
RING_KM = [(4, 12), (18, -6), (-14, -15), (-22, 9), (27, 22), (3, -30)]


def at(east_km, north_km, plane=PLANE):
    return dict(zip(("latitude", "longitude"), plane.place(east_km, north_km), strict=True))


def stations(places=RING_KM, **more):
    return [{"code": f"XX.S{n}", **at(*place), **more} for n, place in enumerate(places)]


def quake(at_s=15, place=(0, 0), **more):
    return {"at_s": at_s, **at(*place), "magnitude": 2.5, **more}


def scene(start=START, **fields):
    usual = {"duration_s": 50, "station": stations(), "earthquake": [quake()]}
    return Synthetic(Scenario(**usual | fields), start)


def arrival(synthetic, phase="P", station=0, number=0):
    source = synthetic.scenario.earthquake[number]
    return (
        START
        + source.at_s
        + synthetic.travel_time(source, synthetic.scenario.station[station], phase)
    )


def replay(synthetic, packets=None, **settings):
    run = Replay(Settings(**settings), synthetic.inventory)
    return [m for step in run.run(packets or synthetic.packets(1.0)) for m in step]


def of(messages, kind, /, **fields):
    return [
        m for m in messages if m.type == kind and all(getattr(m, k) == v for k, v in fields.items())
    ]


def standing(messages, kind, /, **fields):
    last = {m.id: m for m in of(messages, kind)}.values()
    return of([m for m in last if getattr(m, "state", "") != "retracted"], kind, **fields)


def miss_km(event, true):
    return distance_km((event.latitude, event.longitude), (true["latitude"], true["longitude"]))


def write_scenario(path, **fields):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{k} = {value(v)}" for k, v in item.items()) + "}"
        return f"[{', '.join(map(value, item))}]" if isinstance(item, list) else json.dumps(item)

    usual = {"duration_s": 60, "station": stations(), "earthquake": [quake()]}
    path.write_text("".join(f"{key} = {value(item)}\n" for key, item in (usual | fields).items()))
    return path


QUAKE_S = 70


@cache
def usual():
    synthetic = scene(earthquake=[quake(QUAKE_S)], duration_s=125)
    return synthetic, list(synthetic.packets(0.5))


TWO_EVENTS = scene(
    duration_s=200, earthquake=[quake(magnitude=2), quake(140, (15, 5), magnitude=3, depth_km=18)]
)
