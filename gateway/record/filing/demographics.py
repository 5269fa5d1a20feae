"""The age and sex that an ECG is triaged with."""

from collections.abc import Sequence
from datetime import datetime

from gateway.identity.claims.claim import PERSON, PRINTED, Claim, combined, from_json, print_among
from gateway.identity.printed.evidence import Verdict, weigh_alone
from gateway.record.results.dating import recorded_at
from pipeline.age import age_on
from pipeline.cart_text.to_recording import printed_age_years, printed_sex
from pipeline.recording import Sex
from storage.records import Ecg
from storage.register import Patient
from storage.states import HoldCode, ReportStatus

Demographics = tuple[float | None, Sex | None]


def needs_triage(ecg: Ecg) -> bool:
    """Whether the newest version was triaged with another age or sex than the ECG has now."""
    row = ecg.current
    age_years, sex = demographics_of(ecg)
    # A page prints whole years, and no limit of triage lies between two birthdays.
    return row.status != "unreadable" and (_whole(row.age_years), row.sex) != (_whole(age_years), sex)


def _whole(age_years: float | None) -> int | None:
    return None if age_years is None else int(age_years)


def demographics_of(ecg: Ecg) -> Demographics:
    if ecg.hold_code == HoldCode.CONFLICT:
        return None, None
    claims = from_json(ecg.claims)
    was_retracted = any(row.report_status == ReportStatus.RETRACTED for row in ecg.results)
    if was_retracted and ecg.patient and ecg.patient.identifier != first_patient_id(ecg):
        # Details that came without an ID are those of the patient whom it first went to.
        claims = [each for each in claims if each.patient_id]
    typed = [each for each in from_json(ecg.assigned_claims or ()) if each.source == PERSON and ecg.patient]
    return demographics(ecg.patient, [*typed, *claims], recorded_at(ecg))


def demographics(patient: Patient | None, claims: Sequence[Claim], at: datetime) -> Demographics:
    """Age and sex from the register, or else from those claims that do not name somebody else."""
    stated = [*claims, *_printed(patient, claims)]
    if patient:
        stated = [each for each in stated if each.patient_id in ("", patient.identifier)]
    claim = combined(stated)
    born = (patient and patient.birth_date) or claim.birth_date
    age_years = age_on(born, at.date()) if born and born <= at.date() else claim.age_years
    sex: Sex | None = (patient and patient.sex) or claim.sex  # type: ignore[assignment]
    return age_years, sex


def _printed(patient: Patient | None, claims: Sequence[Claim]) -> list[Claim]:
    """The page's own age and sex, unless its print is somebody else's."""
    printed = print_among(claims)
    header = printed and printed.header
    if not header or (patient and weigh_alone(header, patient).details(Verdict.DIFFERS)):
        return []
    return [Claim(PRINTED, age_years=printed_age_years(header), sex=printed_sex(header))]


def first_patient_id(ecg: Ecg) -> str | None:
    """The ID that the ECG was first released under."""
    return next((row.addressee.patient.id for row in ecg.results if row.addressee), None)
