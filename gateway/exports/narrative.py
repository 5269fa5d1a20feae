"""The reading in the order of a cardiologist's report: danger, rhythm and rate, then the other findings."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from gateway.exports import wording
from gateway.exports.wording import Confirmation
from gateway.subject import Subject
from pipeline.interpretation import Finding, Statement, most_urgent_first
from pipeline.priority import Priority
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS

RATE = "rate"
"""Stands for the code of a point that gives only the rate."""
_RHYTHMS = ("af", "new_af", "flutter", "svt", "sinus", "paced")
_WITHOUT_A_RATE = {"bradycardia", "tachycardia", "vt", "no_organized_beats"}
"""The first two quote it already, and in the others beats are miscounted."""
_FILTER = "baseline_filter"
_ABOUT_ST = ("stemi", "occlusion_pattern", "st_depression", "pericarditis", "brugada", "early_repolarization")
"""Only beside these does the cart's filter bear on the reading."""
_SHORT_NAMES = {"stemi": "STEMI", "lbbb": "LBBB", "rbbb": "RBBB"}
# What a worklist or an inbox shows on one line.
_HEADLINE_LETTERS = 70


def in_report_order(
    findings: Mapping[str, Finding],
    statements: Iterable[Statement],
    wordings: Mapping[str, str] | None = None,
) -> list[Statement]:
    """The statements, with one for each finding that is present and for a STEMI that is not ruled out."""
    ordered = most_urgent_first([*_as_statements(findings, wordings or {}), *statements])
    if not any(each.code in _ABOUT_ST for each in ordered):
        ordered = tuple(each for each in ordered if each.code != _FILTER)
    return sorted(ordered, key=_place)


def points(result: EcgResult, confirmation: Confirmation | None) -> list[Statement]:
    """All that was found, in order."""
    if not wording.is_interpreted(result, confirmation):
        return []
    findings = wording.stated_findings(result, confirmation)
    wordings = confirmation.wordings if confirmation else {}
    return in_report_order(findings, result.interpretation.statements, wordings)


def with_rate(found: list[Statement], result: EcgResult) -> list[Statement]:
    """The rate joins the rhythm, or takes its place."""
    rate_bpm = result.interpretation.measurements.heart_rate_bpm
    if not rate_bpm or any(each.code in _WITHOUT_A_RATE for each in found):
        return found
    rate = f"{rate_bpm:.0f} bpm"
    rhythm = next((each for each in found if each.code in _RHYTHMS), None)
    if rhythm is None:
        return sorted([*found, Statement(RATE, f"Rate {rate}", Priority.ROUTINE, "")], key=_place)
    # That of a sinus rhythm only says the same again.
    evidence = "" if rhythm.code == "sinus" else rhythm.evidence
    rated = replace(rhythm, text=f"{rhythm.text}, {rate}", evidence=evidence)
    return [rated if each is rhythm else each for each in found]


def in_words(point: Statement) -> str:
    is_said = point.text.casefold().endswith(point.evidence.casefold())
    return point.text if is_said else f"{point.text.removesuffix('.')}. {point.evidence}"


def closing_lines(result: EcgResult, confirmation: Confirmation | None) -> list[tuple[str, str]]:
    """What could not be decided and what was not found, each as a label and a list."""
    if not wording.is_interpreted(result, confirmation):
        return []
    said = confirmation.wordings if confirmation else {}
    undecided: dict[str, list[str]] = {}
    absent = []
    for name, finding in wording.stated_findings(result, confirmation).items():
        title = _SHORT_NAMES.get(name, FINDINGS[name].title)
        if name not in said and finding.state == "absent":
            absent.append(title)
        elif name not in (*said, "stemi") and finding.state == "indeterminate":
            undecided.setdefault(finding.evidence, []).append(title)
    reasons = (", ".join(titles) + (f" ({why})" if why else "") for why, titles in undecided.items())
    lines = [("Not decided", "; ".join(reasons)), ("Not found", ", ".join(absent))]
    return [(label, listed) for label, listed in lines if listed]


def headline(
    result: EcgResult, subject: Subject | None = None, confirmation: Confirmation | None = None
) -> str:
    """The signer's whole statement. Without one: every danger, the rhythm, then what else fits in a line."""
    if confirmation and confirmation.statement:
        return wording.marked_if_old(wording.in_one_line(confirmation.statement), subject)
    return wording.marked_if_old(_summary(result, subject, confirmation), subject)


def signed_headline(result: EcgResult, subject: Subject, confirmation: Confirmation | None) -> str:
    """With the priority before it, and who has signed it after it."""
    priority = wording.PRIORITY_TITLES[result.interpretation.priority].upper()
    text = headline(result, subject, confirmation).removesuffix(".")
    return f"{priority}: {text}. {wording.standing(confirmation)}"


def _as_statements(findings: Mapping[str, Finding], wordings: Mapping[str, str]) -> Iterator[Statement]:
    for name, finding in findings.items():
        if name not in FINDINGS:
            continue
        if finding.state == "present":
            title = ", ".join(filter(None, (FINDINGS[name].title, finding.territory)))
            yield Statement.of(name, finding.evidence, finding.leads, text=wordings.get(name, title))
        elif finding.state == "indeterminate" and name == "stemi":
            text = wordings.get(name, wording.STEMI_OPEN)
            yield Statement(name, text, Priority.NEEDS_REVIEW, finding.evidence, finding.leads)


def _is_danger(point: Statement) -> bool:
    return point.priority == Priority.CRITICAL or wording.is_open_danger(point)


def _place(point: Statement) -> tuple[int, bool]:
    if _is_danger(point):
        # What was seen says more than that a STEMI is not ruled out.
        return 0, point.priority != Priority.CRITICAL and point.code == "stemi"
    return (1 if point.code in (*_RHYTHMS, RATE) else 2), point.code == "paced"


def _summary(result: EcgResult, subject: Subject | None, confirmation: Confirmation | None) -> str:
    if not wording.is_interpreted(result, confirmation):
        return "Not interpreted"
    news = [each for each in wording.changes(subject) if each.priority != Priority.ROUTINE]
    # "New left bundle branch block" says it all.
    said = " ".join(each.text.casefold() for each in news)
    found = [each for each in points(result, confirmation) if each.code != _FILTER]
    own = [each for each in found if _is_danger(each) or each.text.casefold() not in said]
    named = with_rate(sorted([*own, *news], key=_place), result)
    if len(named) > 1:
        # A rate without a rhythm is worth no room here.
        named = [each for each in named if each.code != RATE]
    texts = [each.text for each in named]
    shown = max(1, sum(_place(each)[0] < 2 for each in named))
    while shown < len(texts) and len("; ".join(texts[: shown + 1])) <= _HEADLINE_LETTERS:
        shown += 1
    more = [f"{len(texts) - shown} more"] if shown < len(texts) else []
    is_settled = confirmation and confirmation.is_final
    asks_for_review = result.interpretation.priority == Priority.NEEDS_REVIEW and not is_settled
    # A plain rhythm must not read as if it were all that the ECG may hold.
    if asks_for_review and all(each.priority < Priority.NEEDS_REVIEW for each in named):
        return "; ".join(["A clinician must read this ECG", *texts[:shown], *more])
    return "; ".join(texts[:shown] + more) or "Nothing was found"
