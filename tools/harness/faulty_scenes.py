"""Seeded scenes of quiet ground or one small earthquake, with random faults in the data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import signal

from monitor.core.codes import station_of
from monitor.core.packet import Packet
from monitor.earth.geodesy import Plane, distance_km
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Alert
from simulator.scenario import Earthquake, Scenario, ScenarioStation
from simulator.synthetic import Synthetic
from tools.harness import feeds

KINDS = "burst", "step", "gap", "time step", "gain jump", "wrong gain"
SCOPES = "one", "some", "all"

_START, _DURATION_S, _ORIGIN_S, _RATE_HZ = 1.7e9, 75, 35, 100
ORIGIN_TIME = _START + _ORIGIN_S
_PLANE = Plane(35, 135)
_FULL_SCALE = 2**23


class Fault(NamedTuple):
    """A fault in a scene. If it comes `at_once`, it has the same time and size at all its
    `stations`.
    """

    kind: str
    scope: str
    stations: list[str]
    at_once: bool


class Outcome(NamedTuple):
    """Every revision of a scene's `alerts` for M3, and of its `intensity_alerts`."""

    alerts: list[Alert]
    intensity_alerts: list[Alert]

    @property
    def has_one_alert(self) -> bool:
        return (
            len({alert.id for alert in self.alerts}) == 1 and self.alerts[-1].state != "cancelled"
        )


@dataclass
class _Trace:
    """A channel's samples, and for each second whether its record is sent and how far its clock is
    off.
    """

    samples: np.ndarray
    is_sent: np.ndarray
    clock_errors_s: np.ndarray


