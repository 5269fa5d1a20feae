"""Finds the phrases in which a cart reports something critical, and leaves out those that it denies."""

import re
import unicodedata
from collections.abc import Iterator

from pipeline.cart_text import critical_wording
from pipeline.cart_text.wording import folded

_GAP = r"[\s,:(/'-]*+"
_CONTEXT_LETTERS = 120


def _compiled(*phrases: str) -> re.Pattern[str]:
    """A space stands for any gap or none, since OCR drops spaces and carts wrap their lines."""
    return re.compile("|".join(f"(?:{phrase.replace(' ', _GAP)})" for phrase in phrases))


_CRITICAL = {kind: _compiled(*phrases) for kind, phrases in critical_wording.CRITICAL.items()}
_BANNER = _compiled(*critical_wording.BANNERS)
_BLOCK_BY_RATIO = _compiled(*critical_wording.BLOCK_BY_RATIO)
_FAST_ATRIA = _compiled(*critical_wording.FAST_ATRIA)
_DENIED_BEFORE = _compiled(*(rf"(?:{phrase}) \Z" for phrase in critical_wording.DENIED_BEFORE))
_DENIED_AFTER = _compiled(*critical_wording.DENIED_AFTER)
_UNFINISHED_LINE = _compiled(rf"(?:{critical_wording.LINKING_WORDS}) \Z")
_REQUEST = _compiled(rf"(?:{critical_wording.REQUEST_LABELS})[^\n*>]*")


def critical_phrases(text: str) -> Iterator[tuple[str, str]]:
    """Yields the code of the finding or statement that each phrase amounts to, and the cart's words."""
    text = unicodedata.normalize("NFC", "\n".join(text.splitlines()))
    plain = _REQUEST.sub(lambda request: "*" * len(request[0]), folded(text))
    found = [(kind, match) for kind, pattern in _CRITICAL.items() for match in _asserted(pattern, plain)]
    # The AV node is meant to let only every second or fourth flutter wave through.
    if not _asserted(_FAST_ATRIA, plain):
        found += [("high_grade_block", match) for match in _asserted(_BLOCK_BY_RATIO, plain)]
    if not found:
        found = [("cart_statement", match) for match in _asserted(_BANNER, plain)]
    for kind, match in found:
        yield kind, " ".join(text[match.start() : match.end()].split()).strip(" ,:-")


def _asserted(pattern: re.Pattern[str], plain: str) -> list[re.Match[str]]:
    return [
        match
        for match in pattern.finditer(plain)
        if not _DENIED_BEFORE.search(_opening(plain, match.start()))
        and not _DENIED_AFTER.match(plain, match.end())
    ]


def _opening(plain: str, position: int) -> str:
    """The statement up to `position`: its line, and the line before if that breaks off in mid-sentence."""
    *earlier, line = plain[max(0, position - _CONTEXT_LETTERS) : position].split("\n")
    if earlier and _UNFINISHED_LINE.search(earlier[-1]):
        return f"{earlier[-1]} {line}"
    return line
