"""Conversion of an ObsPy inventory into station and channel epochs."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

from monitor.earth.instruments.epochs import ChannelEpoch, StationEpoch
from monitor.earth.instruments.response import Response
from monitor.earth.instruments.units import is_ground_motion
from monitor.formats.inventory.positions import own_elevation_m, own_place
from monitor.formats.inventory.responses import input_units, read_response
from monitor.formats.names import station_from_file, stream_from_file
from monitor.formats.remarks import Remarks
from monitor.formats.text.lines import number

# ObsPy's placeholder for the elevation and depth in a format that has neither, such as RESP.
_NOT_GIVEN_M = 123456.0
# The elevations that are accepted, from the deepest trench or borehole to the highest summit.
_ELEVATIONS_M = -15_000, 9000


class Instrument(NamedTuple):
    """A channel's reduced response, with `notes` on any faults in the stated one.

    If there is a `contradiction`, the response is used only for its polarity.
    """

    response: Response | None = None
    is_ground_motion: bool | None = None
    notes: tuple[str, ...] = ()
    contradiction: str | None = None


def instrument_of(channel: Any) -> Instrument:
    if (full := channel.response) is None:
        return Instrument()
    notes, response, contradiction = list[str](), None, None
    try:
        response, contradiction = read_response(full, channel.sample_rate, notes.append)
    except (ValueError, ArithmeticError, TypeError) as error:
        notes.append(f"{error}, so it gives no amplitudes")
    return Instrument(response, is_ground_motion(input_units(full)), tuple(notes), contradiction)


def epochs_of(
    inventory: Any,
    source: object,
    remarks: Remarks,
    find_instrument: Callable[[Any], Instrument] = instrument_of,
) -> Iterator[StationEpoch | ChannelEpoch]:
    for network in inventory:
        for station in network:
            with remarks.skipping(f"{source}, station {network.code}.{station.code}"):
                if placed := _station(network.code, station):
                    yield placed
                for channel in station:
                    codes = network.code, station.code, channel.location_code, channel.code
                    with remarks.skipping(f"{source}, channel {'.'.join(codes)}"):
                        stream, instrument = stream_from_file(*codes), find_instrument(channel)
                        for note in instrument.notes:
                            remarks.note(f"{source}, channel {stream}", note)
                        own = _channel(stream, channel, instrument)
                        yield _placed(own, channel, placed, source, remarks) if placed else own


def _span(node: Any) -> dict[str, Any]:
    start, end = node.start_date, node.end_date
    return {
        "start": -math.inf if start is None else start.timestamp,
        "end": math.inf if end is None else end.timestamp,
    }


def _station(network: str, station: Any) -> StationEpoch | None:
    """Return the station's epoch, or None if the file's format has no positions."""
    code = station_from_file(network, station.code)
    if station.elevation == _NOT_GIVEN_M:
        return None
    return StationEpoch(
        code=code,
        latitude=float(station.latitude),
        longitude=float(station.longitude),
        elevation_m=number("elevation", str(station.elevation), *_ELEVATIONS_M),
        **_span(station),
    )


def _channel(stream: str, channel: Any, instrument: Instrument) -> ChannelEpoch:
    epoch = ChannelEpoch(
        code=stream,
        azimuth_deg=None if channel.azimuth is None else float(channel.azimuth),
        dip_deg=None if channel.dip is None else float(channel.dip),
        response=instrument.response,
        is_ground_motion=instrument.is_ground_motion,
        rate_hz=float(channel.sample_rate or 0) or None,
        **_span(channel),
    )
    return epoch.contradicted(instrument.contradiction) if instrument.contradiction else epoch


def _placed(
    epoch: ChannelEpoch, channel: Any, station: StationEpoch, source: object, remarks: Remarks
) -> ChannelEpoch:
    place, elevation_m = (float(channel.latitude), float(channel.longitude)), None
    is_placeholder = not (any(place) or channel.elevation)
    if not is_placeholder:
        stated_m = number("elevation", str(channel.elevation), *_ELEVATIONS_M)
        elevation_m = own_elevation_m(station, stated_m)
    return replace(
        epoch,
        place=own_place(station, epoch.code, place, source, remarks),
        elevation_m=elevation_m,
        depth_m=number("depth", str(channel.depth), -1000, 15_000) if elevation_m is None else 0.0,
    )
