"""The streams and times that an FDSN request selects, in its query or in the lines of a POST."""

import math
import re
from collections.abc import Callable
from typing import Any

from aiohttp import web

from monitor.archive.continuous.sds import Selection
from monitor.core.spans import Span
from monitor.web.fdsn.service import Parameter, RequestError, Service
from monitor.web.view import in_thread

CODES_AND_TIMES = {
    "network": Parameter("string", "net"),
    "station": Parameter("string", "sta"),
    "location": Parameter("string", "loc"),
    "channel": Parameter("string", "cha"),
    "starttime": Parameter("dateTime", "start"),
    "endtime": Parameter("dateTime", "end"),
}

Request = tuple[Selection, Span]

_MAX_BODY_BYTES, _MAX_LINES = 2**18, 3000
_CODE = re.compile(r"[A-Z0-9*?-]{0,16}")
_LINE_NAMES = tuple(CODES_AND_TIMES)
_RequestOf = Callable[[dict[str, Any]], Request]


def selection_of(values: dict[str, Any]) -> Request:
    """Return what the parameters select. A time that is not given is infinite."""
    span = values.get("starttime", -math.inf), values.get("endtime", math.inf)
    if span[0] > span[1]:
        raise RequestError(400, "endtime is before starttime")
    parts = []
    for name in _LINE_NAMES[:4]:
        codes = [code.strip() for code in values.get(name, "*").upper().split(",")]
        if not all(map(_CODE.fullmatch, codes)):
            raise RequestError(400, f"{name} must be codes, with * and ?, separated by commas")
        parts.append(["" if code == "--" else code for code in codes])
    return Selection(*parts), span


async def read_selections(
    request: web.Request, service: Service, request_of: _RequestOf
) -> tuple[dict[str, Any], list[Request]]:
    """Return a request's parameters and selections. A POST has lines of key=value and of those."""
    if request.method != "POST":
        values = service.read(request.query.items())
        return values, [request_of(values)]
    try:
        body = await request.clone(client_max_size=_MAX_BODY_BYTES).read()
    except web.HTTPRequestEntityTooLarge:
        raise RequestError(413, f"the request is over {_MAX_BODY_BYTES} bytes") from None
    text = body.decode("utf-8-sig", errors="replace")
    return await in_thread(_parse_body, text, service, request_of)


def _parse_body(
    text: str, service: Service, request_of: _RequestOf
) -> tuple[dict[str, Any], list[Request]]:
    options, requests = [], list[Request]()
    for number, line in enumerate(text.splitlines(), 1):
        key, equals, value = line.partition("=")
        if equals:
            options.append((key.strip(), value.strip()))
        elif words := line.split():
            if len(requests) >= _MAX_LINES:
                raise RequestError(413, f"over {_MAX_LINES} lines; split the request")
            try:
                if len(words) != len(_LINE_NAMES):
                    raise RequestError(400, "write NET STA LOC CHA START END")
                requests.append(request_of(service.read(zip(_LINE_NAMES, words, strict=True))))
            except RequestError as error:
                raise RequestError(400, f"line {number}: {error.problem}") from None
    values = service.read(options)
    if misplaced := values.keys() & _LINE_NAMES:
        raise RequestError(400, f"{min(misplaced)} belongs in the lines of the selection")
    if not requests:
        raise RequestError(400, "the request has no line of NET STA LOC CHA START END")
    return values, requests
