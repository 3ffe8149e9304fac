"""The entry point of calibration, and its results: each station's corrections and faults."""

from pydantic import BaseModel

from monitor.archive.database import Archive
from monitor.calibration.amplitudes import magnitude_residuals
from monitor.calibration.catalogue import Catalogue
from monitor.calibration.clocks import clock_fault, s_delay_from_p
from monitor.calibration.delays import find_delays
from monitor.calibration.estimates import Estimate
from monitor.calibration.evidence import read_evidence
from monitor.calibration.gains import GainJudge
from monitor.calibration.gathering import gather_picks
from monitor.calibration.orientation import orientation_faults
from monitor.config import Settings
from monitor.earth.instruments.epochs import LONGEST_CORRECTION_S, Corrections
from monitor.earth.instruments.inventory import Inventory
from monitor.messages import Fault

STATE_KEY = "calibration"
"""The name under which a daemon keeps its last result in the archive."""


class StationCalibration(BaseModel, frozen=True):
    """One station's corrections, their standard errors, and its faults.

    A correction is None if the station has too few events to estimate it.
    """

    station: str
    events: int
    p_correction_s: float | None = None
    p_error_s: float | None = None
    s_correction_s: float | None = None
    s_error_s: float | None = None
    magnitude_correction: float | None = None
    magnitude_error: float | None = None
    faults: tuple[Fault, ...] = ()

    def corrections(self, stated: Corrections) -> Corrections:
        """Return the corrections to apply, keeping the `stated` ones where none was estimated."""
        p, s = self.p_correction_s, self.s_correction_s
        if p is not None and s is None:
            clock = next((fault for fault in self.faults if fault.kind == "clock"), None)
            s = round(s_delay_from_p(p, clock), 3)
        if max(abs(p or 0), abs(s or 0)) > LONGEST_CORRECTION_S:
            p = s = None
        learned = p, s, self.magnitude_correction
        return Corrections(
            *(old if new is None else new for old, new in zip(stated, learned, strict=True))
        )


class Calibration(BaseModel, frozen=True):
    """The result of a calibration. `time` is the origin time of the newest event that was used."""

    events: int = 0
    time: float = 0.0
    stations: dict[str, StationCalibration] = {}

    def corrections(self, inventory: Inventory) -> dict[str, Corrections]:
        """Return the corrections to apply to each station that is in the inventory at `time`."""
        return {
            code: own.corrections(epoch.corrections)
            for code, own in self.stations.items()
            if (epoch := inventory.station(code, self.time))
        }


def read_catalogue(
    archive: Archive,
    inventory: Inventory,
    settings: Settings,
    start: float | None,
    end: float | None,
) -> Catalogue:
    """Return the newest events from `start` to `end`, with the picks that association left out."""
    evidence = read_evidence(archive, settings.calibration.max_events, start, end)
    catalogue = Catalogue(evidence, inventory, settings)
    gather_picks(catalogue, evidence.picks)
    return catalogue


def calibrate(
    archive: Archive,
    inventory: Inventory,
    settings: Settings,
    start: float | None = None,
    end: float | None = None,
) -> Calibration:
    """Calibrate the stations from the newest events with origin times from `start` to `end`."""
    catalogue = read_catalogue(archive, inventory, settings, start, end)
    delays = find_delays(catalogue)
    sources, stations = catalogue.sources, catalogue.stations
    if not sources:
        return Calibration()
    residuals = magnitude_residuals(archive, sources, stations, settings.magnitude)
    orientations = orientation_faults(sources, stations, inventory)
    judge, found = GainJudge(archive, inventory, sources, stations), {}
    for code, (p, s, events, travel_s) in delays.items():
        residual = residuals.get(code)
        faults = (
            clock_fault(p, s, travel_s, catalogue.scale),
            judge.fault(code, residual) if residual else None,
            *orientations[code],
        )
        # A very small network, as in a mine, has delays of milliseconds and needs more decimals.
        decimals = 3 if catalogue.scale == 1 else 5
        p_correction_s, p_error_s = _rounded(p, decimals)
        s_correction_s, s_error_s = _rounded(s, decimals)
        excess, magnitude_error = _rounded(residual, 2)
        found[code] = StationCalibration(
            station=code,
            events=events,
            p_correction_s=p_correction_s,
            p_error_s=p_error_s,
            s_correction_s=s_correction_s,
            s_error_s=s_error_s,
            magnitude_correction=excess and -excess,
            magnitude_error=magnitude_error,
            faults=tuple(filter(None, faults)),
        )
    return Calibration(events=len(sources), time=sources[-1].event.time, stations=found)


def _rounded(found: Estimate | None, decimals: int) -> tuple[float | None, float | None]:
    if found is None:
        return None, None
    return round(found.value, decimals) + 0.0, max(round(found.error, decimals), 10.0**-decimals)
