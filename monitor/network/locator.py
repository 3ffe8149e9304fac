"""Robust least-squares location of a set of onsets, with its errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats, Integers
from monitor.config.processing import NetworkSettings
from monitor.earth.geodesy import Plane, azimuth_deg, distance_and_azimuth, turn_deg
from monitor.earth.tables import Tables
from monitor.messages import Pick
from monitor.network import kernels
from monitor.network.kernels import EAST, ELEVATION, ERROR, NORTH, SLOT, TIME, WAVE, WEIGHT
from monitor.network.observations import Observation, P, Site, Sites
from monitor.network.search import search

LEAST_BEARING_ERROR_DEG = 20.0

# What a one-dimensional model misses under any station, for P and for S.
_SITE_ERROR_S = np.array([0.06, 0.12])
_CAUCHY_WIDTH = 2.0
_OUTLIER_ERRORS = 4.0
# The prior is normal in log(depth + this), which keeps a source off the surface and allows a
# deep one.
_PRIOR_OFFSET_KM, _PRIOR_WIDTH = 1.0, 1.0
_SEARCH_PICKS, _SEARCH_ANCHORS = 30, 3
_NO_COVARIANCE = np.zeros((4, 4))
_DAMPED = np.diag([1.0, 1.0, 1.0, 0.0])
# Bounds the errors, at 300 km, of what the readings do not constrain at all.
_WEAKEST = np.diag([1e-5, 1e-5, 1e-5, 1e-4])


class Use(NamedTuple):
    """An onset, and the wave that it is taken to be."""

    observation: Observation
    wave: int


class DepthReading(NamedTuple):
    depth_km: float
    error_km: float


@dataclass
class Frame:
    """A map centred on a station, and a time that is near the origin."""

    plane: Plane
    epoch: float

    @classmethod
    def around(cls, observation: Observation) -> "Frame":
        place = observation.site.epoch
        return cls(Plane(place.latitude, place.longitude), observation.time)


@dataclass
class Solution:
    """`covariance` goes by the assumed errors, and `posterior` by the residuals too."""

    frame: Frame
    source: Floats
    covariance: Floats
    uses: Sequence[Use]
    residuals_s: Floats
    weights: Floats
    offsets_km: Floats
    posterior: Floats
    depth_is_resolved: bool
    errors_s: Floats

    @property
    def time(self) -> float:
        return self.frame.epoch + float(self.source[3])

    @property
    def depth_km(self) -> float:
        return float(self.source[2])

    @property
    def place(self) -> tuple[float, float]:
        return self.frame.plane.place(*self.source[:2].tolist())


class Locator:
    def __init__(self, tables: Tables, sites: Sites, settings: NetworkSettings) -> None:
        self.tables, self.sites, self.settings = tables, sites, settings

    def site_rows(
        self, frame: Frame, indices: Sequence[int] | Integers, waves: Sequence[int] | Integers
    ) -> Floats:
        """Readings without errors, whose time holds minus the station's correction."""
        places, wave = self.sites.rows[np.asarray(indices, int)], np.asarray(waves, int)
        rows = np.zeros((len(places), kernels.COLUMNS))
        rows[:, EAST : NORTH + 1] = frame.plane.project(places[:, :3])
        rows[:, ELEVATION], rows[:, WAVE] = places[:, 3], wave
        rows[:, TIME] = -np.where(wave, places[:, 5], places[:, 4])
        rows[:, SLOT] = 2 * np.asarray(indices) + wave
        return rows

    def rows(self, frame: Frame, uses: Sequence[Use]) -> Floats:
        waves = [use.wave for use in uses]
        rows = self.site_rows(frame, [use.observation.site.index for use in uses], waves)
        rows[:, TIME] += [use.observation.time - frame.epoch for use in uses]
        stated = [use.observation.message.uncertainty_s for use in uses]
        rows[:, ERROR] = np.hypot(stated, _SITE_ERROR_S[waves])
        return rows

    def model_variance(self, travel_s: Floats, waves: Floats) -> Floats:
        return np.asarray(
            (self.settings.model_error * travel_s) ** 2 + _SITE_ERROR_S[waves.astype(int)] ** 2
        )

    def predict(self, source: Floats, rows: Floats, covariance: Floats = _NO_COVARIANCE) -> Floats:
        out = np.empty((len(rows), 7))
        kernels.predict(self.tables.times, self.tables.layout, source, covariance, rows, out)
        return out

    def search(
        self,
        frame: Frame,
        uses: Sequence[Use],
        gains: Sequence[float],
        silent: Sequence[tuple[Site, float]] = (),
        enough: float = -np.inf,
    ) -> tuple[Floats, float] | None:
        """The best source for `uses[0]` and as many of the others as fit.

        `silent` holds the stations that have noticed nothing, each with what its silence costs.
        """
        rows = self.rows(frame, uses)
        rows[:, WEIGHT] = np.maximum(gains, 0)
        others = rows[1:][rows[1:, SLOT] != rows[0, SLOT]]
        quiet = self.site_rows(frame, [site.index for site, _ in silent], [P] * len(silent))
        quiet[:, TIME] += [site.span[1] - frame.epoch for site, _ in silent]
        quiet[:, WEIGHT] = [-cost for _, cost in silent]
        ordered = np.concatenate([rows[:1], others[np.argsort(others[:, SLOT])], quiet])
        return search(self.tables, self.settings, ordered, enough)

    def locate(self, uses: Sequence[Use]) -> Solution:
        """Search from each of the first few onsets, since any one of them may be wrong."""
        early = sorted(uses, key=lambda use: use.observation.time)[:_SEARCH_PICKS]
        frame = Frame.around(early[len(early) // 4].observation)
        first_of_site = {use.observation.site: use for use in reversed(early)}
        anchors = [use for use in early if use is first_of_site[use.observation.site]]
        found = [
            self.search(frame, [anchor, *early], [5.0] * (len(early) + 1))
            for anchor in anchors[:_SEARCH_ANCHORS]
        ]
        source, _ = max(filter(None, found), key=lambda result: result[1])
        return self.refine(frame, uses, source, thorough=True)

    def refine(
        self,
        frame: Frame,
        uses: Sequence[Use],
        start: Floats,
        depth: DepthReading | None = None,
        thorough: bool = False,
    ) -> Solution:
        """`thorough` drops outliers, and lets small residuals outweigh the prior."""
        fit = _Fit(self, frame, uses, start, depth)
        fit.descend()
        if thorough and len(uses) > 5:
            for _ in range(2):
                fit.trust_residuals()
                fit.descend()
        return fit.solution()

    def assess(self, frame: Frame, uses: Sequence[Use], source: Floats) -> Solution:
        """Residuals and errors of a source that another method found."""
        return _Fit(self, frame, uses, source, None).solution()


class _Fit:
    def __init__(
        self,
        locator: Locator,
        frame: Frame,
        uses: Sequence[Use],
        start: Floats,
        depth: DepthReading | None,
    ) -> None:
        self._locator, self._frame, self._uses, self._depth = locator, frame, uses, depth
        self._source, self._rows = start.astype(float), locator.rows(frame, uses)
        self._top, self._bottom = locator.tables.top_km, locator.settings.max_depth_km
        travel = locator.predict(self._source, self._rows)[:, 0]
        self._assumed = np.hypot(self._rows[:, ERROR], locator.settings.model_error * travel)
        self._rows[:, ERROR] = self._assumed
        self._trust = 1.0
        # Bearings are too rough to help once three stations give their times.
        few = len({use.observation.site for use in uses}) < 3
        self._bearings = self._read_bearings() if few else []
        self._misfit, self._system, self._predicted = self._evaluate(self._source)

    def _read_bearings(self) -> list[tuple[float, float, float, float]]:
        bearings = []
        for (observation, wave), row in zip(self._uses, self._rows.tolist(), strict=True):
            pick, place = observation.message, observation.site.epoch
            if wave == P and isinstance(pick, Pick) and pick.backazimuth_deg is not None:
                # North at the station is not quite north on the map.
                ahead = self._frame.plane.place(row[EAST], row[NORTH] + 1)
                twist = distance_and_azimuth((place.latitude, place.longitude), ahead)[1]
                error = max(pick.backazimuth_error_deg or 0, LEAST_BEARING_ERROR_DEG)
                bearings.append((row[EAST], row[NORTH], pick.backazimuth_deg - twist, error))
        return bearings

    def _evaluate(self, source: Floats) -> tuple[float, Floats, Floats]:
        predicted, system = self._locator.predict(source, self._rows), np.empty((4, 5))
        misfit = kernels.accumulate(predicted, self._rows, source[3], _CAUCHY_WIDTH, system)
        excess, slope = self._depth_term(float(source[2]))
        misfit += excess**2 / 2
        system[2, 2] += slope**2
        system[2, 4] += slope * excess
        for east, north, bearing, error in self._bearings:
            east, north = source[0] - east, source[1] - north
            excess = turn_deg(bearing, azimuth_deg(east, north)) / error
            slopes = np.array([north, -east]) / (east**2 + north**2 + 1) / math.radians(error)
            misfit += excess**2 / 2
            system[:2, :2] += np.outer(slopes, slopes)
            system[:2, 4] += slopes * excess
        return misfit, system, predicted

    def _depth_term(self, depth: float) -> tuple[float, float]:
        """How far the depth is from what is believed of it, in standard errors, and per km."""
        if self._depth:
            return (self._depth.depth_km - depth) / self._depth.error_km, 1 / self._depth.error_km
        usual = self._locator.settings.prior_depth_km - self._top + _PRIOR_OFFSET_KM
        below = depth - self._top + _PRIOR_OFFSET_KM
        return math.log(usual / below) / _PRIOR_WIDTH, 1 / (below * _PRIOR_WIDTH)

    def descend(self) -> None:
        """Levenberg and Marquardt's method."""
        damping = 1e-4
        for _ in range(25):
            normal = self._system[:, :4]
            step = np.linalg.solve(normal + _DAMPED * damping + _WEAKEST, self._system[:, 4])
            trial = self._source + step
            shallowest = (self._source[2] + 3 * self._top) / 4
            trial[2] = min(max(trial[2], shallowest), self._bottom)
            result = self._evaluate(trial)
            gain = self._misfit - result[0]
            if gain > 0:
                self._source, (self._misfit, self._system, self._predicted) = trial, result
            if abs(gain) < 0.003 or damping > 1e3:
                break
            damping = damping / 5 if gain > 0 else max(damping * 10, 0.02)

    @property
    def _residuals(self) -> Floats:
        residuals: Floats = self._rows[:, TIME] - self._source[3] - self._predicted[:, 0]
        return residuals

    def trust_residuals(self) -> None:
        excess, count = np.abs(self._residuals) / self._assumed, len(self._uses)
        spread = 1.48 * float(np.median(excess)) * math.sqrt(count / (count - 4))
        self._trust = max(spread, 0.3, 3 / (count - 2))
        errors = self._assumed * self._trust
        self._rows[:, ERROR] = np.where(excess > _OUTLIER_ERRORS * max(self._trust, 1), 1e6, errors)
        self._misfit, self._system, self._predicted = self._evaluate(self._source)

    def solution(self) -> Solution:
        errors, residuals = self._rows[:, ERROR], self._residuals
        excess = np.minimum((residuals / errors) ** 2, 9)
        weights = np.where(errors < 1e5, 1 / (1 + excess / _CAUCHY_WIDTH**2), 0.0)
        # With few readings the residuals say little, and the assumed errors stand in for them.
        spare = max(int(np.count_nonzero(weights)) - 4, 0)
        belief = max(3 - 0.4 * spare, 0.3)
        variance = (belief / self._trust**2 + float(excess[weights > 0].sum())) / (belief + spare)
        variance *= 1 + 1.3 / max(spare, 6)  # An estimated variance needs Student's wider limits.
        if self._bearings:
            variance = max(variance, 1)
        prior = np.diag([0, 0, self._depth_term(float(self._source[2]))[1] ** 2, 0])
        data = self._system[:, :4] - prior
        posterior = _inverse(data / variance + prior)
        # Residuals that happen to be small prove nothing about depth, so the larger errors count.
        cautious = _inverse(data / max(variance, 1) + prior)[2, 2]
        resolved = cautious * prior[2, 2] < 0.3 and cautious < max(7, 0.3 * self._source[2]) ** 2
        return Solution(
            frame=self._frame,
            source=self._source,
            covariance=_inverse(data * self._trust**2 + prior),
            uses=self._uses,
            residuals_s=residuals,
            weights=weights,
            offsets_km=self._rows[:, :2] - self._source[:2],
            posterior=posterior,
            depth_is_resolved=bool(resolved),
            errors_s=self._assumed,
        )


def _inverse(information: Floats) -> Floats:
    return np.asarray(np.linalg.inv(information + _WEAKEST), np.float64)
