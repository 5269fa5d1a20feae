"""Decides whose ECG it is, or why a person has to. Reads the registry and changes nothing."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.claim import PERSON, PRINTED, Claim, combined
from gateway.identity.lookalike import differences, same_shape
from gateway.identity.registry import find_patients, open_orders, orders_by_number
from storage.records import Order, Patient
from storage.states import HoldCode, OrderState

_MUST_AGREE = {
    "issuer": "issuers of the patient ID",
    "accession": "accession numbers",
    "order_number": "order numbers",
    "birth_date": "birth dates",
    "sex": "sexes",
}


@dataclass(frozen=True)
class Resolution:
    claim: Claim
    """All that the sources say, put together."""
    patient: Patient | None = None
    """None also for a patient who is identified but new to the registry."""
    order: Order | None = None
    hold_code: HoldCode | None = None
    hold_reason: str | None = None
    """Names sources, never their values."""
    cautions: tuple[str, ...] = ()


class _Conflict(Exception):
    pass


def resolve(
    session: Session,
    rules: Identity,
    claims: Sequence[Claim],
    received_at: datetime,
    *,
    backlog: bool = False,
) -> Resolution:
    stated = [claim for claim in claims if claim.source != PRINTED]
    claim = combined(stated)
    claim = replace(claim, issuer=claim.issuer or rules.issuer)
    cautions = [each.caution for each in claims if each.caution]
    try:
        _check_agreement(stated)
        patient = _named_patient(session, stated, claim.issuer)
        order = _numbered_order(session, claim, patient)
        patient = order.patient if order else patient
        if patient is None and not claim.patient_id:
            return _unidentified(claim, cautions)
        if patient:
            _check_details(patient, stated)
        cautions += _check_printed(session, rules, claims, patient, claim)
    except _Conflict as conflict:
        return Resolution(
            claim, hold_code=HoldCode.CONFLICT, hold_reason=str(conflict), cautions=tuple(cautions)
        )
    if order and order.state == OrderState.CANCELLED:
        order = None
        cautions.append("The order that this ECG names was cancelled.")
    # An archived page says nothing about today's orders, nor does one that names an order of its own.
    elif patient and not (order or backlog or claim.accession or claim.order_number):
        orders = open_orders(session, patient, claim.acquired_at or received_at, rules.order_days)
        order = orders[0] if len(orders) == 1 else None
        if len(orders) > 1:
            cautions.append("The patient has several open ECG orders; this result is linked to none of them.")
    found = Resolution(claim, patient, order, cautions=tuple(cautions))
    if rules.require_order and not order and not backlog and claim.source != PERSON:
        return replace(found, hold_code=HoldCode.NO_ORDER, hold_reason="No single open order fits this ECG.")
    return found


def _unidentified(claim: Claim, cautions: list[str]) -> Resolution:
    if claim.identifies:
        code, reason = HoldCode.NO_ORDER, "The ECG names an order that has not arrived, and no patient."
    else:
        code, reason = HoldCode.NO_IDENTITY, "Nothing that came with this ECG says whose it is."
    return Resolution(claim, hold_code=code, hold_reason=reason, cautions=tuple(cautions))


def _sources(claims: Sequence[Claim], field: str) -> str:
    return " and ".join(dict.fromkeys(claim.source for claim in claims if getattr(claim, field)))


def _check_agreement(claims: Sequence[Claim]) -> None:
    for claim in claims:
        if claim.problem:
            raise _Conflict(claim.problem)
    for field, title in _MUST_AGREE.items():
        if len({getattr(claim, field) for claim in claims} - {"", None}) > 1:
            raise _Conflict(f"Different {title} came from the {_sources(claims, field)}.")


def _named_patient(session: Session, claims: Sequence[Claim], issuer: str) -> Patient | None:
    named: set[Patient | str] = set()
    for identifier in {claim.patient_id for claim in claims} - {""}:
        patients = find_patients(session, identifier, issuer)
        if len(patients) > 1:
            raise _Conflict("Patients of several issuers have this ID, and no issuer was given.")
        named.add(patients[0] if patients else identifier)
    if len(named) > 1:
        raise _Conflict(f"Different patient IDs came from the {_sources(claims, 'patient_id')}.")
    return next((each for each in named if isinstance(each, Patient)), None)


def _numbered_order(session: Session, claim: Claim, patient: Patient | None) -> Order | None:
    orders = orders_by_number(session, claim)
    orders = [order for order in orders if order.state != OrderState.CANCELLED] or orders
    if not orders:
        return None
    if len({order.patient_id for order in orders}) > 1:
        raise _Conflict("Orders of different patients have the number that this ECG names.")
    owner = orders[0].patient
    issuer_fits = not (owner.issuer and claim.issuer) or owner.issuer == claim.issuer
    is_owner = patient is owner or (owner.identifier == claim.patient_id and issuer_fits)
    if claim.patient_id and not is_owner:
        raise _Conflict("The order that this ECG names belongs to another patient.")
    return orders[0]


def _check_details(patient: Patient, claims: Sequence[Claim]) -> None:
    """A mistyped ID is often another patient's. The details that came with it are what can show that."""
    for claim in claims:
        if claim.source == PERSON and not patient.registered:
            continue
        for field, title in (("birth_date", "birth date"), ("sex", "sex")):
            ours, theirs = getattr(patient, field), getattr(claim, field)
            if ours and theirs and ours != theirs:
                raise _Conflict(
                    f"The {title} from the {claim.source} is not that of the patient with this ID."
                )
        ours, theirs = _name_words(patient), _name_words(claim)
        # Names in different scripts cannot be compared.
        comparable = ours and theirs and "".join(ours).isascii() == "".join(theirs).isascii()
        if comparable and not ours & theirs:
            raise _Conflict(f"The name from the {claim.source} is not that of the patient with this ID.")


def _name_words(who: Patient | Claim) -> set[str]:
    letters = unicodedata.normalize("NFKD", f"{who.family_name} {who.given_name}".casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    words = re.findall(r"[^\W_]+", plain)
    return {*words, "".join(words)} - {""}


def _check_printed(
    session: Session, rules: Identity, claims: Sequence[Claim], patient: Patient | None, claim: Claim
) -> list[str]:
    """Carts print numbers of their own and OCR misreads, so only a clear contradiction holds a result."""
    printed = [each.patient_id for each in claims if each.source == PRINTED]
    ours = {claim.patient_id, patient.identifier if patient else ""} - {""}
    numbers = ours | {claim.accession, claim.order_number, claim.visit} - {""}
    if not printed or any(differences(text, number) == 0 for text in printed for number in numbers):
        return []
    for text in printed:
        owners = find_patients(session, text, claim.issuer)
        if patient in owners:
            return []
        clearly_other = any(same_shape(text, each) and differences(text, each) > 1 for each in ours)
        if owners or clearly_other or rules.printed_id == "strict":
            raise _Conflict("The ID printed on the page is not this patient's.")
    return ["The ID printed on the page does not seem to be this patient's ID. Check the page."]
