"""Makes the addressee that is stored with each version and message."""

from dataclasses import replace

from gateway.identity.identifiers import text_at
from gateway.identity.visit_lookup import ENCOUNTER_FIELDS
from storage.addressee import AddressedPatient, Addressee
from storage.records import Ecg
from storage.register import Patient
from storage.states import EcgState

_IDENTIFIER = "patient_identifier"
_AUTHORITY = 3
"""Its place in HL7's form of an identifier. The type follows it."""


def addressee_of(ecg: Ecg) -> Addressee | None:
    """The ECG's patient, order and visit as they are now. None unless it is released."""
    if ecg.state != EcgState.RELEASED or ecg.patient is None:
        return None
    details = ecg.order.details if ecg.order else {}
    if ecg.encounter is not None:
        details = {name: parts for name, parts in details.items() if name not in ENCOUNTER_FIELDS}
        details |= ecg.encounter
    addressee = Addressee(
        _addressed(ecg.patient),
        accession=ecg.accession,
        placer_number=ecg.placer_number,
        visit=ecg.visit,
        report_number=ecg.report_number,
        study_uid=ecg.study_uid,
        details=details,
        cautions=tuple(ecg.cautions),
    )
    return for_patient(addressee, ecg.patient)


def for_patient(addressee: Addressee, patient: Patient) -> Addressee:
    """The same order and visit, under this patient's ID and details."""
    details = {name: parts for name, parts in addressee.details.items() if name != _IDENTIFIER}
    if patient.as_received:
        details[_IDENTIFIER] = patient.as_received
    return replace(addressee, patient=_addressed(patient), details=details)


def _addressed(patient: Patient) -> AddressedPatient:
    oid_type = text_at(patient.as_received, _AUTHORITY, 2) or "ISO"
    return AddressedPatient(
        id=patient.identifier,
        issuer=patient.issuer,
        issuer_oid=patient.issuer_oid,
        issuer_oid_type=oid_type if patient.issuer_oid else "",
        id_type=patient.id_type,
        family_name=patient.family_name,
        given_name=patient.given_name,
        middle_name=patient.middle_name,
        birth_date=patient.birth_date,
        sex=patient.sex,  # type: ignore[arg-type]
    )
