"""Cuts lines into entries: a value with the label before, beside or above it, or text without a label."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from pipeline.cart_text.dates import find_clock, find_dates
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.spacing import with_lost_spaces
from pipeline.cart_text.wording import Wording, folded

UNKNOWN = "unknown"
"""The kind of a label that is not in the table."""
NAME_KINDS = ("name", "family_name", "given_name")
SEVERAL_FIGURES = {"qt_and_qtc": ("qt_ms", "qtc_ms"), "axes": ("p_axis_deg", "qrs_axis_deg", "t_axis_deg")}
_NUMBER_KINDS = ("patient_id", "order_number", "other_number", UNKNOWN)
_UNKNOWN_LABEL = re.compile(r"(?<![a-z])(?:[a-z]{2,}[.-] ?){0,2}[a-z]{2,}\.? ?:")
_COLON = re.compile(r"[.)]*\s*(?:\([\w/]+\)\s*)?(?:#\s*:?|[:=;])")
_DIGIT_FOLLOWS = re.compile(r"[\s.)]*(?:\(\w+\)\s*)?(?:[a-z]{0,4}-?)\d")
_TOUCHING = re.compile(r"[a-z]+[-.]?(?=\d)")
_HALF_OF_DAY = re.compile(r"[ap]\.?m\.?")
_FARTHEST_HALF_MM = 20
_MOST_COLUMNS = 300
"""Bounds the time for a page full of words. The fullest header has half as many."""
_MOST_LABEL_WORDS = 3
_PUNCTUATION = " :=#;._"
_FARTHEST_VALUE_MM = 45


@dataclass(frozen=True, eq=False)
class Entry:
    kind: str | None
    """The name of its label's list in the table; None for text without a label."""
    value: TextLine
    label: TextLine | None = None
    touching_label: str = ""
    """The label and any hyphen, if nothing else parts it from the value."""

    @property
    def whole(self) -> TextLine:
        return self.label.followed_by(self.value) if self.label else self.value

    @property
    def as_printed(self) -> TextLine:
        """For a label that touches its value: the two without a space."""
        assert self.label
        return self.label.followed_by(self.value, self.touching_label[len(self.label.text) :])

    @property
    def start(self) -> TextLine:
        return self.label or self.value


def columns_in(lines: Sequence[TextLine], wording: Wording) -> list[TextLine]:
    """The parts of the lines between wide gaps, from the top of the page."""
    columns = [
        column for line in lines for column in with_lost_spaces(line).columns() if column.text.strip(" :")
    ]
    columns = sorted(columns, key=lambda column: column.middles_mm[0, 1])[:_MOST_COLUMNS]
    return [part for column in _with_halves_of_day(columns) for part in _cut_before_identity(column, wording)]


def _with_halves_of_day(columns: list[TextLine]) -> list[TextLine]:
    """Joins an AM or PM that stands apart to its time."""
    joined = list(columns)
    for half in (each for each in columns if _HALF_OF_DAY.fullmatch(folded(each.text))):
        for index, other in enumerate(joined):
            first, second = (other, half) if other.gap_to_mm(half) else (half, other)
            if find_clock(folded(other.text)) and (first.gap_to_mm(second) or math.inf) < _FARTHEST_HALF_MM:
                joined[index] = first.followed_by(second)
                joined.remove(half)
                break
    return joined


def _cut_before_identity(column: TextLine, wording: Wording) -> list[TextLine]:
    """A sticker may begin right where one of the cart's statements ends."""
    text = folded(column.text)
    for start, _, kind in _labels(text, wording):
        if kind in ("patient_id", "birth_date", *NAME_KINDS) and wording.clinical.search(text[:start]):
            return [column.part(0, start).stripped(), column.part(start, len(text))]
    return [column]


def entries_in(columns: Sequence[TextLine], wording: Wording) -> list[Entry]:
    entries = [entry for column in columns for entry in entries_of(column, wording)]
    for find_value in (_value_beside, _value_below):
        for entry in list(entries):
            if entry.label and not entry.value.text:
                other = find_value(entry.label, entries)
                value = other and _as_value(other, entry.kind)
                if other and value and _can_be_value(entry, value, wording):
                    entries[entries.index(entry)] = replace(entry, value=value)
                    entries.remove(other)
    return [
        _with_further_columns(entry, entries) if entry.kind in SEVERAL_FIGURES else entry for entry in entries
    ]


def _with_further_columns(entry: Entry, entries: Sequence[Entry]) -> Entry:
    """For a label whose figures stand in a column each."""
    while entry.value.text and (other := _value_beside(entry.value, entries)):
        if other.kind is not None or not re.fullmatch(r"[-/\d ]+", other.value.text):
            break
        entry = replace(entry, value=entry.value.followed_by(other.value))
    return entry


def entries_of(column: TextLine, wording: Wording) -> Iterator[Entry]:
    text = folded(column.text)
    labels = list(_labels(text, wording))
    starts = [start for start, _, _ in labels] + [len(text)]
    if (before := column.part(0, starts[0]).stripped(" :")).text:
        yield Entry(None, before)
    for (start, stop, kind), end in zip(labels, starts[1:], strict=True):
        touching = _TOUCHING.match(text, start)
        touching_label = column.text[start : touching.end()] if touching and touching.end() >= stop else ""
        value = column.part(stop, end).stripped(_PUNCTUATION)
        yield Entry(
            kind, value.stripped("-") if touching_label else value, column.part(start, stop), touching_label
        )


