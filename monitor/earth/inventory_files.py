"""Read StationXML, FDSN station text and CSV station lists."""

import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from monitor.earth.inventory import ChannelEpoch, StationEpoch
from monitor.earth.response import Response, reduce_response
from monitor.errors import OnsetdError
from monitor.formats.codes import station_code, stream_code
from monitor.formats.tables import Row, Table
from monitor.formats.times import parse_time
from monitor.formats.xml import is_xml, parse_xml

CODE_COLUMNS = {
    "network": "net network_code",
    "station": "sta stn code station_code station_name station_id",
    "location": "loc location_code",
    "channel": "cha chan channel_code component",
}
PLACE_COLUMNS = {
    "latitude": "lat latitude_deg lat_deg stla",
    "longitude": "lon long lng longitude_deg lon_deg stlo",
}
_COLUMNS = {
    **CODE_COLUMNS,
    **PLACE_COLUMNS,
    "elevation_m": "elevation elev elev_m ele altitude altitude_m alt height height_m stel",
    "elevation_km": "elev_km altitude_km height_km",
    "p_correction_s": "p_correction p_delay p_delay_s",
    "s_correction_s": "s_correction s_delay s_delay_s",
    "depth_m": "depth",
    "azimuth_deg": "azimuth",
    "dip_deg": "dip",
    "sensitivity": "scale gain",
    "sensitivity_hz": "scale_freq",
    "units": "scale_units",
    "start": "start_time start_date",
    "end": "end_time end_date",
}

_Epochs = Iterator[StationEpoch | ChannelEpoch]


def parse_inventory(text: str, source: object) -> list[StationEpoch | ChannelEpoch]:
    epochs = list((_from_xml if is_xml(text) else _from_table)(text, source))
    if not epochs:
        raise OnsetdError(f"{source}: no stations in it")
    return epochs


def row_station(row: Row) -> str:
    """`NET.STA` from two columns, or from one that holds both."""
    network, _, name = row.text("station").rpartition(".")
    with row.blamed():
        return station_code(network or row.text("network"), name)


def _from_table(text: str, source: object) -> _Epochs:
    seen: dict[tuple[str, float], StationEpoch] = {}
    for row in Table(text, source, _COLUMNS, ["station", "latitude", "longitude"]).rows:
        code = row_station(row)
        start, end = row.optional_time("start") or -math.inf, row.optional_time("end") or math.inf
        station = StationEpoch(
            code=code,
            start=start,
            end=end,
            latitude=row.number("latitude", -90, 90),
            longitude=row.number("longitude", -180, 360),
            elevation_m=row.optional_number("elevation_m", -12_000, 9000)
            or 1000 * (row.optional_number("elevation_km", -12, 9) or 0.0),
            p_correction_s=row.optional_number("p_correction_s", -20, 20) or 0.0,
            s_correction_s=row.optional_number("s_correction_s", -20, 20) or 0.0,
        )
        first = seen.setdefault((code, start), station)
        if first is station:
            yield station
        elif first != station and not row.text("channel"):
            raise row.error(f"{code} is listed twice with different values; keep one row")
        if len(row.text("channel")) == 3 and row.text("channel").isalnum():
            yield _channel_from_row(row, station)


def _channel_from_row(row: Row, station: StationEpoch) -> ChannelEpoch:
    network, name = station.code.split(".")
    with row.blamed():
        stream = stream_code(network, name, row.text("location"), row.text("channel"))
    return ChannelEpoch(
        code=stream,
        start=station.start,
        end=station.end,
        depth_m=row.optional_number("depth_m", -1000, 15_000) or 0.0,
        azimuth_deg=row.optional_number("azimuth_deg", -360, 360),
        dip_deg=row.optional_number("dip_deg", -90, 90),
        response=reduce_response(
            row.optional_number("sensitivity") or 0.0,
            row.optional_number("sensitivity_hz") or 1.0,
            row.text("units"),
        ),
    )


def _from_xml(text: str, source: object) -> _Epochs:
    root = parse_xml(text, source)
    if root.tag != "FDSNStationXML":
        raise OnsetdError(f"{source}: not StationXML; its root element is {root.tag}")
    for network in root.iter("Network"):
        for station in network.iter("Station"):
            try:
                yield from _station_from_xml(network.get("code", ""), station)
            except ValueError as error:
                raise OnsetdError(f"{source}, station {station.get('code')}: {error}") from None


def _station_from_xml(network: str, station: Element) -> _Epochs:
    name = station.get("code", "")
    latitude, longitude = _number(station, "Latitude"), _number(station, "Longitude")
    if latitude is None or longitude is None or abs(latitude) > 90:
        raise ValueError("its latitude or longitude is missing or impossible")
    start, end = _dates(station)
    yield StationEpoch(
        code=station_code(network, name),
        start=start,
        end=end,
        latitude=latitude,
        longitude=longitude,
        elevation_m=_number(station, "Elevation") or 0.0,
    )
    for channel in station.iter("Channel"):
        start, end = _dates(channel)
        yield ChannelEpoch(
            code=stream_code(
                network, name, channel.get("locationCode", ""), channel.get("code", "")
            ),
            start=start,
            end=end,
            depth_m=_number(channel, "Depth") or 0.0,
            azimuth_deg=_number(channel, "Azimuth"),
            dip_deg=_number(channel, "Dip"),
            response=_response_from_xml(channel),
        )


def _response_from_xml(channel: Element) -> Response | None:
    overall = channel.find("Response/InstrumentSensitivity")
    if overall is None:
        return None
    roots: dict[str, list[complex]] = {"Zero": [], "Pole": []}
    for stage in channel.iter("PolesZeros"):
        kind = stage.findtext("PzTransferFunctionType", "").upper()
        if "LAPLACE" in kind:
            scale = 2 * math.pi if "HERTZ" in kind else 1.0
            for tag, found in roots.items():
                found += [
                    scale * complex(_number(root, "Real") or 0, _number(root, "Imaginary") or 0)
                    for root in stage.iter(tag)
                ]
    return reduce_response(
        _number(overall, "Value") or 0.0,
        _number(overall, "Frequency") or 1.0,
        overall.findtext("InputUnits/Name", "").strip(),
        roots["Zero"],
        roots["Pole"],
    )


def _dates(element: Element) -> tuple[float, float]:
    start, end = element.get("startDate"), element.get("endDate")
    return parse_time(start) if start else -math.inf, parse_time(end) if end else math.inf


def _number(element: Element, tag: str) -> float | None:
    text = (element.findtext(tag) or "").strip()
    try:
        return value if text and math.isfinite(value := float(text)) else None
    except ValueError:
        raise ValueError(f"{tag} {text!r} is not a number") from None
