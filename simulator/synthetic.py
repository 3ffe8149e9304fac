"""Synthetic waveforms for a scenario, with the matching inventory and the true events and picks."""

import csv
import heapq
import math
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from monitor.core.packet import Packet
from monitor.core.times import compact_time, format_time
from monitor.earth.geodesy import distance_km
from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.earth.instruments.response import Response
from monitor.earth.rays import Rays
from monitor.formats.velocity_models import load_model
from monitor.kernels.compiled import Floats
from simulator.scenario import Earthquake, Kind, Scenario, ScenarioStation
from simulator.waves import body_wave, disturbance_wave, trace_ray

_FULL_SCALE = 2**23
_BLOCK_S = 10.0
_MICROSEISM_M_S = 3e-7


def _corner(hertz: float) -> tuple[complex, complex]:
    pole = 2 * math.pi * hertz * complex(-1, 1) / math.sqrt(2)
    return pole, pole.conjugate()


_SENSORS = {
    "broadband": ("HH", Response(6e8, 1, (0j, 0j), _corner(1 / 60))),
    "geophone": ("EH", Response(4e8, 1, (0j, 0j), _corner(2.0))),
    "accelerometer": ("HN", Response(2e6, 2)),
}


class _Onset(NamedTuple):
    """A phase or a disturbance that begins at a station, `at_s` seconds after the start."""

    at_s: float
    number: int
    what: Earthquake | Kind
    phase: str = ""
    size: float = 0.0


def channels_of(station: ScenarioStation) -> list[ChannelEpoch]:
    band, response = _SENSORS[station.sensor]
    first = station.azimuth_deg
    angles = (0.0, 90.0 if station.upside_down else -90.0), (first, 0.0), ((first + 90) % 360, 0.0)
    return [
        ChannelEpoch(
            code=f"{station.code}.{station.location}.{band}{letter}",
            azimuth_deg=azimuth,
            dip_deg=dip,
            response=response,
        )
        for letter, (azimuth, dip) in zip(station.components.upper(), angles, strict=False)
    ]


class Synthetic:
    """A generator of the data of a scenario that begins at time `start`, a block at a time."""

    def __init__(self, scenario: Scenario, start: float) -> None:
        self.scenario, self.start = scenario, start
        self.rays = Rays(load_model(scenario.model))
        self.inventory = Inventory()
        for s in scenario.station:
            place = StationEpoch(
                code=s.code, latitude=s.latitude, longitude=s.longitude, elevation_m=s.elevation_m
            )
            self.inventory.add([place, *channels_of(s)])

    def packets(self, length_s: float, lead_s: float = 0.0) -> Iterator[Packet]:
        """Yield packets in order of end time, from `lead_s` of plain noise before the start."""
        flows = [
            self._station_packets(number, station, length_s, lead_s)
            for number, station in enumerate(self.scenario.station)
        ]
        return heapq.merge(*flows, key=lambda packet: packet.end)

    def _station_packets(
        self, number: int, station: ScenarioStation, length_s: float, lead_s: float
    ) -> Iterator[Packet]:
        rate = station.rate_hz
        streams = [channel.code for channel in channels_of(station)]
        packet = max(round(length_s * rate), 1)
        size = packet * math.ceil(_BLOCK_S * rate / packet)
        first = -round(lead_s * rate)
        for block in self._counts(number, station, first, size):
            start, first = self.start + first / rate, first + size
            flows = [
                Packet(stream, start, rate, row).pieces(length_s)
                for stream, row in zip(streams, block, strict=False)
            ]
            for packets in zip(*flows, strict=True):
                yield from packets

    def _counts(
        self, number: int, station: ScenarioStation, first: int, size: int
    ) -> Iterator[np.ndarray]:
        scenario, rate = self.scenario, station.rate_hz
        noise_seed, onset_seed, wave_seed = np.random.SeedSequence([scenario.seed, number]).spawn(3)
        waves = np.random.default_rng(wave_seed)
        instrument = _Instrument(station, np.random.default_rng(noise_seed))
        onsets = self._onsets(station, np.random.default_rng(onset_seed))
        onset, last = next(onsets, None), math.inf if scenario.loop else scenario.duration_s * rate
        playing: list[tuple[int, Floats]] = []
        while first < last:
            length = math.ceil(min(size, last - first))
            while onset and onset.at_s * rate < first + length + 1:
                playing.append((round(onset.at_s * rate), self._render(onset, station, waves)))
                onset = next(onsets, None)
            ground = np.zeros((3, length))
            for begin, wave in playing:
                part = wave[:, max(first - begin, 0) : max(first + length - begin, 0)]
                ground[:, max(begin - first, 0) :][:, : part.shape[1]] += part
            first += length
            playing = [(begin, wave) for begin, wave in playing if begin + wave.shape[1] > first]
            yield instrument.record(ground)

    def _onsets(self, station: ScenarioStation, random: np.random.Generator) -> Iterator[_Onset]:
        scenario, numbers = self.scenario, count()
        fixed = [
            _Onset(earthquake.at_s + time, next(numbers), earthquake, phase)
            for earthquake in scenario.earthquake
            for phase in (("P", "pP", "S") if earthquake.depth_phase else ("P", "S"))
            if (time := self.travel_time(earthquake, station, phase)) is not None
        ] + [
            _Onset(item.at_s, next(numbers), item.kind, size=item.size)
            for item in scenario.disturbance
            if item.station == station.code
        ]
        rates: dict[Kind, float] = {
            "traffic": scenario.traffic_per_hour,
            "spike": scenario.spikes_per_hour,
        }
        waiting: list[_Onset] = []
        for lap in count() if scenario.loop and (fixed or any(rates.values())) else [0]:
            begin, end = lap * scenario.duration_s, (lap + 1) * scenario.duration_s
            waiting += [onset._replace(at_s=begin + onset.at_s) for onset in fixed]
            for kind, hourly in rates.items():
                for _ in range(random.poisson(hourly * scenario.duration_s / 3600)):
                    size = 10 ** random.uniform(0.5, 1.5 if kind == "traffic" else 3)
                    waiting.append(
                        _Onset(random.uniform(begin, end), next(numbers), kind, size=size)
                    )
            waiting.sort(key=lambda onset: onset[:2])
            yield from (onset for onset in waiting if onset.at_s < end)
            waiting = [onset for onset in waiting if onset.at_s >= end]

    def travel_time(
        self, earthquake: Earthquake, station: ScenarioStation, phase: str
    ) -> float | None:
        epicentral_km = distance_km(
            (earthquake.latitude, earthquake.longitude), (station.latitude, station.longitude)
        )
        if phase == "pP" and epicentral_km <= self.rays.first_distance_km(
            phase, earthquake.depth_km + 0.1
        ):
            return None
        return trace_ray(self.rays, earthquake, station, phase).time_s

    def _render(
        self, onset: _Onset, station: ScenarioStation, random: np.random.Generator
    ) -> Floats:
        if not isinstance(onset.what, Earthquake):
            return disturbance_wave(
                onset.what, onset.size * station.noise_m_s, station.rate_hz, random
            )
        ray = trace_ray(self.rays, onset.what, station, onset.phase)
        quality, rate = self.scenario.quality, station.rate_hz
        wave = body_wave(onset.what, ray, onset.phase[-1], quality, rate, random)
        return -1.5 * wave if onset.phase == "pP" else wave

    def write_truth(self, folder: Path) -> None:
        """Write the true events.csv, picks.csv and stations.csv, for the first lap of a loop."""
        events, picks = [], []
        for earthquake in self.scenario.earthquake:
            origin = self.start + earthquake.at_s
            name = compact_time(origin)
            place = earthquake.latitude, earthquake.longitude, earthquake.depth_km
            events.append([name, format_time(origin), *place, earthquake.magnitude, "Mw"])
            for station in self.scenario.station:
                *codes, channel = channels_of(station)[0].code.split(".")
                for phase in "PS":
                    ray = trace_ray(self.rays, earthquake, station, phase)
                    time, polarity = format_time(origin + ray.time_s), "DU"[int(ray.motion[0] > 0)]
                    own = (
                        (channel, phase, time, polarity) if phase == "P" else ("", phase, time, "")
                    )
                    picks.append(["", name, *codes, *own, 0])
        stations = {
            s.code: [*s.code.split("."), s.latitude, s.longitude, s.elevation_m]
            for s in self.scenario.station
        }
        tables = {
            "events": (
                "event_id time latitude longitude depth_km magnitude magnitude_type",
                events,
            ),
            "picks": (
                "file event_id network station location channel phase time polarity weight",
                picks,
            ),
            "stations": ("network station latitude longitude elevation_m", list(stations.values())),
        }
        folder.mkdir(parents=True, exist_ok=True)
        for name, (header, rows) in tables.items():
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows([header.split(), *rows])


