"""The patient whom an ECG's IDs name, and the checks of that against what else came with it."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.claims.claim import PERSON, Claim, combined
from gateway.identity.demographics import corroborates, disagreement
from gateway.identity.identifiers import Identifier
from gateway.identity.patient_lookup import Lookup, chain, charts, look_up, open_questions, survivor
from storage.register import Order, Patient


class ConflictError(Exception):
    """Why the ECG is held. It names sources, never their values."""


def sources_of(claims: Sequence[Claim], field: str) -> str:
    return " and ".join(dict.fromkeys(claim.source for claim in claims if getattr(claim, field)))


def named_patient(
    session: Session,
    rules: Identity,
    claims: Sequence[Claim],
    orders: Sequence[Order],
    since: datetime | None,
) -> Patient | None:
    """The row as named, which may be retired. None if there is no ID, or it is new.

    `orders` are those that the ECG names. It is no older than `since`, if that is known.
    """
    claim = combined(claims)
    named: dict[Patient | str, Patient | None] = {}
    for value in dict.fromkeys(each.patient_id for each in claims if each.patient_id):
        found = look_up(session, rules, replace(Identifier.of_claim(claim), value=value))
        row = _chosen(found, claim, orders)
        was_anothers = any(row.reissued_at and (not since or since < row.reissued_at) for row in found.former)
        if was_anothers and claim.source != PERSON and not (row and _is_borne_out(row, claim, orders)):
            raise ConflictError("This ID was another patient's when the ECG may have been recorded.")
        named.setdefault(survivor(row) if row else value, row)
    if len(named) > 1:
        raise ConflictError(f"Different patient IDs came from the {sources_of(claims, 'patient_id')}.")
    return next(iter(named.values()), None)


def _chosen(found: Lookup, claim: Claim, orders: Sequence[Order]) -> Patient | None:
    by_person = claim.source == PERSON
    if len(charts(found.certain)) == 1:
        return min(found.certain, key=lambda row: len(chain(row)))
    if found.certain:
        fitting = [
            row for row in found.certain if _is_borne_out(row, claim if by_person else Claim(), orders)
        ]
        if len(charts(fitting)) != 1:
            raise ConflictError(
                "Several patients have this ID, from different issuers or as different types."
            )
        return fitting[0]
    fitting = [row for row in found.possible if _is_borne_out(row, claim, orders)]
    if len(charts(fitting)) == 1:
        return fitting[0]
    undecided = [row for row in found.possible if not disagreement(survivor(row), claim)]
    if (undecided and not claim.issuer) if by_person else found.possible:
        raise ConflictError(
            "A known patient has this number, perhaps from another issuer or as another type of ID,"
            " and no name or birth date shows that it is the same person."
        )
    if not by_person and any(disagreement(row, claim) for row in found.namesakes):
        raise ConflictError(
            "An earlier ECG with this ID, perhaps from another issuer, was of another person."
        )
    return None


def _is_borne_out(row: Patient, claim: Claim, orders: Sequence[Order]) -> bool:
    chart = survivor(row)
    return corroborates(chart, claim) or any(order.patient is chart for order in orders)


def check_questions(session: Session, named: Patient, *, by_person: bool) -> None:
    """A person may overrule an open question, unless it is about where this ID leads."""
    rows = chain(named)
    if questions := open_questions(session, rows[:-1] if by_person else rows):
        raise ConflictError(f"Identity change {questions[0].id}, about this patient, has yet to be decided.")


def check_details(patient: Patient, claims: Sequence[Claim]) -> None:
    """A mistyped ID is often another patient's. The details that came with it are what can show that."""
    for claim in claims:
        if detail := disagreement(patient, claim):
            raise ConflictError(
                f"The {detail} from the {claim.source} is not that of the patient with this ID."
            )
