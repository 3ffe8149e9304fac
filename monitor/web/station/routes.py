"""Routes for a station's page and for the data that the page requests."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from aiohttp import web

from monitor.archive.continuous.sds import Selection, find_day_files
from monitor.archive.history import KEPT_S, STEP_S, read_history
from monitor.archive.maintenance import in_maintenance
from monitor.core.codes import STATION, STREAM, station_of
from monitor.core.packet import Packet
from monitor.core.spans import DAY_S, Span
from monitor.errors import cause
from monitor.station.dsp.response_filters import PGA, PGV
from monitor.station.limits import ABOVE_MICROSEISMS_HZ
from monitor.web.access import why_read_only
from monitor.web.board import Update
from monitor.web.events import PAGE
from monitor.web.live import push
from monitor.web.station.day import helicorder, waveforms
from monitor.web.station.motion import LiveMotion
from monitor.web.station.noise import noise_density
from monitor.web.traces import TraceFilter, packed
from monitor.web.view import VIEW, View, in_thread

_MOTIONS = {"velocity": PGV, "acceleration": PGA}
_BANDS_HZ = {"1-5": (1.0, 5.0), "2-15": (2.0, 15.0), "4-": (4.0, None)}
_LONGEST_ZOOM_S, _LONGEST_STEP_S = 3600.0, 10
# The range of times that a request may give: from 1970 into the 2200s, like miniSEED's times.
_TIMES = 0.0, 9e9
_LISTED_GAPS = 100

routes = web.RouteTableDef()


def _station(request: web.Request) -> str:
    if not re.fullmatch(STATION, code := request.match_info["code"].upper()):
        raise web.HTTPNotFound(text="write a station as NET.STA\n")
    return code


def _stream(request: web.Request) -> str:
    stream = request.query.get("stream", "")
    if not re.fullmatch(STREAM, stream) or station_of(stream) != _station(request):
        raise web.HTTPBadRequest(text="stream must be NET.STA.LOC.CHA, of this station\n")
    return stream


def _number(request: web.Request, name: str, low: float, high: float) -> float:
    try:
        value = float(request.query.get(name, ""))
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise web.HTTPBadRequest(text=f"{name} must be from {low:.0f} to {high:.0f}\n")
    return value


def _span(request: web.Request, longest_s: float) -> Span:
    start = _number(request, "start", *_TIMES)
    return start, _number(request, "end", start, start + longest_s)


def _folder(view: View) -> Path:
    if view.archive.folder is None:
        raise web.HTTPNotFound(text="this daemon keeps nothing on disk; give it a data_dir\n")
    return view.archive.folder


def _filter(request: web.Request, stream: str, rate: float, time: float) -> TraceFilter:
    response = request.app[VIEW].inventory.channel(stream, time).response
    kind = _MOTIONS.get(request.query.get("motion", ""))
    band_hz = _BANDS_HZ.get(request.query.get("band", ""), (ABOVE_MICROSEISMS_HZ, None))
    return TraceFilter(rate, response, kind, request.query.get("high_pass") != "false", band_hz)


async def _answer(work: Callable[[], Update]) -> web.Response:
    try:
        return await in_thread(lambda: web.json_response(work()))
    except OSError as error:
        raise web.HTTPInternalServerError(
            text=f"the archive cannot be read: {cause(error)}\n"
        ) from None


def _stored_days(view: View, station: str) -> dict[str, list[float]]:
    days: dict[str, list[float]] = {}
    folder = view.archive.folder
    for file in find_day_files(folder, Selection.of(station)) if folder else ():
        days.setdefault(file.stream, []).append(file.start)
    return days


@routes.get("/stations/{code}")
async def _page(request: web.Request) -> web.StreamResponse:
    view, code = request.app[VIEW], _station(request)
    known = (
        view.assessed_stations(),
        view.inventory.stations,
        view.stations.stations if view.stations else (),
    )
    days = await in_thread(_stored_days, view, code)
    if not (days or any(code in stations for stations in known)):
        raise web.HTTPNotFound(text="this daemon knows no such station\n")
    return web.FileResponse(PAGE / "station.html")


@routes.get("/page/stations/{code}")
async def _about(request: web.Request) -> web.Response:
    view, code = request.app[VIEW], _station(request)
    days = await in_thread(_stored_days, view, code)
    out = (await in_thread(in_maintenance, view.archive)).get(code)
    live = view.stations.live_streams(code) if view.stations else []
    now = view.now()
    channels = [view.inventory.channel(stream, now) for stream in dict.fromkeys([*live, *days])]
    channels.sort(
        key=lambda c: (c.code not in live, not c.is_vertical, not c.is_horizontal, c.code)
    )
    health = view.health(code) if code in view.assessed_stations() else None
    place = view.inventory.position(code, now)
    return web.json_response(
        {
            "now": now,
            "health": health and health.model_dump(),
            "place": place
            and {
                "latitude": place.latitude,
                "longitude": place.longitude,
                "elevation_m": place.elevation_m,
            },
            "corrections": place and place.corrections._asdict(),
            "calibration": view.calibration(code),
            "channels": [
                {
                    "stream": c.code,
                    "sensor": view.inventory.sensor_of(c.code),
                    "is_live": c.code in live,
                    "days": days.get(c.code, []),
                }
                for c in channels
            ],
            "maintenance": out and out._asdict(),
            "may_maintain": not why_read_only(view.settings, "pick"),
            "may_review": not why_read_only(view.settings),
            "has_waveforms": view.stations is not None,
            "has_folder": view.archive.folder is not None,
            "is_continuous": view.settings.continuous_dir is not None,
        }
    )


@routes.get("/page/stations/{code}/live")
async def _live(request: web.Request) -> web.StreamResponse:
    """Stream every channel of the chosen stream's sensor, and the chosen stream's spectrogram."""
    view, chosen, followed = request.app[VIEW], _stream(request), dict[str, LiveMotion]()
    if (stations := view.stations) is None:
        raise web.HTTPNotFound(text="a locator has no waveforms\n")

    def frame(number: int) -> Iterator[Sequence[Update]]:
        yield []  # Always write, because only a write detects a closed connection.
        for stream in stations.live_streams(station_of(chosen)):
            if stations.sensor_of(stream) != stations.sensor_of(chosen):
                continue
            if stream not in followed or not followed[stream].cursor.is_current:
                if (cursor := stations.follow(stream)) is None:
                    continue
                shown = _filter(request, stream, cursor.rate, view.now())
                followed[stream] = LiveMotion(cursor, shown, has_spectrogram=stream == chosen)
            if updates := followed[stream].updates():
                yield updates

    return await push(request, frame)


@routes.get("/page/stations/{code}/day")
async def _day(request: web.Request) -> web.Response:
    view, start = request.app[VIEW], int(_number(request, "start", *_TIMES))
    if DAY_S % (step_s := int(_number(request, "step_s", 1, _LONGEST_STEP_S))):
        raise web.HTTPBadRequest(text="step_s must divide a day\n")
    stream = _stream(request)
    return await _answer(
        partial(helicorder, view.archive, _folder(view), view.inventory, stream, start, step_s)
    )


@routes.get("/page/stations/{code}/waveforms")
async def _waveforms(request: web.Request) -> web.Response:
    def filter_for(trace: Packet) -> TraceFilter:
        return _filter(request, trace.stream, trace.rate, trace.end)

    view, span = request.app[VIEW], _span(request, _LONGEST_ZOOM_S)
    return await _answer(
        partial(waveforms, view.archive, view.inventory, _stream(request), span, filter_for)
    )


@routes.get("/page/stations/{code}/noise")
async def _noise(request: web.Request) -> web.Response:
    view, span = request.app[VIEW], _span(request, KEPT_S)
    return await _answer(
        partial(noise_density, _folder(view), view.inventory, _stream(request), span)
    )


@routes.get("/page/stations/{code}/history")
async def _history(request: web.Request) -> web.Response:
    view, code, end = request.app[VIEW], _station(request), _number(request, "end", *_TIMES)

    def read() -> Update:
        with view.archive.reader() as archive:
            start, series, gaps = read_history(archive, code, end)
        return {
            "start": start,
            "step_s": STEP_S,
            "series": {name: packed(values) for name, values in series.items()},
            "gap_count": len(gaps),
            "gaps": gaps[-_LISTED_GAPS:],
        }

    return await _answer(read)
