"""The sentences that the outputs share, so that they never contradict each other."""

from dataclasses import dataclass
from datetime import datetime

from gateway.subject import Subject
from pipeline.result import EcgResult, Reading
from pipeline.vocabulary import FINDINGS, Priority

PRIORITY_TITLES: dict[Priority, str] = {
    "critical": "Critical",
    "abnormal": "Abnormal",
    "needs_review": "Needs review",
    "routine": "Routine",
}
STATE_WORDS = {"present": "detected", "absent": "not detected", "indeterminate": "cannot be decided"}


@dataclass(frozen=True)
class Confirmation:
    """A named person's sign-off, which makes a result final."""

    by: str
    at: datetime
    comment: str = ""


def headline(result: EcgResult) -> str:
    interpretation = result.interpretation
    if result.reading.status == "unreadable":
        return "Not interpreted"
    findings = interpretation.findings
    present = [each.title for name, each in FINDINGS.items() if findings[name].state == "present"]
    critical = [alarm.evidence for alarm in interpretation.alarms if alarm.priority == "critical"]
    if findings["stemi"].state == "present":
        return "; ".join(present)
    if present or interpretation.alarms:
        # A milder finding must not read as if it were the worst that the ECG may hold.
        open_question = ["STEMI not ruled out"] if findings["stemi"].state == "indeterminate" else []
        return "; ".join((critical + present or [interpretation.alarms[0].evidence]) + open_question)
    if interpretation.priority == "routine":
        return "None of these findings detected"
    return "A clinician must read this ECG"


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


def caveats(reading: Reading) -> list[str]:
    """Why the reading is incomplete, and what was assumed."""
    lead_in = "Not interpreted" if reading.status == "unreadable" else "Read in part"
    reasons = [f"{lead_in}: {reading.reason}"] if reading.reason else []
    return [*reasons, *reading.assumptions]


def ecg_time(result: EcgResult, subject: Subject) -> tuple[datetime | None, bool]:
    """The best known time of the ECG, and whether that is only the time of the scan."""
    recording = result.reading.recording
    if recording and recording.acquired_at and (subject.is_scan_time or not subject.acquired_at):
        return recording.acquired_at, False
    return subject.acquired_at, subject.is_scan_time


def clock_time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M %z}".strip()
