"""Takes XML from outside, and gives its elements without expanding any entity."""

import copy
import io
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from monitor.errors import OnsetdError

Node = Any
"""An element of lxml, which is what ObsPy reads with. It has no type annotations."""

_T = TypeVar("_T")
_LONGEST_PROLOGUE = 2**20
_SAFE = {"resolve_entities": False, "no_network": True, "remove_comments": True, "remove_pis": True}


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def parse_xml(text: str, source: object) -> Element:
    """The root element, with namespaces removed from the tags. `source` names it in errors."""
    with _reporting_errors(source):
        root: Element = ElementTree.fromstring(_without_declaration(text))
    for element in root.iter():
        element.tag = local_name(element)
    return root


def root_name(text: str, source: object) -> str:
    """Entities are declared before the root, so this also refuses a document that has any."""
    with _reporting_errors(source):
        head = io.StringIO(_without_declaration(text[:_LONGEST_PROLOGUE]))
        _, root = next(ElementTree.iterparse(head, ["start"]))
    return local_name(root)


def nodes_named(text: str, source: object, name: str) -> Iterator[Node]:
    """Each such element, in any namespace, as soon as it is whole. It is then freed."""
    from lxml import etree

    root_name(text, source)
    data = io.BytesIO(_without_declaration(text).encode())
    with _reporting_errors(source):
        for _, node in etree.iterparse(data, tag=f"{{*}}{name}", **_SAFE):
            yield node
            node.clear()


def local_name(node: Node) -> str:
    return str(node.tag).rpartition("}")[2]


def move_to(namespace: str, node: Node) -> None:
    """Put it and all within it into a namespace, since ObsPy finds nothing outside its own."""
    if not node.tag.startswith(f"{{{namespace}}}"):
        for inner in node.iter("{*}*"):
            inner.tag = f"{{{namespace}}}{local_name(inner)}"


def keep_only(node: Node, *names: str) -> None:
    """What we have no use for can then neither fail nor take time."""
    for inner in list(node):
        if local_name(inner) not in names:
            node.remove(inner)


def drop(node: Node, name: str) -> None:
    from lxml import etree

    etree.strip_elements(node, f"{{*}}{name}")


def child(node: Node, name: str, default: object = None) -> Node:
    """It is made if it is missing, and given the `default` text if it has none."""
    tag = node.tag.removesuffix(local_name(node)) + name
    if (found := node.find(tag)) is None:
        node.append(found := node.makeelement(tag))
    if default is not None and not (found.text or "").strip():
        found.text = str(default)
    return found


def serialised(node: Node, default_namespace: str | None = None) -> bytes:
    """ObsPy's reader of events finds only what is in the default namespace."""
    from lxml import etree

    if default_namespace and node.nsmap.get(None) != default_namespace:
        etree.Element("holder", nsmap={None: default_namespace}).append(node := copy.deepcopy(node))
    return bytes(etree.tostring(node, with_tail=False))


def read_in_spite_of(
    parts: list[Node], read: Callable[[], _T], on_bad: Callable[[Node, str], None]
) -> _T:
    """`read()`, after those of `parts` that make it raise ValueError are taken out of their tree.

    `on_bad` gets each of them with the cause. If it fails without any part, that error stands.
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


def _without_declaration(text: str) -> str:
    """The text is decoded already, so a declared encoding no longer applies."""
    return re.sub(r"^\s*<\?xml[^>]*>", "", text)


@contextmanager
def _reporting_errors(source: object) -> Iterator[None]:
    try:
        yield
    except DefusedXmlException:
        raise OnsetdError(f"{source}: XML that declares entities is refused") from None
    except (ParseError, SyntaxError) as error:
        raise OnsetdError(f"{source}: broken XML, {error}") from None
