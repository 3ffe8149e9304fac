"""What the network believes of one earthquake."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from monitor.earth.geodesy import distance_km
from monitor.messages import Event
from monitor.network.depth_phases import Reflection
from monitor.network.evidence import Forecast, Support
from monitor.network.locator import DepthReading, Solution
from monitor.network.observations import Observation, P, S, Site

_SETTLED_EVIDENCE = 50.0
_SAME_QUAKE_S, _SAME_QUAKE_KM = 3.0, 25.0
_MOST_BLUR_S = 5.0
_REGIONAL_S_MINUS_P_S = 12.0


@dataclass(eq=False)
class Quake:
    """It is an event once it has been `told`."""

    solution: Solution
    expected: Forecast
    support: Support
    touched_at: float
    told: Event | None = None
    told_at: float = -math.inf
    reflections: list[Reflection] = field(default_factory=list)
    depth: DepthReading | None = None
    # Onsets that it was given without a fit.
    claimed: list[Observation] = field(default_factory=list)
    # `last_s` and `reached`, which are kept until the next fit or news of progress.
    horizon: tuple[float, float] | None = None
    # Onsets that wait for the next fit, and whether anything has changed since it was told.
    waiting: int = 0
    has_news: bool = True
    ended: bool = False
    withdrawn: str | None = None

    @property
    def sites(self) -> Collection[Site]:
        return self.support.sites

    @property
    def onsets(self) -> list[Observation]:
        return [u.observation for u in self.support.gains] + [
            r.observation for r in self.reflections
        ]

    @property
    def last_s(self) -> float:
        """When S arrives at the last of the stations that saw it."""
        return self._horizon()[0]

    @property
    def reached(self) -> float:
        """The time that the data of its stations has reached."""
        return self._horizon()[1]

    def _horizon(self) -> tuple[float, float]:
        if self.horizon is None:
            s_times = [self.expected.at(site)[S] for site in self.sites]
            ends = [site.span[1] for site in self.sites]
            self.horizon = max(s_times, default=self.solution.time), median(ends or [-math.inf])
        return self.horizon

    @property
    def is_weak(self) -> bool:
        """Whether a better source may still take its onsets."""
        return not self.ended and self.support.evidence < _SETTLED_EVIDENCE

    @property
    def seniority(self) -> tuple[bool, bool, float]:
        """Sorts first the quake whose id should live on."""
        return not self.ended, self.told is None, -self.support.evidence

    def shakes(self, onset: Observation) -> bool:
        """Whether the onset lies in its waves at a station that saw it."""
        return not self.withdrawn and self.expected.covers(onset) and onset.site in self.sites

    def has_pick_like(self, onset: Observation) -> bool:
        """Whether it has this station's pick of this wave already."""
        gains = self.support.gains
        return any(own.is_pick and (own, onset.wave) in gains for own in onset.site.onsets)

    def has_s_train_at(self, onset: Observation) -> bool:
        """Whether the onset lies in its regional S waves, which set off verticals as P would."""
        p, s = self.expected.at(onset.site)
        is_late = s - p > _REGIONAL_S_MINUS_P_S and onset.time > (p + s) / 2
        return onset.wave == P and is_late and self.shakes(onset)


def are_twins(one: Quake, other: Quake) -> bool:
    """Two quakes are one if they are close, and few stations saw both apart."""
    first, second = one.solution, other.solution
    if abs(first.time - second.time) > _SAME_QUAKE_S + _MOST_BLUR_S:
        return False
    blur_km = 2 * math.sqrt(np.trace(first.covariance[:2, :2] + second.covariance[:2, :2]))
    if abs(first.time - second.time) > _SAME_QUAKE_S + min(blur_km / 6, _MOST_BLUR_S):
        return False
    if distance_km(first.place, second.place) > _SAME_QUAKE_KM + min(blur_km, 50):
        return False
    slots = [
        {(u.observation.site, u.wave) for u in q.support.gains if u.wave == P} for q in (one, other)
    ]
    return len(slots[0] & slots[1]) < max(3, min(map(len, slots)) / 2)