class FaultyScene:
    """5 to 14 stations and up to three faults. An odd seed has an earthquake of M1.5 to M2.3.

    A scene that `is_felt` has one of M3.6 to M7 instead, and one fault at one station.
    """

    def __init__(self, seed: int, is_felt: bool = False) -> None:
        self._is_felt = is_felt
        self._random = random = np.random.default_rng(seed)
        self.scenario = self._scenario(seed)
        synthetic = Synthetic(self.scenario, _START)
        self.inventory: Inventory = synthetic.inventory
        self._traces = {
            p.stream: _Trace(1.0 * p.samples, np.full(_DURATION_S, True), np.zeros(_DURATION_S))
            for p in synthetic.packets(_DURATION_S)
        }
        self.faults = [self._fault() for _ in range(1 if is_felt else random.integers(1, 4))]
        for fault in self.faults:
            self._apply(fault)

    def seconds(self) -> Iterator[tuple[list[Packet], float]]:
        """Yield the records of each second, and the true time at its end."""
        for second in range(_DURATION_S):
            part = slice(second * _RATE_HZ, (second + 1) * _RATE_HZ)
            packets = [
                Packet(
                    stream,
                    _START + second + trace.clock_errors_s[second],
                    float(_RATE_HZ),
                    np.clip(trace.samples[part], -_FULL_SCALE, _FULL_SCALE - 1).astype(np.int32),
                )
                for stream, trace in self._traces.items()
                if trace.is_sent[second]
            ]
            yield packets, _START + second + 1

    def _scenario(self, seed: int) -> Scenario:
        random = self._random
        radius_km = random.uniform(10, 50)

        def somewhere() -> dict[str, float]:
            latitude, longitude = _PLANE.place(*random.uniform(-radius_km, radius_km, 2))
            return {"latitude": latitude, "longitude": longitude}

        stations = [
            ScenarioStation(
                code=f"XX.S{number}",
                sensor=random.choice(["broadband", "broadband", "geophone", "accelerometer"]),
                noise_m_s=10 ** random.uniform(-8, -6.7),
                **somewhere(),
            )
            for number in range(random.integers(5, 15))
        ]
        sizes = (3.6, 7.0) if self._is_felt else (1.5, 2.3)
        source = {"depth_km": random.uniform(3, 15), "magnitude": random.uniform(*sizes)}
        earthquake = Earthquake(at_s=_ORIGIN_S, **source, **somewhere())
        return Scenario(
            seed=seed,
            duration_s=_DURATION_S,
            station=stations,
            earthquake=[earthquake] * (self._is_felt or seed % 2),
        )

    def _fault(self) -> Fault:
        """Draw a fault. One that strikes several stations strikes neighbours, as on a shared power
        line or radio link.
        """
        random, stations = self._random, self.scenario.station
        kind, scope, at_once = random.choice(KINDS), random.choice(SCOPES), random.random() < 0.5
        scope = "one" if self._is_felt else scope
        centre = stations[random.integers(len(stations))]
        nearest_first = sorted(
            stations,
            key=lambda s: distance_km(
                (s.latitude, s.longitude), (centre.latitude, centre.longitude)
            ),
        )
        # The same wrong gain on most stations is a larger earthquake in all that can be measured.
        is_common_gain = at_once and "gain" in kind
        most = (len(stations) - 1) // 2 if is_common_gain else len(stations) - 1
        count = {"one": 1, "some": random.integers(2, most + 1), "all": len(stations)}[scope]
        at_once = at_once and not (is_common_gain and scope == "all")
        return Fault(str(kind), str(scope), [s.code for s in nearest_first[:count]], at_once)

    def _apply(self, fault: Fault) -> None:
        random = self._random
        at_s, spread_s = _ORIGIN_S + random.uniform(-8, 15), random.choice([1.0, 3.0, 10.0])
        draws, style = random.random(3), random.integers(3)
        for code in fault.stations:
            own_s = at_s if fault.at_once else at_s + random.uniform(0, spread_s)
            draws = draws if fault.at_once else random.random(3)
            for stream, trace in self._traces.items():
                if station_of(stream) == code:
                    self._damage(fault.kind, stream, trace, own_s, draws, style)

    def _damage(
        self, kind: str, stream: str, trace: _Trace, at_s: float, draws: np.ndarray, style: int
    ) -> None:
        size, sign, length = draws[0], math.copysign(1, draws[1] - 0.5), draws[2]
        after, counts = trace.samples[round(at_s * _RATE_HZ) :], 10 ** (3 + 3.7 * size)
        gain = 1000 ** (sign * size)
        if kind == "burst":
            burst = counts * self._burst(style, 0.3 + 4 * length, stream.endswith("Z"))
            after[: len(burst)] += burst[: len(after)]
        elif kind == "step":
            after += sign * counts
        elif kind == "gap":
            trace.is_sent[int(at_s) : int(at_s + 1 + 12 * length)] = False
        elif kind == "time step":
            trace.clock_errors_s[int(at_s) :] += sign * 10 ** (-1 + 2.5 * size)
        elif kind == "gain jump":
            after *= gain
        else:
            (epoch,) = self.inventory.channels.pop(stream)
            response = replace(epoch.response, gain=epoch.response.gain / gain)
            self.inventory.add([replace(epoch, response=response)])

    def _burst(self, style: int, length_s: float, is_vertical: bool) -> np.ndarray:
        """Return random samples, a knock that rings, or two knocks that move like P and then like
        S.
        """
        times = np.arange(round(4 * length_s * _RATE_HZ)) / _RATE_HZ
        white = self._random.standard_normal(len(times))
        if style == 0:
            return white * (times < length_s)
        ringing = signal.sosfilt(
            signal.butter(2, [2, 15], "band", fs=_RATE_HZ, output="sos"), white
        )
        envelope = np.exp(-times / length_s)
        if style == 2 and not is_vertical:
            envelope = 0.3 * envelope + 3 * (times > length_s) * np.exp(1 - times / length_s)
        return ringing * envelope


def run(seed: int, is_felt: bool = False) -> Outcome:
    """Run a scene with the rules on magnitude and on intensity."""
    scene = FaultyScene(seed, is_felt)
    messages = feeds.live(scene.seconds(), scene.inventory).run()
    alerts = [m for m in messages if isinstance(m, Alert)]
    by_rule = ([a for a in alerts if a.rule == rule["name"]] for rule in feeds.RULES)
    return Outcome(*by_rule)
