"""The sentences that the outputs share, so that they never contradict each other."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from gateway.subject import Comparison, Patient, Subject
from pipeline.interpretation import Finding, Statement
from pipeline.priority import Priority
from pipeline.result import EcgResult, Reading
from pipeline.vocabulary import FINDINGS, LOCAL_SCHEME, Concept, term

PRIORITY_TITLES: dict[Priority, str] = {
    Priority.CRITICAL: "Critical",
    Priority.ABNORMAL: "Abnormal",
    Priority.NEEDS_REVIEW: "Needs review",
    Priority.ROUTINE: "Routine",
}
STATE_WORDS = {"present": "detected", "absent": "not detected", "indeterminate": "cannot be decided"}
STEMI_OPEN = "STEMI not ruled out"
OLD_ECG = "Old ECG"
ARCHIVE_NOTE = "This ECG comes from an archive, and may not show the patient's present state."
_DEIDENTIFIED = "De-identified: the ID is a pseudonym, the date is shifted, and age 90 stands for 90 or more."
_NO_SIGNAL = "The machine could read no ECG in this file."
_CORRECTION = "This report corrects an earlier one, and replaces it."
_MEASUREMENT_TITLES = {
    "heart_rate_bpm": "rate",
    "pr_ms": "PR",
    "qrs_ms": "QRS",
    "qt_ms": "QT",
    "qtc_ms": "QTc",
    "p_axis_deg": "P axis",
    "qrs_axis_deg": "QRS axis",
    "t_axis_deg": "T axis",
}


@dataclass(frozen=True)
class Confirmation:
    """A named person's sign-off. Their findings, intervals and priority are in the result itself."""

    by: str
    at: datetime
    comment: str = ""
    statement: str = ""
    provider_id: str = ""
    unstated: tuple[str, ...] = ()
    """The findings that a report leaves to the statement."""
    corrected: tuple[str, ...] = ()
    """The measurements that are the signer's."""
    is_final: bool = True
    """False once the ECG has left the chart that it was signed in."""
    set_aside: tuple[str, ...] = ()
    """Then, the codes of what the machine finds critical and the reading does not hold."""
    wordings: Mapping[str, str] = field(default_factory=dict)
    """The line of the statement that speaks of each finding."""
    is_correction: bool = False


def in_one_line(statement: str) -> str:
    *lines, last = filter(None, statement.splitlines())
    return " ".join([*(line if line[-1] in ".;:,!?" else f"{line};" for line in lines), last])


def is_interpreted(result: EcgResult, confirmation: Confirmation | None) -> bool:
    """A clinician can read a page that the machine could not."""
    states = {each.state for each in result.interpretation.findings.values()}
    is_read_by_eye = confirmation and (confirmation.statement or states != {"indeterminate"})
    return result.reading.status != "unreadable" or bool(is_read_by_eye)


def stated_findings(result: EcgResult, confirmation: Confirmation | None) -> dict[str, Finding]:
    """Those of the four that a report speaks of."""
    unstated = confirmation.unstated if confirmation else ()
    is_unread = result.reading.status == "unreadable"
    findings = {name: result.interpretation.findings[name] for name in FINDINGS if name not in unstated}
    return {
        name: each for name, each in findings.items() if not (is_unread and each.state == "indeterminate")
    }


def changes(subject: Subject | None) -> tuple[Statement, ...]:
    return subject.comparison.changes if subject and subject.comparison else ()


def compared_with(comparison: Comparison) -> str:
    if comparison.prior_at is None:
        return "Compared by the machine with an archive ECG of unknown date."
    when = "scanned on" if comparison.is_scan_time else "of"
    return f"Compared by the machine with the ECG {when} {clock_time(comparison.prior_at)}."


def change_in_words(change: Statement) -> str:
    return change.text if change.text.endswith(change.evidence) else f"{change.text}. {change.evidence}"


def comparison_lines(subject: Subject | None) -> list[str]:
    comparison = subject and subject.comparison
    return [compared_with(comparison), *map(change_in_words, comparison.changes)] if comparison else []


def marked_if_old(text: str, subject: Subject | None) -> str:
    return f"{OLD_ECG}: {text}" if subject and subject.is_archive else text


def stands_out(statement: Statement) -> bool:
    """Whether it is critical, abnormal or a danger that is not ruled out, and no mere doubt or remark."""
    return statement.priority in (Priority.CRITICAL, Priority.ABNORMAL) or is_open_danger(statement)


def is_open_danger(statement: Statement) -> bool:
    return statement.priority == Priority.NEEDS_REVIEW and term(statement.code).hints_at_danger


