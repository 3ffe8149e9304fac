"""Which onsets a source explains, and how much likelier that makes them than chance would.

Evidence is a natural logarithm. An onset adds the ratio of its probability under the source to its
station's rate of unexplained onsets. A working station that stayed silent subtracts.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from monitor.compiled import Floats
from monitor.messages import Pick
from monitor.network.kernels import ERROR, TIME
from monitor.network.locator import Frame, Locator, Solution, Use
from monitor.network.observations import Observation, P, S, Site, Sites

_TOLERANCE = 3.2
_WIDEST_S = 6.0
_RELABEL_COST = {True: 2.5, False: 1.2}  # Of a pick, and of a candidate.
# Any P pick is often followed by an S pick, and any coda by onsets.
_FOLLOWER_RATE = 0.12
_CANDIDATE_SHARE = 0.4
_MOST_STATIONS_PASSED = 12
_STEALING_MARGIN = 1.0


def silence_cost(site: Site) -> float:
    return -math.log(1 - 0.95 * site.reliability)


def peak_gains(observation: Observation, chance: float) -> tuple[float, float]:
    """The evidence of an onset as P and as S, before the error of its time and its residual are
    charged. Onsets like it come by chance that often a second.
    """
    if isinstance(observation.message, Pick) and observation.message.p_pick_id:
        chance = in_coda_rate(chance)
    gain = math.log((0.8 if observation.is_pick else _CANDIDATE_SHARE) / (chance * 2.507))
    relabelled = gain - _RELABEL_COST[observation.is_pick]
    return (gain, relabelled) if observation.wave == P else (relabelled, gain)


def in_coda_rate(chance: float) -> float:
    return max(chance, _FOLLOWER_RATE)


@dataclass
class Forecast:
    """By slot, when the wave arrives and how uncertain that is. `order` lists sites outward."""

    arrivals: Sequence[float]
    variances: Sequence[float]
    distances_km: Sequence[float]
    order: Sequence[int]

    def knows(self, site: Site) -> bool:
        return site.index < len(self.order)

    def at(self, site: Site) -> tuple[float, float]:
        """The arrivals of P and S."""
        return self.arrivals[2 * site.index], self.arrivals[2 * site.index + 1]

    def is_near(self, observation: Observation) -> bool:
        """False if it can neither fit nor lie in the waves. This is quicker to tell than either."""
        slot = 2 * observation.site.index
        if slot >= len(self.arrivals):
            return True
        p, s = self.arrivals[slot], self.arrivals[slot + 1]
        return p - _WIDEST_S <= observation.time <= s + 0.3 * (s - p) + _WIDEST_S

    def fits(self, site: Site, onsets: list[Observation]) -> list[tuple[Observation, int, float]]:
        """For each of a site's onsets that fits a wave: it, the wave, and its evidence as that."""
        slot, fits = 2 * site.index, []
        waves = [(w, self.arrivals[slot + w], self.variances[slot + w]) for w in (P, S)]
        for onset in onsets:
            own = onset.message.uncertainty_s**2
            for wave, arrival, variance in waves:
                residual = onset.time - arrival
                excess = residual * residual / (variance + own)
                if excess <= _TOLERANCE**2 and abs(residual) <= _WIDEST_S:
                    # Real residuals have longer tails than normal ones: this is Student's.
                    misfit = math.log(variance + own) / 2 + 3 * math.log1p(excess / 5)
                    fits.append((onset, wave, onset.peak_gains[wave] - misfit))
        return fits

    def covers(self, observation: Observation) -> bool:
        """Whether the onset lies in this source's waves at its station."""
        if not self.knows(observation.site):
            return False
        p, s = self.at(observation.site)
        return p + 0.3 < observation.time < s + 0.3 * (s - p) + 2


def forecast(locator: Locator, frame: Frame, source: Floats, covariance: Floats) -> Forecast:
    rows = locator.site_rows(frame)
    out = locator.predict(source, rows, covariance)
    arrivals = frame.epoch + source[3] + out[:, 0] - rows[:, TIME]
    variances = (locator.settings.model_error * out[:, 0]) ** 2 + rows[:, ERROR] ** 2 + out[:, 2]
    # A view gives plain numbers as quickly as a list, and most of a large network is never read.
    distances = out[::2, 1].copy()
    return Forecast(arrivals.data, variances.data, distances.data, distances.argsort().data)


