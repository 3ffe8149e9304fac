"""Takes FDSN StationXML, and gives station and channel epochs."""

import logging
import math
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from monitor.codes import station_code, stream_code
from monitor.earth.inventory import ChannelEpoch, StationEpoch
from monitor.earth.response import Response, reduce_response
from monitor.errors import OnsetdError
from monitor.formats.xml import parse_xml
from monitor.times import parse_time

logger = logging.getLogger(__name__)


def parse_stationxml(text: str, source: object) -> Iterator[StationEpoch | ChannelEpoch]:
    """`source` names the file in errors. One bad station raises OnsetdError for the whole file."""
    root = parse_xml(text, source)
    if root.tag != "FDSNStationXML":
        raise OnsetdError(f"{source}: not StationXML; its root element is {root.tag}")
    for network in root.iter("Network"):
        for station in network.iter("Station"):
            try:
                yield from _station_from_xml(network.get("code", ""), station)
            except ValueError as error:
                raise OnsetdError(f"{source}, station {station.get('code')}: {error}") from None


def _station_from_xml(network: str, station: Element) -> Iterator[StationEpoch | ChannelEpoch]:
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
        code = stream_code(network, name, channel.get("locationCode", ""), channel.get("code", ""))
        yield ChannelEpoch(
            code=code,
            start=start,
            end=end,
            depth_m=_number(channel, "Depth") or 0.0,
            azimuth_deg=_number(channel, "Azimuth"),
            dip_deg=_number(channel, "Dip"),
            response=_response_from_xml(channel, code),
        )


def _response_from_xml(channel: Element, code: str) -> Response | None:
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
    sensitivity, hertz = _number(overall, "Value") or 0.0, _number(overall, "Frequency") or 1.0
    units = overall.findtext("InputUnits/Name", "").strip()
    try:
        return reduce_response(sensitivity, hertz, units, roots["Zero"], roots["Pole"])
    except ValueError as error:
        logger.warning("%s: %s, so it gives no amplitudes", code, error)
        return None


def _dates(element: Element) -> tuple[float, float]:
    start, end = element.get("startDate"), element.get("endDate")
    return parse_time(start) if start else -math.inf, parse_time(end) if end else math.inf


def _number(element: Element, tag: str) -> float | None:
    text = (element.findtext(tag) or "").strip()
    try:
        return value if text and math.isfinite(value := float(text)) else None
    except ValueError:
        raise ValueError(f"{tag} {text!r} is not a number") from None
