"""The FDSN event web service, version 1.2, which serves the events in the archive."""

from typing import Any, get_args

from aiohttp import web

from monitor.archive.database import Archive
from monitor.archive.search import MAX_RESULTS, Order, Query, automatic_solutions, find_events
from monitor.earth.geodesy import KM_PER_DEGREE
from monitor.formats.exports.event_lists import to_fdsn_text
from monitor.formats.exports.quakeml import to_quakeml
from monitor.web.fdsn.service import (
    AREA,
    NO_DATA,
    Parameter,
    RequestError,
    Service,
    no_data,
    xml_response,
)
from monitor.web.view import VIEW, in_thread

MAX_RESULTS_WITH_ARRIVALS = 1000

_PARAMETERS = {
    "starttime": Parameter("dateTime", "start"),
    "endtime": Parameter("dateTime", "end"),
    **AREA,
    "mindepth": Parameter("double"),
    "maxdepth": Parameter("double"),
    "minmagnitude": Parameter("double", "minmag"),
    "maxmagnitude": Parameter("double", "maxmag"),
    "magnitudetype": Parameter("string", "magtype"),
    "eventtype": Parameter("string"),
    "includeallorigins": Parameter("boolean", default="false"),
    "includeallmagnitudes": Parameter("boolean", default="false"),
    "includearrivals": Parameter("boolean", default="false"),
    "eventid": Parameter("string"),
    "limit": Parameter("int", limits=(1, 2**31)),
    "offset": Parameter("int", limits=(1, 2**31), default="1"),
    "orderby": Parameter("string", options=get_args(Order), default="time"),
    "catalog": Parameter("string"),
    "contributor": Parameter("string"),
    "updatedafter": Parameter("dateTime"),
    "format": Parameter("string", options=("xml", "text"), default="xml"),
    "nodata": NO_DATA,
}
_SERVICE = Service("event", "1.2.0", _PARAMETERS, ("catalogs", "contributors"))

routes = _SERVICE.routes()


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


def _answer(archive: Archive, values: dict[str, Any], agency: str) -> web.Response:
    query, with_arrivals = _query(values), values.get("includearrivals")
    limit = MAX_RESULTS_WITH_ARRIVALS if with_arrivals else MAX_RESULTS
    query.limit = min(values.get("limit", limit + 1), limit + 1)
    kinds = values.get("eventtype", "*").lower().split(",")
    query.event_types = None if "*" in kinds else [kind.strip() for kind in kinds]
    ours = {values.get(name, agency) for name in ("catalog", "contributor")} == {agency}
    with archive.reader() as view:
        events = find_events(view, query) if ours else []
        if len(events) > limit:
            raise RequestError(
                413, f"over {limit} events; narrow the search, or use limit and offset"
            )
        if not events:
            return no_data(values, "no event matches")
        if values.get("format") == "text":
            return web.Response(text=to_fdsn_text(events, agency))
        automatic = automatic_solutions(view, events) if values.get("includeallorigins") else {}
        picks = view.picks_of([*events, *automatic.values()]) if with_arrivals else None
    return xml_response(to_quakeml(events, picks, agency, automatic))


@routes.get(_SERVICE.base + "query")
@_SERVICE.reporting_errors
async def _events(request: web.Request) -> web.Response:
    values = _SERVICE.read(request.query.items())
    view = request.app[VIEW]
    return await in_thread(_answer, view.archive, values, view.settings.agency)


@routes.get(_SERVICE.base + "{kind:catalogs|contributors}")
async def _names(request: web.Request) -> web.Response:
    tag = request.match_info["kind"][:-1].capitalize()
    return xml_response(f"<{tag}s><{tag}>{request.app[VIEW].settings.agency}</{tag}></{tag}s>\n")
