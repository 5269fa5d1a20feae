"""What an ORU says about an ECG, one OBX at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from gateway.exports import wording
from gateway.exports.result_json import result_document
from gateway.hl7.codes import CODES
from gateway.subject import Subject
from pipeline.interpretation import DISCLAIMER, Statement
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS, LOCAL_SCHEME

RETRACTED = "RETRACTED: this ECG was reported for this patient or order in error. Disregard it."
_CRITICAL, _ABNORMAL = "AA", "A"
_FLAGS = {"critical": _CRITICAL, "abnormal": _ABNORMAL}
_MEASUREMENTS = (
    "heart_rate_bpm",
    "rr_ms",
    "pr_ms",
    "qrs_ms",
    "qt_ms",
    "qtc_ms",
    "qtc_fridericia_ms",
    "p_axis_deg",
    "qrs_axis_deg",
    "t_axis_deg",
)


@dataclass(frozen=True)
class Observation:
    value_type: str
    code: str
    """A name in CODES, as is `unit`."""
    value: str | tuple[str, ...]
    """Not escaped. A tuple is its components."""
    flag: str = ""
    unit: str = ""


def coded(text: str) -> tuple[str, ...]:
    """A code from the configuration, whose carets part its components."""
    return tuple(text.split("^"))


def text_line(text: str, flag: str = "") -> Observation:
    return Observation("TX", "impression", (text,), flag)


def observations(
    result: EcgResult,
    codes: Mapping[str, str],
    notes: list[str],
    confirmation: wording.Confirmation | None,
    subject: Subject | None = None,
) -> Iterator[Observation]:
    """Nothing is ever flagged N: four findings that are absent do not make an ECG normal."""
    reading = result.reading
    unread = reading.status == "unreadable"
    caveats = wording.caveats(reading, subject)
    opening = caveats.pop(0) if unread and reading.reason else wording.headline(result)
    said = list(_interpretation(result, codes))
    worst = max((_FLAGS.get(result.interpretation.priority, ""), *(each.flag for each in said)), key=len)
    for each in (text_line(wording.marked_if_old(opening, subject), worst), *said):
        # An EHR pages someone for AA.
        yield replace(each, flag=_ABNORMAL) if each.flag and subject and subject.is_archive else each
    # The same rounding as in result.json and the report.
    measured = result_document(result)["measurements"]
    for name in _MEASUREMENTS:
        if measured.get(name) is not None:
            yield Observation("NM", name, (f"{measured[name]:g}",), unit=f"unit_{name.rpartition('_')[2]}")
    comment = [
        f"Comment: {line}" for line in (confirmation.comment if confirmation else "").splitlines() if line
    ]
    origin = [] if unread else [wording.origin(reading)]
    for line in (*comment, *caveats, *notes, *origin, wording.standing(confirmation), DISCLAIMER):
        yield text_line(line)


def _interpretation(result: EcgResult, codes: Mapping[str, str]) -> Iterator[Observation]:
    unread = result.reading.status == "unreadable"
    for name, term in FINDINGS.items():
        finding, flag = result.interpretation.findings[name], ""
        if finding.state == "present":
            flag = _FLAGS.get(term.priority, "")
            yield Observation("CE", "impression", coded(codes[name]), flag)
        elif finding.state == "indeterminate":
            if unread:
                continue
            flag = _ABNORMAL if term.hints_at_danger else ""
        yield text_line(f"{term.title}: {wording.STATE_WORDS[finding.state]}. {finding.evidence}", flag)
    for each in result.interpretation.statements:
        flag = _ABNORMAL if wording.is_open_danger(each) else _FLAGS.get(each.priority, "")
        yield Observation("CE", "impression", _statement_code(each, codes), flag)
        yield text_line(f"{each.text}. {each.evidence}".strip(), flag)


def _statement_code(statement: Statement, codes: Mapping[str, str]) -> tuple[str, ...]:
    """SNOMED CT's or the destination's code has ours as its alternate, with the more exact wording."""
    own = (statement.code, statement.text, LOCAL_SCHEME)
    is_replaced = codes.get(statement.code) != CODES.get(statement.code)
    if not is_replaced and wording.concept_of(statement).scheme == LOCAL_SCHEME:
        return own
    first = coded(codes[statement.code])
    return first if len(first) > len(own) else (*(*first, "", "")[: len(own)], *own)
