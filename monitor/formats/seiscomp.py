"""Helpers for SeisComP XML, which rewrap parts of a file in a schema version that ObsPy reads."""

from collections.abc import Iterable

from monitor.formats.text import xml

ROOT = "seiscomp"
# Every file is presented to ObsPy as schema 0.12. ObsPy refuses schemas newer than those it knows,
# although later versions only add to the elements that onsetd reads.
NAMESPACE = "http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12"


def document(section: str, parts: Iterable[bytes]) -> bytes:
    """Return a document with `parts` in one `section`. The parts must already be in NAMESPACE."""
    head = f'<{ROOT} xmlns="{NAMESPACE}" version="0.12"><{section}>'
    return b"".join([head.encode(), *parts, f"</{section}></{ROOT}>".encode()])


def by_public_id(section: xml.Node) -> dict[str, xml.Node]:
    return {name: node for node in section if (name := node.get("publicID"))}
