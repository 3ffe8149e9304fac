"""Takes SeisComP XML, and gives ObsPy the parts of it as documents of a version that it knows."""

from collections.abc import Iterable

from monitor.formats.text import xml

ROOT = "seiscomp"
# Later versions only add to what we read, and ObsPy refuses those that are newer than itself.
NAMESPACE = "http://geofon.gfz-potsdam.de/ns/seiscomp3-schema/0.12"


def document(section: str, parts: Iterable[bytes]) -> bytes:
    """The parts must be in NAMESPACE."""
    head = f'<{ROOT} xmlns="{NAMESPACE}" version="0.12"><{section}>'
    return b"".join([head.encode(), *parts, f"</{section}></{ROOT}>".encode()])


def by_public_id(section: xml.Node) -> dict[str, xml.Node]:
    return {name: node for node in section if (name := node.get("publicID"))}
