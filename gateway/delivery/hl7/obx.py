"""What an ORU says about an ECG, one OBX at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from gateway.exports import narrative, wording
from gateway.exports.result_json import result_document
from gateway.hl7.codes import CODES
from gateway.subject import Subject
from pipeline.interpretation import DISCLAIMER, Statement
from pipeline.priority import Priority
from pipeline.result import EcgResult
from pipeline.vocabulary import FINDINGS, LOCAL_SCHEME

RETRACTED = "RETRACTED: this ECG was reported for this patient or order in error. Disregard it."
_CRITICAL = "AA"
_ABNORMAL = "A"
_FLAGS = {Priority.CRITICAL: _CRITICAL, Priority.ABNORMAL: _ABNORMAL}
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
    caveats = wording.caveats(result, subject, confirmation)
    if result.reading.reason and not wording.is_interpreted(result, confirmation):
        opening = wording.marked_if_old(caveats.pop(0), subject)
    else:
        opening = narrative.headline(result, subject, confirmation)
    said = list(_interpretation(result, codes, confirmation, opening))
    compared = list(_comparison(subject, codes))
    closing = [f"{label}: {listed}." for label, listed in narrative.closing_lines(result, confirmation)]
    priority = result.interpretation.priority
    worst = max((_FLAGS.get(priority, ""), *(each.flag for each in (*said, *compared))), key=len)
    if confirmation:
        # The signer's priority flags the report, and nothing in it is flagged higher.
        is_read = wording.is_interpreted(result, confirmation)
        worst = _FLAGS.get(priority, _ABNORMAL if priority == Priority.NEEDS_REVIEW and is_read else "")
    if worst and subject and subject.is_archive:
        # An EHR pages someone for AA.
        worst = _ABNORMAL
    comment = [
        f"Comment: {line}" for line in (confirmation.comment if confirmation else "").splitlines() if line
    ]
    origin = "Digitized from paper. " if result.reading.layout and result.reading.recording else ""
    for each in (
        text_line(opening, worst),
        *said,
        *compared,
        *map(text_line, (*closing, *comment, *caveats, *notes)),
        *_measurements(result),
        *map(text_line, (wording.standing(confirmation), origin + DISCLAIMER)),
    ):
        yield replace(each, flag=min(each.flag, worst, key=len))


def _measurements(result: EcgResult) -> Iterator[Observation]:
    # The same rounding as in result.json and the report.
    measured = result_document(result)["measurements"]
    for name in _MEASUREMENTS:
        if measured.get(name) is not None:
            yield Observation("NM", name, (f"{measured[name]:g}",), unit=f"unit_{name.rpartition('_')[2]}")


def _interpretation(
    result: EcgResult, codes: Mapping[str, str], confirmation: wording.Confirmation | None, opening: str
) -> Iterator[Observation]:
    """The codes, each followed by its words unless the opening line has said them all."""
    found = narrative.points(result, confirmation)
    without_rate = {each.code: each for each in found}
    for point in narrative.with_rate(found, result):
        if point.code in FINDINGS:
            if result.interpretation.findings[point.code].state == "present":
                yield Observation("CE", "impression", coded(codes[point.code]), _flag(point))
        elif point.code != narrative.RATE:
            yield Observation(
                "CE", "impression", _statement_code(without_rate[point.code], codes), _flag(point)
            )
        if (text := narrative.in_words(point)) not in opening:
            yield text_line(text, _flag(point))
    for each in result.interpretation.statements:
        if each.code not in without_rate:
            yield Observation("CE", "impression", _statement_code(each, codes), _flag(each))


def _comparison(subject: Subject | None, codes: Mapping[str, str]) -> Iterator[Observation]:
    if subject and subject.comparison:
        yield text_line(wording.compared_with(subject.comparison))
    for each in wording.changes(subject):
        if each.priority != Priority.ROUTINE:
            yield Observation("CE", "impression", _statement_code(each, codes), _flag(each))
        yield text_line(wording.change_in_words(each), _flag(each))


def _flag(statement: Statement) -> str:
    return _ABNORMAL if wording.is_open_danger(statement) else _FLAGS.get(statement.priority, "")


def _statement_code(statement: Statement, codes: Mapping[str, str]) -> tuple[str, ...]:
    """SNOMED CT's or the destination's code has ours as its alternate, with the more exact wording."""
    own = (statement.code, statement.text, LOCAL_SCHEME)
    is_replaced = codes.get(statement.code) != CODES.get(statement.code)
    if not is_replaced and wording.concept_of(statement).scheme == LOCAL_SCHEME:
        return own
    first = coded(codes[statement.code])
    return first if len(first) > len(own) else (*(*first, "", "")[: len(own)], *own)
