"""The FDSN dataselect web service, version 1.1, which serves the stored waveforms."""

import asyncio
import re
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any

from aiohttp import web

from monitor.archive.continuous.sds import Selection
from monitor.archive.database import Archive
from monitor.archive.waveforms import Holding, find_holdings
from monitor.core.packet import Packet
from monitor.core.spans import Span
from monitor.errors import cause
from monitor.formats.miniseed.headers import data_quality, with_data_quality
from monitor.formats.miniseed.records import encode
from monitor.web.fdsn.service import NO_DATA, Parameter, RequestError, Service, no_data
from monitor.web.view import VIEW, in_thread

# The most downloads at once. Each holds one stream's part of its response in memory, and occupies
# one of the web server's threads.
MAX_DOWNLOADS = 2
DOWNLOADS = web.AppKey("downloads", asyncio.Semaphore)

_MAX_BODY_BYTES, _MAX_LINES = 2**18, 3000
# A download is aborted if the client takes longer than this time to accept a chunk of this size.
_CHUNK_BYTES, _STALLED_S = 2**18, 20.0
# Added to the requested end time, so that a sample exactly at that time is included.
_INCLUSIVE_S = 5e-6
_CODE = re.compile(r"[A-Z0-9*?-]{0,16}")
_CODE_NAMES = "network", "station", "location", "channel"
_LINE_NAMES = *_CODE_NAMES, "starttime", "endtime"
_PARAMETERS = {
    "starttime": Parameter("dateTime", "start"),
    "endtime": Parameter("dateTime", "end"),
    "network": Parameter("string", "net"),
    "station": Parameter("string", "sta"),
    "location": Parameter("string", "loc"),
    "channel": Parameter("string", "cha"),
    "quality": Parameter("string", options=("D", "R", "Q", "M", "B"), default="B"),
    "minimumlength": Parameter("double", limits=(0, 1e9), default="0.0"),
    "longestonly": Parameter("boolean", default="false"),
    "format": Parameter("string", options=("miniseed", "mseed"), default="miniseed"),
    "nodata": NO_DATA,
}
_SERVICE = Service("dataselect", "1.1.0", _PARAMETERS, ("queryauth",), takes_post=True)

_Request = tuple[Selection, Span]

routes = _SERVICE.routes()


def _request(values: dict[str, Any]) -> _Request:
    if "starttime" not in values or "endtime" not in values:
        raise RequestError(400, "give starttime and endtime")
    if values["starttime"] > values["endtime"]:
        raise RequestError(400, "endtime is before starttime")
    parts = []
    for name in _CODE_NAMES:
        codes = [code.strip() for code in values.get(name, "*").upper().split(",")]
        if not all(map(_CODE.fullmatch, codes)):
            raise RequestError(400, f"{name} must be codes, with * and ?, separated by commas")
        parts.append(["" if code == "--" else code for code in codes])
    return Selection(*parts), (values["starttime"], values["endtime"] + _INCLUSIVE_S)


async def _read_body(request: web.Request) -> tuple[dict[str, Any], list[_Request]]:
    """Read a POST body, which has lines of key=value and then one line for each selection."""
    try:
        body = await request.clone(client_max_size=_MAX_BODY_BYTES).read()
    except web.HTTPRequestEntityTooLarge:
        raise RequestError(413, f"the request is over {_MAX_BODY_BYTES} bytes") from None
    return await in_thread(_parse_body, body.decode("utf-8-sig", errors="replace"))


def _parse_body(text: str) -> tuple[dict[str, Any], list[_Request]]:
    options, requests = [], list[_Request]()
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
                requests.append(_request(_SERVICE.read(zip(_LINE_NAMES, words, strict=True))))
            except RequestError as error:
                raise RequestError(400, f"line {number}: {error.problem}") from None
    values = _SERVICE.read(options)
    if misplaced := values.keys() & _LINE_NAMES:
        raise RequestError(400, f"{min(misplaced)} belongs in the lines of the selection")
    if not requests:
        raise RequestError(400, "the request has no line of NET STA LOC CHA START END")
    return values, requests


def _find(archive: Archive, requests: list[_Request], limit_mb: float) -> list[Holding]:
    holdings, size_bytes = find_holdings(archive, requests), 0.0
    for holding in holdings:
        size_bytes += holding.size_bytes()
        if size_bytes > limit_mb * 1e6:
            raise RequestError(413, f"over {limit_mb:g} MB; ask for less time or fewer channels")
    return holdings


def _segments(packets: list[Packet]) -> Iterator[list[Packet]]:
    segment: list[Packet] = []
    for packet in packets:
        if segment and abs(packet.start - segment[-1].end) > 0.5 / packet.rate:
            yield segment
            segment = []
        segment.append(packet)
    if segment:
        yield segment


def _cut(packet: Packet, span: Span) -> Packet:
    """Return the packet cut to `span`. A record that is wholly inside is not encoded again."""
    part = packet.between(*span)
    if packet.record and len(part.samples) == len(packet.samples):
        return packet
    records = encode(part) if len(part.samples) else ()
    part.record = b"".join(with_data_quality(record, _quality(packet)) for record in records)
    return part


def _quality(packet: Packet) -> str:
    return data_quality(packet.record) if packet.record else "D"


def _length_s(segment: list[Packet]) -> float:
    return segment[-1].end - segment[0].start


def _records(holdings: list[Holding], values: dict[str, Any]) -> bytes:
    """Return the miniSEED records of one stream's holdings that meet the request's options."""
    # The qualities M and B both ask for the best available data, so they match every record.
    quality, least_s = values.get("quality", "B"), values.get("minimumlength", 0.0)
    parts = [
        part
        for holding in holdings
        for packet in holding.packets()
        if quality in ("M", "B", _quality(packet)) and (part := _cut(packet, holding.span)).record
    ]
    segments = [segment for segment in _segments(parts) if _length_s(segment) >= least_s]
    if values.get("longestonly"):
        segments = sorted(segments, key=_length_s)[-1:]
    return b"".join(part.record or b"" for segment in segments for part in segment)


async def _send(
    request: web.Request, values: dict[str, Any], requests: list[_Request]
) -> web.StreamResponse:
    view = request.app[VIEW]
    headers = {
        "Content-Type": "application/vnd.fdsn.mseed",
        "Content-Disposition": 'attachment; filename="onsetd.mseed"',
    }
    response = web.StreamResponse(headers=headers)
    try:
        limit_mb = view.settings.http.max_download_mb
        holdings = await in_thread(_find, view.archive, requests, limit_mb)
        for _, own in groupby(holdings, attrgetter("stream")):
            data = memoryview(await in_thread(_records, list(own), values))
            for first in range(0, len(data), _CHUNK_BYTES):
                await response.prepare(request)
                async with asyncio.timeout(_STALLED_S):
                    await response.write(data[first : first + _CHUNK_BYTES])
    except OSError as error:
        if not response.prepared:
            raise RequestError(500, f"the archive cannot be read: {cause(error)}") from None
        if request.transport:  # Abort, or the client would take the partial response for complete.
            request.transport.abort()
    return response if response.prepared else no_data(values, "no data matches")


@routes.get(_SERVICE.base + "{method:query|queryauth}")
@routes.post(_SERVICE.base + "{method:query|queryauth}")
@_SERVICE.reporting_errors
async def _query(request: web.Request) -> web.StreamResponse:
    if request.method == "POST":
        values, requests = await _read_body(request)
    else:
        values = _SERVICE.read(request.query.items())
        requests = [_request(values)]
    async with request.app[DOWNLOADS]:
        return await _send(request, values, requests)
