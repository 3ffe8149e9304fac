"""Reader of the picks and preferred origins in SeisComP XML.

ObsPy converts only what belongs to an event. So in a file without events, each origin is wrapped in
an event of its own. Picks that no origin uses are attached to a placeholder origin and event.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

from monitor.core.batching import batched
from monitor.formats import seiscomp
from monitor.formats.bulletin.contents import Bulletin
from monitor.formats.bulletin.from_obspy import add_event
from monitor.formats.bulletin.quakeml import event_name
from monitor.formats.obspy_readers import read_with_obspy
from monitor.formats.text import xml

_PICK_PARTS = (
    "time waveformID phaseHint polarity evaluationMode evaluationStatus backazimuth".split()
)
_ORIGIN_PARTS = (
    "time latitude longitude depth arrival magnitude evaluationMode evaluationStatus".split()
)
# Unassociated picks are converted in batches of this size, because the time that ObsPy takes grows
# with the square of the number of picks.
_LOOSE_PICKS_AT_ONCE = 200


class _Group(NamedTuple):
    """The origins and picks that are converted as one event.

    `name` is None for a batch of picks that belong to no event.
    """

    name: str | None
    origins: list[xml.Node]
    picks: list[xml.Node]
    origin_id: str = ""
    magnitude_id: str = ""


def parse_seiscomp_events(text: str, source: object, bulletin: Bulletin) -> None:
    for section in xml.nodes_named(text, source, "EventParameters"):
        xml.move_to(seiscomp.NAMESPACE, section)
        for group in list(_groups(section, seiscomp.by_public_id(section))):
            first = (group.origins or group.picks)[0]
            place = f"{source}, row {first.sourceline}"
            with bulletin.remarks.skipping(place), bulletin.remarks.noting_warnings(place):
                _add(group, source, bulletin)


def _text(node: xml.Node, name: str) -> str:
    return str(node.findtext(f"{{*}}{name}") or "").strip()


def _groups(section: xml.Node, nodes: Mapping[str, xml.Node]) -> Iterator[_Group]:
    owners = [(origin, [origin]) for origin in section.findall("{*}origin")]
    if events := section.findall("{*}event"):
        owners = [
            (e, _referred(e, nodes, "{*}preferredOriginID", "{*}originReference")) for e in events
        ]
    loose = dict.fromkeys(section.findall("{*}pick"))
    for owner, origins in owners:
        picks = [p for origin in origins for p in _referred(origin, nodes, "{*}arrival/{*}pickID")]
        for pick in picks:
            loose.pop(pick, None)
        if origins:
            preferred = _text(owner, "preferredOriginID"), _text(owner, "preferredMagnitudeID")
            name = event_name(owner.get("publicID", ""))
            yield _Group(name, origins, list(dict.fromkeys(picks)), *preferred)
    for batch in batched(list(loose), _LOOSE_PICKS_AT_ONCE):
        yield _Group(None, [], list(batch))


def _referred(owner: xml.Node, nodes: Mapping[str, xml.Node], *paths: str) -> list[xml.Node]:
    names = ((node.text or "").strip() for path in paths for node in owner.findall(path))
    return [nodes[name] for name in dict.fromkeys(names) if name in nodes]


def _add(group: _Group, source: object, bulletin: Bulletin) -> None:
    def on_bad(pick: xml.Node, problem: str) -> None:
        bulletin.remarks.skip(f"{source}, row {pick.sourceline}, pick", problem)

    def read() -> Any:
        picks = [pick for pick in group.picks if pick.getparent() is not None]
        data = seiscomp.document("EventParameters", _parts(group, picks))
        return read_with_obspy("event", "SCML", data)[0]

    for pick in group.picks:
        xml.keep_only(pick, *_PICK_PARTS)
    for origin in group.origins:
        xml.keep_only(origin, *_ORIGIN_PARTS)
        for arrival in origin.findall("{*}arrival"):
            xml.keep_only(arrival, "pickID", "phase", "weight", "timeUsed")
        for magnitude in origin.findall("{*}magnitude"):
            xml.keep_only(magnitude, "magnitude")
    event = xml.read_in_spite_of(group.picks, read, on_bad)
    rows = [pick.sourceline for pick in group.picks if pick.getparent() is not None]
    event_id = None if group.name is None else bulletin.new_event(group.name)
    add_event(event, event_id, lambda index: f"{source}, row {rows[index]}", bulletin)


def _parts(group: _Group, picks: list[xml.Node]) -> Iterator[bytes]:
    yield from map(xml.serialised, [*picks, *group.origins])
    origin_ids = [escape(origin.get("publicID", "")) for origin in group.origins] or ["stand-in"]
    if not group.origins:
        names = (escape(pick.get("publicID", "")) for pick in picks)
        arrivals = "".join(f"<arrival><pickID>{name}</pickID></arrival>" for name in names)
        yield f'<origin publicID="stand-in">{arrivals}</origin>'.encode()
    references = "".join(f"<originReference>{name}</originReference>" for name in origin_ids)
    yield (
        '<event publicID="event">'
        f"<preferredOriginID>{escape(group.origin_id or 'none')}</preferredOriginID>"
        f"<preferredMagnitudeID>{escape(group.magnitude_id or 'none')}</preferredMagnitudeID>"
        f"{references}</event>"
    ).encode()
