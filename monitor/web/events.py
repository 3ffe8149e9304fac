"""Routes for an event's page, its details, and its QuakeML and miniSEED downloads."""

from pathlib import Path

from aiohttp import web

from monitor.archive.database import Archive
from monitor.archive.search import EventDetails, event_details
from monitor.formats.exports.quakeml import to_quakeml
from monitor.formats.text.review_wording import change_in_words
from monitor.messages import Event
from monitor.web.board import Update, summary
from monitor.web.section import RecordSection
from monitor.web.view import VIEW, in_thread, read_archive

PAGE = Path(__file__).with_name("page")
NEW = "~new"
"""Stands for the id of an event that a reviewer is adding. No id can have a tilde."""

_UNKNOWN = "no such event in this daemon's archive\n"

routes = web.RouteTableDef()


def _read(archive: Archive, event_id: str) -> tuple[EventDetails, list[tuple[str, Path]]]:
    """Return the event's details, and the station and path of each recording that is held here."""
    if (found := event_details(archive, event_id)) is None:
        raise web.HTTPNotFound(text=_UNKNOWN)
    return found, [(r.station, file) for r in found.recordings if (file := archive.file_of(r))]


async def _find(request: web.Request) -> tuple[EventDetails, list[tuple[str, Path]]]:
    return await read_archive(request, lambda archive: _read(archive, request.match_info["id"]))


def solution(event: Event) -> Update:
    """Return an event as its page shows it."""
    arrivals = [vars(a) | {"is_weak": False} for a in event.arrivals]
    arrivals += [vars(a) | {"is_weak": True} for a in event.weak_arrivals]
    return {
        "event": summary(event),
        "arrivals": arrivals,
        "shaking": list(map(vars, event.shaking)),
    }


def _download(found: EventDetails, suffix: str, kind: str) -> dict[str, str]:
    name = f"{found.event.id}.{suffix}"
    return {"Content-Type": kind, "Content-Disposition": f'attachment; filename="{name}"'}


@routes.get("/events/{id}")
async def _page(request: web.Request) -> web.StreamResponse:
    query, name = "SELECT 1 FROM events WHERE id = ?", request.match_info["id"]
    if name != NEW and not await in_thread(request.app[VIEW].archive.rows, query, [name]):
        raise web.HTTPNotFound(text=_UNKNOWN)
    return web.FileResponse(PAGE / "event.html")


@routes.get("/events/{id}/quakeml")
async def _quakeml(request: web.Request) -> web.Response:
    found, _ = await _find(request)
    picks, agency = {pick.id: pick for pick in found.picks}, request.app[VIEW].settings.agency
    automatic = {own.id: own for own in found.revisions if found.reviews}
    text = await in_thread(to_quakeml, [found.event], picks, agency, automatic)
    return web.Response(body=text.encode(), headers=_download(found, "xml", "application/xml"))


@routes.get("/events/{id}/miniseed")
async def _miniseed(request: web.Request) -> web.StreamResponse:
    found, files = await _find(request)
    if not files:
        raise web.HTTPNotFound(text="this daemon holds no recording of the event\n")
    response = web.StreamResponse(headers=_download(found, "mseed", "application/vnd.fdsn.mseed"))
    await response.prepare(request)
    for _, file in files:
        await response.write(await in_thread(file.read_bytes))
    return response


@routes.get("/page/events/{id}")
async def _details(request: web.Request) -> web.Response:
    view, (found, files) = request.app[VIEW], await _find(request)
    event, section = found.event, await in_thread(RecordSection, found.event)
    if view.stations:
        section.read_memory(view.stations, view.buffer)

    def answer() -> web.Response:
        for station, file in files:
            section.read_file(station, file)
        reviews = [
            r.model_dump(include={"revision", "reviewer", "reviewed_at"})
            | {"words": change_in_words(r.change), "undoes": r.change.undoes}
            for r in found.reviews
        ]
        details = {
            **solution(event),
            "revisions": [summary(revision) for revision in found.revisions],
            "reviews": reviews,
            "section": section.describe(),
            "recorded_count": len({station for station, _ in files}),
            "held_by": sorted({r.instance for r in found.recordings} - {view.instance}),
            "keeps_files": view.buffer is not None,
        }
        return web.json_response(details)

    return await in_thread(answer)
