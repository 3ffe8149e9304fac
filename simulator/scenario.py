"""Scenario files: the stations, earthquakes and disturbances of a synthetic run, in TOML."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import model_validator

from monitor.config.base import Section, StationCode, setting, written_as
from monitor.config.loading import read_tree, validate

DEMO = Path(__file__).with_name("demo.toml")

_Location = Annotated[str, written_as("[A-Z0-9]{0,2}", "may be up to 2 capital letters or digits")]
Kind = Literal["traffic", "spike", "thump", "step", "calibration"]


class ScenarioStation(Section):
    """A station. Repeat the section for each one."""

    code: StationCode = setting(..., "Station code, as NET.STA")
    latitude: float = setting(..., "Degrees north", ge=-90, le=90)
    longitude: float = setting(..., "Degrees east", ge=-180, le=360)
    elevation_m: float = setting(0.0, "Elevation above sea level", ge=-5000, le=9000)
    sensor: Literal["broadband", "geophone", "accelerometer"] = setting(
        "broadband", "Type of sensor"
    )
    location: _Location = setting("", "Location code")
    components: Literal["zne", "z12", "z"] = setting(
        "zne", "The last letters of the station's channel codes"
    )
    azimuth_deg: float = setting(0.0, "Azimuth of the first horizontal, clockwise from north")
    upside_down: bool = setting(False, "Reverse the vertical, so that downward motion is positive")
    rate_hz: float = setting(100.0, "Sample rate", ge=20, le=1000)
    noise_m_s: float = setting(2e-8, "Root mean square of the noise above 1 Hz", gt=0)


class Earthquake(Section):
    """A double-couple point source. Repeat the section for each one."""

    at_s: float = setting(..., "Origin time, in seconds after the scenario's start", ge=0)
    latitude: float = setting(..., "Degrees north", ge=-90, le=90)
    longitude: float = setting(..., "Degrees east", ge=-180, le=360)
    depth_km: float = setting(10.0, "Depth below sea level", ge=0, le=299)
    magnitude: float = setting(3.0, "Moment magnitude", ge=-2, le=8)
    strike_deg: float = setting(30.0, "Strike of the fault")
    dip_deg: float = setting(60.0, "Dip of the fault")
    rake_deg: float = setting(70.0, "Rake, the direction of slip on the fault")
    depth_phase: bool = setting(False, "Add the depth phase pP at the stations where it exists")


class Disturbance(Section):
    """A signal at one station that is not an earthquake. Repeat the section for each one."""

    kind: Kind = setting(..., "Type of disturbance")
    station: StationCode = setting(..., "The station that records the disturbance, as NET.STA")
    at_s: float = setting(
        ..., "Start of the disturbance, in seconds after the scenario's start", ge=0
    )
    size: float = setting(100.0, "Amplitude, in multiples of the station's `noise_m_s`", gt=0)


class Scenario(Section):
    seed: int = setting(1, "Seed of the random numbers. The same seed gives the same samples", ge=0)
    duration_s: float = setting(120.0, "Length of the scenario, or of one lap if it loops", gt=0)
    loop: bool = setting(False, "Repeat the earthquakes and disturbances without end")
    model: str = setting("iasp91", "Velocity model: a built-in name or a file")
    quality: float = setting(
        400.0, "Quality factor Q of S waves. That of P waves is twice as high", gt=10
    )
    traffic_per_hour: float = setting(
        0.0, "Mean number of random traffic bursts an hour at each station", ge=0, le=3600
    )
    spikes_per_hour: float = setting(
        0.0, "Mean number of random spikes an hour at each station", ge=0, le=3600
    )
    station: tuple[ScenarioStation, ...] = setting(..., "The stations", min_length=1)
    earthquake: tuple[Earthquake, ...] = setting((), "The earthquakes")
    disturbance: tuple[Disturbance, ...] = setting((), "The disturbances")

    @model_validator(mode="after")
    def _check(self) -> Self:
        codes = {station.code for station in self.station}
        if unknown := {disturbance.station for disturbance in self.disturbance} - codes:
            raise ValueError(f"a disturbance names {min(unknown)}, which is not a station")
        return self


def read_scenario(path: Path) -> Scenario:
    return validate(Scenario, read_tree(path), path)
