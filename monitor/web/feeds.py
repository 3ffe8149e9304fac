"""Routes for the feeds: alerts as CAP messages, and events as GeoJSON in the USGS's format."""

import time

from aiohttp import web

from monitor.archive.database import Archive
from monitor.archive.search import Query, alert_revisions, count_events, latest_alerts
from monitor.formats.feeds import cap
from monitor.formats.feeds.usgs import SIGNIFICANT_MAGNITUDE, to_usgs_detail, to_usgs_feed
from monitor.web.catalogue import placed_events
from monitor.web.view import VIEW, read_archive

# The number of alert messages in the Atom index. It is enough for a reader that polls once a minute
# during a storm of earthquakes.
_INDEXED_MESSAGES = 200
_NEWEST_EVENTS = 500
_PERIODS_S = {"hour": 3600, "day": 86400, "week": 7 * 86400, "month": 30 * 86400}
_LEVELS = {"all": None, "1.0": 1.0, "2.5": 2.5, "4.5": 4.5, "significant": SIGNIFICANT_MAGNITUDE}

routes = web.RouteTableDef()


def _page_url(request: web.Request) -> str:
    """Return the page's absolute URL, because feed readers store links apart from their feed."""
    given = request.app[VIEW].settings.http.public_url
    return (given or f"{request.scheme}://{request.host}").rstrip("/") + "/"


def _own_url(request: web.Request) -> str:
    return _page_url(request) + request.raw_path.lstrip("/")


def _sender(request: web.Request) -> cap.CapSender:
    view = request.app[VIEW]
    return cap.CapSender(view.instance, _page_url(request), view.settings.is_test)


def _now(request: web.Request) -> float:
    return request.app[VIEW].now() or time.time()


@routes.get("/feeds/cap.atom")
async def _cap_index(request: web.Request) -> web.Response:
    rule, sender, now = request.query.get("rule"), _sender(request), _now(request)

    def index(archive: Archive) -> bytes:
        alerts = latest_alerts(archive, rule, _INDEXED_MESSAGES)
        return cap.to_atom(alerts, sender, _own_url(request), now)

    body = await read_archive(request, index)
    return web.Response(body=body, content_type="application/atom+xml")


@routes.get(r"/feeds/cap/{id}_{revision:\d{1,9}}.xml")
async def _cap_message(request: web.Request) -> web.Response:
    name, revision = request.match_info["id"], int(request.match_info["revision"])
    found = await read_archive(request, lambda archive: alert_revisions(archive, name, revision))
    if not found or (alert := found.pop()).revision != revision:
        raise web.HTTPNotFound(text="no such alert in this daemon's archive\n")
    epoch = request.app[VIEW].inventory.station(alert.station or "", alert.time)
    station = (epoch.latitude, epoch.longitude) if epoch else None
    body = cap.to_cap(alert, found, _sender(request), station)
    return web.Response(body=body, content_type=cap.MEDIA_TYPE)


@routes.get("/feeds/events.geojson")
async def _newest_events(request: web.Request) -> web.Response:
    return await _summary(request, Query(limit=_NEWEST_EVENTS), "the newest")


@routes.get("/feeds/{level}_{period}.geojson")
async def _events_of_period(request: web.Request) -> web.Response:
    level, period = request.match_info["level"], request.match_info["period"]
    if level not in _LEVELS or period not in _PERIODS_S:
        names = f"{{{','.join(_LEVELS)}}}_{{{','.join(_PERIODS_S)}}}.geojson"
        raise web.HTTPNotFound(text=f"the feeds are named {names}\n")
    query = Query(time=(_now(request) - _PERIODS_S[period], None), magnitude=(_LEVELS[level], None))
    size = level if level.isalpha() else f"M{level}+"
    return await _summary(request, query, f"{size}, past {period}")


async def _summary(request: web.Request, query: Query, words: str) -> web.Response:
    title, now = f"Earthquakes of onsetd {request.app[VIEW].instance}: {words}", _now(request)

    def feed(archive: Archive) -> str:
        events, part = list(placed_events(archive, query)), ""
        if len(events) == query.limit and (count := count_events(archive, query)) > query.limit:
            part = f" ({query.limit} of {count})"
        return to_usgs_feed(events, title + part, _page_url(request), _own_url(request), now)

    return web.json_response(text=await read_archive(request, feed))


@routes.get("/feeds/events/{id}.geojson")
async def _detail(request: web.Request) -> web.Response:
    query = Query(event_id=request.match_info["id"], retracted=True)
    found = await read_archive(request, lambda archive: list(placed_events(archive, query)))
    if not found:
        raise web.HTTPNotFound(text="no such event in this daemon's archive\n")
    return web.json_response(text=to_usgs_detail(found[0], _page_url(request)))
