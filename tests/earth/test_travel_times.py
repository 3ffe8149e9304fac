import numpy as np
import pytest

from monitor.earth.models import Layer, from_layers
from monitor.earth.rays import Rays
from monitor.earth.travel_times import TravelTimeTable
from monitor.network.location.kernels import READING
from monitor.network.location.prediction import travel_times_s


def test_tables_are_cached_and_allow_for_elevation(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    model = from_layers([Layer(0, 5, 3)])
    TravelTimeTable(model, flat=True)
    monkeypatch.setattr(Rays, "times", None)
    table, reading = TravelTimeTable(model, flat=True), np.zeros(1, READING)
    reading["east_km"], reading["elevation_km"] = 4, 2
    (travel_s,) = travel_times_s(table, np.array([0, 0, 1.0, 0]), reading)
    assert travel_s == pytest.approx(1, abs=0.01)
