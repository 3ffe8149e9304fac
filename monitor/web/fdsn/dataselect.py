"""The FDSN dataselect web service, version 1.1, which serves the stored waveforms."""

import asyncio
from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any

from aiohttp import web

from monitor.archive.database import Archive
from monitor.archive.waveforms import Holding, find_holdings
from monitor.core.packet import Packet
from monitor.core.spans import Span
from monitor.errors import cause
from monitor.formats.miniseed.headers import data_quality, with_data_quality
from monitor.formats.miniseed.records import encode
from monitor.web.fdsn.selections import CODES_AND_TIMES, Request, read_selections, selection_of
from monitor.web.fdsn.service import NO_DATA, Parameter, RequestError, Service, no_data
from monitor.web.view import VIEW, in_thread

# The most downloads at once. Each holds one stream's part of its response in memory, and occupies
# one of the web server's threads.
MAX_DOWNLOADS = 2
DOWNLOADS = web.AppKey("downloads", asyncio.Semaphore)

# A download is aborted if the client takes longer than this time to accept a chunk of this size.
_CHUNK_BYTES, _STALLED_S = 2**18, 20.0
# Added to the requested end time, so that a sample exactly at that time is included.
_INCLUSIVE_S = 5e-6
_PARAMETERS = {
    **CODES_AND_TIMES,
    "quality": Parameter("string", options=("D", "R", "Q", "M", "B"), default="B"),
    "minimumlength": Parameter("double", limits=(0, 1e9), default="0.0"),
    "longestonly": Parameter("boolean", default="false"),
    "format": Parameter("string", options=("miniseed", "mseed"), default="miniseed"),
    "nodata": NO_DATA,
}
_SERVICE = Service("dataselect", "1.1.0", _PARAMETERS, ("queryauth",), takes_post=True)

routes = _SERVICE.routes()


def _request(values: dict[str, Any]) -> Request:
    if "starttime" not in values or "endtime" not in values:
        raise RequestError(400, "give starttime and endtime")
    selection, (start, end) = selection_of(values)
    return selection, (start, end + _INCLUSIVE_S)


def _find(archive: Archive, requests: list[Request], limit_mb: float) -> list[Holding]:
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
    request: web.Request, values: dict[str, Any], requests: list[Request]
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
    values, requests = await read_selections(request, _SERVICE, _request)
    async with request.app[DOWNLOADS]:
        return await _send(request, values, requests)
