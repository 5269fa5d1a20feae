"""IDs from a folder or caller that has an issuer of its own."""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.claims.claim import PERSON, Claim
from gateway.identity.identifiers import Authority, Identifier, Likeness, authority_likeness
from gateway.identity.named_patient import ConflictError
from gateway.identity.patient_lookup import charts, look_up
from storage.register import Patient


def lacks_issuer(claims: Sequence[Claim]) -> bool:
    return not any(claim.issuer or claim.issuer_oid for claim in claims)


def with_issuer(claims: Sequence[Claim], issuer: str) -> list[Claim]:
    return [replace(claim, issuer=issuer) if claim.patient_id else claim for claim in claims]


def check_site(session: Session, rules: Identity, issuer: str, claim: Claim, named: Patient | None) -> None:
    """`claim` was given the site's `issuer`. Hospitals number their patients and orders alike."""

    def is_foreign(row: Patient) -> bool:
        likeness = authority_likeness(
            session, rules, Authority.written(issuer), Identifier.of_row(row).authority
        )
        return likeness == Likeness.DIFFERENT

    if named and not claim.patient_id and is_foreign(named):
        raise ConflictError("The order that this ECG names is of another issuer's patient than its source's.")
    if claim.source == PERSON and claim.patient_id:
        # The console has shown this person whoever has the bare ID.
        shown = charts(look_up(session, rules, Identifier(claim.patient_id)).certain)
        if len(shown) == 1 and is_foreign(shown[0]):
            raise ConflictError(
                "A patient of another issuer than that of this ECG's source has this ID. Give the issuer too."
            )