@dataclass
class Support:
    gains: dict[Use, float]
    evidence: float
    silent: list[Site]

    @cached_property
    def sites(self) -> Counter[Site]:
        """Each with its number of onsets."""
        return Counter([onset.site for onset, _ in self.gains])

    def drop(self, onset: Observation) -> None:
        sites = self.sites
        for wave in (P, S):
            if self.gains.pop(Use(onset, wave), None) is not None:
                sites[onset.site] -= 1
                if not sites[onset.site]:
                    del sites[onset.site]


def gather(
    sites: Sites, expected: Forecast, owner: object, rivals: frozenset[object] = frozenset()
) -> Support:
    """Give each station's P and S its best onset, working outward until the stations fall silent.

    An onset of another event is taken only if it fits much better here, or if that event is one of
    the `rivals`, whose onsets are all at stake.
    """
    gains: dict[Use, float] = {}
    faint: dict[Use, float] = {}
    total = best = 0.0
    silent: list[Site] = []
    passed: list[Site] = []
    for index in expected.order:
        p, s = expected.at(site := sites.all[index])
        if p > sites.newest + 2 * _WIDEST_S:
            break  # The waves have not got this far yet.
        onsets = site.between(p - _WIDEST_S, s + _WIDEST_S)
        chosen = _choose(expected.fits(site, onsets), owner, rivals) if onsets else {}
        if chosen:
            total += sum(chosen.values())
            faint |= chosen
        elif site.watched(p + 0.3):
            passed.append(site)
            # In another event's waves a station can hardly be expected to notice this one.
            busy = any(o.is_pick and o.time < p for o in onsets)
            total -= silence_cost(site) * (0.3 if busy else 1)
        if total > best or any(use.observation.is_pick for use in chosen):
            best = max(best, total)
            gains |= faint
            silent += passed
            faint, passed = {}, []
        elif len(passed) >= _MOST_STATIONS_PASSED:
            break
    return Support(gains, best, silent)


def _choose(
    fits: list[tuple[Observation, int, float]], owner: object, rivals: frozenset[object]
) -> dict[Use, float]:
    options = []
    for onset, wave, gain in fits:
        free = onset.owner is None or onset.owner is owner or onset.owner in rivals
        least = (-2.0 if onset.is_pick else 0.0) if free else onset.gain + _STEALING_MARGIN
        if gain > least and (gain > 0 or wave == onset.wave):
            # A pick is preferred to a candidate for the same wave, which is often its twin.
            options.append((gain + 3 * (onset.is_pick and wave == onset.wave), gain, onset, wave))
    if len(options) == 1:
        return {Use(*options[0][2:]): options[0][1]}
    chosen: dict[Use, float] = {}
    for _, gain, onset, wave in sorted(options, key=lambda option: -option[0]):
        if all(
            wave != other.wave and (onset.time - other.observation.time) * (wave - other.wave) > 0.2
            for other in chosen
        ):
            chosen[Use(onset, wave)] = gain
    return chosen


def is_plane_wave(solution: Solution) -> bool:
    """Whether the P times could be a wave from far away, too fast for any local crust."""
    first = np.array([use.wave == P for use in solution.uses])
    s_picks = sum(use.wave == S == use.observation.wave for use in solution.uses)
    if first.sum() < 3 or s_picks >= max(2, first.sum() / 3):
        return False
    times = np.array([use.observation.time - solution.time for use in solution.uses])[first]
    errors = np.maximum(solution.errors_s[first], 0.15)
    design = np.column_stack([solution.offsets_km[first], np.ones(len(times))])
    fitted = np.linalg.lstsq(design / errors[:, None], times / errors)[0]
    plane = np.minimum(((times - design @ fitted) / errors) ** 2, 9).sum()
    point = np.minimum((solution.residuals_s[first] / errors) ** 2, 9).sum()
    return bool(math.hypot(*fitted[:2]) < 1 / 7.2 and plane < point + 4)
