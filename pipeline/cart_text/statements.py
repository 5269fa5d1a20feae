"""Tells the cart's reading from the rest of the header."""

import re
from collections.abc import Sequence

from pipeline.cart_text.dates import find_dates
from pipeline.cart_text.labelling import NAME_KINDS, UNKNOWN, Entry, entries_of
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.phrases import critical_phrases
from pipeline.cart_text.wording import Wording, folded

_CAN_OPEN_A_STATEMENT = (None, UNKNOWN, "other_time", "statements")
_NEVER_A_STATEMENT = ("other_text", "staff", *NAME_KINDS)
_MOST_TITLE_WORDS = 5
_NUMBER = re.compile(r"\d{4}")
_WORD = re.compile(r"[a-z]{3}")


def statement_columns(columns: Sequence[TextLine], wording: Wording) -> list[TextLine]:
    """The lines with clinical words, and the plain lines that go on below them."""
    statements: list[TextLine] = []
    for column in columns:
        opening, *rest = entries_of(column, wording)
        is_critical = opening.kind not in _NEVER_A_STATEMENT and any(critical_phrases(opening.whole.text))
        if not is_critical and (opening.kind not in _CAN_OPEN_A_STATEMENT or _is_a_place(opening, wording)):
            continue
        names_a_prior = any(each.kind == "other_time" for each in (opening, *rest[:1]))
        text = folded(column.text if names_a_prior else opening.whole.text)
        is_clinical = is_critical or wording.clinical.search(text)
        is_plain = opening.kind is None and _WORD.search(text) and not _NUMBER.search(text)
        is_plain = is_plain and not any(find_dates(text, wording)) and not _is_a_name(column.text)
        is_continued = is_plain and any(above.is_just_above(column) for above in statements)
        if opening.value.text and (is_clinical or is_continued):
            statements.append(column)
    return statements


def _is_a_place(opening: Entry, wording: Wording) -> bool:
    """Such as the Acute Medical Unit. A cart's advice to consult a department is a longer line."""
    text = folded(opening.whole.text)
    return len(text.split()) <= _MOST_TITLE_WORDS and bool(wording.pattern("place").search(text))


def _is_a_name(text: str) -> bool:
    """A sticker may stand just below the cart's last statement."""
    words = text.replace(",", " ").split()
    has_comma = "," in text.strip(",")
    return has_comma and len(words) <= _MOST_TITLE_WORDS and all(word[0].isupper() for word in words)


def in_reading_order(statements: Sequence[TextLine]) -> list[TextLine]:
    """Block by block, so that a phrase that is wrapped stays together where two blocks stand side by side."""
    blocks: list[list[TextLine]] = []
    for line in statements:
        block = next((each for each in blocks if each[-1].is_just_above(line)), None)
        if block:
            block.append(line)
        else:
            blocks.append([line])
    return [line for block in blocks for line in block]
