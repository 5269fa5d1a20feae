"""Puts together the names that a header prints in parts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.cart_text.labelling import NAME_KINDS
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.values import words
from pipeline.cart_text.wording import Wording, folded
from pipeline.printed_header import Label, PrintedName

UNLIKELY = "unlikely"
"""The kind of words that stand in a statement, a line of settings or a fax line."""
_MOST_PARTS = 80
"""Bounds the time for a page full of words."""
_STEP_DOWN_WEIGHT = 6
"""A header is wide and low, so a step down counts for more than one to the side."""
_FARTHEST_PART_MM = 120
_FARTHEST_BARE_PART_MM = 30


@dataclass(frozen=True, eq=False)
class NamePart:
    line: TextLine
    kind: str | None
    """That of its label, or UNLIKELY."""


def names_from(parts: Sequence[NamePart], wording: Wording) -> list[PrintedName]:
    """`parts` are from the top of the page."""
    # A label that was left empty often reads "Unknown".
    parts = [part for part in parts if wording.not_a_name.sub("", folded(part.line.text)).strip(" ,.")]
    labelled = [part for part in parts if part.kind in NAME_KINDS][:_MOST_PARTS]
    others = [part for part in parts if part.kind not in NAME_KINDS][:_MOST_PARTS]
    names = [_name(line, "own") for line in _labelled_names(labelled)]
    names += [_name(part.line, _label_of(part, wording)) for part in _joined_halves(others)]
    # Longer halves may as well be two names, so together they are unlikely.
    stacked = ((one, other) for one in others for other in others if one.line.is_just_above(other.line))
    return names + [
        _name(one.line.followed_by(other.line), "unlikely")
        for one, other in stacked
        if one.kind is other.kind is None
    ]


def _label_of(part: NamePart, wording: Wording) -> Label:
    if part.kind == UNLIKELY or wording.not_a_name.search(folded(part.line.text)):
        return "unlikely"
    return "none" if part.kind is None else "unknown"


def _name(line: TextLine, label: Label) -> PrintedName:
    return PrintedName(**vars(words(line, label)), weakest_sign=round(line.weakest, 3))


def _labelled_names(parts: Sequence[NamePart]) -> Iterator[TextLine]:
    """A family name and a given name pair up. "Name" or "Nombre" beside either is the other one."""
    left = sorted(parts, key=lambda part: part.kind == "name")
    while left:
        first = left.pop(0)
        near = [
            part for part in left if part.kind != first.kind and _apart_mm(first, part) < _FARTHEST_PART_MM
        ]
        near = [part for part in near if part.kind != "name" or "," not in part.line.text]
        second = min(near, key=lambda part: _apart_mm(first, part), default=None)
        if second is None:
            yield first.line
            continue
        left.remove(second)
        family, given = (second, first) if first.kind == "given_name" else (first, second)
        yield family.line.followed_by(given.line, ", ")


def _joined_halves(parts: Sequence[NamePart]) -> Iterator[NamePart]:
    """Without labels, the two halves of a name can stand in two columns, or one above the other."""
    left = list(parts)
    while left:
        first = left.pop(0)
        second = next((part for part in left if _goes_on(first, part) or _goes_on(part, first)), None)
        if second is None:
            yield first
            continue
        left.remove(second)
        ordered = (first, second) if _goes_on(first, second) else (second, first)
        yield NamePart(ordered[0].line.followed_by(ordered[1].line), None)


def _goes_on(first: NamePart, second: NamePart) -> bool:
    if first.kind or second.kind or "," in second.line.text:
        return False
    is_half = (
        first.line.text.endswith(",") or len(first.line.text.split()) == len(second.line.text.split()) == 1
    )
    gap_mm = first.line.gap_to_mm(second.line)
    is_next = first.line.is_just_above(second.line) or (
        gap_mm is not None and gap_mm < _FARTHEST_BARE_PART_MM
    )
    return is_half and is_next


def _apart_mm(first: NamePart, second: NamePart) -> float:
    if not first.line.runs_like(second.line):
        return np.inf
    ahead_mm, below_mm = first.line.offset_mm(second.line)
    return abs(ahead_mm) + _STEP_DOWN_WEIGHT * abs(below_mm)
