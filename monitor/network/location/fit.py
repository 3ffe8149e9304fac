"""Robust least squares. It takes arrivals and a start, and gives the best source and its errors."""

import math
from collections.abc import Sequence

import numpy as np

from monitor.config.processing import NetworkSettings
from monitor.earth.travel_times import Grid, TravelTimeTable
from monitor.kernels.compiled import Floats, Records
from monitor.network.location import kernels, parameters
from monitor.network.location.frame import Frame
from monitor.network.location.kernels import (
    DEPTH,
    EAST,
    NORTH,
    ORIGIN_TIME,
    UNKNOWNS,
    DepthConstraint,
)
from monitor.network.location.prediction import travel_times_s
from monitor.network.location.solution import DepthEstimate, Solution
from monitor.network.robust import SIGMA_PER_MAD
from monitor.network.stations import Arrival, P, count_groups

# An outlier keeps its row, with an error that leaves it no weight.
_REJECTED_ERROR_S = 1e6
_NO_BACKAZIMUTHS = np.empty(0, kernels.BACKAZIMUTH)


class Fit:
    """One problem while it is being solved. Without a `depth`, the settings' prior holds."""

    def __init__(
        self,
        table: TravelTimeTable,
        settings: NetworkSettings,
        frame: Frame,
        arrivals: Sequence[Arrival],
        start: Floats,
        depth: DepthEstimate | None = None,
    ) -> None:
        self._table, self._frame, self._arrivals = table, frame, arrivals
        self._source, self._readings = start.astype(float), frame.readings(arrivals)
        self._source[DEPTH] = min(self._source[DEPTH], settings.max_depth_km)
        depth = depth or DepthEstimate(settings.prior_depth_km, 0.0)
        self._constraint = DepthConstraint(*depth, self._ceiling_km(), settings.max_depth_km)
        model_errors_s = settings.model_error * travel_times_s(table, self._source, self._readings)
        self._assumed_errors_s = np.hypot(self._readings["error_s"], model_errors_s)
        self._readings["error_s"] = self._assumed_errors_s
        self._error_scale = 1.0
        # Back-azimuths are too rough to help once enough stations give their times.
        is_sparse = (
            count_groups(onset.station for onset, _ in arrivals) < parameters.MIN_NETWORK_STATIONS
        )
        self._backazimuths = self._read_backazimuths() if is_sparse else _NO_BACKAZIMUTHS

    def minimise(self) -> None:
        self._source = kernels.minimise(*self._problem)

    def estimate(self) -> tuple[Floats, Floats]:
        """Return the source, and its covariance from the assumed errors."""
        _, system = kernels.normal_equations(*self._problem)
        covariance = np.linalg.inv(system[:, :UNKNOWNS] + kernels.WEAKEST_PRIOR)
        return self._source, covariance.astype(float, copy=False)

    def reweight(self) -> None:
        """Scale the errors to the residuals, so that small ones outweigh the prior, and reject the
        outliers. It needs more arrivals than unknowns.
        """
        sigmas, count = np.abs(self._residuals_s) / self._assumed_errors_s, len(self._arrivals)
        scatter = SIGMA_PER_MAD * float(np.median(sigmas)) * math.sqrt(count / (count - UNKNOWNS))
        scale = self._error_scale = max(
            scatter, parameters.MIN_ERROR_SCALE, parameters.MIN_ERROR_SCALE_ARRIVALS / (count - 2)
        )
        is_outlier = sigmas > parameters.OUTLIER_SIGMAS * max(scale, 1)
        errors_s = np.where(is_outlier, _REJECTED_ERROR_S, self._assumed_errors_s * scale)
        self._readings["error_s"] = errors_s

    def solution(self) -> Solution:
        readings, source = self._readings, self._source
        errors_s, residuals_s = readings["error_s"], self._residuals_s
        squares = np.minimum((residuals_s / errors_s) ** 2, parameters.MAX_SQUARED_RESIDUAL)
        cauchy_weights = 1 / (1 + squares / kernels.CAUCHY_WIDTH**2)
        weights = np.where(errors_s < _REJECTED_ERROR_S, cauchy_weights, 0.0)
        variance = self._unit_variance(squares[weights > 0])

        prior = np.zeros((UNKNOWNS, UNKNOWNS))
        _, slope = kernels.depth_residual(source[DEPTH], self._table.top_km, self._constraint)
        prior[DEPTH, DEPTH] = slope**2
        _, system = kernels.normal_equations(*self._problem)
        information = system[:, :UNKNOWNS] - prior
        # Residuals that happen to be small prove nothing about depth, so the larger errors count.
        scales = np.array([self._error_scale**2, 1 / variance, 1 / max(variance, 1)])
        covariance, posterior, cautious = np.linalg.inv(
            information * scales[:, None, None] + (prior + kernels.WEAKEST_PRIOR)
        )
        offsets_km = np.empty((len(readings), 2))
        offsets_km[:, EAST] = readings["east_km"] - source[EAST]
        offsets_km[:, NORTH] = readings["north_km"] - source[NORTH]
        return Solution(
            frame=self._frame,
            source=source,
            covariance=covariance,
            posterior_covariance=posterior,
            depth_is_resolved=self._is_resolved(cautious[DEPTH, DEPTH], prior[DEPTH, DEPTH]),
            arrivals=self._arrivals,
            residuals_s=residuals_s,
            errors_s=self._assumed_errors_s,
            weights=weights,
            offsets_km=offsets_km,
        )

    @property
    def _problem(self) -> tuple[Floats, Grid, Floats, Records, Records, DepthConstraint]:
        times, grid = self._table.times, self._table.grid
        return times, grid, self._source, self._readings, self._backazimuths, self._constraint

    @property
    def _residuals_s(self) -> Floats:
        travel_s = travel_times_s(self._table, self._source, self._readings)
        residuals_s: Floats = self._readings["time_s"] - self._source[ORIGIN_TIME] - travel_s
        return residuals_s

    def _ceiling_km(self) -> float:
        """The least depth: the model's top, or the ground above that as the stations show it."""
        readings, source = self._readings, self._source
        offsets_km = readings["east_km"] - source[EAST], readings["north_km"] - source[NORTH]
        distances_km = np.hypot(*offsets_km)
        is_near = distances_km <= distances_km.min() + parameters.TERRAIN_RADIUS_KM
        return min(self._table.top_km, -float(readings["elevation_km"][is_near].max()))

    def _unit_variance(self, squared_residuals: Floats) -> float:
        """With few arrivals the residuals say little, and the assumed errors stand in for them."""
        spare = max(len(squared_residuals) - UNKNOWNS, 0)
        assumed = max(
            parameters.PRIOR_DEGREES_OF_FREEDOM - parameters.PRIOR_DECAY_PER_ARRIVAL * spare,
            parameters.MIN_PRIOR_DEGREES_OF_FREEDOM,
        )
        total = assumed / self._error_scale**2 + float(squared_residuals.sum())
        freedom = max(spare, parameters.STUDENT_MIN_DEGREES_OF_FREEDOM)
        variance = total / (assumed + spare) * (1 + parameters.STUDENT_WIDENING / freedom)
        return max(variance, 1) if len(self._backazimuths) else variance

    def _is_resolved(self, variance_km2: float, prior_information: float) -> bool:
        limit_km = max(
            parameters.RESOLVED_DEPTH_ERROR_KM,
            parameters.RESOLVED_DEPTH_ERROR_SHARE * self._source[DEPTH],
        )
        beats_prior = variance_km2 * prior_information < parameters.RESOLVED_VARIANCE_SHARE
        return bool(beats_prior and variance_km2 < limit_km**2)

    def _read_backazimuths(self) -> Records:
        rows = []
        for (onset, phase), reading in zip(self._arrivals, self._readings, strict=True):
            if phase == P and (pick := onset.pick_with_backazimuth):
                east, north = float(reading["east_km"]), float(reading["north_km"])
                convergence = self._frame.meridian_convergence_deg(onset.station.place, east, north)
                error = max(pick.backazimuth_error_deg or 0, parameters.MIN_BACKAZIMUTH_ERROR_DEG)
                rows.append((east, north, (pick.backazimuth_deg or 0.0) - convergence, error))
        return np.array(rows, kernels.BACKAZIMUTH)
