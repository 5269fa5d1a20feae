"""Finds the library's statements in what a signer has typed, to suggest a priority and findings."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from gateway.config.statements import LibraryStatement
from pipeline.cart_text.phrases import critical_phrases
from pipeline.interpretation import State
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS, term

Mood = Literal["stated", "doubted", "denied", "past"]

# Only these may stand between "no" and what it denies: "no change in the LBBB" denies no block.
_FILLERS = (
    r"(?: (?:an?|the|any|of|for|to|with|ecg|evidence|signs?|features|criteria|meets?|meeting|diagnostic|"
    r"consistent|suggestive|need|indication|acute|definite|significant|true|clear|an?tero\w+|infero\w+|"
    r"anterior|inferior|lateral|posterior|septal))*"
)
_DOUBT_BEFORE = re.compile(
    rf"(?:\b(?:possible|possibly|query|consider|(?:cannot|can t|can not|not|to) (?:exclude|rule out))|\?"
    rf"|^rule out){_FILLERS}$"
)
_DOUBT_AFTER = re.compile(
    r"\?|(?:is )?possible\b|(?:is )?(?:not|cannot be|can t be|can not be) (?:excluded|ruled out)\b"
)
_DENIAL_BEFORE = re.compile(
    rf"\b(?:no|not|nor|neither|without|rather than|negative|no longer|mimics?|mimicking|against){_FILLERS}$"
)
_DENIAL_AFTER = re.compile(
    r"(?:(?:is|are|was|has|have|been|now|criteria) )*(?:ruled out|excluded|unlikely|absent|mimic|resolved|"
    r"no longer|not (?:met|seen|present|confirmed|needed|indicated))\b"
)
_PAST_BEFORE = re.compile(rf"\b(?:history|hx|previous|prior|replaced|after|post){_FILLERS}$")
_OLD_BEFORE = re.compile(rf"\bold{_FILLERS}$")
_ALTERNATIVE = re.compile(rf"n?or{_FILLERS}")
_WORD = re.compile(r"[^\W_]+|\?")
_END_OF_CLAUSE = re.compile(r"[,;.!()\u2013\u2014]| - |(?<!\d):")


@dataclass
class Line:
    """What one line of a statement usually means."""

    text: str
    priority: Priority | None = None
    """Null if nothing in it is in the library."""
    words: str = ""
    """The statement that gives it that priority."""
    findings: dict[str, State] = field(default_factory=dict)


def match_statement(statement: str, library: Sequence[LibraryStatement]) -> list[Line]:
    phrases = {_plain(words): each for each in reversed(library) for words in (*each.synonyms, each.text)}
    return [_match_line(text.strip(), phrases) for text in statement.splitlines() if text.strip()]


def highest(lines: Sequence[Line], absent: Collection[str] = ()) -> Priority | None:
    """A line about a finding that the signer has marked `absent` was misread, and does not count."""
    lines = [line for line in lines if all(line.findings.get(name, "absent") == "absent" for name in absent)]
    return max((line.priority for line in lines if line.priority), default=None)


def _match_line(text: str, phrases: dict[str, LibraryStatement]) -> Line:
    line = Line(text)
    for entry, mood in _mentions(text, _cart_wordings(text) | phrases):
        holds = mood in ("stated", "doubted")
        priority = entry.priority if holds else Priority.ROUTINE
        if line.priority is None or priority > line.priority:
            line.priority, line.words = priority, entry.text if holds else ""
        for name, state in entry.findings.items():
            implied = _implied(state, mood)
            if implied and line.findings.get(name) != "present":
                line.findings[name] = implied
    return line


def _implied(state: State, mood: Mood) -> State | None:
    if mood == "stated":
        return state
    if state != "present" or mood == "past":
        return None
    return "indeterminate" if mood == "doubted" else "absent"


def _cart_wordings(text: str) -> dict[str, LibraryStatement]:
    """Carts and people have more ways to report an infarct or a block than a list can hold."""
    return {
        _plain(words): LibraryStatement(
            text=words[:200],
            priority=term(code).priority,
            findings={code: "present"} if code in FINDINGS else {},
        )
        for code, words in critical_phrases(text)
    }


def _mentions(text: str, phrases: dict[str, LibraryStatement]) -> Iterator[tuple[LibraryStatement, Mood]]:
    """The longest phrase wins, so an incomplete block is not taken for a block."""
    folded = text.casefold()
    words = list(_WORD.finditer(folded))
    longest = max(phrase.count(" ") for phrase in phrases) + 1
    first, denied_until = 0, None
    while first < len(words):
        spans = (words[first : first + count] for count in range(min(longest, len(words) - first), 0, -1))
        span = next((each for each in spans if _is_phrase(each, phrases)), None)
        if span is None:
            first += 1
            continue
        start, end = span[0].start(), span[-1].end()
        entry = phrases[_plain(folded[start:end])]
        before = _END_OF_CLAUSE.split(folded[:start])[-1]
        after = _END_OF_CLAUSE.split(folded[end:].removeprefix(":"))[0]
        mood = _mood(_plain(before), _plain(after), entry)
        if denied_until is not None and _ALTERNATIVE.fullmatch(_plain(folded[denied_until:start])):
            mood = "denied"
        denied_until = end if mood == "denied" or span[0][0] == "no" else None
        first += len(span)
        yield entry, mood


def _is_phrase(span: Sequence[re.Match[str]], phrases: dict[str, LibraryStatement]) -> bool:
    """It runs over a comma or a full stop only if the statement does: "No, STEMI" is not "No STEMI"."""
    entry = phrases.get(" ".join(word[0] for word in span))
    typed = span[0].string[span[0].start() : span[-1].end()]
    return entry is not None and bool(_END_OF_CLAUSE.search(entry.text) or not _END_OF_CLAUSE.search(typed))


def _mood(before: str, after: str, entry: LibraryStatement) -> Mood:
    if _DOUBT_BEFORE.search(before) or _DOUBT_AFTER.match(after):
        return "doubted"
    if _DENIAL_BEFORE.search(before) or _DENIAL_AFTER.match(after):
        return "denied"
    # An old block is still there; an old STEMI is not.
    if _PAST_BEFORE.search(before) or (entry.priority == Priority.CRITICAL and _OLD_BEFORE.search(before)):
        return "past"
    return "stated"


def _plain(text: str) -> str:
    return " ".join(_WORD.findall(text.casefold()))
