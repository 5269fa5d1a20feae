"""The patient, order and visit that a result is for, as it is stored with each version and message."""

from datetime import date
from typing import Any

from gateway.identity.identifiers import text_at
from gateway.identity.visit_lookup import ENCOUNTER_FIELDS
from gateway.subject import Patient as SubjectPatient
from storage.records import Ecg
from storage.register import Patient
from storage.states import EcgState

Addressee = dict[str, Any]
_IDENTIFIER = "patient_identifier"
_AUTHORITY = 3
"""Its place in HL7's form of an identifier. The type follows it."""


def addressee_of(ecg: Ecg) -> Addressee:
    """Empty unless the ECG is released."""
    if ecg.state != EcgState.RELEASED or ecg.patient is None:
        return {}
    details = ecg.order.details if ecg.order else {}
    if ecg.encounter is not None:
        details = {
            name: parts for name, parts in details.items() if name not in ENCOUNTER_FIELDS
        } | ecg.encounter
    addressee = {
        "accession": ecg.accession,
        "placer_number": ecg.placer_number,
        "visit": ecg.visit,
        "report_number": ecg.report_number,
        "study_uid": ecg.study_uid,
        "details": details,
        "cautions": ecg.cautions,
    }
    return for_patient(addressee, ecg.patient)


def for_patient(addressee: Addressee, patient: Patient) -> Addressee:
    person = {
        "id": patient.identifier,
        "issuer": patient.issuer,
        "family_name": patient.family_name,
        "given_name": patient.given_name,
        "middle_name": patient.middle_name,
        "birth_date": patient.birth_date and patient.birth_date.isoformat(),
        "sex": patient.sex,
    }
    oid_type = (text_at(patient.as_received, _AUTHORITY, 2) or "ISO") if patient.issuer_oid else ""
    further = {"issuer_oid": patient.issuer_oid, "issuer_oid_type": oid_type, "id_type": patient.id_type}
    person |= {name: value for name, value in further.items() if value}
    details = {name: parts for name, parts in addressee["details"].items() if name != _IDENTIFIER}
    if patient.as_received:
        details[_IDENTIFIER] = patient.as_received
    return addressee | {"patient": person, "details": details}


def patient_in(addressee: Addressee) -> SubjectPatient | None:
    person = dict(addressee.get("patient", {}))
    if person.get("birth_date"):
        person["birth_date"] = date.fromisoformat(person["birth_date"])
    return SubjectPatient(**person) if person else None


def has_other_id(first: Addressee, second: Addressee) -> bool:
    """A part of the identifier that only one of them has is no difference."""
    pairs = (
        (first["patient"].get(name), second["patient"].get(name))
        for name in ("id", "issuer", "issuer_oid", "id_type")
    )
    return any(ours and theirs and ours != theirs for ours, theirs in pairs)
