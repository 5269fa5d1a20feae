"""Says whose an ECG would be, for `ecg-gateway check`. Nothing is changed."""

from collections.abc import Sequence

from gateway.identity.claims.claim import Claim
from gateway.identity.resolve import resolve
from gateway.runtime.installation import Gateway
from storage.base import now


def whose(gateway: Gateway, claims: Sequence[Claim], *, backlog: bool = False, issuer: str = "") -> str:
    with gateway.database.reading() as session:
        found = resolve(session, gateway.config, claims, now(), backlog=backlog, issuer=issuer)
        if found.hold_code:
            return " ".join([f"held: {found.hold_reason}", *found.cautions])
        patient, order = found.patient, found.order
        if patient and patient.registered:
            name = ", ".join(filter(None, (patient.family_name, patient.given_name))) or "name not known"
            who = f"patient {patient.identifier} ({name})"
        else:
            who = f"patient {found.claim.patient_id}, whom the hospital's systems have not named"
        number = order and (order.placer_number or order.filler_number or order.accession)
        return " ".join(
            [f"{who}, on order {number}." if number else f"{who}, without an order.", *found.cautions]
        )
