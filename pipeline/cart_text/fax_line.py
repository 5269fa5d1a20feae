"""Finds the line that a fax machine adds to a page. Its time and its sender are not the ECG's."""

import re
from collections.abc import Sequence

from pipeline.cart_text.labelling import NAME_KINDS, Entry
from pipeline.cart_text.wording import folded

_SHORT_PAGE_COUNT = re.compile(r"(?<![a-z])[ps]\. ?\d{1,3}(?:/\d{1,3}(?![\d/])|$)")
"""Not an initial before a date."""
_PAGE_COUNT = re.compile(rf"(?<![a-z])(?:page|pg|pag|pagina|seite)[.: ]{{1,3}}\d|{_SHORT_PAGE_COUNT.pattern}")
_FAX_WORD = re.compile(r"(?<![a-z])(?:(?:tele)?fax(?![a-z])|from ?:)")
_PHONE_NUMBER = re.compile(r"(?<![\d/.:-])(?:\d[ -]?){9,}(?![\d/.:])")
_ONLY_ON_A_CART = (*NAME_KINDS, "patient_id", "birth_date")


def fax_line_entries(entries: Sequence[Entry]) -> set[Entry]:
    """Those in a row with a page count and a sender. Carts count their pages too, but in full words."""
    found: set[Entry] = set()
    for entry in entries:
        text = folded(entry.whole.text)
        if not (_PAGE_COUNT.search(text) or _FAX_WORD.search(text)):
            continue
        row = [other for other in entries if other is entry or _are_in_one_row(entry, other)]
        texts = [folded(each.whole.text) for each in row]
        signs = (_PAGE_COUNT, _SHORT_PAGE_COUNT, _FAX_WORD, _PHONE_NUMBER)
        is_fax = sum(any(map(sign.search, texts)) for sign in signs) > 1
        if is_fax and not any(each.kind in _ONLY_ON_A_CART for each in row):
            found.update(row)
    return found


def _are_in_one_row(one: Entry, other: Entry) -> bool:
    return one.start.gap_to_mm(other.start) is not None or other.start.gap_to_mm(one.start) is not None
