"""Robust least-squares location of a set of onsets, with its errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from monitor.compiled import Floats
from monitor.config.processing import NetworkSettings
from monitor.earth.geodesy import Plane, distance_and_azimuth
from monitor.earth.travel_times import Tables
from monitor.messages import Pick
from monitor.network import kernels
from monitor.network.kernels import EAST, ELEVATION, ERROR, NORTH, SLOT, TIME, WAVE, WEIGHT
from monitor.network.observations import Observation, P, S, Site, Sites
from monitor.network.search import search

LEAST_BEARING_ERROR_DEG = 20.0

# What a one-dimensional model misses under any station, for P and for S.
_SITE_ERROR_S = np.array([0.06, 0.12])
_OUTLIER_ERRORS = 4.0
_SEARCH_PICKS, _SEARCH_ANCHORS = 30, 3
_NO_COVARIANCE = np.zeros((4, 4))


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
    site_rows: Floats | None = None
    sites_version: int = 0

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

    @cached_property
    def time(self) -> float:
        return self.frame.epoch + float(self.source[3])

    @property
    def depth_km(self) -> float:
        return float(self.source[2])

    @cached_property
    def place(self) -> tuple[float, float]:
        return self.frame.plane.place(*self.source[:2].tolist())


class Locator:
    def __init__(self, tables: Tables, sites: Sites, settings: NetworkSettings) -> None:
        self.tables, self.sites, self.settings = tables, sites, settings

    def site_rows(self, frame: Frame) -> Floats:
        """For each slot, a reading whose time is minus the station's correction, and whose error
        is the site's. They are kept with the frame, so nobody may write to them.
        """
        if frame.site_rows is None or frame.sites_version != self.sites.version:
            places = self.sites.rows
            rows = np.zeros((len(places), 2, kernels.COLUMNS))
            rows[:, :, EAST : NORTH + 1] = frame.plane.project(places[:, :3])[:, None]
            rows[:, :, ELEVATION], rows[:, :, WAVE] = places[:, 3:4], (P, S)
            rows[:, :, TIME], rows[:, :, ERROR] = -places[:, 4:], _SITE_ERROR_S
            frame.site_rows, frame.sites_version = (
                rows.reshape(-1, kernels.COLUMNS),
                self.sites.version,
            )
            frame.site_rows[:, SLOT] = np.arange(2 * len(places))
        return frame.site_rows

    def rows(self, frame: Frame, uses: Sequence[Use]) -> Floats:
        rows = self.site_rows(frame)[[2 * onset.site.index + wave for onset, wave in uses]]
        rows[:, TIME] += [onset.time - frame.epoch for onset, _ in uses]
        stated = [onset.message.uncertainty_s for onset, _ in uses]
        rows[:, ERROR] = np.hypot(stated, rows[:, ERROR])
        return rows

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
        quiet = self.site_rows(frame)[[2 * site.index + P for site, _ in silent]]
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
        self._locator, self._frame, self._uses = locator, frame, uses
        self._source, self._rows = start.astype(float), locator.rows(frame, uses)
        belief = depth or (locator.settings.prior_depth_km, 0.0)
        self._depth = np.array([*belief, locator.settings.max_depth_km])
        travel = locator.predict(self._source, self._rows)[:, 0]
        self._assumed = np.hypot(self._rows[:, ERROR], locator.settings.model_error * travel)
        self._rows[:, ERROR] = self._assumed
        self._trust = 1.0
        # Bearings are too rough to help once three stations give their times.
        few = len({use.observation.site for use in uses}) < 3
        self._bearings = np.array(self._read_bearings() if few else []).reshape(-1, 4)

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

    @property
    def _problem(self) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats]:
        tables = self._locator.tables
        return tables.times, tables.layout, self._source, self._rows, self._bearings, self._depth

    def descend(self) -> None:
        self._source = kernels.descend(*self._problem)

    @property
    def _residuals(self) -> Floats:
        travel = self._locator.predict(self._source, self._rows)[:, 0]
        residuals: Floats = self._rows[:, TIME] - self._source[3] - travel
        return residuals

    def trust_residuals(self) -> None:
        excess, count = np.abs(self._residuals) / self._assumed, len(self._uses)
        spread = 1.48 * float(np.median(excess)) * math.sqrt(count / (count - 4))
        self._trust = max(spread, 0.3, 3 / (count - 2))
        errors = self._assumed * self._trust
        self._rows[:, ERROR] = np.where(excess > _OUTLIER_ERRORS * max(self._trust, 1), 1e6, errors)

    def solution(self) -> Solution:
        errors, residuals = self._rows[:, ERROR], self._residuals
        excess = np.minimum((residuals / errors) ** 2, 9)
        weights = np.where(errors < 1e5, 1 / (1 + excess / kernels.CAUCHY_WIDTH**2), 0.0)
        # With few readings the residuals say little, and the assumed errors stand in for them.
        spare = max(int(np.count_nonzero(weights)) - 4, 0)
        belief = max(3 - 0.4 * spare, 0.3)
        variance = (belief / self._trust**2 + float(excess[weights > 0].sum())) / (belief + spare)
        variance *= 1 + 1.3 / max(spare, 6)  # An estimated variance needs Student's wider limits.
        if len(self._bearings):
            variance = max(variance, 1)
        prior, top = np.zeros((4, 4)), self._locator.tables.top_km
        prior[2, 2] = kernels.depth_term(self._source[2], top, *self._depth[:2])[1] ** 2
        data = kernels.evaluate(*self._problem)[1][:, :4] - prior
        # Residuals that happen to be small prove nothing about depth, so the larger errors count.
        scales = np.array([self._trust**2, 1 / variance, 1 / max(variance, 1)])[:, None, None]
        covariance, posterior, widened = np.linalg.inv(data * scales + (prior + kernels.WEAKEST))
        cautious = widened[2, 2]
        resolved = cautious * prior[2, 2] < 0.3 and cautious < max(7, 0.3 * self._source[2]) ** 2
        return Solution(
            frame=self._frame,
            source=self._source,
            covariance=covariance,
            uses=self._uses,
            residuals_s=residuals,
            weights=weights,
            offsets_km=self._rows[:, :2] - self._source[:2],
            posterior=posterior,
            depth_is_resolved=bool(resolved),
            errors_s=self._assumed,
        )
