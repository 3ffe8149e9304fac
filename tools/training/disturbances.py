"""Random simulated disturbances for training: what people, machines and weather do near a sensor.

Each kind is a function that returns three components at 100 Hz, in any unit.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import signal

from monitor.kernels.compiled import Floats
from simulator.waves import disturbance_wave
from tools.training.clip import RATE
from tools.training.simulated import coloured, fluctuation, log_uniform


def _times(random: Generator, shortest_s: float, longest_s: float) -> Floats:
    return np.arange(round(log_uniform(random, shortest_s, longest_s) * RATE)) / RATE


def _shares(random: Generator) -> Floats:
    """Return each component's share of a motion. A near source can shake any of them the most."""
    across = random.lognormal(0.3, 1) * random.lognormal(0, 0.4, 2) * random.choice([-1, 1], 2)
    shares = np.array([1, *across])[:, None]
    return np.asarray(shares / np.abs(shares).max())


def _rumble(count: int, random: Generator, lowest_hz: float = 4) -> Floats:
    """Return noise with a bandwidth of up to two octaves."""
    low = log_uniform(random, lowest_hz, 35)
    hertz = np.fft.rfftfreq(2 * count, 1 / RATE) + 1e-3
    gains = 1 / (1 + (low / hertz) ** 2) / (1 + (hertz / low / random.uniform(1.2, 4)) ** 2)
    spectrum = np.fft.rfft(random.standard_normal((3, 2 * count))) * gains ** random.uniform(1, 3)
    rumble = np.fft.irfft(spectrum)[:, :count]
    return np.asarray(rumble / rumble.std() * _shares(random))


def _mode(random: Generator, hertz: float, decay_s: float) -> Floats:
    times = np.arange(round(5 * decay_s * RATE) + 10) / RATE
    return _shares(random) * np.sin(2 * np.pi * hertz * times) * np.exp(-times / decay_s)


def _thump(random: Generator) -> Floats:
    """Return one blow, as of a foot or a hammer. It has no coda."""
    decay_s = log_uniform(random, 0.015, 0.12)
    if random.random() < 0.5:
        return _mode(random, log_uniform(random, 6, 45), decay_s)
    times = np.arange(round(RATE)) / RATE
    return _rumble(len(times), random, 10) * times * np.exp(-times / decay_s)


def _struck(wave: Floats, times_s: Floats, sizes: Floats) -> Floats:
    """Return the sum of copies of `wave` at these times."""
    beats = np.zeros(int(times_s.max() * RATE) + 1)
    beats[(times_s * RATE).astype(int)] = sizes
    return np.asarray(signal.fftconvolve(wave, beats[None], axes=1))


def _swell(count: int, random: Generator) -> Floats:
    """Return the envelope of something that approaches and leaves."""
    return np.asarray(np.sin(np.linspace(0.01, 3.13, count)) ** random.uniform(2, 8))


def _footsteps(random: Generator) -> Floats:
    count, stride_s = int(random.integers(3, 30)), log_uniform(random, 0.3, 1.2)
    sizes = random.lognormal(0, 0.4, count) * _swell(count, random) ** random.integers(2)
    times_s = (np.arange(count) + random.uniform(0, 0.2, count)) * stride_s
    return _struck(_thump(random), times_s, sizes)


def _rain(random: Generator) -> Floats:
    length_s = random.uniform(10, 50)
    count = round(log_uniform(random, 0.3, 8) * length_s)
    drop = _mode(random, random.uniform(25, 49), log_uniform(random, 0.01, 0.06))
    return _struck(drop, random.uniform(0, length_s, count), random.lognormal(0, 1, count))


def _door(random: Generator) -> Floats:
    """Return one to three blows, and the swaying of the building that they cause."""
    sway = _mode(random, log_uniform(random, 1.5, 12), log_uniform(random, 0.15, 2))
    wave, blow = sway * log_uniform(random, 0.05, 1), _thump(random)[:, : sway.shape[1]]
    wave[:, : blow.shape[1]] += blow / np.abs(blow).max()
    count = int(random.integers(1, 4))
    return _struck(wave, random.uniform(0, 3, count), random.lognormal(0, 0.7, count))


def _burst(random: Generator) -> Floats:
    """Return a short burst as of a tool or a gate, with quick edges and a constant spectrum."""
    count = len(_times(random, 0.2, 4))
    edges = signal.windows.tukey(count, random.uniform(0.05, 1))
    return np.asarray(_rumble(count, random, 2) * edges)


def _rattle(random: Generator) -> Floats:
    """Return irregular clusters of bursts, as when a cable or a cover knocks against the sensor."""
    count = len(_times(random, 0.5, 30))
    gains = fluctuation(count, log_uniform(random, 0.06, 0.5), random.uniform(0.8, 1.8), random)
    return np.asarray(_rumble(count, random, 10) * gains * signal.windows.tukey(count, 0.1))


def _wind(random: Generator) -> Floats:
    count = len(_times(random, 15, 60))
    gusts = fluctuation(count, log_uniform(random, 0.4, 5), random.uniform(0.4, 1), random)
    return np.asarray(_rumble(count, random, 1) * gusts * signal.windows.tukey(count, 0.3))


