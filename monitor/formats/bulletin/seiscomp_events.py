"""Takes SeisComP XML, and adds its picks and preferred origins to a bulletin.

ObsPy converts only what belongs to an event. So in a file without events each origin is made one,
and picks that no origin uses are gathered under a stand-in.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

from monitor.batching import batched
from monitor.formats import seiscomp, xml
from monitor.formats.bulletin.contents import Bulletin
from monitor.formats.bulletin.from_obspy import add_event
from monitor.formats.bulletin.quakeml import event_name
from monitor.formats.obspy_readers import read_with_obspy

_PICK_PARTS = "time waveformID phaseHint polarity evaluationStatus backazimuth".split()
_ORIGIN_PARTS = "time latitude longitude depth arrival magnitude".split()
# The conversion's cost grows with the square of the picks in it.
_LOOSE_PICKS_AT_ONCE = 200


class _Group(NamedTuple):
    """`name` is None for picks that are in no event."""

    name: str | None
    origin: xml.Node | None
    picks: list[xml.Node]
    magnitude_id: str = ""


def parse_seiscomp_events(text: str, source: object, bulletin: Bulletin) -> None:
    for section in xml.nodes_named(text, source, "EventParameters"):
        xml.move_to(seiscomp.NAMESPACE, section)
        for group in list(_groups(section, seiscomp.by_public_id(section))):
            first = group.picks[0] if group.origin is None else group.origin
            place = f"{source}, row {first.sourceline}"
            with bulletin.remarks.skipping(place), bulletin.remarks.noting_warnings(place):
                _add(group, source, bulletin)


def _text(node: xml.Node, name: str) -> str:
    return str(node.findtext(f"{{*}}{name}") or "").strip()


def _groups(section: xml.Node, nodes: Mapping[str, xml.Node]) -> Iterator[_Group]:
    chosen = [(origin, origin, "") for origin in section.findall("{*}origin")]
    if events := section.findall("{*}event"):
        chosen = []
        for event in events:
            names = _text(event, "preferredOriginID"), _text(event, "originReference")
            if origins := [nodes[name] for name in names if name in nodes]:
                chosen.append((event, origins[0], _text(event, "preferredMagnitudeID")))
    loose = dict.fromkeys(section.findall("{*}pick"))
    for named, origin, magnitude_id in chosen:
        used = dict.fromkeys(_text(arrival, "pickID") for arrival in origin.findall("{*}arrival"))
        picks = [nodes[name] for name in used if name in nodes]
        for pick in picks:
            loose.pop(pick, None)
        yield _Group(event_name(named.get("publicID", "")), origin, picks, magnitude_id)
    for batch in batched(list(loose), _LOOSE_PICKS_AT_ONCE):
        yield _Group(None, None, list(batch))


def _add(group: _Group, source: object, bulletin: Bulletin) -> None:
    def on_bad(pick: xml.Node, problem: str) -> None:
        bulletin.remarks.skip(f"{source}, row {pick.sourceline}, pick", problem)

    def read() -> Any:
        picks = [pick for pick in group.picks if pick.getparent() is not None]
        data = seiscomp.document("EventParameters", _parts(group, picks))
        return read_with_obspy("event", "SCML", data)[0]

    for pick in group.picks:
        xml.keep_only(pick, *_PICK_PARTS)
    if group.origin is not None:
        xml.keep_only(group.origin, *_ORIGIN_PARTS)
        for arrival in group.origin.findall("{*}arrival"):
            xml.keep_only(arrival, "pickID", "phase", "weight", "timeUsed")
        for magnitude in group.origin.findall("{*}magnitude"):
            xml.keep_only(magnitude, "magnitude")
    event = xml.read_in_spite_of(group.picks, read, on_bad)
    rows = [pick.sourceline for pick in group.picks if pick.getparent() is not None]
    event_id = None if group.name is None else bulletin.new_event(group.name)
    add_event(event, event_id, lambda index: f"{source}, row {rows[index]}", bulletin)


def _parts(group: _Group, picks: list[xml.Node]) -> Iterator[bytes]:
    yield from map(xml.serialised, picks)
    origin_id = "stand-in" if group.origin is None else escape(group.origin.get("publicID", ""))
    if group.origin is None:
        names = (escape(pick.get("publicID", "")) for pick in picks)
        arrivals = "".join(f"<arrival><pickID>{name}</pickID></arrival>" for name in names)
        yield f'<origin publicID="{origin_id}">{arrivals}</origin>'.encode()
    else:
        yield xml.serialised(group.origin)
    yield (
        f'<event publicID="event"><preferredOriginID>{origin_id}</preferredOriginID>'
        f"<preferredMagnitudeID>{escape(group.magnitude_id or 'none')}</preferredMagnitudeID>"
        f"<originReference>{origin_id}</originReference></event>"
    ).encode()
