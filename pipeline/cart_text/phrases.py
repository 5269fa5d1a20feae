"""Finds the phrases in which a cart reports something critical, and leaves out those that it denies."""

import re
import unicodedata
from collections.abc import Iterator

from pipeline import cart_wording

_GAP = r"[\s,:(/'-]*+"
_CONTEXT_LETTERS = 120
_RATE = re.compile(
    r"\b(?:vent\w*\.?\s*(?:rate|freq\w*\.?)|heart\s*rate|(?<!atrial )(?<!sample )rate|HR|HF|FC)"
    r"(?:\s*\(\w+\)[\s:=]*(\d{2,3})\b|[\s:=]*(\d{2,3})\s*(?:bpm|/\s*min|lpm))",
    re.IGNORECASE,
)


def _compiled(*phrases: str) -> re.Pattern[str]:
    """A space stands for any gap or none, since OCR drops spaces and carts wrap their lines."""
    return re.compile("|".join(f"(?:{phrase.replace(' ', _GAP)})" for phrase in phrases))


_CRITICAL = {kind: _compiled(*phrases) for kind, phrases in cart_wording.CRITICAL.items()}
_BANNER = _compiled(*cart_wording.BANNERS)
_BLOCK_BY_RATIO = _compiled(*cart_wording.BLOCK_BY_RATIO)
_FAST_ATRIA = _compiled(*cart_wording.FAST_ATRIA)
_DENIED_BEFORE = _compiled(*(rf"(?:{phrase}) \Z" for phrase in cart_wording.DENIED_BEFORE))
_DENIED_AFTER = _compiled(*cart_wording.DENIED_AFTER)
_UNFINISHED_LINE = _compiled(rf"(?:{cart_wording.LINKING_WORDS}) \Z")
_REQUEST = _compiled(rf"(?:{cart_wording.REQUEST_LABELS})[^\n*>]*")


def critical_phrases(text: str) -> Iterator[tuple[str, str]]:
    """Yields the code of the finding or statement that each phrase amounts to, and the cart's words."""
    text = unicodedata.normalize("NFC", "\n".join(text.splitlines()))
    plain = _REQUEST.sub(lambda request: "*" * len(request[0]), _folded(text))
    found = [(kind, match) for kind, pattern in _CRITICAL.items() for match in _asserted(pattern, plain)]
    # The AV node is meant to let only every second or fourth flutter wave through.
    if not _asserted(_FAST_ATRIA, plain):
        found += [("high_grade_block", match) for match in _asserted(_BLOCK_BY_RATIO, plain)]
    if not found:
        found = [("cart_statement", match) for match in _asserted(_BANNER, plain)]
    for kind, match in found:
        yield kind, " ".join(text[match.start() : match.end()].split()).strip(" ,:-")


def _folded(text: str) -> str:
    """Lower case without accents, letter for letter, so that a place in it is the same place in `text`."""
    letters = (unicodedata.normalize("NFD", letter.lower())[0] for letter in text)
    return re.sub("[\u2010-\u2015]", "-", "".join(letters)).replace("\u2019", "'")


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


def printed_rate_bpm(text: str) -> float | None:
    """None unless the text gives just one."""
    rates = {float(rate) for match in _RATE.findall(text) if float(rate := "".join(match)) > 0}
    return rates.pop() if len(rates) == 1 else None
