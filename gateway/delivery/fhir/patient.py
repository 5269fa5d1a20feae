"""Refers to a patient by identifier. We never create one, nor ask for one by a bare number."""

import re
from typing import Any
from urllib.parse import quote

from gateway.config.fhir import FhirDestination
from gateway.config.identity import Identity
from gateway.delivery.link import UnsendableError
from gateway.identity.identifiers import Authority, is_record_number, own_authority
from gateway.subject import Patient

_OID = re.compile(r"[0-2](\.\d+)+")


def patient_reference(
    patient: Patient | None, destination: FhirDestination, rules: Identity
) -> dict[str, Any]:
    if patient is None or not patient.id:
        raise UnsendableError("the result has no patient")
    system = _system(patient, destination, rules)
    reference = {"type": "Patient", "identifier": {"system": system, "value": patient.id}}
    if destination.patient_reference == "logical":
        return reference
    return {"reference": f"Patient?identifier={search_token(system, patient.id)}", **reference}


def search_token(system: str, value: str) -> str:
    return f"{search_literal(system)}|{search_literal(value)}"


def search_literal(text: str) -> str:
    """Unescaped, a comma in an ID would mean "or", and find another patient."""
    return quote(re.sub(r"([\\,$|])", r"\\\1", text), safe=":/")


def _system(patient: Patient, destination: FhirDestination, rules: Identity) -> str:
    authority = Authority(patient.issuer, patient.issuer_oid).comparable
    own = own_authority(rules).comparable
    suffix = "" if is_record_number(patient.id_type) else f"^{patient.id_type}"
    keys = [name + suffix for name in (authority.oid, authority.namespace) if name] or [suffix]
    for key in keys:
        if key in destination.patient_systems:
            return destination.patient_systems[key]
    is_own = (
        authority.oid == own.oid if authority.oid and own.oid else authority.namespace == own.namespace != ""
    )
    if destination.patient_system and not suffix and (is_own or not authority):
        return destination.patient_system
    if _OID.fullmatch(authority.oid):
        return f"urn:oid:{authority.oid}"
    wanted = f'"{keys[-1]}" in patient_systems' if keys[-1] else "patient_system"
    raise UnsendableError(f"the system of the patient's ID is not known: set {wanted}")
