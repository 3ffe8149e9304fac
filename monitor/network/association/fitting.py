"""Takes a trial source, and gives the explanation on which gathering and fitting onsets settle."""

import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from monitor.config.processing import NetworkSettings
from monitor.kernels.compiled import Floats
from monitor.network.association import parameters
from monitor.network.association.evidence import Support, bypass_cost, gather_support
from monitor.network.association.hypothesis import EventHypothesis, Explanation
from monitor.network.association.priors import SourcePrior
from monitor.network.lifecycle import HypothesisId
from monitor.network.location.frame import Frame
from monitor.network.location.kernels import EPICENTRE
from monitor.network.location.locator import Locator
from monitor.network.location.prediction import PredictedArrivals
from monitor.network.location.solution import DepthEstimate, Solution
from monitor.network.stations import Arrival, ObservedOnset, P, S, Station, Stations, count_sites


class Trial(NamedTuple):
    """A source to start from, and what it predicts."""

    frame: Frame
    source: Floats
    predicted: PredictedArrivals


def rough_trial(locator: Locator, frame: Frame, source: Floats) -> Trial:
    """From a source that is as uncertain as the grid search leaves one."""
    covariance = np.diag(parameters.SEARCH_VARIANCES) * frame.scale**2
    return Trial(frame, source, locator.predict(frame, source, covariance))


class Fitter:
    """Finds explanations, and judges whether they make an event. It assigns no onset."""

    def __init__(
        self, stations: Stations, locator: Locator, prior: SourcePrior, settings: NetworkSettings
    ) -> None:
        self._stations, self._locator, self._prior = stations, locator, prior
        self._settings = settings

    def configure(self, settings: NetworkSettings) -> None:
        self._settings = settings

    def explain(
        self, trial: Trial, available: Container[HypothesisId], depth: DepthEstimate | None = None
    ) -> Explanation | None:
        """Gather onsets and fit them in turn, until they stay the same. None with under two."""
        frame, source, predicted = trial
        support = gather_support(self._stations, predicted, available)
        for _ in range(parameters.MAX_FIT_ROUNDS):
            if len(arrivals := list(support.arrivals)) < 2:
                return None
            solution = self._locator.refine(frame, arrivals, source, depth)
            source = solution.source
            predicted = self._locator.predict(frame, source, solution.covariance)
            support = gather_support(self._stations, predicted, available)
            # With so many stations, the few onsets that come or go would not move it.
            is_settled = len(support.stations) > parameters.MAX_REVISED_STATIONS
            if support.arrivals.keys() == set(arrivals) or is_settled:
                break
        log_ratios = {arrival: support.arrivals.get(arrival, 0.0) for arrival in arrivals}
        evidence = support.evidence + self._prior.log_ratio(solution, self._settings.prior_depth_km)
        evidence -= bypass_cost(support, predicted)
        return Explanation(solution, predicted, Support(log_ratios, evidence, support.silent))

    def explain_again(self, hypothesis: EventHypothesis) -> Explanation | None:
        """From its present source, and from the mirror image of that where the two may be alike."""
        own, depth, solution = {hypothesis.id}, hypothesis.depth, hypothesis.solution
        best = self.explain(
            Trial(solution.frame, solution.source, hypothesis.predicted), own, depth
        )
        if best is None or not best.support.silent:
            return best
        is_small = len(best.support.arrivals) <= parameters.MAX_MIRRORED_ARRIVALS
        if is_small and (trial := self._mirror_image(best.solution)):
            mirrored = self.explain(trial, own, depth)
            if mirrored and mirrored.evidence > best.evidence:
                return mirrored
        return best

    def is_sufficient(self, support: Support, evidence_share: float = 1.0) -> bool:
        """Whether it makes an event: by its evidence, or at one station of a sparse network."""
        picks = [arrival for arrival in support.arrivals if arrival.onset.is_pick]
        picked = {onset.station for onset, _ in picks}
        if (
            support.site_count >= parameters.MIN_STATIONS
            and count_sites(picked) >= parameters.MIN_PICKED_STATIONS
            and len({(o.station.site, phase) for o, phase in support.arrivals})
            >= parameters.MIN_ONSETS
            and support.evidence >= evidence_share * self._settings.min_evidence
        ):
            return True
        has_pair = any(
            phase == S and (p := p_with_backazimuth(picks, onset)) and _is_clear_pair(p, onset)
            for onset, phase in picks
        )
        return has_pair and self.may_locate_alone(min(picked, key=lambda station: station.index))

    def may_locate_alone(self, station: Station) -> bool:
        if self._settings.single_station != "auto":
            return self._settings.single_station == "always"
        # Until progress is reported, every station is taken to be working.
        since = station.reported_at - parameters.WORKING_TIMEOUT_S
        near = self._stations.neighbours(station, parameters.SPARSE_RADIUS_KM)
        working = count_sites(other for other, _ in near if other.reported_at >= since)
        return working < parameters.MIN_STATIONS

    def _mirror_image(self, solution: Solution) -> Trial | None:
        """Stations near a line cannot tell its two sides apart, but the silent ones can."""
        centroid = solution.offsets_km.mean(axis=0)
        _, (length, width), (_, normal) = np.linalg.svd(solution.offsets_km - centroid)
        if width > parameters.COLLINEAR_SPREAD_SHARE * length:
            return None
        frame, source = solution.frame, solution.source.copy()
        source[EPICENTRE] += 2 * (centroid @ normal) * normal
        return rough_trial(self._locator, frame, source)


def p_with_backazimuth(picks: Sequence[Arrival], s: ObservedOnset) -> ObservedOnset | None:
    """The last P among the picks that has a back-azimuth and comes before `s` at its station."""
    for p, phase in reversed(picks):
        if phase == P and p.station is s.station and p.time < s.time and p.pick_with_backazimuth:
            return p
    return None


def _is_clear_pair(p: ObservedOnset, s: ObservedOnset) -> bool:
    is_clear_p = (p.message.snr or math.inf) >= parameters.SINGLE_STATION_P_SNR
    return is_clear_p or (s.message.probability or 1) >= parameters.SINGLE_STATION_S_PROBABILITY
