"""The FDSN station web service, version 1.1, which serves the inventory as onsetd uses it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

from aiohttp import web

from monitor.core.codes import station_of
from monitor.core.spans import Span
from monitor.earth.geodesy import KM_PER_DEGREE, distance_km
from monitor.earth.instruments.epochs import ChannelEpoch, Epoch, StationEpoch
from monitor.earth.instruments.inventory import Inventory
from monitor.formats.exports.stationxml import to_stationxml
from monitor.web.fdsn.selections import CODES_AND_TIMES, Request, read_selections, selection_of
from monitor.web.fdsn.service import AREA, NO_DATA, Parameter, RequestError, Service, no_data
from monitor.web.view import VIEW, in_thread

_MAX_CHANNELS = 5000
_LEVELS = "network", "station", "channel", "response"
# For each bound: the end of an epoch that it tests, and 1 if that must be earlier.
_BOUNDS = {
    "startbefore": ("start", 1),
    "startafter": ("start", -1),
    "endbefore": ("end", 1),
    "endafter": ("end", -1),
}
_PARAMETERS = {
    **CODES_AND_TIMES,
    **dict.fromkeys(_BOUNDS, Parameter("dateTime")),
    **AREA,
    "level": Parameter("string", options=_LEVELS, default="station"),
    "includerestricted": Parameter("boolean", default="true"),
    "format": Parameter("string", options=("xml", "text"), default="xml"),
    "nodata": NO_DATA,
}
_SERVICE = Service("station", "1.1.0", _PARAMETERS, takes_post=True)

routes = _SERVICE.routes()


def _spans(epochs: list[Any]) -> Iterator[tuple[Span, float]]:
    """Yield the spans between the edges of overlapping epochs, each with a time inside it."""
    for start, end in pairwise(sorted({edge for own in epochs for edge in (own.start, own.end)})):
        if any(own.start <= start < own.end for own in epochs):
            yield (start, end), start if math.isfinite(start) else min(end - 1, 0)


def _is_in_time(epoch: Epoch, span: Span, values: dict[str, Any]) -> bool:
    bounds = (
        (getattr(epoch, end), sign, values[n]) for n, (end, sign) in _BOUNDS.items() if n in values
    )
    overlaps = epoch.start <= span[1] and epoch.end >= span[0]
    return overlaps and all(sign * own < sign * bound for own, sign, bound in bounds)


def _is_in_area(station: StationEpoch, values: dict[str, Any]) -> bool:
    centre = values.get("latitude", 0.0), values.get("longitude", 0.0)
    radius_deg = distance_km(centre, (station.latitude, station.longitude)) / KM_PER_DEGREE
    west, east = values.get("minlongitude", -180), values.get("maxlongitude", 180)
    return bool(
        values.get("minlatitude", -90) <= station.latitude <= values.get("maxlatitude", 90)
        and (station.longitude - west) % 360 <= east - west + 360 * (east < west)
        and values.get("minradius", 0) <= radius_deg <= values.get("maxradius", math.inf)
    )


def _matching(
    inventory: Inventory, requests: list[Request], values: dict[str, Any]
) -> dict[StationEpoch, list[tuple[ChannelEpoch, StationEpoch]]]:
    """Return the stations and their channels, with what the files omit filled in."""
    found: dict[StationEpoch, list[tuple[ChannelEpoch, StationEpoch]]] = {}
    for code, epochs in sorted(inventory.stations.items()):
        # A station without channels matches unless the request names a location or a channel.
        spans = [
            span
            for own, span in requests
            if own[2:] == (["*"], ["*"]) and own.includes(f"{code}..")
        ]
        for (start, end), time in _spans(epochs) if spans else ():
            station = replace(inventory.station(code, time) or epochs[0], start=start, end=end)
            if any(_is_in_time(station, span, values) for span in spans):
                found[station] = []
    for stream, listed in sorted(inventory.channels.items()):
        spans = [span for own, span in requests if own.includes(stream)]
        code = station_of(stream)
        for (start, end), time in _spans([*listed]) if spans else ():
            channel = replace(inventory.channel(stream, time), start=start, end=end)
            if any(_is_in_time(channel, span, values) for span in spans):
                for station, at in _stations_during(inventory, code, channel):
                    sensor = inventory.position(code, at, stream) or station
                    found.setdefault(station, []).append((channel, sensor))
    return {
        own: found[own]
        for own in sorted(found, key=lambda s: (s.code, s.start))
        if _is_in_area(own, values)
    }


def _stations_during(
    inventory: Inventory, code: str, channel: ChannelEpoch
) -> Iterator[tuple[StationEpoch, float]]:
    """Yield each of a station's epochs that a channel's overlaps, with a time in both."""
    for (start, end), time in _spans(inventory.stations.get(code, [])):
        if start < channel.end and end > channel.start and (own := inventory.station(code, time)):
            yield replace(own, start=start, end=end), max(min(time, channel.end - 1), channel.start)


def _answer(
    inventory: Inventory, agency: str, values: dict[str, Any], requests: list[Request]
) -> web.Response:
    level, is_text = values.get("level", "station"), values.get("format") == "text"
    if is_text and level == "response":
        raise RequestError(400, "the text format has no responses; ask for level=channel")
    found = _matching(inventory, requests, values)
    if level in _LEVELS[:2]:
        found = {station: [] for station in found}
    elif sum(map(len, found.values())) > _MAX_CHANNELS:
        raise RequestError(413, f"over {_MAX_CHANNELS} channels; narrow the request")
    if not found:
        return no_data(values, "no station matches")
    kind = "text/plain" if is_text else "application/xml"
    return web.Response(body=to_stationxml(found, agency, level, is_text), content_type=kind)


@routes.get(_SERVICE.base + "query")
@routes.post(_SERVICE.base + "query")
@_SERVICE.reporting_errors
async def _stations(request: web.Request) -> web.Response:
    view = request.app[VIEW]
    values, requests = await read_selections(request, _SERVICE, selection_of)
    return await in_thread(_answer, view.inventory, view.settings.agency, values, requests)