def _vehicle(random: Generator) -> Floats:
    count = len(_times(random, 2, 25))
    bumps = fluctuation(count, log_uniform(random, 0.1, 1), random.uniform(0, 0.7), random)
    return np.asarray(_rumble(count, random, 2) * bumps * _swell(count, random))


def _train(random: Generator) -> Floats:
    """Return a long rumble, which beats as the axles cross a joint in the rails."""
    times = _times(random, 15, 60)
    axles = np.exp(random.uniform(0.3, 1.5) * np.sin(log_uniform(random, 3, 15) * times))
    edges = signal.windows.tukey(len(times), random.uniform(0.1, 0.8)) ** 2
    return np.asarray(_rumble(len(times), random, 2) * axles * edges)


def _machine(random: Generator) -> Floats:
    """Return a motor's harmonics, which rise in pitch as it starts."""
    times = _times(random, 2, 40)
    speed = 1 - np.exp(-times / log_uniform(random, 0.02, 3))
    hertz = log_uniform(random, 1.5, 30)
    turns = 2 * np.pi * hertz * np.cumsum(speed) / RATE
    orders = range(1, min(int(RATE / 2 / hertz), int(random.integers(1, 5))) + 1)
    wave = sum(_shares(random) * random.random() * np.sin(order * turns) for order in orders)
    return np.asarray(wave * speed * fluctuation(len(times), 1, random.uniform(0, 0.5), random))


def _tone(random: Generator) -> Floats:
    """Return a calibration signal: a sine wave on the vertical, or on all components."""
    times = _times(random, 1, 30)
    wave = np.sin(2 * np.pi * log_uniform(random, 0.8, 45) * times)
    shares = np.array([1, *random.normal(0, 1, 2) * random.integers(2)])
    return np.outer(shares, wave * np.minimum(times / log_uniform(random, 0.002, 0.5), 1))


# Each kind of disturbance, with its largest peak in multiples of the noise level, and the most
# times that it occurs in one clip.
KINDS: dict[str, tuple[Callable[[Generator], Floats], float, int]] = {
    "burst": (_burst, 60, 4),
    "calibration pulse": (partial(disturbance_wave, "calibration", 1.0, RATE), 3000, 3),
    "door": (_door, 300, 3),
    "footsteps": (_footsteps, 200, 2),
    "machine": (_machine, 1000, 2),
    "rain": (_rain, 200, 2),
    "rattle": (_rattle, 200, 4),
    "step": (partial(disturbance_wave, "step", 1.0, RATE), 3000, 3),
    "thump": (_thump, 3000, 4),
    "tone": (_tone, 3000, 2),
    "train": (_train, 200, 1),
    "vehicle": (_vehicle, 120, 4),
    "wind": (_wind, 60, 3),
}


def restless(motion: Floats, random: Generator) -> Floats:
    """Return the noise with a level that keeps changing, as beside a busy road or a factory.

    Either all of it changes, or only one or two added bands do.
    """
    count, level = motion.shape[1], motion.std()

    def gains() -> Floats:
        quick = fluctuation(count, log_uniform(random, 0.2, 1), random.uniform(0.1, 0.55), random)
        slow = fluctuation(count, log_uniform(random, 2, 8), random.uniform(0, 0.6), random)
        # Sources also start and stop, within a fraction of a second.
        jumps = random.normal(0, 0.6, count) * (random.random(count) < 0.12 / RATE)
        held = signal.lfilter([1], [1, -0.998], jumps)
        share = 1 / (log_uniform(random, 0.05, 0.6) * RATE)
        return np.asarray(quick * slow * np.exp(signal.lfilter([share], [1, share - 1], held)))

    if random.random() < 0.35:
        return motion * gains()
    for _ in range(random.integers(1, 3)):
        band = _rumble(count, random, 2.5)
        band /= band.std(axis=1, keepdims=True) ** random.uniform(0.5, 1)
        own = np.array([fluctuation(count, 1, 0.2, random) for _ in range(3)])
        motion = motion + level * log_uniform(random, 0.4, 5) * band / band.std() * gains() * own
    return motion


def disturbances(length_s: float, random: Generator) -> Floats:
    """Return motion with a few disturbances of one random kind, in multiples of the noise level."""
    motion = np.zeros((3, round(length_s * RATE)))
    kind, largest, most = list(KINDS.values())[random.integers(len(KINDS))]
    for _ in range(random.integers(most) + 1):
        wave = kind(random)
        if kind is not _tone and random.random() < 0.3:
            wave = coloured(np.pad(wave, ((0, 0), (1, 100))), random)
        wave = wave * log_uniform(random, 3, largest) / np.abs(wave).max()
        first = int(random.integers(-wave.shape[1] // 2, motion.shape[1]))
        wave, part = wave[:, max(-first, 0) :], motion[:, max(first, 0) :]
        part[:, : wave.shape[1]] += wave[:, : part.shape[1]]
    return motion
