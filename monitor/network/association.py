"""Sort onsets into earthquakes as they arrive.

A new onset joins the quake that predicts it. A pick that none predicts starts a search among its
neighbours' free onsets and those of quakes that are still weak, which the result may replace.
"""

import math
from collections import deque
from operator import attrgetter

import numpy as np

from monitor.compiled import Floats
from monitor.config.processing import NetworkSettings
from monitor.earth.geodesy import distance_km
from monitor.messages import Pick
from monitor.network.depth_phases import depth_from_reflections, find_reflections
from monitor.network.evidence import (
    Forecast,
    Support,
    forecast,
    gather,
    in_coda_rate,
    is_plane_wave,
    peak_gains,
    silence_cost,
)
from monitor.network.locator import Frame, Locator, Solution, Use
from monitor.network.observations import Observation, P, S, Site
from monitor.network.quake import Quake, are_twins
from monitor.network.single_station import single_station_source

_SPARSE_WITHIN_KM = 120.0
_SLOWEST_KM_S = 2.8
_LONGEST_LAG_S = 45.0
_KEEPING_SHARE = 0.5
_MIRROR_ONSETS = 14
_SEQUENCE_S, _SEQUENCE_KM, _SEQUENCE_EVIDENCE = 86400.0, 15.0, 7.0
# The search leaves a source about this uncertain, in km and s.
_SEARCH_COVARIANCE = np.diag([1.0, 1.0, 2.0, 0.01])


