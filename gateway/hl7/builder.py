"""Builds messages with hl7apy, which places the segments and fields, escapes the text and checks the whole.

Values come here as plain text, never joined or escaped. hl7apy takes 80 ms over a result, so it is given
each shape of segment once, with a placeholder for every text, and the texts are put in afterwards.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Any

from hl7apy.base_datatypes import ST
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.core import Component, Element, Message, Segment, SubComponent
from hl7apy.exceptions import HL7apyException

Value = str | Sequence[str | Sequence[str]]
"""A field: text, or its components, each of which is text or its subcomponents."""
Fields = Mapping[int, Value]
# At the strict level hl7apy refuses text over 199 characters, and so every embedded report.
_LEVEL = VALIDATION_LEVEL.TOLERANT
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")
_PLAIN = re.compile(r"[\w .,:;()+=/%-]*", re.ASCII)
_ShapedFields = tuple[tuple[int, tuple[tuple[str, ...], ...]], ...]
_Shape = tuple[str, _ShapedFields]
"""A segment's name and fields, with `{0}`, `{1}` and so on for its texts."""


@dataclass(frozen=True)
class Built:
    text: str
    fault: str | None


def build(structure: str, version: str, segments: Iterable[tuple[str, Fields]]) -> Built:
    """`structure` is such as ORU_R01. The segments come in the order of its definition."""
    parted = [_shape_and_texts(name, fields) for name, fields in segments]
    shapes = [shape for shape, _ in parted]
    # Any number of OBX may follow each other, so the first stands for all in the message's structure.
    first = next((each for each in shapes if each[0] == "OBX"), None)
    outline = tuple(each for each in shapes if each[0] != "OBX" or each is first)
    forms = [_form(version, shape) for shape in shapes]
    lines = (form.text.format(*map(escaped, texts)) for form, (_, texts) in zip(forms, parted, strict=True))
    faults = (_outline_fault(structure, version, outline), *(form.fault for form in forms))
    return Built("".join(f"{line}\r" for line in lines), next(filter(None, faults), None))


def er7_text(message: Built) -> str:
    return message.text


def structure_fault(message: Built) -> str | None:
    """The first thing that the version's definition does not allow. It names elements, never values."""
    return message.fault


def site_segment(name: str, fields: Fields) -> str:
    """A Z segment, joined by hand: hl7apy's check crashes on a field of one that has components."""

    def joined(value: Value, delimiters: str) -> str:
        if isinstance(value, str):
            return escaped(value)
        return delimiters[0].join(joined(part, delimiters[1:]) for part in _trimmed(value))

    return "|".join([name, *(joined(fields.get(n, ""), "^&") for n in range(1, max(fields) + 1))]) + "\r"


def escaped(text: str) -> str:
    return text if _PLAIN.fullmatch(text) else _text(text).to_er7()


def timestamp(moment: datetime) -> str:
    return f"{moment:%Y%m%d%H%M%S%z}"[:19]


def _shape_and_texts(name: str, fields: Fields) -> tuple[_Shape, list[str]]:
    texts: list[str] = []

    def placeholder(text: str) -> str:
        if not text.strip():
            return ""
        texts.append(text)
        return f"{{{len(texts) - 1}}}"

    def listed(value: Any) -> Sequence[Any]:
        return [value] if isinstance(value, str) else _trimmed(value)

    shaped = tuple(
        (number, tuple(tuple(map(placeholder, listed(part))) for part in listed(value)))
        for number, value in fields.items()
    )
    return (name, shaped), texts


@lru_cache(maxsize=512)
def _form(version: str, shape: _Shape) -> Built:
    """One segment as hl7apy writes it."""
    name, fields = shape
    if name == "MSH":
        segment = Message("ACK", version=version, validation_level=_LEVEL).msh[0]
    else:
        segment = Segment(name, version=version, validation_level=_LEVEL)
    _fill_segment(segment, fields)
    return Built(segment.to_er7(), _fault(segment))


@lru_cache(maxsize=256)
def _outline_fault(structure: str, version: str, shapes: tuple[_Shape, ...]) -> str | None:
    """Each segment goes into the group that this version has for it."""
    message = Message(structure, version=version, validation_level=_LEVEL)
    for name, fields in shapes:
        _fill_segment(
            message.msh[0] if name == "MSH" else _group_for(message, name).add_segment(name), fields
        )
    return _fault(message)


def _fault(element: Element) -> str | None:
    try:
        element.validate()
    except HL7apyException as error:
        return str(error)
    return None


def _fill_segment(segment: Element, fields: _ShapedFields) -> None:
    if segment.name == "MSH":
        # hl7apy has filled in the time, which must not be kept with the form, and the version.
        del segment.msh_7
        if dict(fields).get(12):
            del segment.msh_12
    for number, value in fields:
        if components := _trimmed(value):
            _fill(segment.add_field(f"{segment.name}_{number}"), components)


def _group_for(parent: Element, segment_name: str) -> Element:
    """The last group that can hold the segment, or a new one if that has such a segment already."""
    path = _path(parent.reference, segment_name) or []
    for group_name in path:
        groups = getattr(parent, group_name)
        is_full = groups and group_name == path[-1] and getattr(groups[-1], segment_name)
        parent = parent.add_group(group_name) if is_full or not groups else groups[-1]
    return parent


def _path(reference: Any, segment_name: str) -> list[str] | None:
    """The names of the groups that lead to the first place of a segment in a definition."""
    for name, definition, _cardinality, kind in reference[1]:
        if name == segment_name:
            return []
        if kind == "GRP" and (rest := _path(definition, segment_name)) is not None:
            return [name, *rest]
    return None


def _has_text(part: str | Sequence[str]) -> bool:
    return bool("".join(part).strip())


def _trimmed(parts: Sequence[Any]) -> Sequence[Any]:
    filled = [number for number, part in enumerate(parts, 1) if _has_text(part)]
    return parts[: max(filled, default=0)]


def _fill(field: Element, components: Sequence[Sequence[str]]) -> None:
    for component, part in _children(field, Component, components):
        for subcomponent, text in _children(component, SubComponent, part or [""]):
            subcomponent.value = _text(text)


def _children(parent: Element, kind: type[Element], parts: Sequence[Any]) -> Iterable[tuple[Element, Any]]:
    """An element for each part. Parts that the version does not define are kept, and fail the check."""
    names = parent.ordered_children or []
    if not names and len(parts) > 1 and parent.datatype != "varies":
        parent.datatype = None
    for index, part in enumerate(parts):
        if index < len(names):
            if _has_text(part):
                yield parent.children.create_element(names[index]), part
            continue
        if parent.datatype == "varies":
            identity = {"name": f"VARIES_{index + 1}"} if kind is Component else {"datatype": "ST"}
        else:
            identity = {"datatype": "ST" if names else parent.datatype or "ST"}
        child = kind(**identity, version=parent.version, validation_level=_LEVEL)
        parent.add(child)
        yield child, part


def _text(text: str) -> ST:
    """hl7apy lets through line breaks, which end the segment, and backslashes that look like an escape."""
    return ST(_CONTROL_CHARACTERS.sub(" ", text).replace("\\", "\\E\\"), validation_level=_LEVEL)
