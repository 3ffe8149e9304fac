"""Takes a station's peaks, and gives its magnitude on each scale, from its best sensor."""

import math
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple

from monitor.config.processing import MagnitudeSettings
from monitor.messages import Amplitude
from monitor.network.magnitude import parameters
from monitor.network.magnitude.scales import (
    AccelerationMagnitude,
    LocalMagnitude,
    PeakDisplacementMagnitude,
    Scale,
    VelocityMagnitude,
    displacement_magnitude,
)
from monitor.network.magnitude.windows import StationPeaks


class Reading(NamedTuple):
    """One station's magnitude."""

    distance_km: float
    value: float
    type: str
    is_clipped: bool
    snr: float
    site: str

    @property
    def merit(self) -> tuple[bool, float]:
        """Where a seismometer has clipped, an accelerometer beside it has the answer."""
        return not self.is_clipped, self.value if self.is_clipped else self.snr


def best_of(readings: Iterable[Reading]) -> Reading | None:
    return max(readings, key=lambda reading: reading.merit, default=None)


def on_scale(scale: Scale, station: StationPeaks) -> Reading | None:
    """The mean over a sensor's channels, each above the motion that went before."""
    if station.distance_km > scale.max_distance_km:
        return None
    distance_km = max(station.distance_km, parameters.MIN_DISTANCE_KM)
    return best_of(
        _reading(
            station,
            fmean([scale.magnitude(_above_noise(peak), distance_km) for peak in peaks]),
            scale.name,
            peaks,
        )
        for peaks in _by_sensor(station, filter(scale.accepts, station.amplitudes))
    )


def local_reading(settings: MagnitudeSettings, station: StationPeaks) -> Reading | None:
    """ML, or without horizontals Mv, with the station's correction, which was found on these."""
    reading = on_scale(LocalMagnitude(settings), station) or on_scale(VelocityMagnitude(), station)
    return reading and reading._replace(value=reading.value + station.magnitude_correction)


def from_pd(station: StationPeaks) -> Reading | None:
    """None unless the P wave has the period of an earthquake of that size. A distant earthquake, a
    tilt or the microseism is too slow for it, and a wrong gain leaves it too quick.
    """
    scale, readings = PeakDisplacementMagnitude(), []
    for pd, *_ in _by_sensor(station, filter(scale.accepts, station.amplitudes)):
        velocities = [
            peak.value
            for peak in station.amplitudes
            if peak.kind == "pgv"
            and peak.pick_id == pd.pick_id
            and peak.decided_at <= pd.decided_at
        ]
        if reading := on_scale(scale, station._replace(amplitudes=[pd])):
            frequency_hz = max(velocities, default=0.0) / (2 * math.pi * pd.value)
            if _suits(frequency_hz, reading.value):
                readings.append(reading._replace(value=min(reading.value, scale.max_magnitude)))
    return best_of(readings)


def from_p_acceleration(station: StationPeaks) -> Reading | None:
    """For an event whose S waves are lost in those of another."""
    if station.p_magnitude is None:
        return None
    return _reading(station, station.p_magnitude, AccelerationMagnitude.name, [])


def from_pgd(station: StationPeaks) -> Reading | None:
    """None unless the ground has moved as in a large earthquake, and by waves."""
    acceleration = max((p.value for p in station.amplitudes if p.kind == "pga"), default=0.0)
    # A step or a tilt integrates to more displacement than any wave of its acceleration has.
    limit_m = acceleration * (parameters.LONGEST_PERIOD_S / (2 * math.pi)) ** 2
    peaks = (
        peak.model_copy(update={"value": peak.pgd_m})
        for peak in station.amplitudes
        if peak.pgd_m and peak.pgd_m <= limit_m
    )
    distance_km = max(station.distance_km, parameters.MIN_DISTANCE_KM)
    return best_of(
        _reading(station, displacement_magnitude([p.value for p in own], distance_km), "Mpgd", own)
        for own in _by_sensor(station, peaks)
    )


def _by_sensor(station: StationPeaks, amplitudes: Iterable[Amplitude]) -> Iterable[list[Amplitude]]:
    """Each channel's largest."""
    sensors: dict[str, dict[str, Amplitude]] = {}
    for peak in amplitudes:
        channels = sensors.setdefault(station.sensor_of(peak.stream), {})
        best = channels.get(peak.stream)
        if best is None or (peak.value, peak.clipped) > (best.value, best.clipped):
            channels[peak.stream] = peak
    return [list(channels.values()) for channels in sensors.values()]


def _reading(station: StationPeaks, value: float, name: str, peaks: list[Amplitude]) -> Reading:
    is_clipped = any(peak.clipped for peak in peaks)
    snr = min((peak.snr or math.inf for peak in peaks), default=math.inf)
    return Reading(station.distance_km, value, name, is_clipped, snr, station.site)


def _above_noise(peak: Amplitude) -> float:
    """Waves and the motion before them add in energy."""
    share = 1 - 1 / (peak.snr or math.inf) ** 2
    return peak.value * math.sqrt(max(share, parameters.MIN_OWN_ENERGY_SHARE))


def _suits(frequency_hz: float, magnitude: float) -> bool:
    lowest_hz, highest_hz = parameters.P_FREQUENCIES_HZ
    fall: float = parameters.FREQUENCY_FALL_PER_UNIT ** (
        magnitude - parameters.P_FREQUENCY_MAGNITUDE
    )
    return lowest_hz <= frequency_hz * fall <= highest_hz
