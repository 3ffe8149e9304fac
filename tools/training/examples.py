"""Training examples, drawn at random from real and simulated clips."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import signal

from monitor.kernels.compiled import Floats
from monitor.station.classifier.features import HOP_S, HOPS_PER_STEP, STEP_S, Inputs, window_inputs
from monitor.station.classifier.model import LOOK_STEPS, PHASES, P
from tools.training import recordings, simulated
from tools.training.clip import RATE, Clip
from tools.training.digitiser import record
from tools.training.simulated import coloured, log_uniform

STEPS = 300
# The targets begin this many steps before the inputs, because the classifier's slowest look judges
# a time that far in the past.
TARGET_LEAD = max(LOOK_STEPS)

_KEPT_S = STEPS * STEP_S
# The most extra data before an example. It only runs through the filters, so that the background
# level has a history.
_LONGEST_LEAD_S = 28.0
_SIMULATED_EARTHQUAKES = 1500
_KIND_SHARES = {"noise": 0.33, "record": 0.33, "storm": 0.22, "simulated": 0.12}
_STRETCHES = [(1, 1)] * 6 + [(3, 4), (5, 6), (6, 5), (4, 3), (3, 2), (2, 1), (2, 1), (3, 1)]
# An onset this close to the start of a clip is not a target: it needs earlier data to stand out.
_BLIND_START_S = 1.0
# A burst is measured as the energy in 0.5 s (50 samples) over the mean of the six windows before.
_BURST_SAMPLES, _BURST_LEAD = 50, 6


class Example(NamedTuple):
    """One training example. `targets` and `weights` are indexed by step, hop and phase."""

    inputs: Inputs
    targets: Floats
    weights: Floats


class Library:
    """The clips from which examples are made. The same `seed` and number give the same example."""

    def __init__(self, data: Path, seed: int) -> None:
        self._seed, random = seed, np.random.default_rng(seed)
        self._records, self._storm = list(recordings.records(data)), list(recordings.storm(data))
        self._noise = [
            [(clip, _burst_shares(clip)) for clip in recordings.noise(data, name)]
            for name in recordings.NOISE_SETS
        ]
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
        targets = np.zeros((*times_s.shape, PHASES))
        for phase, time_s, width_s, height in labels:
            if time_s > _BLIND_START_S:
                bell = height * np.exp(-(((times_s - time_s) / width_s) ** 2) / 2)
                targets[..., phase] = np.maximum(targets[..., phase], bell)
        # Near a labelled onset the targets of both phases are certain, so they get full weight.
        weights = np.maximum(targets.max(axis=2, keepdims=True) > 1e-3, clip.completeness)
        return Example(inputs[-STEPS:], targets, weights)

    def _noise_clip(self, length_s: float, random: Generator, is_alone: bool) -> Clip:
        """Return a clip of real or simulated noise.

        Real noise that is a whole example (`is_alone`) is mostly cut around its bursts, because
        bursts are what the classifier mistakes for onsets.
        """
        if is_steady := random.random() < (0.25 if is_alone else 0.45):
            clip = simulated.steady_noise(length_s, random)
        else:
            clips = self._noise[random.integers(len(self._noise))]
            whole, shares = clips[random.integers(len(clips))]
            at_burst = is_alone and random.random() < 0.7
            at_s = (
                random.choice(len(shares), p=shares if at_burst else None) * _BURST_SAMPLES / RATE
            )
            stretch = _STRETCHES[random.integers(len(_STRETCHES) - 3)]
            before_s = length_s - random.uniform(3, _KEPT_S - 2)
            clip = whole.cut(at_s - before_s * stretch[1] / stretch[0], length_s, stretch)
            if random.random() < 0.4:
                clip = replace(clip, motion=coloured(clip.motion, random))
        if random.random() < (0.8 if is_steady and is_alone else 0.2):
            added = simulated.disturbances(length_s, random) * clip.level(0, length_s)
            clip = replace(clip, motion=clip.motion + added)
        return clip

    def _earthquake(self, kind: str, length_s: float, random: Generator) -> Clip:
        clips = {"record": self._records, "storm": self._storm, "simulated": self._simulated}[kind]
        whole = clips[random.integers(len(clips))]
        focus = whole.labels[random.integers(len(whole.labels))]
        stretch = (1, 1) if kind == "simulated" else _STRETCHES[random.integers(len(_STRETCHES))]
        before_s = length_s - random.uniform(3, _KEPT_S)
        clip = whole.cut(focus.time_s - before_s * stretch[1] / stretch[0], length_s, stretch)
        if random.random() < 0.45:
            clip = replace(clip, motion=coloured(clip.motion, random))
        # Aftershock clips are seldom prolonged, because their earthquakes would run together.
        is_prolonged = random.random() < (0.05 if kind == "storm" else 0.3)
        return simulated.prolonged(clip, random) if is_prolonged else clip

    def _with_earthquakes(self, kind: str, length_s: float, random: Generator) -> Clip:
        clip = self._earthquake(kind, length_s, random)
        onsets = [x for x in clip.labels if x.phase == P] or clip.labels
        size = min((clip.level(x.time_s) for x in onsets), default=clip.level(0, length_s))
        if kind != "storm" and random.random() < 0.25:
            second = self._earthquake("record", length_s, random)
            if second.labels:
                at_s = second.labels[0].time_s
                wanted = max(clip.level(at_s), size / 10) * log_uniform(random, 0.8, 20)
                clip = clip.plus(second.scaled(wanted / second.level(at_s)))
        if kind == "simulated" or random.random() < (0.35 if kind == "storm" else 0.7):
            noise = self._noise_clip(length_s, random, is_alone=False)
            highest = 3000 if kind == "simulated" and random.random() < 0.5 else 40
            level = size / log_uniform(random, 1, highest)
            clip = clip.plus(noise.scaled(level / noise.level(0, length_s)))
        return clip


def _burst_shares(clip: Clip) -> Floats:
    """Return the probability of cutting around each half second of a clip, which favours bursts."""
    count = clip.motion.shape[1] // _BURST_SAMPLES
    squares = np.diff(clip.motion, prepend=0)[:, : count * _BURST_SAMPLES] ** 2
    energy = squares.reshape(3, count, -1).mean(axis=(0, 2), dtype=np.float64)
    before = signal.lfilter([0] + [1 / _BURST_LEAD] * _BURST_LEAD, [1], energy)
    bursts = np.clip(energy / np.maximum(before, 1e-30), 0, 10) ** 3
    bursts[: 2 * _BURST_LEAD] = 0
    return np.asarray(bursts / bursts.sum())
