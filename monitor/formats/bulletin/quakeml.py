"""Reader of the picks and preferred origins in QuakeML.

ObsPy is given one event at a time, so that a bad entry can be skipped and memory use stays low.
"""

import re
from typing import Any

from monitor.core.event_types import EVENT_TYPES
from monitor.formats.bulletin.contents import Bulletin
from monitor.formats.bulletin.from_obspy import add_event, preferred_origin
from monitor.formats.obspy_readers import read_with_obspy
from monitor.formats.text import xml

_NAMESPACE = "http://quakeml.org/xmlns/bed/1.2"
_HEAD = (
    f'<q:quakeml xmlns="{_NAMESPACE}" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">'
    '<eventParameters publicID="smi:local/events">'
).encode()
_TAIL = b"</eventParameters></q:quakeml>"
# The child elements that are kept, by their parent's path. The event's `type` is read apart from
# ObsPy, which drops a whole event whose type is not in the standard.
_USED = {
    ".": "pick origin magnitude preferredOriginID preferredMagnitudeID",
    "{*}pick": "time waveformID phaseHint polarity evaluationMode evaluationStatus backazimuth",
    "{*}origin": "time latitude longitude depth arrival "
    "evaluationMode evaluationStatus creationInfo",
    "{*}origin/{*}creationInfo": "creationTime",
    "{*}origin/{*}arrival": "pickID phase timeWeight",
    "{*}magnitude": "mag",
}
_STATUSES = {
    "reviewed": {"review_status": "reviewed"},
    "final": {"review_status": "reviewed"},
    "confirmed": {"review_status": "confirmed"},
    "rejected": {
        "review_status": "rejected",
        "state": "retracted",
        "reason": "its file rejects it",
    },
}
_ID_IN_QUERY = re.compile(r"[?&](?:event_?|ev)?id=([^&]+)", re.IGNORECASE)


def event_name(public_id: str) -> str:
    """Return a short name for a publicID: the event id in a URL's query, or else the last part."""
    found = _ID_IN_QUERY.search(public_id)
    return found[1] if found else re.split("[/=]", public_id.rstrip("/"))[-1]


def parse_quakeml(text: str, source: object, bulletin: Bulletin) -> None:
    for event in xml.nodes_named(text, source, "event"):
        name = event_name(event.get("publicID", ""))
        place = f"{source}, row {event.sourceline}, event {name}"
        with bulletin.remarks.skipping(place), bulletin.remarks.noting_warnings(place):
            _add(event, bulletin.new_event(name), source, bulletin)


def _add(event: xml.Node, event_id: str, source: object, bulletin: Bulletin) -> None:
    def on_bad(part: xml.Node, problem: str) -> None:
        bulletin.remarks.skip(f"{source}, row {part.sourceline}, {xml.local_name(part)}", problem)

    kind, certainty = (
        event.findtext(f"{{*}}{tag}", "").strip() for tag in ("type", "typeCertainty")
    )
    for path, names in _USED.items():
        for node in event.findall(path):
            xml.keep_only(node, *names.split())
    xml.move_to(_NAMESPACE, event)
    parts = [part for part in event if len(part)]
    read = xml.read_in_spite_of(parts, lambda: _read(event), on_bad)
    rows = [pick.sourceline for pick in event.findall("{*}pick")]
    add_event(read, event_id, lambda index: f"{source}, row {rows[index]}", bulletin)
    bulletin.verdicts[event_id] = _verdict(preferred_origin(read), kind, certainty)


def _verdict(origin: Any, kind: str, certainty: str) -> dict[str, str]:
    """Return what a person has decided. A bare "earthquake" is only what programs write."""
    verdict = {}
    if origin is not None and origin.evaluation_mode == "manual":
        verdict = _STATUSES.get(origin.evaluation_status, {}).copy()
    if kind in EVENT_TYPES and (kind != "earthquake" or certainty):
        doubt = "suspected" if certainty == "suspected" else "known"
        verdict |= {"event_type": kind, "event_type_certainty": doubt}
    return verdict


def _read(event: xml.Node) -> Any:
    data = _HEAD + xml.serialised(event, _NAMESPACE) + _TAIL
    return read_with_obspy("event", "QUAKEML", data)[0]
