"""Compares a printed number with a known one."""

import re

from rapidfuzz.distance import Levenshtein

from pipeline.printed_header import PrintedHeader, PrintedId

_SAME_GLYPHS = str.maketrans("OoIl", "0011")
_CONFUSED = str.maketrans("OQDCILZSBG", "0000112586")
_AMID_DIGITS = re.compile(r"(?<=\d)[A-Z](?=\d)")
"""A grid line beside a 0 makes a D of it."""
_END_OF_PREFIX = re.compile(r"(?<=[A-Z])(?=\d+$)")
"""Where a faint hyphen may have been lost."""
_MOST_NUMBERS = 24
"""Bounds the look-ups for a page full of figures."""


def spellings(number: PrintedId) -> list[str]:
    """The ways in which the same signs are written in a register. No digit is ever changed for another."""
    texts = [*number.readings, *(text.upper() for text in number.readings)]
    texts += [re.sub(r"[\s./-]", "", text) for text in texts]
    # In many typefaces O and 0, or I and 1, are the same shape. A PDF's own text says which it is.
    if number.confidence < 1:
        texts += [text.translate(_SAME_GLYPHS) for text in texts]
        texts += [_with_prefix_in_letters(text) for text in texts]
        texts += [_END_OF_PREFIX.sub("-", text, count=1) for text in texts]
        texts += [_AMID_DIGITS.sub(lambda match: match[0].translate(_CONFUSED), text) for text in texts]
    return list(dict.fromkeys(texts))


def numbers_on(header: PrintedHeader) -> list[PrintedId]:
    """All that could be a patient's ID or an order's number, those with a label first."""
    numbers = sorted([*header.ids, *header.order_numbers], key=lambda each: each.label != "own")
    return numbers[:_MOST_NUMBERS]


def differences(first: str, second: str) -> int:
    """How many signs differ, leaving aside punctuation, leading zeros and what OCR confuses."""
    return Levenshtein.distance(_loose(first), _loose(second))


def is_part_of(text: str, whole: str) -> bool:
    """As when a sticker hides one end of a number, or a cart has room only for its digits."""
    part = _loose(text)
    return len(part) < len(_loose(whole)) and (_loose(whole).startswith(part) or _loose(whole).endswith(part))


def same_shape(first: str, second: str) -> bool:
    """Letters and digits in the same places: the two look like numbers from one register."""
    return [sign.isdigit() for sign in _plain(first)] == [sign.isdigit() for sign in _plain(second)]


def one_sign_away(text: str) -> set[str]:
    """The numbers with one digit changed, added or left out, or with two neighbours exchanged."""
    cuts = [(text[:index], text[index:]) for index in range(len(text) + 1)]
    near = {head + digit + tail[skip:] for head, tail in cuts for digit in "0123456789" for skip in (0, 1)}
    near |= {head + tail[1:] for head, tail in cuts}
    near |= {head + tail[1] + tail[0] + tail[2:] for head, tail in cuts if len(tail) > 1}
    return near - {text, ""}


def _with_prefix_in_letters(text: str) -> str:
    """ICU123 may be read as 1CU123, and NEO123 as NE0123."""
    return re.sub(r"^[01](?=[A-Z])|(?<=[A-Z]{2})0", lambda match: "OI"[int(match[0])], text, count=1)


def _plain(identifier: str) -> str:
    return re.sub(r"[\W_]", "", identifier).upper()


def _loose(identifier: str) -> str:
    return _plain(identifier).translate(_CONFUSED).lstrip("0")
