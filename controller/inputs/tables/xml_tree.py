"""XML, parsed within limits. Its table is then found as a JSON document's is."""

import io
import re
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from controller.inputs.tables.source import MOST_DEPTH, Source


def parsed_xml(source: Source) -> Element:
    text, depth = re.sub(r"^<\?xml[^>]*>", "", source.text()), 0  # it is decoded already
    if re.search(r"(?i)<(!doctype )?html[\s>]", text[:1000]):
        raise source.error("it is a web page, not data")
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end"), forbid_dtd=True):
            element.tag = element.tag.rpartition("}")[2]  # the namespace's version varies
            depth += 1 if event == "start" else -1
            if depth > MOST_DEPTH:
                raise source.error(f"its XML is nested deeper than the limit of {MOST_DEPTH}")
    except DefusedXmlException:
        raise source.error("its XML declares a DTD or entities, which are refused") from None
    except ParseError as error:
        raise source.error(f"it is not well-formed XML: {error}") from None
    root: Element = element
    return root


def as_document(element: Element) -> Any:
    """Attributes and children become keys, and children with the same tag a list."""
    text = (element.text or "").strip()
    children: dict[str, list[Any]] = {}
    for child in element:
        children.setdefault(child.tag, []).append(as_document(child))
    fields: dict[str, Any] = {name.rpartition("}")[2]: value for name, value in element.attrib.items()}
    fields |= {tag: each if len(each) > 1 else each[0] for tag, each in children.items()}
    return fields | ({"value": text} if text else {}) if fields else text
