"""Routes that find patients and compare their ECGs."""

from typing import Annotated

from fastapi import Query

from gateway.console.api import api_router
from gateway.console.auth.guard import Who, needs
from gateway.console.queries import patients
from gateway.console.queries.worklist import Text
from gateway.console.schemas import requests, responses
from gateway.identity.claims.claim import Claim
from gateway.record.commands import patients as commands
from gateway.record.permissions import LEAST_ROLE

router = api_router("Patients")


@router.get("/patients", openapi_extra=needs("clerk"))
def find_patients(
    who: Who,
    patient_id: Annotated[str, Query(max_length=64)],
    issuer: Annotated[str, Query(max_length=128)] = "",
) -> list[responses.Patient]:
    """Who is known under this ID. Check it before assigning."""
    return patients.look_up_patients(who, patient_id, issuer)


@router.get("/patients/search", openapi_extra=needs("viewer"))
def search_patients(who: Who, search: Annotated[Text, Query()]) -> responses.FoundPatients:
    """Patients with an ECG, by a whole ID or the beginnings of their names, in any order."""
    return patients.search_patients(who, search)


@router.get("/patients/{key}/ecgs", openapi_extra=needs("viewer"))
def list_patient_ecgs(who: Who, key: int) -> responses.PatientEcgs:
    """All the ECGs in a patient's chart, with their measurements. `key` is that of any `patient` object."""
    return patients.patient_ecgs(who, key)


@router.get("/ecgs/{ecg_id}/comparison", openapi_extra=needs("viewer"))
def compare_ecgs(who: Who, ecg_id: int, other: int) -> responses.EcgPair:
    """What changed between this ECG and any `other` of the same patient."""
    return patients.compare(who, ecg_id, other)


@router.post("/patients/{key}/details", openapi_extra=needs(LEAST_ROLE["amend_patient"]))
def amend_patient(who: Who, key: int, body: requests.PatientDetails) -> responses.AmendedPatient:
    """Corrects the details of a patient whom the hospital's systems have not named."""
    details = Claim(**body.model_dump(exclude={"comment"}))
    contradicted = commands.amend_patient(
        who.gateway, key, details, actor=who.actor, role=who.role, comment=body.comment
    )
    return responses.AmendedPatient(key=key, contradicted=contradicted)
