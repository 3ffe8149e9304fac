"""What the server pushes to the page, as server-sent events that are each a list of notes."""

import asyncio
import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count

from aiohttp import web

from monitor import __version__
from monitor.messages import Health
from monitor.web.board import Note
from monitor.web.traces import Tap, channels_of
from monitor.web.view import VIEW, View

MAX_STREAMS = 40
MAX_TRACES = 16

_FRAME_S = 0.2
_FRAMES_A_SURVEY = 5
_NOTES_A_WRITE = 100
_STALLED_S = 20.0

routes = web.RouteTableDef()
STREAMS = web.AppKey("streams", set[web.StreamResponse])


async def _push(
    request: web.Request, frame: Callable[[int], Iterator[list[Note]]]
) -> web.StreamResponse:
    """The next frame is made only when the browser has taken the last, and in small parts."""
    streams = request.app[STREAMS]
    if len(streams) >= MAX_STREAMS:
        raise web.HTTPServiceUnavailable(text="too many open pages; try again later\n")
    # The second header tells nginx not to hold the events back.
    headers = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
    streams.add(response := web.StreamResponse(headers=headers))
    try:
        with suppress(ConnectionError, TimeoutError):
            await response.prepare(request)
            for number in count():
                for notes in frame(number):
                    async with asyncio.timeout(_STALLED_S):
                        await response.write(f"data:{json.dumps(notes)}\n\n".encode())
                    await asyncio.sleep(0)
                await asyncio.sleep(_FRAME_S)
    finally:
        streams.remove(response)
        if request.transport:
            request.transport.abort()
    return response


def _station(view: View, health: Health) -> Note:
    names = "station state reason latency_s packet_length_s decision_s processing_s".split()
    note = {"type": "station"} | {name: getattr(health, name) for name in names}
    if place := view.place(health.station):
        note |= {"latitude": place.latitude, "longitude": place.longitude}
    return note


@routes.get("/page/state")
async def _state(request: web.Request) -> web.StreamResponse:
    view, told, serial = request.app[VIEW], dict[str, Health](), 0
    about = {"instance": view.instance, "version": __version__, "has_waveforms": bool(view.stage)}

    def frame(number: int) -> Iterator[list[Note]]:
        nonlocal serial
        yield [{"type": "daemon", "now": view.now(), "warnings": view.warnings(), **about}]
        notes, serial = view.board.since(serial), view.board.serial
        for first in range(0, len(notes), _NOTES_A_WRITE):
            yield notes[first : first + _NOTES_A_WRITE]
        if number % _FRAMES_A_SURVEY == 0:
            changed = [h for name, h in view.health.items() if told.get(name) is not h]
            told.update((health.station, health) for health in changed)
            for first in range(0, len(changed), _NOTES_A_WRITE):
                yield [_station(view, h) for h in changed[first : first + _NOTES_A_WRITE]]

    return await _push(request, frame)


@routes.get("/page/traces")
async def _traces(request: web.Request) -> web.StreamResponse:
    """The verticals of `stations`, and all three channels of `chosen`."""
    stage, chosen = request.app[VIEW].stage, request.query.get("chosen", "")
    stations = dict.fromkeys([chosen, *request.query.get("stations", "").split(",")[:MAX_TRACES]])
    taps: dict[str, Tap] = {}
    if stage is None:
        raise web.HTTPNotFound(text="a locator has no waveforms\n")

    def frame(number: int) -> Iterator[list[Note]]:
        yield []  # Only a write shows that the browser has gone.
        for station in stations:
            notes = []
            for channel in channels_of(stage, station, station != chosen):
                if (ring := channel.continuity.ring) is None:
                    continue
                if channel.stream not in taps or taps[channel.stream].ring is not ring:
                    taps[channel.stream] = Tap(channel, ring)
                notes += taps[channel.stream].news()
            if notes:
                yield notes

    return await _push(request, frame)


@routes.get("/page/curves/{depth_km:-?\\d{1,3}}")
async def _curves(request: web.Request) -> web.Response:
    """First arrivals by distance, from about that depth."""
    tables = request.app[VIEW].tables
    row = abs(tables.depths_km - int(request.match_info["depth_km"])).argmin()
    p, s = tables.times[:, row, ::2].round(3).tolist()
    return web.json_response({"distances_km": tables.distances_km[::2].tolist(), "P": p, "S": s})
