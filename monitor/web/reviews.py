"""Routes by which the pages, or any program, review events and take stations out."""

from collections.abc import Callable
from json import JSONDecodeError
from typing import TypeVar

import numpy as np
from aiohttp import web
from pydantic import BaseModel, Field

from monitor.archive.continuous.sds import Selection
from monitor.archive.maintenance import bring_back, take_out
from monitor.archive.waveforms import find_holdings
from monitor.core.codes import station_of
from monitor.core.event_types import EVENT_TYPES
from monitor.earth.geodesy import distance_km
from monitor.errors import ConflictError, NotFoundError, OnsetdError
from monitor.messages import Change, Station, Time, validated
from monitor.web.access import check_reviewer, why_read_only
from monitor.web.board import Update
from monitor.web.events import NEW, solution
from monitor.web.view import VIEW, View, in_thread, read_archive

_MAX_BODY_BYTES = 2**19
# How many of the nearest stations a reviewer is offered, and how long after the origin their data
# is looked for.
_OFFERED_STATIONS, _LOOKED_FOR_S = 60, 90.0

_Body = TypeVar("_Body", bound=BaseModel)

routes = web.RouteTableDef()


class _Save(BaseModel):
    change: Change
    reviewer: str = ""
    seen: int | None = Field(default=None, ge=0)


class _Maintenance(BaseModel):
    until: str | None
    reason: str = ""
    reviewer: str = ""


class _Where(BaseModel):
    station: Station
    start: Time
    end: Time


class _Origin(BaseModel, allow_inf_nan=False):
    latitude: float = Field(ge=-90, le=90)
    longitude: float
    depth_km: float = Field(le=300)
    time: float = Field(gt=0, lt=9e9)


async def _written(
    request: web.Request,
    kind: type[_Body],
    work: Callable[[str | None, _Body], web.Response],
    needs: str = "locate",
) -> web.Response:
    """Run a reviewer's request in a thread, with its event's id and its body."""
    check_reviewer(request, request.app[VIEW].settings, needs)
    name = request.match_info.get("id", NEW)
    try:
        body = validated(kind, await request.clone(client_max_size=_MAX_BODY_BYTES).json())
        return await in_thread(work, None if name == NEW else name, body)
    except (JSONDecodeError, UnicodeDecodeError):
        raise web.HTTPBadRequest(text="the body must be JSON\n") from None
    except OnsetdError as error:
        status = {NotFoundError: 404, ConflictError: 409}.get(type(error), 400)
        return web.Response(status=status, text=f"{error}\n")


@routes.post("/events/{id}/reviews")
async def _save(request: web.Request) -> web.Response:
    def save(event_id: str | None, body: _Save) -> web.Response:
        review = request.app[VIEW].desk.save(event_id, body.change, body.reviewer, body.seen)
        return web.json_response(text=review.model_dump_json(), status=201)

    return await _written(request, _Save, save)


@routes.post("/stations/{code}/maintenance")
async def _maintenance(request: web.Request) -> web.Response:
    view, code = request.app[VIEW], request.match_info["code"].upper()

    def change(_: str | None, body: _Maintenance) -> web.Response:
        if body.until is None:
            bring_back(view.archive, code)
        else:
            known = {*view.inventory.stations, *view.assessed_stations()}
            take_out(view.archive, code, body.reason, body.reviewer, body.until, known)
        return web.json_response({})

    return await _written(request, _Maintenance, change, needs="pick")


@routes.post("/page/events/{id}/preview")
async def _preview(request: web.Request) -> web.Response:
    def preview(event_id: str | None, body: _Save) -> web.Response:
        return web.json_response(solution(request.app[VIEW].desk.preview(event_id, body.change)))

    return await _written(request, _Save, preview)


@routes.post("/page/review/proposal")
async def _proposal(request: web.Request) -> web.Response:
    def propose(_: str | None, body: _Where) -> web.Response:
        change = request.app[VIEW].desk.propose(body.station, (body.start, body.end))
        return web.json_response(change.model_dump()["picks"])

    return await _written(request, _Where, propose)


@routes.post("/page/review/sign-in")
async def _sign_in(request: web.Request) -> web.Response:
    check_reviewer(request, request.app[VIEW].settings, None)
    return web.json_response({})


@routes.get("/page/review/queue")
async def _queue(request: web.Request) -> web.Response:
    """Answer with how many events wait for a review, and which come before and after one."""
    waiting = "FROM events WHERE state = 'final' AND review_status IS NULL"
    own = "coalesce((SELECT time FROM events WHERE id = ?1), 1e99), ?1"
    query = f"""SELECT (SELECT count(*) {waiting}),
        (SELECT id {waiting} AND (time, id) < ({own}) ORDER BY time DESC, id DESC LIMIT 1),
        (SELECT id {waiting} AND (time, id) > ({own}) ORDER BY time, id LIMIT 1)"""
    (row,) = await read_archive(request, lambda view: view.rows(query, [request.query.get("id")]))
    about = {"why_read_only": why_read_only(request.app[VIEW].settings), "types": EVENT_TYPES}
    return web.json_response(dict(zip(("count", "earlier", "later"), row, strict=True)) | about)


@routes.get("/page/review/stations")
async def _stations(request: web.Request) -> web.Response:
    try:
        origin, view = validated(_Origin, dict(request.query)), request.app[VIEW]
    except OnsetdError as error:
        raise web.HTTPBadRequest(text=f"{error}\n") from None
    return web.json_response(await in_thread(_with_waveforms, view, origin))


def _with_waveforms(view: View, origin: _Origin) -> list[Update]:
    """Return the nearest stations that have stored data, with their verticals and the waves due."""
    inventory, rays, time = view.inventory, view.table.rays, origin.time
    distances_km = {
        code: distance_km((origin.latitude, origin.longitude), (epoch.latitude, epoch.longitude))
        for code in inventory.stations
        if (epoch := inventory.station(code, time))
    }
    nearest = sorted(distances_km, key=distances_km.__getitem__)[:_OFFERED_STATIONS]
    verticals: dict[str, list[str]] = {code: [] for code in nearest}
    span = time, time + _LOOKED_FOR_S
    for holding in find_holdings(view.archive, [(Selection.of(code), span) for code in nearest]):
        if inventory.channel(holding.stream, time).is_vertical:
            verticals[station_of(holding.stream)].append(holding.stream)
    path = max(origin.depth_km, rays.top_km), np.array([distances_km[code] for code in nearest])
    times = zip(*((time + rays.times(wave, *path)).tolist() for wave in "PS"), strict=True)
    return [
        {
            "station": code,
            "streams": verticals[code],
            "distance_km": distances_km[code],
            "P": p,
            "S": s,
        }
        for code, (p, s) in zip(nearest, times, strict=True)
        if verticals[code] and np.isfinite(p + s)
    ]
