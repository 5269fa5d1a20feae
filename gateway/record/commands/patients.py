"""How a person corrects the details of a patient whom only scans have named."""

from dataclasses import replace

from gateway.identity.claims.claim import Claim
from gateway.identity.identifiers import Identifier
from gateway.identity.patient_lookup import charts, look_up
from gateway.record import permissions
from gateway.record.errors import NotFoundError, RefusedError
from gateway.record.filing.reconcile import changing
from gateway.record.filing.reconsider import reconsider
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.patients import update_patient
from gateway.record.register.search import get_patient
from gateway.record.results.priors import ecgs_of
from gateway.record.results.rows import repeated
from gateway.record.results.versions import add_version
from gateway.runtime.installation import Gateway
from storage.journal import audit
from storage.register import Patient
from storage.states import Change

_DETAILS = ("family_name", "given_name", "birth_date", "sex")


def key_of(gateway: Gateway, patient: Claim) -> int:
    """Of the one patient who has this ID."""
    with gateway.database.reading() as session:
        found = look_up(session, gateway.config.identity, Identifier.of_claim(patient.cleaned()))
        rows = charts(found.certain or found.possible or found.namesakes)
    if not rows:
        raise NotFoundError("No patient has this ID.")
    if len(rows) > 1:
        raise RefusedError("Several patients have this ID. Give its issuer as well.")
    return rows[0].id


def amend_patient(
    gateway: Gateway, key: int, details: Claim, *, actor: str, role: str | None = None, comment: str = ""
) -> list[int]:
    """What `details` leaves empty stays as it is. Returns the sent ECGs that the new details contradict."""
    permissions.permit("amend_patient", actor, role)
    comment = permissions.checked_reason(comment, role)
    details = details.cleaned()
    with changing(gateway) as session:
        patient = get_patient(session, key)
        if patient.registered or patient.merged_into:
            raise RefusedError("This patient's details come from the hospital's systems. Correct them there.")
        was = _details(patient)
        whole_name = replace(
            details,
            family_name=details.family_name or patient.family_name,
            given_name=details.given_name or patient.given_name,
            middle_name=patient.middle_name,
        )
        update_patient(patient, whole_name, overwrite=True)
        changed = {name: value for name, value in _details(patient).items() if value != was[name]}
        if not changed:
            raise RefusedError("The patient has these details already.")
        audit(
            session,
            actor,
            "patient_amended",
            patient_id=patient.identifier,
            was={name: was[name] for name in changed},
            now=changed,
            comment=comment,
        )
        contradicted = reconsider(session, gateway.config, ChangeSet(actor, patients={patient}))
        # The limits for a STEMI go by age and sex, so each ECG is triaged again.
        for ecg in ecgs_of(session, patient):
            if not ecg.contradiction:
                add_version(session, ecg, repeated(ecg.current), actor, Change.ASSIGNED, comment)
    return contradicted


def _details(patient: Patient) -> dict[str, str]:
    return {name: str(getattr(patient, name) or "") for name in _DETAILS}
