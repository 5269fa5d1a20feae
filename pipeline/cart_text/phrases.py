"""The words in which carts report an acute infarct or a critical rhythm, and their heart rate."""

import re
from collections.abc import Iterator

_WALL = (
    r"(?:(?:extensive|anterior|inferior|lateral|posterior|septal|antero\w+|infero\w+|myocardial|wall)[\s-]+)*"
)
_PHRASES = {
    "stemi": (
        rf"acute\s+{_WALL}(?:infarct\w*|MI\b|ST[\s-]+elevation)",
        r"\bSTEMI\b|\bST[\s-]+elevation\s+MI\b|ST\s+elevation\s+MI\s+criteria",
        r"infarct\w*\s*,?\s*\(?(?:(?:possibly|probably)\s+)?acute",
        rf"{_WALL}injury\s+(?:pattern|or\s+acute)",
        r"akute[rn]?\s+(?:\w+\s+)?\w*infarkt|infarkt\s*,?\s*(?:\w+\s+)?akut",
        r"infarctus(?:\s+\w+){0,3}\s*,?\s+aigu|infarto(?:\s+\w+){0,2}\s*,?\s+(?:agudo|acuto)",
    ),
    "vt": (
        r"(?<![a-z])(?<!supra )(?<!supra-)ventricular\s+(?:tachycardia|flutter|fibrillation)",
        r"wide[\s-]+(?:QRS|complex)\s+tachycardia|torsades?\b|\basystol\w+",
        r"kammer(?:tachykardie|flimmern)|\bventrikul(?:ä|ae?)re\s+tachykardie",
        r"(?:tachycardie|fibrillation)\s+ventriculaire|(?:taquicardia|fibrilaci.n)\s+ventricular",
    ),
    "high_grade_block": (
        r"(?:complete|third[\s-]+degree|3rd[\s-]+degree|high[\s-]+grade|[23]:1)\s+(?:heart|A-?V)\s+block",
        r"A-?V[\s-]+block\s*,?\s*(?:complete|III\b|3rd|third)|mobitz\s+(?:type\s+)?(?:II\b|2)",
        r"(?:2nd|second)[\s-]+degree\s+A-?V\s+block\s+with\s+[234]:1",
    ),
}
_PATTERNS = {kind: re.compile("|".join(phrases), re.IGNORECASE) for kind, phrases in _PHRASES.items()}
# The reason for the request is no reading.
_REQUEST = re.compile(r"\b(?:test\s+(?:reason|ind)|reason|indication)s?[ :]+[^\n*]*", re.IGNORECASE)
# What a cart says was there before, or is not there.
_DENIED_BEFORE = re.compile(
    r"(?:\b(?:no|non(?!-?\s?sustained)|not(?!\s+(?:rule|exclude))|keine?|sin|replaced|sub|history\s+of)\b)"
    r"[\s:-]*(?:\w+\s+){0,2}$",
    re.IGNORECASE,
)
_DENIED_AFTER = re.compile(r"\W*(?:\w+\s+){0,2}no\s+longer", re.IGNORECASE)
_RATE = re.compile(
    r"\b(?:vent\w*\.?\s*(?:rate|freq\w*\.?)|heart\s*rate|(?<!atrial )(?<!sample )rate|HR|HF|FC)"
    r"(?:\s*\(\w+\)[\s:=]*(\d{2,3})\b|[\s:=]*(\d{2,3})\s*(?:bpm|/\s*min|lpm))",
    re.IGNORECASE,
)


def critical_phrases(text: str) -> Iterator[tuple[str, str]]:
    """Each as the finding or statement that it amounts to, and the cart's words."""
    for line in _REQUEST.sub("", text).splitlines():
        for kind, pattern in _PATTERNS.items():
            for match in pattern.finditer(line):
                if not (
                    _DENIED_BEFORE.search(line[: match.start()]) or _DENIED_AFTER.match(line, match.end())
                ):
                    yield kind, " ".join(match[0].split())


def printed_rate_bpm(text: str) -> float | None:
    """None unless the text gives just one."""
    rates = {float(rate) for match in _RATE.findall(text) if float(rate := "".join(match)) > 0}
    return rates.pop() if len(rates) == 1 else None
