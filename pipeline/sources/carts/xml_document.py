"""A cart's XML as a tree whose names are in lower case and without namespaces."""

import base64
import codecs
import re
from contextlib import suppress
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from pipeline.errors import UnreadableError
from pipeline.options import Limits
from pipeline.sources.carts.cart import within_size
from pipeline.text import decode_text

# Elements and attributes. A fully annotated ECG has some 20,000; each costs about 300 bytes in the tree.
_MAX_NODES = 400_000
_DECLARATION = re.compile(r"\A[\s\ufeff]*(<\?xml\s[^>]*\?>)?")
_NOT_ALLOWED_IN_XML = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f]")
_TAIL_LETTERS = 1024


def parse(data: bytes) -> Element:
    text = _text(data)
    if text.count("<") + text.count("=") > _MAX_NODES:
        raise UnreadableError("The XML file has far more elements than a resting ECG. Export it again.")
    # Defaults for attributes multiply in memory as entities do, but defusedxml lets them pass.
    if re.search(r"""<!ATTLIST[^>]{0,4096}?["'][^"'>]{256}""", text) or text.count("<!ATTLIST") > 100:
        raise _declarations_refused()
    try:
        root: Element = ElementTree.fromstring(text)
    except DefusedXmlException as error:
        raise _declarations_refused() from error
    for element in root.iter():
        element.tag = _local(element.tag)
        element.attrib = {_local(name): value.strip() for name, value in element.attrib.items()}
    return root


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
    """The declared encoding counts last: exports are often saved again in another and keep the label."""
    fallback = "cp1252"
    if declared := re.search(rb"""encoding\s*=\s*["']([\w-]+)""", data[:200]):
        with suppress(LookupError):
            name = codecs.lookup(declared[1].decode()).name
            fallback = fallback if name.startswith("utf") or name in ("ascii", "iso8859-1") else name
    text = decode_text(within_size(data), fallback)
    return _NOT_ALLOWED_IN_XML.sub(" ", _DECLARATION.sub("", text))


def _local(name: str) -> str:
    return name.rpartition("}")[2].lower()


def _declarations_refused() -> UnreadableError:
    return UnreadableError(
        "The XML file declares entities or long defaults, which no cart does. It is not read."
    )
