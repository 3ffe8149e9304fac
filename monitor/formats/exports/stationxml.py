"""Writer of StationXML and of the FDSN's text format for stations, through ObsPy."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from monitor.earth.instruments.epochs import ChannelEpoch, Epoch, StationEpoch
from monitor.earth.instruments.response import Response, ratio_of_roots

Channels = Sequence[tuple[ChannelEpoch, StationEpoch]]
"""Channels, each with the position of its sensor."""

_UNKNOWN_START = "1900-01-01"
_UNITS = "M", "M/S", "M/S**2"
# The sensitivity is stated at this share of the sample rate, but no higher than this frequency.
_STATED_RATE_SHARE, _HIGHEST_STATED_HZ = 0.1, 10.0


def to_stationxml(
    stations: Mapping[StationEpoch, Channels],
    source: str,
    level: str = "response",
    is_text: bool = False,
) -> bytes:
    """Return the stations down to a `level`: network, station, channel or response."""
    from obspy import UTCDateTime
    from obspy.core import inventory as fdsn

    networks: dict[str, Any] = {}
    for station, channels in stations.items():
        network, name = station.code.split(".")
        own = [_channel(*pair) for pair in channels]
        written = fdsn.Station(name, *_place(station), own, site=fdsn.Site(name), **_dates(station))
        networks.setdefault(network, fdsn.Network(network)).stations.append(written)
        # The text format must have a start, which a list of stations may not give.
        for node in (networks[network], written, *own) if is_text else ():
            node.start_date = node.start_date or UTCDateTime(_UNKNOWN_START)
    document = fdsn.Inventory(
        list(networks.values()), source=source, module="onsetd", module_uri=None
    )
    file = io.StringIO() if is_text else io.BytesIO()
    document.write(file, format="STATIONTXT" if is_text else "STATIONXML", level=level)
    return value.encode() + b"\n" if isinstance(value := file.getvalue(), str) else value


def _dates(epoch: Epoch) -> dict[str, Any]:
    from obspy import UTCDateTime

    times = {"start_date": epoch.start, "end_date": epoch.end}
    return {name: UTCDateTime(time) for name, time in times.items() if math.isfinite(time)}


def _place(epoch: StationEpoch) -> tuple[float, float, float]:
    return epoch.latitude, (epoch.longitude + 180) % 360 - 180, epoch.elevation_m


def _channel(epoch: ChannelEpoch, sensor: StationEpoch) -> Any:
    from obspy.core.inventory import Channel

    location, code = epoch.code.split(".")[2:]
    stated_hz = min(_STATED_RATE_SHARE * (epoch.rate_hz or math.inf), _HIGHEST_STATED_HZ)
    return Channel(
        code,
        location,
        *_place(sensor),
        epoch.depth_m,
        azimuth=None if epoch.azimuth_deg is None else epoch.azimuth_deg % 360,
        dip=epoch.dip_deg if epoch.is_ground_motion else None,
        sample_rate=epoch.rate_hz,
        response=_response(epoch.response, stated_hz) if epoch.response else None,
        **_dates(epoch),
    )


def _response(response: Response, stated_hz: float) -> Any:
    """Return one stage with all the poles and zeros. onsetd keeps no digital filter."""
    from obspy.core import inventory as fdsn

    zeros, poles = (
        [*response.zeros, *response.other_zeros],
        [*response.poles, *response.other_poles],
    )
    radians = 2 * math.pi * stated_hz
    (shape,) = ratio_of_roots(np.array([1j * radians]), zeros, poles)
    (size,) = response.whole_amplitude_at(np.array([stated_hz])) / radians**response.derivative
    # Roots far above the band may turn the sign, which the normalisation turns back.
    (static,) = ratio_of_roots(np.array([1e-3j]), response.other_zeros, response.other_poles)
    stated = math.copysign(size, response.gain), stated_hz, _UNITS[response.derivative], "COUNTS"
    factor = math.copysign(1 / abs(shape), static.real)
    stage = fdsn.PolesZerosResponseStage(
        1, *stated, "LAPLACE (RADIANS/SECOND)", stated_hz, zeros, poles, normalization_factor=factor
    )
    overall = fdsn.InstrumentSensitivity(*stated)
    return fdsn.Response(instrument_sensitivity=overall, response_stages=[stage])
