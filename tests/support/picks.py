"""A small network that gives exact picks, for tests of the network stage and its parts."""

import numpy as np

from monitor.config import Settings
from monitor.earth.geodesy import distance_km
from monitor.earth.inventory import Inventory, StationEpoch
from monitor.messages import Event, Pick
from monitor.network.locator import Locator, Use
from monitor.network.observations import Sites
from monitor.network.report import describe, locate
from monitor.network.stage import NetworkStage
from monitor.pipeline import travel_times
from tests.support.scenes import (
    PLANE,
    RING_KM,
    START,
)


class Net:
    """Stations that give exact picks."""

    def __init__(self, places=RING_KM, plane=PLANE, **settings):
        self.settings, self.plane = Settings(**settings), plane
        self.tables = travel_times(self.settings)
        self.places = {f"XX.S{n}": plane.place(*place) for n, place in enumerate(places)}
        epochs = (
            StationEpoch(code=c, latitude=p[0], longitude=p[1]) for c, p in self.places.items()
        )
        self.inventory = Inventory().add(epochs)
        self.locator = Locator(self.tables, Sites(self.inventory), self.settings.network)
        self.stage = NetworkStage(
            self.settings.network, self.settings.magnitude, self.inventory, self.tables
        )

    def picks(self, place=(2, 3), depth=8, origin=START, phases="PS"):
        picks = []
        for code, station in self.places.items():
            far = np.array([distance_km(self.plane.place(*place), station)])
            picks += [
                pick(code, phase, origin + self.tables.rays.times(phase, depth, far)[0])
                for phase in phases
            ]
        return sorted(picks, key=lambda pick: pick.time)

    def uses(self, picks):
        return [Use(onset, onset.wave) for onset in map(self.locator.sites.observe, picks)]

    def locate(self, picks, method=None):
        fields = describe(self.locator, locate(self.locator, self.uses(picks), method))
        return Event(id="e", state="final", decided_at=START, **fields)

    def feed(self, messages, finish=True):
        events = [e for m in messages for e in self.stage.receive([m], vars(m).get("time", START))]
        return events + self.stage.finish() * finish if finish else events


def pick(code, phase, time, channel="HHZ"):
    stream = f"{code}..{channel}"
    return Pick(
        id=f"{phase}-{stream}-{time:.2f}",
        stream=stream,
        phase=phase,
        time=time,
        decided_at=time,
        uncertainty_s=0.05,
    )
