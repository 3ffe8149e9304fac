"""Takes each station's peaks, and gives the event's magnitude: the median over the stations."""

import math
from collections.abc import Sequence
from operator import attrgetter
from statistics import fmean, median
from typing import NamedTuple

from monitor.config.processing import MagnitudeSettings
from monitor.messages import Amplitude
from monitor.network.magnitude import parameters
from monitor.network.magnitude.scales import (
    LocalMagnitude,
    PeakDisplacementMagnitude,
    Scale,
    VelocityMagnitude,
)
from monitor.network.magnitude.windows import StationPeaks
from monitor.network.robust import SIGMA_PER_MAD


class Magnitude(NamedTuple):
    value: float
    type: str
    is_lower_bound: bool
    spread: float | None
    station_count: int

    def fields(self) -> dict[str, object]:
        """As an event message has them."""
        return {
            "magnitude": self.value,
            "magnitude_type": self.type,
            "magnitude_is_lower_bound": self.is_lower_bound,
            "magnitude_spread": self.spread,
            "magnitude_station_count": self.station_count,
        }


class _StationMagnitude(NamedTuple):
    distance_km: float
    value: float
    type: str
    is_clipped: bool
    snr: float


def event_magnitude(
    stations: Sequence[StationPeaks], settings: MagnitudeSettings
) -> Magnitude | None:
    """From Pd until S has passed enough stations, and then ML or Mv. None without amplitudes."""
    estimates = _station_magnitudes([s for s in stations if s.amplitudes], settings)
    if not estimates:
        return None
    estimates.sort(key=attrgetter("snr"), reverse=True)
    above_noise = sum(e.snr >= parameters.MIN_SNR for e in estimates)
    estimates = sorted(estimates[: max(above_noise, parameters.MIN_CLEAREST_STATIONS)])
    nearest = estimates[: parameters.NEAR_STATIONS]
    values = sorted(e.value for e in estimates)
    unclipped = [e.value for e in estimates if not e.is_clipped]
    most_near_clipped = 2 * sum(e.is_clipped for e in nearest) > len(nearest)
    is_lower_bound = most_near_clipped and 2 * len(unclipped) <= len(values)
    middle = median(values)
    if is_lower_bound:
        value = values[round(parameters.LOWER_BOUND_QUANTILE * (len(values) - 1))]
    else:
        value = max(middle, median(unclipped or values))
    spread = SIGMA_PER_MAD * median(abs(v - middle) for v in values) if len(values) > 1 else None
    types = [e.type for e in estimates]
    commonest = max(sorted(set(types)), key=types.count)
    return Magnitude(
        round(value, parameters.DECIMALS), commonest, is_lower_bound, spread, len(values)
    )


def _station_magnitudes(
    stations: Sequence[StationPeaks], settings: MagnitudeSettings
) -> list[_StationMagnitude]:
    local, vertical = LocalMagnitude(settings), VelocityMagnitude()
    late = [
        estimate
        for station in stations
        if station.is_complete
        and (estimate := _on_scale(local, station) or _on_scale(vertical, station))
    ]
    if len(late) >= min(parameters.MIN_COMPLETE_STATIONS, len(stations)):
        return late
    early = PeakDisplacementMagnitude()
    return [estimate for station in stations if (estimate := _on_scale(early, station))] or late


def _on_scale(scale: Scale, station: StationPeaks) -> _StationMagnitude | None:
    """The mean over the station's channels."""
    peaks: dict[str, Amplitude] = {}
    for amplitude in station.amplitudes:
        if scale.accepts(amplitude) and amplitude.value > 0:
            best = peaks.get(amplitude.stream)
            if best is None or (amplitude.value, amplitude.clipped) > (best.value, best.clipped):
                peaks[amplitude.stream] = amplitude
    if not peaks or station.distance_km > scale.max_distance_km:
        return None
    # Where a seismometer has clipped, an accelerometer beside it has the answer.
    clipped_sensors = {peak.stream[:-1] for peak in peaks.values() if peak.clipped}
    used = [p for p in peaks.values() if p.stream[:-1] not in clipped_sensors] or peaks.values()
    distance_km = max(station.distance_km, parameters.MIN_DISTANCE_KM)
    return _StationMagnitude(
        station.distance_km,
        fmean(scale.magnitude(peak.value, distance_km) for peak in used),
        scale.name,
        is_clipped=any(peak.clipped for peak in used),
        snr=min(peak.snr or math.inf for peak in used),
    )
