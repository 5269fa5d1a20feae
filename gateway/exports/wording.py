"""The sentences that the outputs share, so that they never contradict each other."""

from dataclasses import dataclass
from datetime import datetime

from gateway.subject import Patient, Subject
from pipeline.interpretation import Statement, urgency
from pipeline.result import EcgResult, Reading
from pipeline.vocabulary import FINDINGS, LOCAL_SCHEME, Concept, Priority, term

PRIORITY_TITLES: dict[Priority, str] = {
    "critical": "Critical",
    "abnormal": "Abnormal",
    "needs_review": "Needs review",
    "routine": "Routine",
}
STATE_WORDS = {"present": "detected", "absent": "not detected", "indeterminate": "cannot be decided"}
STEMI_OPEN = "STEMI not ruled out"
OLD_ECG = "Old ECG"
ARCHIVE_NOTE = "This ECG comes from an archive, and may not show the patient's present state."
# What a worklist or an inbox shows on one line.
_HEADLINE_LETTERS = 70


@dataclass(frozen=True)
class Confirmation:
    """A named person's sign-off, which makes a result final."""

    by: str
    at: datetime
    comment: str = ""


def headline(result: EcgResult, subject: Subject | None = None) -> str:
    """Names everything critical, then what else fits in a line, most urgent first."""
    return marked_if_old(_summary(result), subject)


def marked_if_old(text: str, subject: Subject | None) -> str:
    return f"{OLD_ECG}: {text}" if subject and subject.is_archive else text


def stands_out(statement: Statement) -> bool:
    """Whether it is critical, abnormal or a danger that is not ruled out, and no mere doubt or remark."""
    return statement.priority in ("critical", "abnormal") or is_open_danger(statement)


def is_open_danger(statement: Statement) -> bool:
    return statement.priority == "needs_review" and term(statement.code).hints_at_danger


def concept_of(statement: Statement) -> Concept:
    """A critical thing that is only suspected goes under our own code: SNOMED CT's would assert it."""
    known = term(statement.code)
    if known.snomed and not (known.priority == "critical" and statement.priority == "needs_review"):
        return known.snomed
    return Concept(statement.code, statement.text, LOCAL_SCHEME)


def _summary(result: EcgResult) -> str:
    interpretation = result.interpretation
    if result.reading.status == "unreadable":
        return "Not interpreted"
    present = [
        Statement.of(name, "") for name in FINDINGS if interpretation.findings[name].state == "present"
    ]
    raised = sorted(
        (each for each in (*present, *interpretation.statements) if each.priority != "routine"), key=urgency
    )
    # A milder finding must not read as if it were the worst that the ECG may hold.
    open_question = [STEMI_OPEN] if interpretation.findings["stemi"].state == "indeterminate" else []
    if not raised and not open_question:
        is_routine = interpretation.priority == "routine"
        return "None of these findings detected" if is_routine else "A clinician must read this ECG"
    names = [each.text for each in raised]
    shown = max(1, sum(each.priority == "critical" for each in raised))
    while shown < len(names) and len("; ".join(names[: shown + 1] + open_question)) <= _HEADLINE_LETTERS:
        shown += 1
    more = [f"{len(names) - shown} more"] if shown < len(names) else []
    return "; ".join(names[:shown] + open_question + more)


def standing(confirmation: Confirmation | None) -> str:
    if confirmation is None:
        return "Preliminary machine result, not confirmed by a clinician."
    return f"Confirmed by {confirmation.by} on {clock_time(confirmation.at)}."


def origin(reading: Reading) -> str:
    """Where the signal came from, and the scale it was read at."""
    if reading.recording is None:
        return "No signal was read."
    if reading.layout is None:
        return "From a digital recording."
    facts = [reading.layout]
    if reading.speed_mm_s:
        facts.append(f"{reading.speed_mm_s:g} mm/s")
    limb, chest = reading.limb_gain_mm_mv, reading.chest_gain_mm_mv
    if limb and chest and limb != chest:
        facts.append(f"limb leads {limb:g} and chest leads {chest:g} mm/mV")
    elif limb or chest:
        facts.append(f"{limb or chest:g} mm/mV")
    return f"Digitized from paper ({', '.join(facts)})."


def caveats(reading: Reading, subject: Subject | None = None) -> list[str]:
    """Why the reading is incomplete, whether it is old, and what was assumed."""
    lead_in = "Not interpreted" if reading.status == "unreadable" else "Read in part"
    reasons = [f"{lead_in}: {reading.reason}"] if reading.reason else []
    age = [ARCHIVE_NOTE] if subject and subject.is_archive else []
    return [*reasons, *age, *reading.assumptions]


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