class Associator:
    def __init__(self, locator: Locator) -> None:
        self.quakes: list[Quake] = []
        self.now = 0.0
        # The time, depth and place of the latest sources of final events.
        self.recent: deque[tuple[float, float, tuple[float, float]]] = deque(maxlen=8)
        self._locator, self._sites = locator, locator.sites

    @property
    def _settings(self) -> NetworkSettings:
        return self._locator.settings

    def add(self, onset: Observation, may_start: bool) -> None:
        """The onset is on its site's list already. Only some are worth a search of their own."""
        chance = onset.site.chance_rate(onset)
        near, claims = [], []
        for quake in self.quakes:
            is_recent = -_LONGEST_LAG_S < onset.time - quake.solution.time < 300
            if is_recent and quake.expected.is_near(onset):
                if not quake.expected.knows(onset.site):
                    self._forecast(quake)
                near.append(quake)
                if quake.expected.fits(onset.site, [onset]):
                    claims.append(quake)
        shaking = not claims and any(quake.shakes(onset) for quake in near)
        shaking = shaking or any(quake.has_s_train_at(onset) for quake in claims)
        if shaking or onset.site.is_in_p_coda(onset):
            chance = in_coda_rate(chance)
        onset.peak_gains = peak_gains(onset, chance)
        for quake in claims:
            quake.waiting += 1
            if quake.ended:
                self._absorb(quake, onset)
            # A large quake is fitted again only now and then, so the cost stays linear.
            elif onset.is_pick and quake.waiting > len(quake.support.gains) // 12:
                self.update(quake)
            elif onset.is_pick and onset.owner is None and not quake.has_pick_like(onset):
                onset.owner, onset.gain = quake, 0.0
                quake.claimed.append(onset)
        if onset.owner is None and onset.wave == P:
            for quake in near:
                if not quake.ended and quake.shakes(onset):
                    quake.waiting += self._read_depth_phases(quake)
        if onset.owner is None and may_start and (onset.is_pick or not claims):
            self._nucleate(onset)

    def remove(self, onset: Observation) -> None:
        """The onset has left its site's list."""
        if isinstance(quake := onset.owner, Quake) and not quake.ended:
            quake.support.drop(onset)
            quake.reflections = [r for r in quake.reflections if r.observation is not onset]
            quake.waiting += 1

    def _absorb(self, quake: Quake, onset: Observation) -> None:
        """A late station's onset no longer changes an ended quake, nor may it start another."""
        if onset.owner is None and not quake.withdrawn and not quake.has_pick_like(onset):
            onset.owner, onset.gain = quake, math.inf
            quake.claimed.append(onset)

    def _forecast(self, quake: Quake) -> None:
        solution = quake.solution
        quake.expected = forecast(
            self._locator, solution.frame, solution.source, solution.covariance
        )

    def _settle(
        self,
        frame: Frame,
        source: Floats,
        expected: Forecast,
        quake: Quake | None,
        rivals: frozenset[object],
    ) -> tuple[Solution, Forecast, Support] | None:
        """Gather onsets and fit them in turn, until they stay the same."""
        support = gather(self._sites, expected, quake, rivals)
        for _ in range(3):
            if len(support.gains) < 2:
                return None
            uses = list(support.gains)
            solution = self._locator.refine(frame, uses, source, quake.depth if quake else None)
            source = solution.source
            expected = forecast(self._locator, frame, source, solution.covariance)
            support = gather(self._sites, expected, quake, rivals)
            if support.gains.keys() == set(uses):
                break
        gains = {use: support.gains.get(use, 0.0) for use in uses}
        evidence = support.evidence + self._plausibility(solution)
        return solution, expected, Support(gains, evidence, support.silent)

    def _plausibility(self, solution: Solution) -> float:
        """What a source's place adds to its evidence. Chance fits wander far and deep, because
        most of the volume is there, while earthquakes come back to where others were.
        """
        place = solution.place
        if any(
            abs(time - solution.time) < _SEQUENCE_S
            and abs(depth - solution.depth_km) < _SEQUENCE_KM
            and distance_km(place, where) < _SEQUENCE_KM
            for time, depth, where in self.recent
        ):
            return _SEQUENCE_EVIDENCE
        ranges = np.hypot(*solution.offsets_km.T)
        width_km = max(float(np.hypot(*np.ptp(solution.offsets_km, axis=0))), 20.0)
        deep = math.log(max(solution.depth_km / (2 * self._settings.prior_depth_km), 1))
        return -6 * math.log(max(2 * float(ranges.min()) / width_km, 1)) - 4 * deep

    def update(self, quake: Quake) -> None:
        """Fit a quake again, and withdraw it if too little is left."""
        before = quake.support.gains.keys()
        self._read_depth_phases(quake)
        settled = self._settle(
            quake.solution.frame, quake.solution.source, quake.expected, quake, frozenset()
        )
        if settled and settled[2].silent and len(settled[2].gains) <= _MIRROR_ONSETS:
            settled = max(
                settled, self._mirrored(quake, settled[0]) or settled, key=lambda s: s[2].evidence
            )
        quake.waiting = 0
        if settled is None or not self._is_enough(settled[2], _KEEPING_SHARE):
            self._withdraw(quake, "too few picks are left to support it")
            return
        if before != settled[2].gains.keys():
            quake.has_news, quake.touched_at = True, self.now
        self._adopt(quake, *settled)
        self._merge(quake)

    def _mirrored(
        self, quake: Quake, solution: Solution
    ) -> tuple[Solution, Forecast, Support] | None:
        """Stations near a line cannot tell its two sides apart, but the silent ones can."""
        middle = solution.offsets_km.mean(axis=0)
        _, spreads, (_, across) = np.linalg.svd(solution.offsets_km - middle)
        if spreads[1] > 0.25 * spreads[0]:
            return None
        source = solution.source.copy()
        source[:2] += 2 * (middle @ across) * across
        expected = forecast(self._locator, solution.frame, source, _SEARCH_COVARIANCE)
        return self._settle(solution.frame, source, expected, quake, frozenset())

    def _adopt(
        self, quake: Quake, solution: Solution, expected: Forecast, support: Support
    ) -> None:
        for onset, _ in quake.support.gains:
            if onset.owner is quake:
                onset.owner = None
        quake.solution, quake.expected, quake.support = solution, expected, support
        quake.horizon = None
        for (onset, _), gain in support.gains.items():
            if isinstance(onset.owner, Quake) and onset.owner is not quake:
                self.remove(onset)
            onset.owner, onset.gain = quake, gain
        taken = {use.observation for use in support.gains}
        quake.reflections = [r for r in quake.reflections if r.observation not in taken]

    def _withdraw(self, quake: Quake, reason: str) -> None:
        for onset in (*quake.onsets, *quake.claimed):
            if onset.owner is quake:
                onset.owner = None
        quake.withdrawn, quake.ended, quake.has_news = reason, True, True

    def _is_enough(self, support: Support, share: float = 1.0) -> bool:
        picks = [use for use in support.gains if use.observation.is_pick]
        picked = {use.observation.site for use in picks}
        if not picked:
            return False
        is_fixed = len(support.sites) >= 3 and len(picked) >= 2 and len(support.gains) >= 4
        if is_fixed and support.evidence >= share * self._settings.min_evidence:
            return True
        return _bearing_pair(picks) is not None and self._is_sparse(
            min(picked, key=lambda s: s.index)
        )

    def _is_sparse(self, site: Site) -> bool:
        if self._settings.single_station != "auto":
            return self._settings.single_station == "always"
        near = self._sites.nearest(site, _SPARSE_WITHIN_KM)
        # Without news of progress, every station is taken to be working.
        working = [s for s, _ in near if s is site or s.reported_at >= site.reported_at - 30]
        return len(working) < 3

    def _nucleate(self, anchor: Observation) -> None:
        uses, silent = self._neighbourhood(anchor)
        picked = {use.observation.site for use in uses if use.observation.is_pick}
        if len(picked) >= 2 and len({use.observation.site for use in uses}) >= 3:
            frame = Frame.around(anchor)
            gains = [onset.peak_gains[wave] + 1.5 for onset, wave in uses]
            enough = self._settings.min_evidence - gains[0]
            if sum(gains[1:]) >= enough and (
                found := self._locator.search(frame, uses, gains, silent, enough)
            ):
                expected = forecast(self._locator, frame, found[0], _SEARCH_COVARIANCE)
                self._propose(anchor, frame, found[0], expected)
        if anchor.owner is None and anchor.wave == S:
            own = [Use(o, o.wave) for o in anchor.site.between(anchor.time - 130, anchor.time + 1)]
            pair = _bearing_pair(
                [u for u in own if u.observation.owner is None and u.observation.is_pick], anchor
            )
            if pair and self._is_sparse(anchor.site):
                frame, source = Frame.around(pair[0]), single_station_source(self._locator, *pair)
                if source is not None:
                    solution = self._locator.assess(
                        frame, [Use(pair[0], P), Use(pair[1], S)], source
                    )
                    expected = forecast(self._locator, frame, source, solution.covariance)
                    self._propose(anchor, frame, source, expected)

    def _neighbourhood(self, anchor: Observation) -> tuple[list[Use], list[tuple[Site, float]]]:
        """The onsets that could share a source with the anchor, which comes first."""
        uses, silent = [Use(anchor, anchor.wave)], []
        for site, km in self._sites.nearest(anchor.site, self._settings.max_distance_km):
            crossing_s = km / _SLOWEST_KM_S + 1
            start = anchor.time - crossing_s - (_LONGEST_LAG_S if anchor.wave == S else 0)
            onsets = site.between(start, anchor.time + crossing_s + _LONGEST_LAG_S)
            for onset in onsets:
                if onset is not anchor and (
                    not isinstance(onset.owner, Quake) or onset.owner.is_weak
                ):
                    uses.append(Use(onset, onset.wave))
                    if onset.is_pick and onset.wave == P and site is not anchor.site:
                        uses.append(Use(onset, S))
            if not onsets and site.watched(anchor.time - crossing_s):
                silent.append((site, silence_cost(site)))
        return uses, silent

    def _propose(
        self, anchor: Observation, frame: Frame, source: Floats, expected: Forecast
    ) -> None:
        rivals = frozenset(quake for quake in self.quakes if quake.is_weak)
        settled = self._settle(frame, source, expected, None, rivals)
        if settled is None or not self._is_enough(support := settled[2]):
            return
        onsets = {use.observation for use in support.gains}
        if anchor not in onsets:
            return
        # What the new quake takes from others must be worth more to it than to them.
        lost, replaced = 0.0, []
        for rival in [q for q in self.quakes if any(onset.owner is q for onset in onsets)]:
            taken = sum(g for use, g in rival.support.gains.items() if use.observation in onsets)
            if rival.support.evidence - taken < self._settings.min_evidence and not rival.ended:
                replaced.append(rival)
                taken = rival.support.evidence - self._settings.min_evidence
            lost += taken
        if lost and support.evidence - self._settings.min_evidence <= lost:
            return
        quake = min(replaced, key=attrgetter("seniority"), default=None)
        if quake is None:
            quake = Quake(*settled, touched_at=self.now)
            self.quakes.append(quake)
        quake.has_news, quake.touched_at = True, self.now
        self._adopt(quake, *settled)
        self._merge(quake)

    def _merge(self, quake: Quake) -> None:
        for other in self.quakes:
            if other is quake or other.withdrawn or not are_twins(quake, other):
                continue
            senior, junior = sorted((quake, other), key=attrgetter("seniority"))
            stronger = junior.support.evidence > senior.support.evidence and not senior.ended
            self._withdraw(
                junior, f"it is the same as {senior.told.id if senior.told else 'another'}"
            )
            if stronger:
                self._adopt(senior, junior.solution, junior.expected, junior.support)
            senior.waiting += not senior.ended
            senior.has_news |= not senior.ended
            return

    def _read_depth_phases(self, quake: Quake) -> bool:
        """True if they have changed. Their delays mean little until S has fixed the distance."""
        solution, rays = quake.solution, self._locator.tables.rays
        is_fixed = quake.depth is None and solution.covariance[2, 2] < 9
        if is_fixed or not any(use.wave == S for use in solution.uses):
            return False
        found = find_reflections(rays, solution, quake)
        if changed := len(found) > len(quake.reflections):
            for reflection in quake.reflections:
                reflection.observation.owner = None
            for reflection in found:
                reflection.observation.owner, reflection.observation.gain = quake, 3.0
            quake.reflections, quake.depth = found, depth_from_reflections(rays, found)
            quake.has_news = True
        return changed

    def is_local(self, quake: Quake) -> bool:
        nearest = min(quake.expected.distances_km[site.index] for site in quake.sites)
        return nearest <= self._settings.max_distance_km and not is_plane_wave(quake.solution)


def _bearing_pair(
    picks: list[Use], s_pick: Observation | None = None
) -> tuple[Observation, Observation] | None:
    """A P pick with a back-azimuth, and the S pick that follows it at the same station."""
    for s, s_wave in picks:
        if s_wave == S and s_pick in (None, s):
            for p, p_wave in reversed(picks):
                is_own = p_wave == P and p.site is s.site and p.time < s.time
                if is_own and isinstance(p.message, Pick) and p.message.backazimuth_deg is not None:
                    return p, s
    return None
