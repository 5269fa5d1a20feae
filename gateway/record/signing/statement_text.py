"""What can safely be told from a clinician's free text.

It is used to keep the machine's words from contradicting the text, and to raise a priority that was not
given. Only a sentence that is one of our own titles ever becomes a coded finding.
"""

import re
from collections.abc import Collection, Iterator

from pipeline.cart_text.phrases import critical_phrases
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS, STATEMENTS, term

BY_DEGREE = ("bradycardia", "tachycardia", "pause")
"""Our statements of these names mean an extreme, which a clinician's "sinus bradycardia" does not."""
_NAMES = {
    "stemi": r"(?<!non-)(?<!non )STEMI|ST[\s-]+elevation\s+(?:MI|myocardial\s+infarct\w*)",
    "lbbb": r"LBBB|left\s+bundle[\s-]+branch\s+block",
    "rbbb": r"RBBB|right\s+bundle[\s-]+branch\s+block",
    "t_wave": r"T[\s-]+wave\s+(?:abnormalit\w+|inversions?|changes?)",
}
# Only these words may stand between the denial and the name: "no change in the LBBB" denies nothing.
_DENIAL = re.compile(
    r"\b(?:no|not|without|negative\s+for)\s+"
    r"(?:(?:an?|acute|definite|significant|suspected|evidence\s+of|signs?\s+of|criteria\s+for)\s+)*$",
    re.IGNORECASE,
)
_DENIAL_AFTER = re.compile(
    r" +(?:(?:is|was|has been) +)?(?:ruled out|excluded) *(?:[.,;\n]|$)", re.IGNORECASE
)
_LONGEST_DENIAL = 80
_SENTENCE_END = re.compile(r"[;\n]|\.(?:\s|$)")
_ELABORATION = (" with ", " (")


def states(text: str, title: str) -> bool:
    """Whether a sentence is this title, alone or as in "Atrial fibrillation with a fast rate"."""
    sentences, title = (each.strip().casefold() for each in _SENTENCE_END.split(text)), title.casefold()
    return any(
        each == title or each.startswith(tuple(title + more for more in _ELABORATION)) for each in sentences
    )


def denies(text: str, finding: str) -> bool:
    denials = list(_mentions(text, _name_of(finding)))
    return bool(denials) and all(denials)


def speaks_of(text: str, finding: str) -> bool:
    """Whether it names the finding other than to deny it. "STEMI unlikely" does too."""
    is_phrased = any(kind == finding for kind, _ in critical_phrases(text))
    return not denies(text, finding) and (is_phrased or bool(list(_mentions(text, _name_of(finding)))))


def priorities_named(text: str, ruled_out: Collection[str] = ()) -> Iterator[Priority]:
    """The usual priority of each thing that the text names and does not deny, nor the signer rule out."""
    named = {name for name in FINDINGS if speaks_of(text, name)}
    named |= {kind for kind, _ in critical_phrases(text) if kind not in FINDINGS}
    for code, known in STATEMENTS.items():
        title = known.title.partition(",")[0].removeprefix("Possible ")
        if code not in BY_DEGREE and not all(_mentions(text, re.escape(title))):
            named.add(code)
    return (term(code).priority for code in named if code not in ruled_out)


def _name_of(finding: str) -> str:
    return _NAMES.get(finding, re.escape(FINDINGS[finding].title))


def _mentions(text: str, name: str) -> Iterator[bool]:
    """For each, whether it is denied."""
    for match in re.finditer(rf"\b(?:{name})\b", text, re.IGNORECASE):
        before = text[max(0, match.start() - _LONGEST_DENIAL) : match.start()]
        yield bool(_DENIAL.search(before) or _DENIAL_AFTER.match(text, match.end()))
