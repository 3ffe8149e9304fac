"""Takes FDSN event queries, version 1.2, and answers them from the archive."""

import math
import time
from collections.abc import Callable, Mapping
from http import HTTPStatus
from typing import Any, NamedTuple, get_args
from xml.sax.saxutils import quoteattr

from aiohttp import web

from monitor.archive.database import Archive
from monitor.archive.search import MAX_RESULTS, Order, Query, find_events
from monitor.earth.geodesy import KM_PER_DEGREE
from monitor.formats.event_lists import AGENCY, to_fdsn_text
from monitor.formats.quakeml_writer import to_quakeml
from monitor.times import format_time, parse_time
from monitor.web.view import VIEW, in_thread

BASE = "/fdsnws/event/1/"
VERSION = "1.2.0"
MAX_RESULTS_WITH_ARRIVALS = 1000

routes = web.RouteTableDef()


class _Parameter(NamedTuple):
    kind: str
    short: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    options: tuple[str, ...] = ()
    default: str | None = None


_LATITUDES, _LONGITUDES = (-90, 90), (-180, 180)
_PARAMETERS = {
    "starttime": _Parameter("dateTime", "start"),
    "endtime": _Parameter("dateTime", "end"),
    "minlatitude": _Parameter("double", "minlat", _LATITUDES),
    "maxlatitude": _Parameter("double", "maxlat", _LATITUDES),
    "minlongitude": _Parameter("double", "minlon", _LONGITUDES),
    "maxlongitude": _Parameter("double", "maxlon", _LONGITUDES),
    "latitude": _Parameter("double", "lat", _LATITUDES),
    "longitude": _Parameter("double", "lon", _LONGITUDES),
    "minradius": _Parameter("double", limits=(0, 180)),
    "maxradius": _Parameter("double", limits=(0, 180)),
    "mindepth": _Parameter("double"),
    "maxdepth": _Parameter("double"),
    "minmagnitude": _Parameter("double", "minmag"),
    "maxmagnitude": _Parameter("double", "maxmag"),
    "magnitudetype": _Parameter("string", "magtype"),
    "eventtype": _Parameter("string"),
    "includeallorigins": _Parameter("boolean", default="false"),
    "includeallmagnitudes": _Parameter("boolean", default="false"),
    "includearrivals": _Parameter("boolean", default="false"),
    "eventid": _Parameter("string"),
    "limit": _Parameter("int", limits=(1, 2**31)),
    "offset": _Parameter("int", limits=(1, 2**31), default="1"),
    "orderby": _Parameter("string", options=get_args(Order), default="time"),
    "catalog": _Parameter("string"),
    "contributor": _Parameter("string"),
    "updatedafter": _Parameter("dateTime"),
    "format": _Parameter("string", options=("xml", "text"), default="xml"),
    "nodata": _Parameter("int", options=("204", "404"), default="204"),
}
_NAMES = {alias: name for name, p in _PARAMETERS.items() for alias in (name, p.short) if alias}
_READERS: dict[str, Callable[[str], Any]] = {
    "dateTime": parse_time,
    "double": float,
    "int": int,
    "string": str,
    "boolean": lambda text: bool(("false", "true").index(text.lower())),
}


class _RequestError(Exception):
    def __init__(self, status: int, problem: str) -> None:
        self.status, self.problem = status, problem


