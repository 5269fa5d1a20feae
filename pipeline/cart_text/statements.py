"""Tells the cart's reading from the rest of the header."""

import re
from collections.abc import Sequence

from pipeline.cart_text.dates import find_dates
from pipeline.cart_text.labelling import UNKNOWN, entries_of
from pipeline.cart_text.lines import TextLine
from pipeline.cart_text.phrases import critical_phrases
from pipeline.cart_text.wording import Wording, folded

_CAN_OPEN_A_STATEMENT = (None, UNKNOWN, "other_time", "statements")
_NUMBER = re.compile(r"\d{4}")
_WORD = re.compile(r"[a-z]{3}")


def statement_columns(columns: Sequence[TextLine], wording: Wording) -> list[TextLine]:
    """The lines with clinical words, and the plain lines that go on below them."""
    statements: list[TextLine] = []
    for column in columns:
        opening, *rest = entries_of(column, wording)
        if opening.kind not in _CAN_OPEN_A_STATEMENT:
            continue
        names_a_prior = any(each.kind == "other_time" for each in (opening, *rest[:1]))
        text = folded(column.text if names_a_prior else opening.whole.text)
        is_clinical = wording.clinical.search(text) or any(critical_phrases(opening.whole.text))
        is_plain = opening.kind is None and _WORD.search(text) and not _NUMBER.search(text)
        is_plain = is_plain and not any(find_dates(text, wording))
        is_continued = is_plain and any(above.is_just_above(column) for above in statements)
        if opening.value.text and (is_clinical or is_continued):
            statements.append(column)
    return statements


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
