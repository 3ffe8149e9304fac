"""Clips: labelled stretches of ground motion at 100 Hz, from which training examples are made."""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal

from monitor.kernels.compiled import Floats

RATE = 100.0
# The length of the window in which the size of an onset is measured.
ONSET_S = 0.6
# An onset may stand out as it is, or only at high frequencies. These are the orders of `Clip.level`
# that show each.
ORDERS = 0, 2
# When clips are added, an onset loses its label if the other clip is this many times larger there.
_BURYING_FACTOR = 2.0
# A tiny amount that is added to every level, so that the level of a flat clip can be divided by.
_NO_MOTION = 1e-30


class Label(NamedTuple):
    """An onset, and the probability that it is real."""

    phase: int
    time_s: float
    probability: float = 1.0


@dataclass(frozen=True)
class Clip:
    """Ground motion with its labelled onsets.

    The rows of `motion` are the vertical and two horizontals, which are 0 unless `has_horizontals`
    is set. `completeness` says, for P and for S, how far the labels can be trusted to include every
    onset. It is the weight in the loss of the times away from any label. `sets` names the data sets
    that the motion came from, and `noise_s` is the length of the recording before its first label.
    """

    motion: Floats
    labels: tuple[Label, ...] = ()
    completeness: tuple[float, float] = (1.0, 1.0)
    has_horizontals: bool = True
    sets: frozenset[str] = frozenset()
    noise_s: float = 0.0

    @property
    def length_s(self) -> float:
        return float(self.motion.shape[1] / RATE)

    def level(self, start_s: float = 0.0, length_s: float = ONSET_S, order: int = 0) -> float:
        """Return the root mean square of a time window, over the components that the clip has.

        The motion is first differenced `order` times, which favours its high frequencies.
        """
        first = min(max(round(start_s * RATE), 0), self.motion.shape[1] - 1 - order)
        part = self.motion[: 3 if self.has_horizontals else 1, first : first + int(length_s * RATE)]
        return float(np.sqrt(np.mean(np.diff(part, order) ** 2))) + _NO_MOTION

    def scaled(self, factor: float | Floats) -> "Clip":
        return replace(self, motion=self.motion * factor)

    def cut(self, start_s: float, length_s: float, stretch: tuple[int, int] = (1, 1)) -> "Clip":
        """Return `length_s` seconds of the clip, stretched in time by the fraction `stretch`.

        `stretch` is a numerator and a denominator. Slowing a clip imitates a more distant source. A
        `start_s` too near either end is moved inward.
        """
        up, down = stretch
        count = round(length_s * RATE)
        needed = count * down // up + 2
        first = max(min(round(start_s * RATE), self.motion.shape[1] - needed), 0)
        motion = resampled(self.motion[:, first : first + needed].astype(np.float64), up, down)
        labels = (x._replace(time_s=(x.time_s - first / RATE) * up / down) for x in self.labels)
        return replace(
            self,
            motion=np.pad(motion[:, :count], ((0, 0), (0, max(count - motion.shape[1], 0)))),
            labels=tuple(label for label in labels if -1 < label.time_s < length_s),
        )

    def plus(self, other: "Clip") -> "Clip":
        labels = [
            label
            for own, cover in ((self, other), (other, self))
            for label in own.labels
            if any(
                _BURYING_FACTOR * own.level(label.time_s, order=n)
                > cover.level(label.time_s, order=n)
                for n in ORDERS
            )
        ]
        p, s = map(min, self.completeness, other.completeness)
        has_horizontals = self.has_horizontals and other.has_horizontals
        motion, sets = self.motion + other.motion, self.sets | other.sets
        return Clip(motion, tuple(labels), (p, s), has_horizontals, sets)


@cache
def _anti_alias(factor: int) -> Floats:
    return np.asarray(signal.firwin(16 * factor + 1, 0.9 / factor, window=("kaiser", 6.0)))


def resampled(motion: Floats, up: int, down: int) -> Floats:
    """Resample by `up / down`. The zero-phase filter rings before onsets, as a digitiser's does."""
    if up == down:
        return motion
    return np.asarray(signal.resample_poly(motion, up, down, 1, _anti_alias(max(up, down))))
