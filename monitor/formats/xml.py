"""Takes XML from outside, and gives its element tree without expanding any entity."""

import re
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from monitor.errors import OnsetdError


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


def parse_xml(text: str, source: object) -> Element:
    """The root element, with namespaces removed from the tags. `source` names it in errors."""
    try:
        # The text is decoded already, so a declared encoding no longer applies.
        root: Element = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException:
        raise OnsetdError(f"{source}: XML that declares entities is refused") from None
    except ParseError as error:
        raise OnsetdError(f"{source}: broken XML, {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
