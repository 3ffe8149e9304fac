"""Random simulated earthquakes, sites and steady noise for training.

The parameter ranges are wide on purpose, to cover the regions and sites for which we have no data.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import signal

from monitor.earth.rays import Rays
from monitor.formats.velocity_models import load_model
from monitor.kernels.compiled import Floats
from monitor.station.classifier.model import P, S
from simulator.scenario import Earthquake, ScenarioStation
from simulator.waves import body_wave, trace_ray
from tools.training.clip import RATE, Clip, Label

_P_AT_S, _LENGTH_S = 100.0, 200.0
_KM_PER_DEGREE, _REGIONAL_KM = 111.2, 60.0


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
    s_minus_p_s = rays["S"].time_s - rays["P"].time_s
    arrivals = [(P, 0.0, 1.0), (S, s_minus_p_s, 1.0)]
    # From a regional source, a depth phase or the direct wave follows the first P.
    if distance_km > _REGIONAL_KM and random.random() < 0.6:
        delay_s = random.uniform(1.5, min(0.6 * s_minus_p_s, 12))
        arrivals.insert(1, (P, delay_s, random.choice([-1, 1]) * log_uniform(random, 0.4, 2.5)))
    for phase, delay_s, size in arrivals:
        first, wave = round((_P_AT_S + delay_s) * RATE), "PS"[phase]
        values = size * body_wave(source, rays[wave], wave, quality, RATE, random)
        motion[:, first : first + values.shape[1]] += values[:, : motion.shape[1] - first]
        labels.append(Label(phase, first / RATE))
    return Clip((motion / np.abs(motion).max()).astype(np.float32), tuple(labels))


@cache
def _low_pass(order: int, hertz: int) -> Floats:
    return np.asarray(signal.butter(order, hertz, fs=RATE, output="sos"))


def coloured(motion: Floats, random: Generator) -> Floats:
    """Filter the motion at random, to imitate another sensor, path or site.

    Every filter is causal, so no onset moves.
    """
    match random.integers(6):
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
        case 3:
            return np.diff(motion, 2, prepend=motion[:, [0, 0]])
    corner = _low_pass(int(random.integers(1, 3)), round(log_uniform(random, 4, 25)))
    return np.asarray(signal.sosfilt(corner, motion))


def fluctuation(count: int, time_s: float, spread: float, random: Generator) -> Floats:
    """Return a random gain that changes every `time_s`. Its logarithm has this `spread`."""
    knots = np.arange(0, count + time_s * RATE, time_s * RATE)
    return np.exp(np.interp(np.arange(count), knots, random.normal(0, spread, len(knots))))


def steady_noise(length_s: float, random: Generator) -> Clip:
    white = random.standard_normal((2, 3, round(length_s * RATE)))
    motion = coloured(white[0], random)
    return Clip(motion / motion.std() + log_uniform(random, 0.01, 1) * white[1])


def layered(clip: Clip, random: Generator) -> Clip:
    """Return the clip as if recorded on sediments, where each wave comes by several paths.

    The first arrival keeps the label. A later one is either a copy, which may be the stronger, or
    the vertical motion converted to a horizontal one, which is easily mistaken for S.
    """
    motion = clip.motion.copy()
    for _ in range(random.integers(1, 4)):
        if random.random() < 0.5:
            azimuth = random.uniform(0, 2 * np.pi)
            later = np.outer([0, np.cos(azimuth), np.sin(azimuth)], clip.motion[0])
        else:
            later = clip.motion * random.choice([-1, 1])
        # Scattering spreads a later arrival over about 0.1 s.
        response = np.zeros(round(log_uniform(random, 0.2, 1.6) * RATE) + 20)
        response[-20:] = random.standard_normal(20) * np.exp(-np.arange(20) / 6)
        response *= log_uniform(random, 0.4, 2.2) / np.linalg.norm(response)
        motion += signal.fftconvolve(later, response[None], axes=1)[:, : motion.shape[1]]
    return replace(clip, motion=motion)


def prolonged(clip: Clip, random: Generator) -> Clip:
    """Return the clip with its onsets made emergent.

    The onsets grow either briefly, as behind a basin, or unevenly for seconds, as in a large
    rupture. Each wave becomes a sum of delayed copies of itself, and keeps its one label.
    """
    is_rupture = random.random() < 0.4
    rise_s = log_uniform(random, 0.7, 5) if is_rupture else log_uniform(random, 0.05, 0.7)
    times = np.arange(round(4 * rise_s * RATE)) / RATE
    growth = (times / rise_s) ** random.uniform(0.7, 2) * np.exp(-times / rise_s)
    response = random.standard_normal(len(times)) * growth
    response *= fluctuation(len(times), 0.4, 0.6, random)
    response /= np.linalg.norm(response)
    response[0] = log_uniform(random, 0.02 if is_rupture else 0.15, 0.3 if is_rupture else 1)
    motion = signal.fftconvolve(clip.motion, response[None], axes=1)[:, : clip.motion.shape[1]]
    return replace(clip, motion=motion)
