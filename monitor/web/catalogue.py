"""Routes for the catalogue page and its event search, which has the filters of `onsetd events`."""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import cast, get_args

from aiohttp import web

from monitor.archive.database import Archive
from monitor.archive.search import Order, Query, count_events, read_events
from monitor.core.search_terms import FILTERS
from monitor.formats.exports.event_lists import to_csv
from monitor.messages import Event
from monitor.sources.gazetteer import name_place
from monitor.web.events import PAGE
from monitor.web.view import read_archive

_COLUMNS = (
    "id state time latitude longitude depth_km magnitude magnitude_type magnitude_is_lower_bound "
    "place max_intensity station_count event_type event_type_certainty review_status"
).split()

routes = web.RouteTableDef()


def placed_events(archive: Archive, query: Query) -> Iterator[Event]:
    """Yield the matching events, each with a place name but without its arrivals and shaking.

    An event that was stored without a place name, as by release 0.1.0, is given one here.
    """
    for e in read_events(archive, query, with_lists=False):
        yield e if e.place else e.model_copy(update={"place": name_place(e.latitude, e.longitude)})


def _query(request: web.Request) -> Query:
    filters, order = {}, request.query.get("order") or "time"
    for name, read in FILTERS.items():
        try:
            filters[name] = read(text) if (text := request.query.get(name, "").strip()) else None
        except ValueError as error:
            raise web.HTTPBadRequest(text=f"{name.replace('_', ' ')}: {error}\n") from None
    if order not in get_args(Order):
        raise web.HTTPBadRequest(text=f"order: choose one of {', '.join(get_args(Order))}\n")
    filters["unreviewed"] = request.query.get("unreviewed")
    retracted = bool(request.query.get("retracted"))
    return Query.of_filters(filters, retracted=retracted, order=cast(Order, order))


@routes.get("/catalogue")
async def _page(request: web.Request) -> web.StreamResponse:
    return web.FileResponse(PAGE / "catalogue.html")


@routes.get("/page/catalogue")
async def _events(request: web.Request) -> web.Response:
    query = _query(request)

    def answer(archive: Archive) -> str:
        # Encode one event at a time, because the JSON encoder holds the GIL until it returns.
        events = list(placed_events(archive, query))
        count = len(events) if len(events) < query.limit else count_events(archive, query)
        rows = ",".join(json.dumps([getattr(e, name) for name in _COLUMNS]) for e in events)
        return f'{{"count": {count}, "columns": {json.dumps(_COLUMNS)}, "rows": [{rows}]}}'

    return web.json_response(text=await read_archive(request, answer))


@routes.get("/page/catalogue.csv")
async def _csv(request: web.Request) -> web.Response:
    query = replace(_query(request), limit=sys.maxsize)
    text = await read_archive(request, lambda archive: to_csv(placed_events(archive, query)))
    headers = {"Content-Disposition": 'attachment; filename="events.csv"'}
    return web.Response(text=text, content_type="text/csv", headers=headers)
