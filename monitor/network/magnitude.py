"""Magnitude scales, and an event's magnitude from its stations' amplitudes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import ClassVar, NamedTuple, Protocol

from monitor.config.processing import MagnitudeSettings
from monitor.messages import Amplitude

_LEAST_SNR = 2.0
_NEAR_STATIONS = 3


class Scale(Protocol):
    name: ClassVar[str]
    max_distance_km: ClassVar[float]

    def uses(self, amplitude: Amplitude) -> bool: ...

    def magnitude(self, value: float, distance_km: float) -> float:
        """From a value in SI units and the hypocentral distance."""


@dataclass
class Local:
    """IASPEI's ML, on horizontal Wood-Anderson traces of gain 1. It saturates near 6.5."""

    settings: MagnitudeSettings
    name: ClassVar[str] = "ML"
    max_distance_km: ClassVar[float] = 600.0

    def uses(self, amplitude: Amplitude) -> bool:
        return amplitude.kind == "wood-anderson"

    def magnitude(self, value: float, distance_km: float) -> float:
        terms = self.settings
        path = terms.spreading * math.log10(distance_km) + terms.attenuation * distance_km
        return math.log10(value * 1e9) + path + terms.constant


class Watanabe:
    """Watanabe (1971), on the peak vertical velocity, for stations without horizontals."""

    name: ClassVar[str] = "Mv"
    max_distance_km: ClassVar[float] = 200.0

    def uses(self, amplitude: Amplitude) -> bool:
        return amplitude.kind == "pgv" and amplitude.vertical

    def magnitude(self, value: float, distance_km: float) -> float:
        return (math.log10(value * 100) + 1.73 * math.log10(distance_km) + 2.50) / 0.85


class PeakDisplacement:
    """Wu and Zhao (2006), on the first 3 s of P, for magnitudes under 6.5."""

    name: ClassVar[str] = "Mpd"
    max_distance_km: ClassVar[float] = 120.0

    def uses(self, amplitude: Amplitude) -> bool:
        # Below this the displacement is the microseism's.
        return amplitude.kind == "pd" and (amplitude.snr or math.inf) >= 3

    def magnitude(self, value: float, distance_km: float) -> float:
        return (math.log10(value * 100) + 3.463 + 1.374 * math.log10(distance_km)) / 0.729


class StationPeaks(NamedTuple):
    """What a station measured of one event. It is `complete` once its S wave has passed."""

    distance_km: float
    amplitudes: list[Amplitude]
    complete: bool


class Magnitude(NamedTuple):
    value: float
    kind: str
    is_lower_bound: bool
    spread: float | None
    station_count: int


class _Estimate(NamedTuple):
    distance_km: float
    value: float
    kind: str
    clipped: bool
    clear: bool


def _estimate(scale: Scale, station: StationPeaks) -> _Estimate | None:
    peaks: dict[str, Amplitude] = {}
    for amplitude in station.amplitudes:
        if scale.uses(amplitude) and amplitude.value > 0:
            best = peaks.get(amplitude.stream)
            if best is None or (amplitude.value, amplitude.clipped) > (best.value, best.clipped):
                peaks[amplitude.stream] = amplitude
    if not peaks or station.distance_km > scale.max_distance_km:
        return None
    # Where a seismometer has clipped, an accelerometer beside it has the answer.
    clipped_sensors = {peak.stream[:-1] for peak in peaks.values() if peak.clipped}
    used = [p for p in peaks.values() if p.stream[:-1] not in clipped_sensors] or peaks.values()
    return _Estimate(
        station.distance_km,
        fmean(scale.magnitude(peak.value, max(station.distance_km, 1.0)) for peak in used),
        scale.name,
        clipped=any(peak.clipped for peak in used),
        clear=all((peak.snr or math.inf) >= _LEAST_SNR for peak in used),
    )


def event_magnitude(
    stations: Sequence[StationPeaks], settings: MagnitudeSettings
) -> Magnitude | None:
    """Pd until S has passed two stations, or all there are. None if no response is known."""
    local, vertical, early = Local(settings), Watanabe(), PeakDisplacement()
    measured = [station for station in stations if station.amplitudes]
    complete = [station for station in measured if station.complete]
    estimates = [e for s in complete if (e := _estimate(local, s) or _estimate(vertical, s))]
    if len(estimates) < min(2, len(measured)) or not estimates:
        estimates = [e for s in measured if (e := _estimate(early, s))] or estimates
    if not estimates:
        return None
    estimates = sorted([e for e in estimates if e.clear] or estimates)
    near = estimates[:_NEAR_STATIONS]
    values = sorted(e.value for e in estimates)
    unclipped = [e.value for e in estimates if not e.clipped]
    is_bound = 2 * sum(e.clipped for e in near) > len(near) and 2 * len(unclipped) <= len(values)
    if is_bound:
        # Each clipped value is too small, so the larger ones are nearer the truth.
        value = values[round(0.75 * (len(values) - 1))]
    else:
        value = max(median(values), median(unclipped or values))
    middle = median(values)
    spread = 1.48 * median(abs(v - middle) for v in values) if len(values) > 1 else None
    kinds = [e.kind for e in estimates]
    kind = max(sorted(set(kinds)), key=kinds.count)
    return Magnitude(round(value, 2), kind, is_bound, spread, len(values))