def _read(query: Mapping[str, str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for alias, text in query.items():
        if (name := _NAMES.get(alias)) is None:
            raise _RequestError(400, f"unknown parameter {alias!r}")
        if name in values:
            raise _RequestError(400, f"{name} is given twice")
        kind, _, (low, high), options, _ = _PARAMETERS[name]
        try:
            value = values[name] = _READERS[kind](text)
        except ValueError:
            raise _RequestError(400, f"{name} must be of type {kind}") from None
        if options and text not in options:
            raise _RequestError(400, f"{name} must be one of {', '.join(options)}")
        if kind in ("double", "int") and not low <= value <= high:
            raise _RequestError(400, f"{name} must be from {low:g} to {high:g}")
    return values


def _query(values: dict[str, Any]) -> Query:
    def pair(name: str) -> tuple[Any, Any]:
        return values.get(f"min{name}"), values.get(f"max{name}")

    nearest, farthest = (None if r is None else r * KM_PER_DEGREE for r in pair("radius"))
    is_circle = nearest is not None or farthest is not None
    return Query(
        event_id=values["eventid"].rpartition("/")[2] if "eventid" in values else None,
        time=(values.get("starttime"), values.get("endtime")),
        latitude=pair("latitude"),
        longitude=pair("longitude"),
        depth_km=pair("depth"),
        magnitude=pair("magnitude"),
        magnitude_type=None
        if values.get("magnitudetype") in ("all", "preferred")
        else values.get("magnitudetype"),
        updated_after=values.get("updatedafter"),
        centre=(values.get("latitude", 0.0), values.get("longitude", 0.0)) if is_circle else None,
        radius_km=(nearest, farthest),
        order=values.get("orderby", "time"),
        offset=values.get("offset", 1) - 1,
    )


def _answer(archive: Archive, values: dict[str, Any]) -> web.Response:
    query, with_arrivals = _query(values), values.get("includearrivals")
    limit = MAX_RESULTS_WITH_ARRIVALS if with_arrivals else MAX_RESULTS
    query.limit = min(values.get("limit", limit + 1), limit + 1)
    kinds = values.get("eventtype", "*").lower().split(",")
    ours = {values.get(name, AGENCY) for name in ("catalog", "contributor")} == {AGENCY}
    with archive.reader() as view:
        events = find_events(view, query) if ours and {"*", "earthquake"} & set(kinds) else []
        if len(events) > limit:
            raise _RequestError(
                413, f"over {limit} events; narrow the search, or use limit and offset"
            )
        if not events and values.get("nodata") == 404:
            raise _RequestError(404, "no event matches")
        if not events:
            return web.Response(status=204)
        if values.get("format") == "text":
            return web.Response(text=to_fdsn_text(events))
        picks = view.picks_of(events) if with_arrivals else None
    return _xml(to_quakeml(events, picks))


def _xml(text: str) -> web.Response:
    return web.Response(text=text, content_type="application/xml")


@routes.get(BASE + "query")
async def _events(request: web.Request) -> web.Response:
    try:
        return await in_thread(_answer, request.app[VIEW].archive, _read(request.query))
    except _RequestError as error:
        parts = [
            f"Error {error.status}: {HTTPStatus(error.status).phrase}",
            error.problem,
            f"Usage details are available from {BASE}",
            f"Request:\n{request.rel_url}",
            f"Request Submitted:\n{format_time(time.time())}",
            f"Service version:\n{VERSION}\n",
        ]
        return web.Response(status=error.status, text="\n\n".join(parts))


@routes.get(BASE + "version")
async def _version(request: web.Request) -> web.Response:
    return web.Response(text=VERSION)


@routes.get(BASE + "{kind:catalogs|contributors}")
async def _names(request: web.Request) -> web.Response:
    tag = request.match_info["kind"][:-1].capitalize()
    return _xml(f"<{tag}s><{tag}>{AGENCY}</{tag}></{tag}s>\n")


@routes.get(BASE)
async def _usage(request: web.Request) -> web.Response:
    methods = "query, catalogs, contributors, version, application.wadl"
    return web.Response(
        text=f"FDSN event service {VERSION}\n\nMethods: {methods}\n\n"
        f"Parameters of query: {', '.join(_PARAMETERS)}\n"
    )


@routes.get(BASE + "application.wadl")
async def _wadl(request: web.Request) -> web.Response:
    parameters = "".join(
        f'<param name="{name}" style="query" type="xs:{p.kind}"'
        + (f' default="{p.default}">' if p.default else ">")
        + "".join(f'<option value="{option}"/>' for option in p.options)
        + "</param>\n"
        for name, p in _PARAMETERS.items()
    )
    others = "".join(
        f'<resource path="{path}"><method name="GET"/></resource>\n'
        for path in ("catalogs", "contributors", "version", "application.wadl")
    )
    base = quoteattr(f"{request.scheme}://{request.host}{BASE}")
    return _xml(
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<application xmlns="http://wadl.dev.java.net/2009/02" '
        f'xmlns:xs="http://www.w3.org/2001/XMLSchema">\n<resources base={base}>\n'
        '<resource path="query">'
        f'<method id="query" name="GET"><request>\n{parameters}</request></method></resource>\n'
        f"{others}</resources>\n</application>\n"
    )
