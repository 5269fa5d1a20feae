"""What the register now says against a released ECG. Each function gives the reason, or None."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import Claim
from gateway.identity.demographics import disagreement, has_details
from gateway.identity.identifiers import Identifier
from gateway.identity.order_lookup import orders_by_number, rivals
from gateway.identity.patient_lookup import chain, charts, look_up, survivor
from gateway.identity.printed.evidence import Verdict, weigh_alone
from gateway.identity.printed.names import Fit
from gateway.identity.printed.numbers import spellings
from gateway.identity.visit_lookup import visit_named
from gateway.record.filing.placement import answer_order
from storage.base import now
from storage.records import Ecg
from storage.register import Patient, Visit
from storage.states import OrderState

_LATE_ORDER = timedelta(days=30)
"""After this an order with the ECG's number is more likely a new use of that number."""


def against_patient(session: Session, config: Config, named: Patient, claims: list[Claim]) -> str | None:
    """Details that fit a retired row are no contradiction: an unknown patient is merged once named."""
    *retired, chart = chain(named)
    for claim in claims:
        is_ignored = claim.header and config.identity.printed_id == "off"
        detail = None if is_ignored else _disagreement(chart, claim)
        if detail and not any(
            row.registered and has_details(row) and not _disagreement(row, claim) for row in retired
        ):
            return f"The {detail} from the {claim.source} is not that of the patient with this ID."
        if claim.patient_id not in ("", named.identifier):
            others = charts(look_up(session, config.identity, Identifier.of_claim(claim)).certain)
            if others and chart not in others:
                return f"The ID from the {claim.source} is now another patient's."
    return None


def _disagreement(patient: Patient, claim: Claim) -> str | None:
    """As for any source, a name that has one word in common may be the same person's."""
    if claim.header is None:
        return disagreement(patient, claim)
    evidence = weigh_alone(claim.header, patient)
    details = [each for each in evidence.details(Verdict.DIFFERS) if each != "ID"]
    if evidence.name.fit not in (Fit.DIFFERENT, Fit.UNCLEAR):
        details = [each for each in details if each != "name"]
    return details[0] if details else None


def prints_id(claims: Sequence[Claim], patient: Patient) -> bool:
    return any(
        patient.identifier in spellings(each) for claim in claims if claim.header for each in claim.header.ids
    )


def against_visit(ecg: Ecg, visits: Sequence[Visit]) -> str | None:
    own = [visit for visit in visits if survivor(visit.patient) is ecg.patient]
    if visit_named(visits, ecg.encounter or {}) and not visit_named(own, ecg.encounter or {}):
        return "The visit that this ECG was given is now another patient's."
    return None


def against_order(session: Session, ecg: Ecg, claim: Claim, *, stands_alone: bool) -> str | None:
    """Also gives the ECG an order that came after it, which must not be left open for the next ECG.

    It `stands_alone` if it has been sent and has a patient ID of its own.
    """
    assert ecg.patient
    order = ecg.order
    if order and order.patient is not ecg.patient:
        return "The order that this ECG answers is now another patient's."
    if order and order.state == OrderState.CANCELLED and not stands_alone:
        return "The order that this ECG answers was cancelled."
    if ecg.item.backlog or ecg.is_date_in_question or now() - ecg.received_at > _LATE_ORDER:
        return None
    if order is None:
        claim = Claim(accession=ecg.accession, order_number=ecg.placer_number)
    orders = [each for each in orders_by_number(session, claim) if each.state != OrderState.CANCELLED]
    if rivals(orders, claim, ecg.patient):
        return "The order that this ECG names belongs to another patient."
    own = [each for each in orders if each.patient is ecg.patient and each.state != OrderState.SUSPENDED]
    if order is None and len(own) == 1:
        answer_order(session, ecg, own[0])
    return None
