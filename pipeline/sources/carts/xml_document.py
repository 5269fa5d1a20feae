"""A cart's XML as a tree whose names are in lower case and without namespaces."""

import base64
import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

import numpy as np
from defusedxml import sax

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.carts.cart import within_size
from pipeline.text_encoding import declared_code_page, decode_text

# Elements and attributes. A fully annotated ECG has some 20,000; each costs about 300 bytes in the tree.
_MAX_NODES = 400_000
_MAX_LINES = 1_000_000
_MAX_DEPTH = 64
_TOO_MANY_ELEMENTS = "The XML file has far more elements than a resting ECG. Export it again."
_DOCTYPE = re.compile(r"<!DOCTYPE[^\[>]*+(\[.*?\]\s*+)?>", re.DOTALL)
_DECLARATION = re.compile(r"\A[\s\ufeff]*(<\?xml\s[^>]*\?>)?")
_NOT_ALLOWED_IN_XML = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_TAIL_LETTERS = 1024


class _Tree(ContentHandler):
    """Namespaces are not resolved: every name would then hold a copy of an address of any length."""

    def __init__(self) -> None:
        self.builder = TreeBuilder()
        self._depth = 0

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        self._depth += 1
        if self._depth > _MAX_DEPTH:
            raise UnreadableError(_TOO_MANY_ELEMENTS)
        self.builder.start(_local(name), {_local(key): value.strip() for key, value in attrs.items()})

    def endElement(self, name: str) -> None:
        self._depth -= 1
        self.builder.end(_local(name))

    def characters(self, content: str) -> None:
        self.builder.data(content)


def parse(data: bytes) -> Element:
    text = _text(data)
    if "<!ENTITY" in text:
        raise UnreadableError("The XML file declares entities, which no cart does. It is not read.")
    if text.count("<") + text.count("=") > _MAX_NODES or text.count("\n") > _MAX_LINES:
        raise UnreadableError(_TOO_MANY_ELEMENTS)
    # MUSE names or includes its DTD. It is dropped, since default attributes multiply as entities do.
    start = text.find("<!DOCTYPE")
    if start >= 0 and (doctype := _DOCTYPE.match(text, start)):
        text = text[:start] + text[doctype.end() :]
    tree = _Tree()
    sax.parseString(text.encode(), tree, forbid_dtd=True)
    return tree.builder.close()


def is_complete(data: bytes, limits: Limits) -> bool:
    """Whether the root element has been closed."""
    text = re.sub(r"<!--.*?(-->|\Z)", "", _text(data), flags=re.DOTALL)
    root = re.search(r"<([\w.:-]+)", text)
    return bool(root and re.search(rf"</{re.escape(root[1])}\s*>", text.rstrip()[-_TAIL_LETTERS:]))


def text_at(element: Element | None, path: str) -> str:
    """Empty also for the dashes and question marks that stand for a blank."""
    found = element.find(path) if element is not None else None
    return stated(" ".join("".join(found.itertext()).split())) if found is not None else ""


def attribute_at(element: Element | None, path: str, name: str) -> str:
    found = element.find(path) if element is not None else None
    return stated(found.get(name, "")) if found is not None else ""


def stated(text: str) -> str:
    return text if text.strip("-? ") else ""


def from_base64(text: str | None) -> bytes:
    return base64.b64decode(re.sub(r"\s+", "", text or ""), validate=True)


def listed_numbers(text: str | None) -> np.ndarray:
    return np.fromstring(text, np.float32, sep=" ") if text and text.strip() else np.empty(0, np.float32)


def _text(data: bytes) -> str:
    text = decode_text(within_size(data), declared_code_page(data) or "cp1252")
    return _NOT_ALLOWED_IN_XML.sub(" ", _DECLARATION.sub("", text))


def _local(name: str) -> str:
    return name.rpartition(":")[2].lower()
