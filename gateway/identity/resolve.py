"""Decides whose ECG it is, or why a person has to. Reads the register and changes nothing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import PERSON, PRINTED, Claim, combined
from gateway.identity.named_patient import (
    ConflictError,
    check_details,
    check_printed,
    check_questions,
    named_patient,
    sources_of,
)
from gateway.identity.order_lookup import is_for_ecg, is_timely, open_orders, orders_by_number, rivals
from gateway.identity.patient_lookup import survivor
from gateway.identity.sites import check_site, lacks_issuer, with_issuer
from storage.base import now
from storage.register import Order, Patient
from storage.states import HoldCode, OrderState

_MUST_AGREE = {
    "issuer": "issuers of the patient ID",
    "issuer_oid": "issuers of the patient ID",
    "id_type": "types of patient ID",
    "accession": "accession numbers",
    "order_number": "order numbers",
    "birth_date": "birth dates",
    "sex": "sexes",
}
_NOT_IN_FORCE = {
    OrderState.CANCELLED: "was cancelled",
    OrderState.SUSPENDED: "is on hold or no longer listed",
}
_OLD_FOR_LIVE = timedelta(days=7)
_AHEAD_OF_CLOCK = timedelta(days=1)
"""More than a wrong time zone explains."""


@dataclass(frozen=True)
class Resolution:
    claim: Claim
    """All that the sources say, put together, without the numbers of an order that it must not answer."""
    named: Patient | None = None
    """The row that was named. None also for a patient who is identified but new to the register."""
    order: Order | None = None
    hold_code: HoldCode | None = None
    hold_reason: str | None = None
    """Names sources, never their values."""
    cautions: tuple[str, ...] = ()

    @property
    def patient(self) -> Patient | None:
        return self.named and survivor(self.named)

    def held(self, code: HoldCode, reason: str) -> "Resolution":
        return replace(self, hold_code=code, hold_reason=reason)

    def with_caution(self, caution: str) -> "Resolution":
        return replace(self, cautions=(*self.cautions, caution))


def resolve(
    session: Session,
    config: Config,
    claims: Sequence[Claim],
    received_at: datetime,
    *,
    backlog: bool = False,
    acquired_at: datetime | None = None,
    issuer: str = "",
) -> Resolution:
    """`issuer` is that of the folder or caller that the ECG came from."""
    site_issuer = issuer if lacks_issuer(claims) else ""
    claims = with_issuer(claims, site_issuer) if site_issuer else claims
    rules, stated = config.identity, [claim for claim in claims if claim.source != PRINTED]
    claim = combined(stated)
    acquired_at = claim.acquired_at or acquired_at
    recorded_at = acquired_at if backlog else acquired_at or received_at
    cautions = [each.caution for each in claims if each.caution]
    found = Resolution(claim, cautions=(*cautions, *_doubts_of_date(acquired_at, received_at, backlog)))
    try:
        _check_agreement(stated)
        orders = orders_by_number(session, claim)
        named = named_patient(session, rules, stated, orders, recorded_at and min(recorded_at, received_at))
        if not (claim.patient_id or orders):
            return _unidentified(found)
        named = _owner(orders, claim, named)
        if site_issuer:
            check_site(session, rules, site_issuer, claim, named)
        patient = named and survivor(named)
        if named and patient:
            check_questions(session, named, by_person=claim.source == PERSON)
            check_details(patient, stated)
        printed = check_printed(session, rules, claims, patient, claim)
        known = replace(found, named=named, cautions=(*found.cautions, *printed))
        if orders:
            own = [order for order in orders if order.patient is patient]
            known = _by_number(config, known, own, recorded_at, backlog)
        # An archived page says nothing about today's orders, nor does one that names an order of its own.
        elif patient and not (backlog or claim.accession or claim.order_number):
            known = _by_patient(known, open_orders(session, config, patient, recorded_at or received_at))
    except ConflictError as conflict:
        return found.held(HoldCode.CONFLICT, str(conflict))
    if claim.source == PERSON:
        return known
    if rules.require_known_patient and not (patient and patient.registered):
        return found.held(
            HoldCode.UNKNOWN_PATIENT, "The hospital's systems have not named a patient with this ID."
        )
    if rules.require_order and not known.order and not backlog:
        return replace(known, claim=claim).held(HoldCode.NO_ORDER, "No single open order fits this ECG.")
    return known


def _doubts_of_date(acquired_at: datetime | None, received_at: datetime, backlog: bool) -> list[str]:
    if acquired_at and acquired_at > received_at + _AHEAD_OF_CLOCK:
        return ["The ECG's date lies in the future. Check the clock of the device."]
    if acquired_at and acquired_at < received_at - _OLD_FOR_LIVE and not backlog:
        days = (received_at - acquired_at).days
        return [
            f"The ECG's date is {days} days before it arrived. It is old, or the device's clock is wrong."
        ]
    return []


def _unidentified(found: Resolution) -> Resolution:
    if found.claim.identifies:
        return found.held(HoldCode.NO_ORDER, "The ECG names an order that has not arrived, and no patient.")
    return found.held(HoldCode.NO_IDENTITY, "Nothing that came with this ECG says whose it is.")


def _check_agreement(claims: Sequence[Claim]) -> None:
    for claim in claims:
        if claim.problem:
            raise ConflictError(claim.problem)
    for field, title in _MUST_AGREE.items():
        if len({getattr(claim, field) for claim in claims} - {"", None}) > 1:
            raise ConflictError(f"Different {title} came from the {sources_of(claims, field)}.")


def _owner(orders: Sequence[Order], claim: Claim, named: Patient | None) -> Patient | None:
    """The patient, who must be the one of the orders that the ECG names."""
    if not orders:
        return named
    if not claim.patient_id:
        if len({order.patient for order in orders}) > 1:
            raise ConflictError("Orders of different patients have the number that this ECG names.")
        return orders[0].named_patient or orders[0].patient
    if named is None or rivals(orders, claim, survivor(named)):
        raise ConflictError("The order that this ECG names belongs to another patient.")
    return named


def _by_number(
    config: Config, found: Resolution, orders: Sequence[Order], recorded_at: datetime | None, backlog: bool
) -> Resolution:
    claim = found.claim
    # Numbers are used again over the years, and an archive page dated today bears the day of its scan.
    if backlog and claim.source != PERSON:
        is_old = recorded_at and now() - recorded_at > timedelta(days=config.identity.order_days)
        orders = [each for each in orders if is_old and recorded_at and is_timely(config, each, recorded_at)]
        if not orders:
            raise ConflictError(
                "This page is from an archive, and the order that it names is not of its time."
            )
    orderless = replace(found, claim=replace(claim, accession="", order_number=""))
    usable = [order for order in orders if order.state not in _NOT_IN_FORCE]
    if not usable:
        trouble = f"The order that this ECG names {_NOT_IN_FORCE[orders[0].state]}"
        if not claim.patient_id:
            raise ConflictError(f"{trouble}, and nothing else says whose it is.")
        return orderless.with_caution(f"{trouble}.")
    usable = [order for order in usable if is_for_ecg(config, order)] or usable
    usable = [order for order in usable if order.state == OrderState.OPEN] or usable[:1]
    if len(usable) > 1:
        return orderless.with_caution("Several orders have this ECG's number; it is linked to none of them.")
    return replace(found, order=usable[0])


def _by_patient(found: Resolution, orders: Sequence[Order]) -> Resolution:
    if len(orders) > 1:
        return found.with_caution(
            "The patient has several open ECG orders; this result is linked to none of them."
        )
    return replace(found, order=orders[0] if orders else None)