def concept_of(statement: Statement) -> Concept:
    """A critical thing that is only suspected goes under our own code: SNOMED CT's would assert it."""
    known = term(statement.code)
    if known.snomed and not (
        known.priority == Priority.CRITICAL and statement.priority == Priority.NEEDS_REVIEW
    ):
        return known.snomed
    return Concept(statement.code, statement.text, LOCAL_SCHEME)


def standing(confirmation: Confirmation | None) -> str:
    if confirmation is None:
        return "Preliminary machine result, not confirmed by a clinician."
    signed = f"by {confirmation.by} on {clock_time(confirmation.at)}"
    return (
        f"Confirmed {signed}." if confirmation.is_final else f"Preliminary. Read {signed}, in another chart."
    )


def origin(reading: Reading) -> str:
    """Where the signal came from, and the scale it was read at."""
    if reading.recording is None:
        return "No signal was read."
    if reading.layout is None:
        return "From a digital recording."
    facts = [reading.layout]
    if reading.speed_mm_s:
        facts.append(f"{reading.speed_mm_s:g} mm/s")
    limb = reading.limb_gain_mm_mv
    chest = reading.chest_gain_mm_mv
    if limb and chest and limb != chest:
        facts.append(f"limb leads {limb:g} and chest leads {chest:g} mm/mV")
    elif limb or chest:
        facts.append(f"{limb or chest:g} mm/mV")
    return f"Digitized from paper ({', '.join(facts)})."


def caveats(
    result: EcgResult, subject: Subject | None = None, confirmation: Confirmation | None = None
) -> list[str]:
    """Why the reading is incomplete, whether it is old, and what was corrected, assumed or left out."""
    reading = result.reading
    lead_in = "Not interpreted" if reading.status == "unreadable" else "Read in part"
    if confirmation and reading.status == "partial":
        lead_in = "Digitized in part"
    reasons = [f"{lead_in}: {reading.reason}"] if reading.reason else []
    if reading.status == "unreadable" and is_interpreted(result, confirmation):
        reasons = [_NO_SIGNAL]
    age = [ARCHIVE_NOTE] if subject and subject.is_archive else []
    hidden = [_DEIDENTIFIED] if subject and subject.is_deidentified else []
    assumed = [each for each in reading.assumptions if each not in reading.harmless_assumptions]
    return [
        *reasons,
        *(_signing_notes(confirmation) if confirmation else ()),
        *age,
        *assumed,
        *hidden,
        *_left_out(result),
    ]


def _left_out(result: EcgResult) -> list[str]:
    """Without the names of files, which may be other patients'. A blank page is no loss to a reader."""
    pages = [str(each.page) for each in result.left_out if each.kind == "document"]
    files = sum(each.kind == "file" for each in result.left_out)
    parts = [f"page{'s' * (len(pages) > 1)} {', '.join(pages)}, where no trace was found"] if pages else []
    if files:
        parts.append(f"{files} file{'s' * (files > 1)} of an unknown kind")
    return [f"Left out of the file that this ECG came in: {'; '.join(parts)}."] if parts else []


def cart_words(result: EcgResult) -> str:
    recording = result.reading.recording
    return "; ".join(recording.cart_statements) if recording else ""


def _signing_notes(confirmation: Confirmation) -> Iterator[str]:
    if confirmation.is_correction:
        yield _CORRECTION
    if not confirmation.is_final:
        yield "This ECG was read before it was given to this patient, and must be signed again."
    if confirmation.set_aside:
        found = "; ".join(term(code).title for code in confirmation.set_aside)
        yield f"The machine finds what that reading does not hold: {found}."
    if names := [title for name, title in _MEASUREMENT_TITLES.items() if name in confirmation.corrected]:
        yield f"Corrected by the clinician: {', '.join(names)}."


def ecg_time(result: EcgResult, subject: Subject) -> tuple[datetime | None, bool]:
    """The best known time of the ECG, and whether that is only the time of the scan."""
    recording = result.reading.recording
    if recording and recording.acquired_at and (subject.is_scan_time or not subject.acquired_at):
        return recording.acquired_at, False
    return subject.acquired_at, subject.is_scan_time


def clock_time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M %z}".strip()


def identifier(patient: Patient) -> str:
    """The ID with all that tells it from another's: its authority and its type."""
    qualifiers = ", ".join(filter(None, (patient.issuer, patient.issuer_oid, patient.id_type)))
    return f"{patient.id} ({qualifiers})" if patient.id and qualifiers else patient.id