def _labels(text: str, wording: Wording) -> Iterator[tuple[int, int, str]]:
    """The start, stop and kind of each, in order."""
    known: list[tuple[int, int, str]] = []
    for start, stop, kind in wording.labels_in(text):
        colon = _COLON.match(text, stop)
        is_within_last = known and start < known[-1][1]
        if not is_within_last and _is_label(text, start, stop, kind, wording):
            known.append((start, colon.end() if colon else stop, kind))
    if not (known and known[0][0] == 0) and (misread := _misread_label(text, wording)):
        known = [misread, *(each for each in known if each[0] >= misread[1])]
    unknown = [
        (*match.span(), UNKNOWN)
        for match in _UNKNOWN_LABEL.finditer(text)
        if not any(start < match.end() and match.start() < stop for start, stop, _ in known)
    ]
    end = 0
    previous = None
    for start, stop, kind in sorted([*known, *unknown]):
        # In "ID: MRN-123" and "Name: Dr. Ames" the second is part of the value.
        is_title = previous in NAME_KINDS and kind == "staff" and ":" not in text[start:stop]
        is_prefix = previous in _NUMBER_KINDS and _TOUCHING.match(text, start)
        if (is_title or is_prefix) and not text[end:start].strip():
            continue
        if not _qualifies(previous, text[end - 1 : start], kind):
            yield start, stop, kind
            previous = kind
        end = stop


def _misread_label(text: str, wording: Wording) -> tuple[int, int, str] | None:
    """A label with slips at the start of the text. Without its colon it may be a name."""
    for word in reversed(list(re.finditer(r"[a-z]+", text))[:_MOST_LABEL_WORDS]):
        stop = word.end()
        kind = None if re.search(r"[\d:]", text[:stop]) else wording.misread_label(text[:stop])
        colon = _COLON.match(text, stop)
        if kind and colon:
            return 0, colon.end(), kind
        if kind and kind not in (*NAME_KINDS, "staff") and _is_label(text, 0, stop, kind, wording):
            is_alone = not text[stop:].strip(" .-")
            if is_alone or re.search(r"\d", text[stop:]):
                return 0, stop, kind
    return None


def _qualifies(first: str | None, between: str, second: str) -> bool:
    """In "Physician name:" and "compared with ECG of date", the first label says what follows."""
    if first == "other_time" and second == "time":
        return not re.search(r"\d", between)
    is_adjacent = not between[1:].strip(" .'s") and between[:1] not in ":="
    return is_adjacent and first in ("other_time", "staff", "other_number", "other_text")


def _is_label(text: str, start: int, stop: int, kind: str, wording: Wording) -> bool:
    """Many labels are ordinary words or family names too: Ward, Born, "age undetermined"."""
    rest = text[stop:]
    is_first = not text[:start].strip(" *-([")
    if not re.search("[a-z]", text[start:stop]):
        return False
    if _COLON.match(rest) or (is_first and not rest.strip(" .)")):
        return True
    if kind in ("other_time", "staff"):
        return not rest.startswith(",") and (is_first or kind == "staff" or any(find_dates(rest, wording)))
    if kind in NAME_KINDS:
        return is_first and rest.startswith(" ") and not wording.clinical.search(rest)
    if kind == "sex":
        return bool(rest.strip())
    if kind in ("birth_date", "time", "uncertain_time"):
        return bool(_DIGIT_FOLLOWS.match(rest)) or any(each.start < 3 for each in find_dates(rest, wording))
    return bool(_DIGIT_FOLLOWS.match(rest)) and kind != "statements"


def _as_value(entry: Entry, kind: str | None) -> TextLine | None:
    """Its text, if that can be the value of a label of that kind which stands apart."""
    if entry.touching_label and kind in _NUMBER_KINDS:
        return entry.as_printed
    return None if entry.kind else entry.value


def _value_beside(label: TextLine, entries: Sequence[Entry]) -> Entry | None:
    gaps_mm = {entry: gap for entry in entries if (gap := label.gap_to_mm(entry.start)) is not None}
    nearest = min(gaps_mm, key=gaps_mm.__getitem__, default=None)
    return nearest if nearest and gaps_mm[nearest] < _FARTHEST_VALUE_MM else None


def _value_below(label: TextLine, entries: Sequence[Entry]) -> Entry | None:
    return next((entry for entry in entries if label.is_just_above(entry.start)), None)


def _can_be_value(entry: Entry, value: TextLine, wording: Wording) -> bool:
    """A label that was left empty must not take the text next to it."""
    text = folded(value.text)
    has_date = any(find_dates(text, wording))
    if entry.kind in ("birth_date", "time", "uncertain_time", "other_time"):
        return has_date or (entry.kind == "time" and ":" in text)
    if has_date:
        return False
    has_digit = bool(re.search(r"\d", text))
    if entry.kind == "sex":
        return not has_digit and len(text.split()) == 1
    if entry.kind in NAME_KINDS:
        is_a_place = "," not in text and wording.pattern("place").search(text)
        is_another_field = is_a_place and any(start == 0 for start, _, _ in wording.labels_in(text))
        return not (is_another_field or re.search(r"\d\d", text))
    if entry.kind == "staff":
        return True
    return has_digit
