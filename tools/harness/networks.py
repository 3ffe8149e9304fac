"""The synthetic networks that the speed benchmarks run on."""

import math

from monitor.earth.geodesy import Plane
from simulator.scenario import Earthquake, Scenario, ScenarioStation

_PLANE = Plane(35, 135)
_SPACING_KM = 10.0


def _at(east_km: float, north_km: float) -> dict[str, float]:
    return dict(zip(("latitude", "longitude"), _PLANE.place(east_km, north_km), strict=True))


def grid(count: int, duration_s: float, quakes: list[Earthquake] | None = None) -> Scenario:
    """Three-component 100 Hz stations on a square grid, with traffic and spikes."""
    side = math.ceil(math.sqrt(count))
    places = [[(i - (side - 1) / 2) * _SPACING_KM for i in divmod(n, side)] for n in range(count)]
    return Scenario(
        duration_s=duration_s,
        station=[
            ScenarioStation(code=f"XX.N{n:04}", **_at(*place)) for n, place in enumerate(places)
        ],
        earthquake=quakes or [],
        traffic_per_hour=6,
        spikes_per_hour=2,
    )


def quake(at_s: float, magnitude: float, east_km: float = 3, north_km: float = -2) -> Earthquake:
    return Earthquake(at_s=at_s, magnitude=magnitude, **_at(east_km, north_km))