class _Instrument:
    """A simulated sensor and digitiser, which adds site noise and converts velocity to counts."""

    def __init__(self, station: ScenarioStation, random: np.random.Generator) -> None:
        self._random, self._noise, rate = random, station.noise_m_s, station.rate_hz
        response = _SENSORS[station.sensor][1]
        sensor = signal.zpk2sos(*signal.bilinear_zpk(response.zeros, response.poles, 1, rate))
        if response.derivative == 2:
            sensor = np.array([[rate, -rate, 0, 1, 0, 0]], float)
        colour = signal.butter(1, min(6, rate / 5), fs=rate, output="sos")
        microseism = signal.butter(2, [0.12, 0.3], "band", fs=rate, output="sos")
        self._filters = [(sos, np.zeros((len(sos), 3, 2))) for sos in (colour, microseism, sensor)]
        self._scales = math.sqrt(rate / 16), math.sqrt(rate / 0.4) * _MICROSEISM_M_S
        angles = np.radians(np.array([(c.azimuth_deg, c.dip_deg) for c in channels_of(station)]))
        azimuth, dip = angles.T
        axes = [-np.sin(dip), np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth)]
        self._gains = response.gain * np.array(axes).T
        self._offsets = random.uniform(-5000, 5000, (len(angles), 1))
        self.record(np.zeros((3, round(30 * rate))))  # Let the filters settle.

    def _filter(self, number: int, values: Floats) -> Floats:
        sos, state = self._filters[number]
        filtered: Floats
        filtered, state[...] = signal.sosfilt(sos, values, zi=state)
        return filtered

    def record(self, ground: Floats) -> np.ndarray:
        # Draw the noise in time order, so that the samples do not depend on the size of the blocks.
        white = self._random.standard_normal((ground.shape[1], 3, 3)).T
        ground = ground + self._filter(0, white[0]) * self._scales[0] * self._noise
        ground += self._filter(1, white[1]) * self._scales[1]
        counts = self._gains @ self._filter(2, ground) + self._offsets
        counts += white[2, : len(counts)]
        return np.asarray(np.clip(np.rint(counts), -_FULL_SCALE, _FULL_SCALE - 1), np.int32)
