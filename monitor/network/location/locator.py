"""The location methods behind one class, which takes arrivals and gives a solution."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from monitor.config.processing import NetworkSettings
from monitor.earth.travel_times import TravelTimeTable
from monitor.errors import OnsetdError
from monitor.kernels.compiled import Floats
from monitor.messages import Method
from monitor.network.location import parameters
from monitor.network.location.depth_phases import DepthPhase, depth_from_phases, find_depth_phases
from monitor.network.location.fit import Fit
from monitor.network.location.frame import Frame, slot
from monitor.network.location.kernels import READING
from monitor.network.location.origin import origin_fields
from monitor.network.location.parameters import MIN_NETWORK_STATIONS
from monitor.network.location.prediction import PredictedArrivals, predict_arrivals
from monitor.network.location.search import SearchResult, grid_search
from monitor.network.location.single_station import single_station_source
from monitor.network.location.solution import DepthEstimate, Location, Solution
from monitor.network.location.three_station import NoConvergenceError, three_station_sources
from monitor.network.stations import Arrival, ObservedOnset, P, S, Station, Stations, count_groups


class Locator:
    """Locates arrivals at `stations` in the velocity model of `table`. It keeps no state of events.

    `settings` gives the depth prior, the model's error and the limits of the search. A wrong pick
    loses its weight and does not move the source. Only `locate` raises, if it has too few arrivals.
    """

    def __init__(
        self, table: TravelTimeTable, stations: Stations, settings: NetworkSettings
    ) -> None:
        self._table, self._stations, self._settings = table, stations, settings

    def configure(self, settings: NetworkSettings) -> None:
        self._settings = settings

    def locate(
        self,
        arrivals: Sequence[Arrival],
        method: Method | None = None,
        start: Solution | PredictedArrivals | None = None,
        depth: DepthEstimate | None = None,
    ) -> Location:
        """With no `method`, the number of stations decides. With no `start` it searches first.

        `depth` constrains the network method, from a `start`. Raises OnsetdError if the arrivals
        are too few for the method.
        """
        count = count_groups(onset.station for onset, _ in arrivals)
        method = method or _method_for(count)
        if method == "single-station":
            return Location(self._from_backazimuths(arrivals, count), method)
        if count < MIN_NETWORK_STATIONS or len(arrivals) < parameters.MIN_NETWORK_ARRIVALS:
            raise OnsetdError(
                f"{len(arrivals)} picks at {count} stations are too few for method {method}"
            )
        reason = None
        if method == "three-station":
            try:
                return Location(self._from_three_stations(arrivals), method)
            except NoConvergenceError as error:
                reason = f"no convergence of the three-station method: {error}"
        if start is None:
            frame, source = self._search_from_several(arrivals)
            solution = self.refine(frame, arrivals, source, robust=True)
        else:
            solution = self.refine(start.frame, arrivals, start.source, depth, robust=True)
        return Location(solution, "network", reason)

    def describe(
        self, location: Location, depth_phases: Sequence[DepthPhase] = ()
    ) -> dict[str, Any]:
        """The fields of an event message that come from its location."""
        return origin_fields(self._table.rays, location, depth_phases)

    def frame_around(self, onset: ObservedOnset) -> Frame:
        return Frame(self._stations, onset.station.place, onset.time)

    def search(
        self,
        frame: Frame,
        arrivals: Sequence[Arrival],
        weights: Sequence[float],
        silent: Sequence[Station] = (),
        min_score: float = -math.inf,
    ) -> SearchResult | None:
        """The best source for the first arrival and as many of the others as fit.

        An arrival that fits adds up to its weight to the score. `silent` holds the stations that
        have noticed nothing. None if no source can reach `min_score`.
        """
        observed = frame.readings(arrivals)
        observed["weight"] = np.maximum(weights, 0)
        slots = observed["slot"]
        (others,) = (slots != slots[0]).nonzero()
        quiet = frame.blank_readings().take([slot(station, P) for station in silent])
        quiet["time_s"] += self._stations.watched_until(silent) - frame.epoch
        quiet["weight"] = -parameters.SEARCH_SILENCE_COST
        order = [0, *others[slots[others].argsort()].tolist()]
        readings = np.concatenate([observed.take(order), quiet], dtype=READING)
        return grid_search(self._table, self._settings, readings, min_score, frame.scale)

    def refine(
        self,
        frame: Frame,
        arrivals: Sequence[Arrival],
        start: Floats,
        depth: DepthEstimate | None = None,
        robust: bool = False,
    ) -> Solution:
        """The best source near `start`. A `robust` fit also rejects outliers, and takes longer."""
        fit = Fit(self._table, self._settings, frame, arrivals, start, depth)
        fit.minimise()
        if robust and len(arrivals) >= parameters.MIN_ARRIVALS_TO_REWEIGHT:
            for _ in range(parameters.REWEIGHTING_ROUNDS):
                fit.reweight()
                fit.minimise()
        return fit.solution()

    def track(
        self, last: PredictedArrivals, arrivals: Sequence[Arrival], depth: DepthEstimate | None
    ) -> PredictedArrivals:
        """Return the prediction of the best source near the last. This is quicker than `refine`."""
        fit = Fit(self._table, self._settings, last.frame, arrivals, last.source, depth)
        fit.minimise()
        return self.predict(last.frame, *fit.estimate())

    def from_one_station(self, p: ObservedOnset, s: ObservedOnset) -> Solution | None:
        """None if `p` has no back-azimuth, or `s` is not after it."""
        frame = self.frame_around(p)
        source = single_station_source(self._table, self._settings.prior_depth_km, frame, p, s)
        if source is None:
            return None
        solution = self._assess(frame, [Arrival(p, P), Arrival(s, S)], source)
        solution.depth_is_resolved = False
        return solution

    def predict(self, frame: Frame, source: Floats, covariance: Floats) -> PredictedArrivals:
        return predict_arrivals(self._table, self._settings.model_error, frame, source, covariance)

    def find_depth_phases(
        self,
        predicted: PredictedArrivals,
        arrivals: Sequence[Arrival],
        is_available: Callable[[ObservedOnset], bool],
    ) -> list[DepthPhase]:
        return find_depth_phases(self._table.rays, predicted, arrivals, is_available)

    def depth_from_phases(self, phases: Iterable[DepthPhase]) -> DepthEstimate:
        return depth_from_phases(self._table.rays, phases)

    def _assess(self, frame: Frame, arrivals: Sequence[Arrival], source: Floats) -> Solution:
        """The residuals and errors of a source that another method found."""
        return Fit(self._table, self._settings, frame, arrivals, source).solution()

    def _from_backazimuths(self, arrivals: Sequence[Arrival], station_count: int) -> Solution:
        """From the first station that allows it, or from two together."""
        s_onsets = {onset.station: onset for onset, phase in arrivals if phase == S}
        for p in sorted((onset for onset, phase in arrivals if phase == P), key=lambda o: o.time):
            if (s := s_onsets.get(p.station)) and (alone := self.from_one_station(p, s)):
                is_pair = station_count == 2
                return self.refine(alone.frame, arrivals, alone.source) if is_pair else alone
        raise OnsetdError(
            "with under three stations, one needs P, S and a back-azimuth or first swing"
        )

    def _from_three_stations(self, arrivals: Sequence[Arrival]) -> Solution:
        frame = self.frame_around(arrivals[0].onset)
        *_, source = three_station_sources(
            self._table, self._settings.max_depth_km, frame, arrivals
        )
        return self._assess(frame, arrivals, source)

    def _search_from_several(self, arrivals: Sequence[Arrival]) -> tuple[Frame, Floats]:
        """Anchor the search on each of the first few stations, since any one may be wrong."""
        early = sorted(arrivals, key=lambda a: a.onset.time)[: parameters.SEARCH_ARRIVALS]
        frame = self.frame_around(early[int(parameters.SEARCH_CENTRE_QUANTILE * len(early))].onset)
        first_at = {arrival.onset.station: arrival for arrival in reversed(early)}
        anchors = [arrival for arrival in early if arrival is first_at[arrival.onset.station]]
        weights = [parameters.SEARCH_ARRIVAL_WEIGHT] * (len(early) + 1)
        results = [
            self.search(frame, [anchor, *early], weights)
            for anchor in anchors[: parameters.SEARCH_ANCHORS]
        ]
        return frame, max(filter(None, results), key=lambda result: result.score).source


def _method_for(station_count: int) -> Method:
    if station_count < MIN_NETWORK_STATIONS:
        return "single-station"
    return "three-station" if station_count == MIN_NETWORK_STATIONS else "network"
