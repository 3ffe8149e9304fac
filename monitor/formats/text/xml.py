"""Reading XML from outside without expanding entities, and preparing its elements for ObsPy."""

import copy
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from lxml import etree

from monitor.errors import OnsetdError

Node = Any
"""An element of lxml, which is what ObsPy reads with. It has no type annotations."""

_T = TypeVar("_T")
_LONGEST_PROLOGUE = 2**20
_SAFE = {"resolve_entities": False, "no_network": True, "remove_comments": True, "remove_pis": True}


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def root_name(text: str, source: object) -> str:
    """Return the name of the root element. Raise OnsetdError if the document declares entities."""
    with _reporting_errors(source):
        _, root = next(_events(text[:_LONGEST_PROLOGUE], events=["start"]))
    if (declared := root.getroottree().docinfo.internalDTD) and declared.entities():
        raise OnsetdError(f"{source}: XML that declares entities is refused")
    return local_name(root)


def nodes_named(text: str, source: object, name: str) -> Iterator[Node]:
    """Yield each element of that name, in any namespace, as soon as it is whole. It is
    then freed.
    """
    root_name(text, source)
    with _reporting_errors(source):
        for _, node in _events(text, tag=f"{{*}}{name}"):
            yield node
            node.clear()


def local_name(node: Node) -> str:
    return str(node.tag).rpartition("}")[2]


def move_to(namespace: str, node: Node) -> None:
    """Put an element and its content into a namespace, since ObsPy finds nothing
    outside its own.
    """
    if not node.tag.startswith(f"{{{namespace}}}"):
        for inner in node.iter("{*}*"):
            inner.tag = f"{{{namespace}}}{local_name(inner)}"


def keep_only(node: Node, *names: str) -> None:
    """Remove all children but those named, so that the others can neither fail nor take time."""
    for inner in list(node):
        if local_name(inner) not in names:
            node.remove(inner)


def drop(node: Node, name: str) -> None:
    """Remove every element of that name from within a node."""
    etree.strip_elements(node, f"{{*}}{name}")


def child(node: Node, name: str, default: object = None) -> Node:
    """Return the child of that name. It is made if it is missing, and given the `default` text if
    it has none.
    """
    tag = node.tag.removesuffix(local_name(node)) + name
    if (found := node.find(tag)) is None:
        node.append(found := node.makeelement(tag))
    if default is not None and not (found.text or "").strip():
        found.text = str(default)
    return found


def serialised(node: Node, default_namespace: str | None = None) -> bytes:
    """Return an element as bytes, optionally with a default namespace, which ObsPy's reader of
    events needs.
    """
    if default_namespace and node.nsmap.get(None) != default_namespace:
        etree.Element("holder", nsmap={None: default_namespace}).append(node := copy.deepcopy(node))
    return bytes(etree.tostring(node, with_tail=False))


def read_in_spite_of(
    parts: list[Node], read: Callable[[], _T], on_bad: Callable[[Node, str], None]
) -> _T:
    """Return `read()`, after removing from their tree those `parts` that make it raise ValueError.

    `on_bad` gets each removed part with the cause. If `read` fails even without any of the parts,
    that error is raised.
    """
    with suppress(ValueError):
        return read()
    placed, sound = [(part.getparent(), part) for part in parts], []
    for parent, part in placed:
        parent.remove(part)
    read()
    for parent, part in placed:
        parent.append(part)
        try:
            read()
            sound.append((parent, part))
        except ValueError as error:
            on_bad(part, str(error))
        parent.remove(part)
    for parent, part in sound:
        parent.append(part)
    return read()


def _events(text: str, **wanted: object) -> Iterator[tuple[str, Node]]:
    # The text is decoded already, so its declaration of an encoding no longer applies.
    data = re.sub(r"^\s*<\?xml[^>]*>", "", text).encode()
    yield from etree.iterparse(io.BytesIO(data), **wanted, **_SAFE)


@contextmanager
def _reporting_errors(source: object) -> Iterator[None]:
    try:
        yield
    except etree.XMLSyntaxError as error:
        raise OnsetdError(f"{source}: broken XML, {error}") from None
