"""What the FDSN services share: typed parameters, the error page, the version and the WADL."""

import math
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from http import HTTPStatus
from typing import Any, NamedTuple
from xml.sax.saxutils import quoteattr

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.core.times import format_time, parse_time

_READERS: dict[str, Callable[[str], Any]] = {
    "dateTime": parse_time,
    "double": float,
    "int": int,
    "string": str,
    "boolean": lambda text: bool(("false", "true").index(text.lower())),
}


class Parameter(NamedTuple):
    kind: str
    short: str = ""
    limits: tuple[float, float] = (-math.inf, math.inf)
    options: tuple[str, ...] = ()
    default: str | None = None


NO_DATA = Parameter("int", options=("204", "404"), default="204")
_LATITUDES, _LONGITUDES = (-90, 90), (-180, 180)
AREA = {
    "minlatitude": Parameter("double", "minlat", _LATITUDES),
    "maxlatitude": Parameter("double", "maxlat", _LATITUDES),
    "minlongitude": Parameter("double", "minlon", _LONGITUDES),
    "maxlongitude": Parameter("double", "maxlon", _LONGITUDES),
    "latitude": Parameter("double", "lat", _LATITUDES),
    "longitude": Parameter("double", "lon", _LONGITUDES),
    "minradius": Parameter("double", limits=(0, 180)),
    "maxradius": Parameter("double", limits=(0, 180)),
}


class RequestError(Exception):
    def __init__(self, status: int, problem: str) -> None:
        self.status, self.problem = status, problem


def no_data(values: Mapping[str, Any], problem: str) -> web.Response:
    if values.get("nodata") == 404:
        raise RequestError(404, problem)
    return web.Response(status=204)


def xml_response(text: str) -> web.Response:
    return web.Response(text=text, content_type="application/xml")


@dataclass
class Service:
    """One FDSN web service. `methods` lists any besides query, version and application.wadl."""

    name: str
    version: str
    parameters: Mapping[str, Parameter]
    methods: tuple[str, ...] = ()
    takes_post: bool = False

    @property
    def base(self) -> str:
        return f"/fdsnws/{self.name}/1/"

    def read(self, query: Iterable[tuple[str, str]]) -> dict[str, Any]:
        """Parse the parameters, and return them by their long names. May raise RequestError."""
        names = {alias: n for n, p in self.parameters.items() for alias in (n, p.short) if alias}
        values: dict[str, Any] = {}
        for alias, text in query:
            if (name := names.get(alias)) is None:
                raise RequestError(400, f"unknown parameter {alias[:40]!r}")
            if name in values:
                raise RequestError(400, f"{name} is given twice")
            kind, _, (low, high), options, _ = self.parameters[name]
            try:
                value = values[name] = _READERS[kind](text)
            except ValueError:
                raise RequestError(400, f"{name} must be of type {kind}") from None
            if options and text not in options:
                raise RequestError(400, f"{name} must be one of {', '.join(options)}")
            if kind in ("double", "int") and not low <= value <= high:
                raise RequestError(400, f"{name} must be from {low:g} to {high:g}")
        return values

    def reporting_errors(self, handler: Handler) -> Handler:
        """Wrap a handler so that a RequestError becomes the FDSN specification's error page."""

        @wraps(handler)
        async def answer(request: web.Request) -> web.StreamResponse:
            try:
                return await handler(request)
            except RequestError as error:
                parts = [
                    f"Error {error.status}: {HTTPStatus(error.status).phrase}",
                    error.problem,
                    f"Usage details are available from {self.base}",
                    f"Request:\n{request.rel_url}",
                    f"Request Submitted:\n{format_time(time.time())}",
                    f"Service version:\n{self.version}\n",
                ]
                return web.Response(status=error.status, text="\n\n".join(parts))

        return answer

    def routes(self) -> web.RouteTableDef:
        """Return a new route table with the service's usage, version and WADL routes."""
        routes = web.RouteTableDef()
        routes.get(self.base)(self._usage)
        routes.get(self.base + "version")(self._version)
        routes.get(self.base + "application.wadl")(self._wadl)
        return routes

    @property
    def _other_methods(self) -> tuple[str, ...]:
        return *self.methods, "version", "application.wadl"

    async def _version(self, request: web.Request) -> web.Response:
        return web.Response(text=self.version)

    async def _usage(self, request: web.Request) -> web.Response:
        return web.Response(
            text=f"FDSN {self.name} service {self.version}\n\n"
            f"Methods: query, {', '.join(self._other_methods)}\n\n"
            f"Parameters of query: {', '.join(self.parameters)}\n"
        )

    async def _wadl(self, request: web.Request) -> web.Response:
        parameters = "".join(
            f'<param name="{name}" style="query" type="xs:{p.kind}"'
            + (f' default="{p.default}">' if p.default else ">")
            + "".join(f'<option value="{option}"/>' for option in p.options)
            + "</param>\n"
            for name, p in self.parameters.items()
        )
        others = "".join(
            f'<resource path="{path}"><method name="GET"/></resource>\n'
            for path in self._other_methods
        )
        post = '<method id="postQuery" name="POST"/>' * self.takes_post
        base = quoteattr(f"{request.scheme}://{request.host}{self.base}")
        return xml_response(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<application xmlns="http://wadl.dev.java.net/2009/02" '
            f'xmlns:xs="http://www.w3.org/2001/XMLSchema">\n<resources base={base}>\n'
            '<resource path="query">'
            f'<method id="query" name="GET"><request>\n{parameters}</request></method>{post}'
            f"</resource>\n{others}</resources>\n</application>\n"
        )
