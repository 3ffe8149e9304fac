"""A station's magnitude on each scale, from its best sensor."""

import math
from collections.abc import Iterable, Sequence
from operator import attrgetter
from statistics import fmean
from typing import NamedTuple

from monitor.config.processing import MagnitudeSettings
from monitor.core.codes import station_of
from monitor.messages import Amplitude, Peak, StationMagnitude
from monitor.network.magnitude.scales import (
    AccelerationMagnitude,
    DisplacementMagnitude,
    EarlyMagnitude,
    LocalMagnitude,
    Scale,
    VelocityMagnitude,
)
from monitor.network.magnitude.windows import StationPeaks

# The period of a wave that has an earthquake's peak acceleration and displacement is shorter.
_LONGEST_PERIOD_S = 6.0
# Under this ratio a peak may be all noise, or all an earlier earthquake's coda.
_LEAST_SNR = 1.2


class ScaleReading(NamedTuple):
    """One station's magnitude on one scale. It `is_complete` if the rupture can add no more."""

    scale: Scale
    value: float
    distance_km: float
    snr: float
    is_clipped: bool
    is_complete: bool
    peaks: Sequence[Amplitude | Peak] = ()

    @property
    def is_bound(self) -> bool:
        """Whether it is only a lower bound."""
        return self.is_clipped or not self.is_complete

    @property
    def merit(self) -> tuple[bool, float]:
        """The rank among a group's readings: unclipped ones first, and the clearest of those."""
        return not self.is_clipped, self.value if self.is_clipped else self.snr

    def published(self) -> StationMagnitude:
        peaks = [
            p
            if isinstance(p, Peak)
            else Peak(stream=p.stream, time=p.time, value=self.scale.peak(p))
            for p in self.peaks
        ]
        return StationMagnitude(
            station=station_of(peaks[0].stream),
            scale=self.scale.name,
            magnitude=round(self.value, 2),
            distance_km=self.distance_km,
            snr=self.snr if self.snr < math.inf else None,
            clipped=self.is_clipped,
            complete=self.is_complete,
            peaks=peaks,
        )


def moved(
    own: StationMagnitude, distance_km: float, settings: MagnitudeSettings
) -> ScaleReading | None:
    """Return a published reading at another distance, or None if that is beyond its scale."""
    others = VelocityMagnitude(), AccelerationMagnitude(), EarlyMagnitude(), DisplacementMagnitude()
    scale = next((s for s in (LocalMagnitude(settings), *others) if s.name == own.scale), None)
    if scale is None or distance_km > scale.max_distance_km:
        return None
    distances_km = own.distance_km, max(distance_km, 1.0)
    before, after = (fmean(scale.magnitude(p.value, km) for p in own.peaks) for km in distances_km)
    quality = own.snr or math.inf, own.clipped, own.complete
    return ScaleReading(scale, own.magnitude + after - before, distances_km[1], *quality, own.peaks)


def readings_at(
    station: StationPeaks, settings: MagnitudeSettings, is_ending: bool
) -> list[ScaleReading]:
    """Return a reading on each scale whose waves have passed the station, and stand out.

    An event that `is_ending` takes its peak acceleration even where another's S was louder.
    """
    readings = [on_scale(EarlyMagnitude(), station)]
    if station.has_s:
        readings += local_reading(settings, station), displacement_reading(station)
    if station.has_s or is_ending:
        readings.append(on_scale(AccelerationMagnitude(), station))
    return [reading for reading in readings if reading and reading.snr >= _LEAST_SNR]


def local_reading(settings: MagnitudeSettings, station: StationPeaks) -> ScaleReading | None:
    """Return ML, or without horizontals Mv."""
    return on_scale(LocalMagnitude(settings), station) or on_scale(VelocityMagnitude(), station)


def displacement_reading(station: StationPeaks) -> ScaleReading | None:
    """Return Mpgd from the channels whose displacement is that of waves.

    A step or a tilt integrates to more than any wave of its acceleration. So may clipping.
    """
    acceleration = max((p.value for p in station.amplitudes if p.kind == "pga"), default=0.0)
    limit_m = acceleration * (_LONGEST_PERIOD_S / (2 * math.pi)) ** 2
    clipped = {peak.stream for peak in station.amplitudes if peak.clipped}
    waves = [
        peak
        for peak in station.amplitudes
        if 0 < (peak.pgd_m or 0) <= limit_m and peak.stream not in clipped
    ]
    return on_scale(DisplacementMagnitude(), station._replace(amplitudes=waves)) if waves else None


def on_scale(scale: Scale, station: StationPeaks) -> ScaleReading | None:
    """Return the mean over the best sensor's channels, with the station's correction."""
    if station.distance_km > scale.max_distance_km:
        return None
    distance_km, readings = max(station.distance_km, 1.0), []
    is_complete = station.has_pd if isinstance(scale, EarlyMagnitude) else station.is_complete
    for peaks in _by_sensor(scale, station):
        value = fmean([scale.magnitude(scale.peak(peak), distance_km) for peak in peaks])
        value += station.magnitude_correction
        snr = min(peak.snr or math.inf for peak in peaks)
        is_clipped = any(peak.clipped for peak in peaks)
        reading = ScaleReading(scale, value, distance_km, snr, is_clipped, is_complete, peaks)
        readings.append(reading)
    return max(readings, key=attrgetter("merit"), default=None)


def _by_sensor(scale: Scale, station: StationPeaks) -> Iterable[list[Amplitude]]:
    """Return for each sensor the largest peak of each channel."""
    sensors: dict[str, dict[str, Amplitude]] = {}
    for peak in filter(scale.accepts, station.amplitudes):
        channels = sensors.setdefault(station.sensor_of(peak.stream), {})
        best = channels.setdefault(peak.stream, peak)
        if best is not peak and (scale.peak(peak), peak.clipped) > (scale.peak(best), best.clipped):
            channels[peak.stream] = peak
    return [list(channels.values()) for channels in sensors.values()]
