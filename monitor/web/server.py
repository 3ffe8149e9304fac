"""The HTTP server, which combines all routes with access control and a limit on clients."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from ipaddress import ip_address

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import CONTENT_TYPE_LATEST

from monitor.config.outputs import HttpSettings
from monitor.errors import port_error
from monitor.web import basemap, catalogue, events, feeds, live, reviews
from monitor.web.access import Access
from monitor.web.fdsn import dataselect, event, station
from monitor.web.station import routes as station_routes
from monitor.web.view import VIEW, View, in_thread

logger = logging.getLogger(__name__)

MAX_CLIENTS = 200

_OPEN_PATHS = ("/healthz", "/readyz")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


async def _index(request: web.Request) -> web.StreamResponse:
    return web.FileResponse(events.PAGE / "index.html")


async def _healthz(request: web.Request) -> web.Response:
    return web.Response(text="ok\n")


async def _readyz(request: web.Request) -> web.Response:
    not_ready_reasons = request.app[VIEW].not_ready_reasons()
    return web.Response(
        text="\n".join(not_ready_reasons or ["ready"]) + "\n",
        status=503 if not_ready_reasons else 200,
    )


async def _metrics(request: web.Request) -> web.Response:
    body = await in_thread(request.app[VIEW].metrics)
    return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})


def _guard(access: Access) -> Middleware:
    busy = 0

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        nonlocal busy
        if request.path in _OPEN_PATHS:
            return await handler(request)
        await access.check(request)
        if busy >= MAX_CLIENTS:
            raise web.HTTPServiceUnavailable(text=f"over {MAX_CLIENTS} clients; try again later\n")
        busy += 1
        try:
            return await handler(request)
        finally:
            busy -= 1

    return guard


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if origin := request.app[VIEW].settings.http.tile_origin:
        # Leaflet cancels the loading of a tile by setting its source to an empty `data:` image.
        response.headers["Content-Security-Policy"] += f"; img-src 'self' data: {origin}"


@asynccontextmanager
async def serve_http(settings: HttpSettings, view: View) -> AsyncIterator[str]:
    """Run the HTTP server while the context is open, and yield the page's URL."""
    app = web.Application(middlewares=[_guard(Access(settings))], client_max_size=1024)
    app[VIEW], app[live.STREAMS] = view, set()
    app[dataselect.DOWNLOADS] = asyncio.Semaphore(dataselect.MAX_DOWNLOADS)
    app.on_response_prepare.append(_add_headers)
    checks = {"/": _index, "/healthz": _healthz, "/readyz": _readyz, "/metrics": _metrics}
    app.add_routes(web.get(path, handler) for path, handler in checks.items())
    for part in (
        basemap,
        catalogue,
        dataselect,
        event,
        events,
        feeds,
        live,
        reviews,
        station,
        station_routes,
    ):
        app.add_routes(part.routes)
    app.add_routes([web.static("/page", events.PAGE)])
    runner = web.AppRunner(
        app, access_log=None, handler_cancellation=True, shutdown_timeout=0.1, keepalive_timeout=30
    )
    await runner.setup()
    host, port = settings.host_and_port
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise port_error(error, host, port, "choose another with --http HOST:PORT") from None
        address, port = runner.addresses[0][:2]
        if not settings.token and not ip_address(address).is_loopback:
            logger.warning("the page is open to all who can reach %s; http.token protects it", host)
        yield f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
    finally:
        await runner.cleanup()
