"""The forward problem. It takes a source, and gives each station's expected P and S."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from monitor.earth.travel_times import TravelTimeTable
from monitor.kernels.compiled import Floats, Records
from monitor.network.location import kernels
from monitor.network.location.frame import Frame
from monitor.network.location.kernels import ORIGIN_TIME, UNKNOWNS
from monitor.network.stations import P, Station

_EXACT = np.zeros((UNKNOWNS, UNKNOWNS))


def _predict(
    table: TravelTimeTable, source: Floats, covariance: Floats, readings: Records
) -> Records:
    predictions = np.empty(len(readings), kernels.PREDICTION)
    kernels.predict(table.times, table.grid, source, covariance, readings, predictions)
    return predictions


def travel_times_s(table: TravelTimeTable, source: Floats, readings: Records) -> Floats:
    return _predict(table, source, _EXACT, readings)["travel_time_s"]


@dataclass
class PredictedArrivals:
    """When P and S of one source reach each station, and how uncertain that is.

    `times` and `variances_s2` are by slot, and `distances_km` is by the station's index.
    """

    times: Sequence[float]
    variances_s2: Sequence[float]
    distances_km: Sequence[float]
    nearest_first: Sequence[int]

    def includes(self, station: Station) -> bool:
        """False for a station whose first message came after the prediction."""
        return station.index < len(self.distances_km)

    def at(self, station: Station) -> tuple[float, float]:
        """The times of P and S."""
        first = 2 * station.index
        return self.times[first], self.times[first + 1]

    def variances_at(self, station: Station) -> tuple[float, float]:
        first = 2 * station.index
        return self.variances_s2[first], self.variances_s2[first + 1]

    def distance_km(self, station: Station) -> float:
        """From the epicentre."""
        return self.distances_km[station.index]


def predict_arrivals(
    table: TravelTimeTable, model_error: float, frame: Frame, source: Floats, covariance: Floats
) -> PredictedArrivals:
    blanks = frame.blank_readings()
    predictions = _predict(table, source, covariance, blanks)
    travel_s = predictions["travel_time_s"]
    times = frame.epoch + source[ORIGIN_TIME] + travel_s - blanks["time_s"]
    variances = (model_error * travel_s) ** 2 + blanks["error_s"] ** 2 + predictions["variance_s2"]
    distances = predictions["distance_km"][P::2].copy()
    # A view gives plain numbers as quickly as a list, and most of a large network is never read.
    return PredictedArrivals(times.data, variances.data, distances.data, distances.argsort().data)
