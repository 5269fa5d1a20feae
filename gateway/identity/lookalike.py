"""Compares an ID that was read by OCR with one that is known."""

import re
from difflib import SequenceMatcher

_CONFUSED = str.maketrans("OQDILZSBG", "000112586")


def _plain(identifier: str) -> str:
    return re.sub(r"[\W_]", "", identifier).upper()


def differences(first: str, second: str) -> int:
    """How many characters differ, leaving aside punctuation, leading zeros and what OCR confuses."""
    first, second = (_plain(text).translate(_CONFUSED).lstrip("0") for text in (first, second))
    edits = SequenceMatcher(None, first, second, autojunk=False).get_opcodes()
    return sum(max(i2 - i1, j2 - j1) for kind, i1, i2, j1, j2 in edits if kind != "equal")


def same_shape(first: str, second: str) -> bool:
    """Letters and digits in the same places: the two look like numbers from one register."""
    return [sign.isdigit() for sign in _plain(first)] == [sign.isdigit() for sign in _plain(second)]
