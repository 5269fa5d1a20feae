"""The cart's own words as a second opinion. They can raise a priority, and never lower one."""

from collections.abc import Collection, Iterator

from pipeline.cart_text.phrases import critical_phrases
from pipeline.criteria import CART_RATE_SHARE, FAST_BPM, SLOW_BPM
from pipeline.interpretation import Statement
from pipeline.triage.examination import Examination

_SAME_DANGER: dict[str, set[str]] = {
    "stemi": {"stemi"},
    "vt": {"vt", "no_organized_beats", "wide_complex_tachycardia"},
    "high_grade_block": {"high_grade_block"},
    "tachycardia": {"tachycardia", "vt", "wide_complex_tachycardia"},
    "bradycardia": {"bradycardia"},
    "cart_statement": set(),
}
"""For each kind of phrase, the codes under which this analysis reports the same."""


def cart_opinion(exam: Examination, critical: Collection[str]) -> Iterator[Statement]:
    """States what the cart saw and we did not. `critical` holds the codes of our own critical results."""
    phrases = critical_phrases("\n".join(exam.recording.cart_statements))
    if missed := dict.fromkeys(words for kind, words in phrases if _SAME_DANGER[kind].isdisjoint(critical)):
        quoted = ", ".join(f'"{words}"' for words in missed)
        yield Statement.of("cart_statement", f"The cart says {quoted}, which this analysis did not find")
    theirs = exam.recording.cart_rate_bpm
    ours = exam.measured.heart_rate_bpm
    if theirs and ours and abs(ours / theirs - 1) > CART_RATE_SHARE:
        evidence = f"The cart gives {theirs:.0f} bpm, this analysis {ours:.0f}: check beats and paper speed"
        if SLOW_BPM <= theirs <= FAST_BPM or missed:
            yield Statement.of("cart_rate", evidence)
        else:
            yield Statement.of("cart_statement", evidence)
