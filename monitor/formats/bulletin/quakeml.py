"""Reader of the picks and preferred origins in QuakeML.

ObsPy is given one event at a time, so that a bad entry can be skipped and memory use stays low.
"""

import re
from typing import Any

from monitor.formats.bulletin.contents import Bulletin
from monitor.formats.bulletin.from_obspy import add_event
from monitor.formats.obspy_readers import read_with_obspy
from monitor.formats.text import xml

_NAMESPACE = "http://quakeml.org/xmlns/bed/1.2"
_HEAD = (
    f'<q:quakeml xmlns="{_NAMESPACE}" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">'
    '<eventParameters publicID="smi:local/events">'
).encode()
_TAIL = b"</eventParameters></q:quakeml>"
# The child elements that are kept, by their parent's path. The event's `type` is removed with the
# rest, because ObsPy drops a whole event whose type is not in the standard.
_USED = {
    ".": "pick origin magnitude preferredOriginID preferredMagnitudeID",
    "{*}pick": "time waveformID phaseHint polarity evaluationMode evaluationStatus backazimuth",
    "{*}origin": "time latitude longitude depth arrival "
    "evaluationMode evaluationStatus creationInfo",
    "{*}origin/{*}creationInfo": "creationTime",
    "{*}origin/{*}arrival": "pickID phase timeWeight",
    "{*}magnitude": "mag",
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

    for path, names in _USED.items():
        for node in event.findall(path):
            xml.keep_only(node, *names.split())
    xml.move_to(_NAMESPACE, event)
    parts = [part for part in event if len(part)]
    read = xml.read_in_spite_of(parts, lambda: _read(event), on_bad)
    rows = [pick.sourceline for pick in event.findall("{*}pick")]
    add_event(read, event_id, lambda index: f"{source}, row {rows[index]}", bulletin)


def _read(event: xml.Node) -> Any:
    data = _HEAD + xml.serialised(event, _NAMESPACE) + _TAIL
    return read_with_obspy("event", "QUAKEML", data)[0]
