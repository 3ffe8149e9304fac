"""Training examples, drawn at random from real and simulated clips."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from monitor.kernels.compiled import Floats
from monitor.station.classifier.features import HOP_S, HOPS_PER_STEP, STEP_S, Inputs, window_inputs
from monitor.station.classifier.model import (
    BELL_WIDTHS_S,
    CLOSENESS,
    LOOK_STEPS,
    OUTPUT_SHAPE,
    PROBABILITY,
    REACH_S,
    P,
)
from tools.training import recordings, simulated
from tools.training.clip import ORDERS, RATE, Clip, Label
from tools.training.digitiser import record
from tools.training.disturbances import disturbances, restless
from tools.training.simulated import coloured, log_uniform

STEPS = 300
# The targets begin this many steps before the inputs, because the classifier's slowest look judges
# a time that far in the past.
TARGET_LEAD = max(LOOK_STEPS)
SETS = (*recordings.EARTHQUAKE_SETS, *recordings.NOISE_SETS)

_KEPT_S = STEPS * STEP_S
# The most extra data before an example. It only runs through the filters, so that the background
# level has a history.
_LONGEST_LEAD_S = 28.0
_SIMULATED_EARTHQUAKES = 1500
_KIND_SHARES = {"noise": 0.4, "real": 0.52, "simulated": 0.08}
_NOISE_STRETCHES = [(1, 1)] * 6 + [(1, 2), (2, 3), (3, 4), (5, 6), (6, 5), (4, 3), (3, 2), (2, 1)]
_STRETCHES = [*_NOISE_STRETCHES, (2, 1), (3, 1)]
# An onset this close to the start of a clip is not a target: it needs earlier data to stand out.
_BLIND_START_S = 1.0
# A burst is measured as the energy in 0.5 s (50 samples) over the mean of the six windows before.
_BURST_SAMPLES, _BURST_LEAD = 50, 6


class Example(NamedTuple):
    """One training example.

    `targets` and `weights` are indexed by step, and then as the network's outputs. `sets` is 1 for
    each of `SETS` that the example has data from.
    """

    inputs: Inputs
    targets: Floats
    weights: Floats
    sets: Floats


class Library:
    """The clips from which examples are made. The same `seed` and number give the same example."""

    def __init__(self, data: Path, seed: int) -> None:
        self._seed, random = seed, np.random.default_rng(seed)
        self._real = [list(recordings.earthquakes(data, n)) for n in recordings.EARTHQUAKE_SETS]
        # A set's share grows as the square root of its labels, so that the small sets count too.
        sizes = np.sqrt([sum(len(clip.labels) for clip in clips) for clips in self._real])
        self._shares = sizes / sizes.sum()
        noise = [recordings.noise(data, name) for name in recordings.NOISE_SETS]
        noise.append([clip for own in self._real for clip in recordings.noise_before(own)])
        self._noise = [[(clip, _burst_shares(clip)) for clip in clips] for clips in noise]
        self._simulated = [simulated.earthquake(random) for _ in range(_SIMULATED_EARTHQUAKES)]

    def example(self, number: int) -> Example:
        random = np.random.default_rng([self._seed, number])
        lead_s = random.uniform(0, _LONGEST_LEAD_S) if random.random() < 0.7 else 0.0
        length_s = lead_s + _KEPT_S + 2 * STEP_S
        kind = random.choice(list(_KIND_SHARES), p=list(_KIND_SHARES.values()))
        if kind == "noise":
            clip = self._noise_clip(length_s, random, is_alone=True)
        else:
            clip = self._with_earthquakes(kind, length_s, random)
        quiet = min(clip.level(start_s, 2) for start_s in np.linspace(0, length_s - 2, 6))
        counts, rate, labels = record(clip, max(quiet, 1e-7 * clip.level(0, length_s)), random)
        ends, inputs = window_inputs(counts, random.uniform(0, STEP_S), rate)
        ends_s = ends[-STEPS:] / rate
        ends_s = np.append(ends_s[0] - STEP_S * np.arange(TARGET_LEAD, 0, -1), ends_s)
        times_s = ends_s[:, None] - HOP_S * np.arange(HOPS_PER_STEP)[::-1]
        sets = np.array([name in clip.sets for name in SETS], float)
        return Example(inputs[-STEPS:], *targets_of(labels, times_s, clip.completeness), sets)

    def _noise_clip(self, length_s: float, random: Generator, is_alone: bool) -> Clip:
        """Return a clip of real or simulated noise, which may have simulated disturbances."""
        if is_steady := random.random() < 0.3:
            clip = simulated.steady_noise(length_s, random)
        else:
            clip = self._real_noise(length_s, random, is_alone)
            if random.random() < 0.2:
                other = self._real_noise(length_s, random, is_alone)
                ratio = clip.level(0, length_s) / other.level(0, length_s)
                clip = clip.plus(other.scaled(ratio * random.lognormal(-0.5, 0.8, (3, 1))))
        if is_restless := random.random() < (0.35 if is_alone else 0.15):
            clip = replace(clip, motion=restless(clip.motion, random))
        level = clip.level(0, length_s)
        chance = (0.9 if is_steady and not is_restless else 0.35) if is_alone else 0.15
        while random.random() < chance:
            clip = replace(clip, motion=clip.motion + level * disturbances(length_s, random))
            chance = 0.3
        return clip

    def _real_noise(self, length_s: float, random: Generator, is_alone: bool) -> Clip:
        """Return a clip of real noise, altered to imitate another site.

        Noise that is a whole example (`is_alone`) is mostly cut around its bursts, because bursts
        are what the classifier mistakes for onsets. The noise from before earthquakes is only a
        background, because its bursts may be small earthquakes.
        """
        clips = self._noise[random.integers(len(self._noise) - is_alone)]
        whole, shares = clips[random.integers(len(clips))]
        at_burst = is_alone and random.random() < 0.6
        at_s = random.choice(len(shares), p=shares if at_burst else None) * _BURST_SAMPLES / RATE
        stretch = _NOISE_STRETCHES[random.integers(len(_NOISE_STRETCHES))]
        stretch = stretch if whole.length_s * stretch[0] / stretch[1] > length_s + 1 else (1, 1)
        before_s = length_s - random.uniform(3, _KEPT_S - 2)
        clip = whole.cut(at_s - before_s * stretch[1] / stretch[0], length_s, stretch)
        motion = clip.motion
        if random.random() < 0.2:
            motion = motion[:, ::-1]
        if random.random() < 0.3:
            motion = random.permutation(motion)
        if random.random() < 0.4:
            motion = coloured(motion, random)
        if random.random() < 0.3:
            across = coloured(motion[1:], random)
            across *= motion[1:].std() / (across.std() or 1)
            motion = np.concatenate([motion[:1], across])
        return replace(clip, motion=motion)

    def _earthquake(self, kind: str, length_s: float, random: Generator) -> Clip:
        clips = self._real[random.choice(len(self._real), p=self._shares)]
        clips = self._simulated if kind == "simulated" else clips
        whole = clips[random.integers(len(clips))]
        focus = whole.labels[random.integers(len(whole.labels))]
        stretch = (1, 1) if kind == "simulated" else _STRETCHES[random.integers(len(_STRETCHES))]
        before_s = length_s - random.uniform(3, _KEPT_S)
        clip = whole.cut(focus.time_s - before_s * stretch[1] / stretch[0], length_s, stretch)
        if random.random() < 0.45:
            clip = replace(clip, motion=coloured(clip.motion, random))
        # A clip with many earthquakes is seldom drawn out, because they would run together.
        share = 0.05 if len(clip.labels) > 4 else 0.35
        clip = simulated.layered(clip, random) if random.random() < share else clip
        is_prolonged = random.random() < share
        return simulated.prolonged(clip, random) if is_prolonged else clip

    def _with_earthquakes(self, kind: str, length_s: float, random: Generator) -> Clip:
        clip = self._earthquake(kind, length_s, random)
        is_sequence = recordings.SEQUENCE_SET in clip.sets
        onsets = [x for x in clip.labels if x.phase == P] or clip.labels
        order = ORDERS[random.random() < 0.35]
        level = partial(Clip.level, order=order)
        size = min((level(clip, x.time_s) for x in onsets), default=level(clip, 0, length_s))
        if not is_sequence and random.random() < 0.2:
            second = self._earthquake("real", length_s, random)
            if second.labels and recordings.SEQUENCE_SET not in second.sets:
                at_s = second.labels[0].time_s
                wanted = max(level(clip, at_s), size / 10) * log_uniform(random, 0.8, 20)
                clip = clip.plus(second.scaled(wanted / level(second, at_s)))
        if kind == "simulated" or random.random() < (0.35 if is_sequence else 0.7):
            noise = self._noise_clip(length_s, random, is_alone=False)
            highest = 3000 if kind == "simulated" and random.random() < 0.5 else 40
            wanted = size / log_uniform(random, 1, highest)
            clip = clip.plus(noise.scaled(wanted / level(noise, 0, length_s)))
        return clip


def targets_of(
    labels: list[Label], times_s: Floats, completeness: tuple[float, float]
) -> tuple[Floats, Floats]:
    """Return the targets of the network's outputs at these times of hops, and their weights."""
    targets = np.zeros((len(times_s), *OUTPUT_SHAPE))
    for phase, time_s, probability in labels:
        if time_s > _BLIND_START_S:
            apart_s = np.abs(times_s - time_s)
            near = probability * np.clip((REACH_S - apart_s) / HOP_S + 0.5, 0, 1)
            bell = np.exp(-((apart_s / BELL_WIDTHS_S[phase]) ** 2) / 2)
            targets[..., phase, :] = np.maximum(targets[..., phase, :], np.dstack([near, bell]))
    near, weights = targets[..., PROBABILITY], np.empty_like(targets)
    # Near a labelled onset the probabilities of both phases are known, so they get full weight.
    weights[..., PROBABILITY] = np.maximum(near.max(axis=2, keepdims=True) > 0, completeness)
    weights[..., CLOSENESS] = near
    return targets, weights


def _burst_shares(clip: Clip) -> Floats:
    """Return the probability of cutting around each half second of a clip, which favours bursts."""
    count = clip.motion.shape[1] // _BURST_SAMPLES
    squares = np.diff(clip.motion, prepend=0)[:, : count * _BURST_SAMPLES].astype(float) ** 2
    energy = squares.reshape(3, count, -1).mean(axis=(0, 2))
    before = signal.lfilter([0] + [1 / _BURST_LEAD] * _BURST_LEAD, [1], energy)
    bursts = np.clip(energy / np.maximum(before, 1e-30), 0, 10) ** 3
    bursts[: 2 * _BURST_LEAD] = 0
    return np.asarray(bursts / bursts.sum())
