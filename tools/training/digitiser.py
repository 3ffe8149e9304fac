"""A simulated station that records a clip, with a random sample rate, installation and faults."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from monitor.kernels.compiled import Floats
from tools.training.clip import RATE, Clip, Label, resampled
from tools.training.simulated import log_uniform

# The sample rates, as fractions of 100 Hz, and the share of examples at each. None is above 200 Hz,
# because the classifier's frequency bands are the same at all higher rates.
_RATES = {
    (1, 1): 0.58,
    (2, 1): 0.08,
    (5, 4): 0.03,
    (4, 5): 0.03,
    (5, 8): 0.02,
    (1, 2): 0.08,
    (2, 5): 0.07,
    (3, 10): 0.04,
    (1, 4): 0.02,
    (1, 5): 0.05,
}
# The share of three-component clips whose horizontals are dropped. The classifier needs such
# examples because every trigger is confirmed on the vertical alone.
_VERTICAL_ONLY_SHARE = 0.22
_FAULTY_SHARE = 0.25
# An onset within this time of lost samples cannot be seen, so its label is removed.
_HIDDEN_S = 0.3


class Recorded(NamedTuple):
    """A clip as recorded: the vertical alone, or three components. Missing samples are NaN."""

    counts: Floats
    rate: float
    labels: list[Label]


def record(clip: Clip, noise_level: float, random: Generator) -> Recorded:
    up, down = list(_RATES)[random.choice(len(_RATES), p=list(_RATES.values()))]
    has_horizontals = clip.has_horizontals and random.random() > _VERTICAL_ONLY_SHARE
    motion = _as_installed(clip.motion, random) if has_horizontals else clip.motion[:1]
    # Cheap sensors have no anti-alias filter.
    is_aliased = up == 1 and random.random() < 0.2
    counts = (motion[:, ::down] if is_aliased else resampled(motion, up, down)) / noise_level
    rate = RATE * up / down
    if random.random() < 0.4:
        times = np.arange(counts.shape[1]) / rate + random.uniform(0, 100, (len(counts), 1))
        counts += log_uniform(random, 1, 60) * np.sin(2 * np.pi * random.uniform(0.1, 0.35) * times)
    if random.random() < 0.3:
        counts = np.rint(counts * log_uniform(random, 1.5, 30))
    recorded = Recorded(counts, rate, list(clip.labels))
    while random.random() < _FAULTY_SHARE:
        recorded = _with_fault(recorded, random)
    return recorded


def _as_installed(motion: Floats, random: Generator) -> Floats:
    """Return the motion randomly rotated and slightly tilted, with a gain on the horizontals.

    The gain stands for site amplification, and occasionally for a wrong instrument gain, which may
    be that of one horizontal alone.
    """
    azimuth, tilt = random.uniform(0, 2 * np.pi), random.normal(0, 0.12)
    (cos_a, cos_t), (sin_a, sin_t) = np.cos([azimuth, tilt]), np.sin([azimuth, tilt])
    turn = np.array([[1, 0, 0], [0, cos_a, sin_a], [0, -sin_a, cos_a]])
    lean = np.array([[cos_t, sin_t, 0], [-sin_t, cos_t, 0], [0, 0, 1]])
    has_wrong_gain = random.random() < 0.06
    gain = log_uniform(random, *((0.01, 100) if has_wrong_gain else (0.55, 2.2)))
    other = log_uniform(random, 0.55, 2.2) if has_wrong_gain and gain < 0.1 else gain
    return np.asarray(np.diag([1, gain, other]) @ lean @ turn @ motion)


def _with_fault(recorded: Recorded, random: Generator) -> Recorded:
    counts, rate, labels = recorded
    first = int(random.integers(counts.shape[1]))
    last = first + round(log_uniform(random, 0.1, 8) * rate)
    rows = [slice(None), slice(0, 1), slice(len(counts) - 1, None)][random.integers(3)]
    part = counts[rows, first:last]
    if np.isnan(counts).all():
        return recorded
    size = np.nanmedian(np.abs(counts)) * log_uniform(random, 5, 1e5) * random.choice([-1, 1])
    kind = random.choice(["spike", "step", "pulses", "clip", "random", "gap", "flat"])
    if kind == "spike":
        part[:, : random.integers(1, 3)] += size
    elif kind == "step":
        counts[rows, first:] += size
    elif kind == "pulses":
        part += size * np.sign(np.sin(np.arange(part.shape[1]) / rate * log_uniform(random, 1, 8)))
    elif kind == "clip":
        limit = np.nanmax(np.abs(counts)) * log_uniform(random, 0.05, 0.8)
        np.clip(counts, -limit, limit, out=counts)
    else:
        fill = {"gap": np.nan, "flat": size * random.integers(2)}.get(kind)
        part[:] = size * random.uniform(-1, 1, part.shape) if fill is None else fill
        if not rows.start:
            start_s, end_s = first / rate - _HIDDEN_S, last / rate + _HIDDEN_S
            labels = [label for label in labels if not start_s < label.time_s < end_s]
    return Recorded(counts, rate, labels)
