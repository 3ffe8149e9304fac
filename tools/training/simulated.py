"""Random simulated earthquakes, noise and disturbances for training.

The parameter ranges are wide on purpose, to cover the regions and sites for which we have no data.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import signal

from monitor.earth.rays import Rays
from monitor.formats.velocity_models import load_model
from monitor.kernels.compiled import Floats
from monitor.station.classifier.model import P, S
from simulator.scenario import Earthquake, Kind, ScenarioStation
from simulator.waves import body_wave, disturbance_wave, trace_ray
from tools.training.clip import LABEL_WIDTHS_S, RATE, Clip, Label

_P_AT_S, _LENGTH_S = 100.0, 200.0
_KM_PER_DEGREE = 111.2


def log_uniform(random: Generator, low: float, high: float) -> float:
    return math.exp(random.uniform(math.log(low), math.log(high)))


@cache
def _rays() -> Rays:
    return Rays(load_model("iasp91"))


def earthquake(random: Generator) -> Clip:
    """Return a random earthquake without noise, with an S-P time from 0.25 to 45 s."""
    distance_km = log_uniform(random, 1.5, 400)
    source = Earthquake(
        at_s=0,
        latitude=0,
        longitude=0,
        depth_km=log_uniform(random, 1, min(2 + 2 * distance_km, 120)),
        magnitude=random.uniform(0, 4) + math.log10(distance_km) * random.uniform(0, 1.3),
        strike_deg=random.uniform(0, 360),
        dip_deg=random.uniform(10, 90),
        rake_deg=random.uniform(-180, 180),
    )
    station = ScenarioStation(code="XX.A", latitude=distance_km / _KM_PER_DEGREE, longitude=0)
    quality = log_uniform(random, 100, 1000)
    rays = {wave: trace_ray(_rays(), source, station, wave) for wave in "PS"}
    motion, labels = np.zeros((3, round(_LENGTH_S * RATE))), []
    for phase, wave in ((P, "P"), (S, "S")):
        first = round((_P_AT_S + rays[wave].time_s - rays["P"].time_s) * RATE)
        values = body_wave(source, rays[wave], wave, quality, RATE, random)
        motion[:, first : first + values.shape[1]] += values[:, : motion.shape[1] - first]
        labels.append(Label(phase, first / RATE, LABEL_WIDTHS_S[phase]))
    return Clip((motion / np.abs(motion).max()).astype(np.float32), tuple(labels))


@cache
def _low_pass(order: int, hertz: int) -> Floats:
    return np.asarray(signal.butter(order, hertz, fs=RATE, output="sos"))


def coloured(motion: Floats, random: Generator) -> Floats:
    """Filter the motion at random, to imitate another sensor, path or site.

    Every filter is causal, so no onset moves.
    """
    match random.integers(5):
        case 0:
            return np.diff(motion, prepend=motion[:, :1])
        case 1:
            return np.asarray(signal.lfilter([1], [1, -0.9], motion))
        case 2:
            angle = 2 * np.pi * log_uniform(random, 1.5, 30) / RATE
            radius = 1 - angle / log_uniform(random, 4, 30)
            resonance = [1, -2 * radius * np.cos(angle), radius**2]
            ringing = signal.lfilter([4 - 4 * radius, 4 * radius - 4], resonance, motion)
            return np.asarray(motion + ringing)
    corner = _low_pass(int(random.integers(1, 3)), round(log_uniform(random, 4, 25)))
    return np.asarray(signal.sosfilt(corner, motion))


def steady_noise(length_s: float, random: Generator) -> Clip:
    white = random.standard_normal((2, 3, round(length_s * RATE)))
    motion = coloured(white[0], random)
    return Clip(motion / motion.std() + log_uniform(random, 0.01, 1) * white[1])


def _thump(random: Generator) -> Floats:
    """Return a thump as of a door, a footstep or a hammer: one decaying mode, with no coda."""
    times = np.arange(round(RATE)) / RATE
    ringing = np.sin(2 * np.pi * log_uniform(random, 6, 40) * times)
    shares = np.array([1, *random.normal(0, 0.8, 2)])
    return np.outer(shares, ringing * np.exp(-times / log_uniform(random, 0.015, 0.1)))


def _tone(random: Generator) -> Floats:
    """Return a sine wave, as from a machine that is switched on or from a calibration signal."""
    times = np.arange(round(log_uniform(random, 1, 30) * RATE)) / RATE
    wave = np.sin(2 * np.pi * log_uniform(random, 0.8, 45) * times)
    shares = np.array([1, *random.normal(0, 1, 2) * random.integers(2)])
    return np.outer(shares, wave * np.minimum(times / log_uniform(random, 0.002, 0.5), 1))


def _rumble(count: int, random: Generator) -> Floats:
    """Return noise with a bandwidth of an octave or two, as from a nearby source."""
    low = log_uniform(random, 4, 35)
    edges = low, min(low * random.uniform(1.3, 4), 49)
    band = signal.butter(2, edges, "band", fs=RATE, output="sos")
    rumble: Floats = signal.sosfilt(band, random.standard_normal((3, count)))
    across = log_uniform(random, 0.4, 3) * random.uniform(0.6, 1.4, 2)
    return np.asarray(rumble / rumble.std() * np.array([1, *across])[:, None])


def _passing_vehicle(random: Generator) -> Floats:
    count = round(log_uniform(random, 3, 25) * RATE)
    swell = np.sin(np.linspace(0, np.pi, count)) ** random.uniform(3, 8)
    return np.asarray(_rumble(count, random) * swell)


def _burst(random: Generator) -> Floats:
    """Return a short burst as of a tool or a gate, with quick edges and a constant spectrum."""
    count = round(log_uniform(random, 0.25, 4) * RATE)
    return np.asarray(_rumble(count, random) * signal.windows.tukey(count, random.uniform(0.05, 1)))


def _footsteps(random: Generator) -> Floats:
    count, stride = int(random.integers(3, 16)), log_uniform(random, 0.35, 1.2)
    beats = np.zeros(round((count + 1) * stride * RATE))
    places = (np.arange(count) + random.uniform(0, 0.2, count)) * stride * RATE
    beats[places.astype(int)] = random.lognormal(0, 0.4, count)
    return np.asarray(signal.fftconvolve(_thump(random), beats[None], axes=1))


# Each kind of disturbance with its largest size, in multiples of the noise level. A string names a
# kind that the simulator's `disturbance_wave` makes.
_DISTURBANCES: list[tuple[Kind | Callable[[Generator], Floats], float]] = [
    ("traffic", 60),
    ("thump", 3000),
    ("calibration", 3000),
    ("step", 3000),
    (_passing_vehicle, 40),
    (_burst, 30),
    (_burst, 30),
    (_footsteps, 100),
    (_thump, 3000),
    (_tone, 3000),
    (_tone, 3000),
]


def disturbances(length_s: float, random: Generator) -> Floats:
    """Return motion with a few disturbances of one random kind, in multiples of the noise level."""
    motion = np.zeros((3, round(length_s * RATE)))
    kind, largest = _DISTURBANCES[random.integers(len(_DISTURBANCES))]
    for _ in range(random.integers(1, 3 if kind is _tone else 5)):
        wave = kind(random) if callable(kind) else disturbance_wave(kind, 1.0, RATE, random)
        if kind is not _tone and random.random() < 0.4:
            peak, wave = np.abs(wave).max(), coloured(np.pad(wave, ((0, 0), (1, 100))), random)
            wave *= peak / np.abs(wave).max()
        part = motion[:, random.integers(motion.shape[1]) :][:, : wave.shape[1]]
        part += log_uniform(random, 2, largest) * wave[:, : part.shape[1]]
    return motion


def prolonged(clip: Clip, random: Generator) -> Clip:
    """Return the clip with its onsets made emergent.

    The onsets grow either briefly, as behind a basin, or unevenly for seconds, as in a large
    rupture. Each wave becomes a sum of delayed copies of itself, and keeps its one label.
    """
    is_rupture = random.random() < 0.4
    rise_s = log_uniform(random, 0.7, 5) if is_rupture else log_uniform(random, 0.05, 0.7)
    times = np.arange(round(4 * rise_s * RATE)) / RATE
    knots = np.arange(0, times[-1] + 1, 0.4)
    fits = np.interp(times, knots, random.normal(0, 0.6, len(knots)))
    growth = (times / rise_s) ** random.uniform(0.7, 2) * np.exp(fits - times / rise_s)
    response = random.standard_normal(len(times)) * growth
    response /= np.linalg.norm(response)
    response[0] = log_uniform(random, 0.02 if is_rupture else 0.15, 0.3 if is_rupture else 1)
    motion = signal.fftconvolve(clip.motion, response[None], axes=1)[:, : clip.motion.shape[1]]
    return replace(clip, motion=motion)
