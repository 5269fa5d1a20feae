"""Decides whose ECG it is, or why a person has to. Reads the register and changes nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import PERSON, Claim, combined, print_among
from gateway.identity.dating import Dating, Receipt, dating_of
from gateway.identity.named_patient import (
    ConflictError,
    check_details,
    check_questions,
    named_patient,
    sources_of,
)
from gateway.identity.order_lookup import is_for_ecg, is_timely, open_orders, orders_by_number, rivals
from gateway.identity.patient_lookup import survivor
from gateway.identity.printed.filing import (
    NOTHING_SAYS,
    NotIdentifiedError,
    cautions_from,
    check_print,
    claim_from_print,
    may_be_mistyped,
    with_printed_order,
)
from gateway.identity.printed.suspects import Register
from gateway.identity.sites import check_site, lacks_issuer, with_issuer
from storage.base import now
from storage.register import Order, Patient
from storage.states import DATED, DateBasis, HoldCode, OrderState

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
    dating: Dating = field(default_factory=Dating)
    remarks: tuple[str, ...] = ()
    """The cautions that are not about the date."""
    is_order_chosen: bool = False
    """By a person, or by the page's own print. Such an order stays its own whatever its date."""

    @property
    def cautions(self) -> tuple[str, ...]:
        return *self.remarks, *self.dating.cautions

    @property
    def patient(self) -> Patient | None:
        return self.named and survivor(self.named)

    def held(self, code: HoldCode, reason: str) -> "Resolution":
        return replace(self, hold_code=code, hold_reason=reason)

    def with_caution(self, caution: str) -> "Resolution":
        return replace(self, remarks=(*self.remarks, caution))

    def with_cautions_of(self, claims: Iterable[Claim]) -> "Resolution":
        return replace(self, remarks=tuple(claim.caution for claim in claims if claim.caution))


def resolve(session: Session, config: Config, claims: Sequence[Claim], receipt: Receipt) -> Resolution:
    """Finds the ECG's patient, time and order, or the reason to hold it."""
    site_issuer = receipt.issuer if lacks_issuer(claims) else ""
    claims = with_issuer(claims, site_issuer) if site_issuer else claims
    register = Register(session, config.identity, receipt.issuer)
    today = receipt.received_at.astimezone(config.zone).date()
    stated = [claim for claim in claims if claim.header is None]
    printed = print_among(claims) if config.identity.printed_id != "off" else None
    dating = dating_of(session, config, claims, receipt, None)
    is_order_chosen = any(each.source == PERSON and (each.accession or each.order_number) for each in stated)
    found = Resolution(combined(stated), dating=dating, is_order_chosen=is_order_chosen).with_cautions_of(
        stated
    )
    try:
        _check_agreement(stated)
        if not found.claim.identifies:
            stated.insert(0, _named_by_print(register, printed, today))
        known = _with_patient(session, config, replace(found, claim=combined(stated)), stated, receipt)
        if known.hold_code:
            return known
        if site_issuer:
            check_site(session, config.identity, site_issuer, known.claim, known.named)
        known = replace(known, dating=dating_of(session, config, claims, receipt, known.patient))
        known = _checked_against_print(register, known, stated, printed, today)
        known = _with_order(session, config, known, receipt)
    except ConflictError as conflict:
        return found.held(HoldCode.CONFLICT, str(conflict))
    except NotIdentifiedError as shortfall:
        return found.held(HoldCode.NO_IDENTITY, str(shortfall))
    return _as_the_site_requires(config, known, receipt)


def _named_by_print(register: Register, printed: Claim | None, today: date) -> Claim:
    if printed and printed.header and printed.is_ecg and register.rules.file_by_print:
        return claim_from_print(register, printed.header, today)
    raise NotIdentifiedError(NOTHING_SAYS)


def _with_patient(
    session: Session, config: Config, found: Resolution, stated: Sequence[Claim], receipt: Receipt
) -> Resolution:
    claim = found.claim
    orders = orders_by_number(session, claim)
    recorded_at = _recorded_at(found.dating, receipt)
    since = recorded_at and min(recorded_at, receipt.received_at)
    named = named_patient(session, config.identity, stated, orders, since)
    if not (claim.patient_id or orders):
        return found.held(HoldCode.NO_ORDER, "The ECG names an order that has not arrived, and no patient.")
    named = _owner(orders, claim, named)
    if named:
        check_questions(session, named, by_person=claim.source == PERSON)
        check_details(survivor(named), stated)
    return replace(found, named=named)


def _checked_against_print(
    register: Register, found: Resolution, stated: Sequence[Claim], printed: Claim | None, today: date
) -> Resolution:
    """Also takes the order whose number is printed, and settles what was said of a page without a name."""
    header = printed.header if printed else None
    chart = found.patient
    evidence = check_print(register, header, chart, found.claim, today) if header else None
    is_borne_out = bool(
        evidence and {"ID", "order number", "name"} & {*evidence.agreeing} and not evidence.objections
    )
    if not is_borne_out:
        _raise_problems(each for each in stated if each.lapses_with_own_print)
    found = found.with_cautions_of(
        [each for each in stated if not (is_borne_out and each.lapses_with_own_print)]
    )
    if header is None or evidence is None:
        return found
    is_typed = any(each.source == PERSON and each.patient_id for each in stated)
    if is_typed and may_be_mistyped(header, register.suspect(chart, found.claim), evidence):
        raise ConflictError("The ID printed on the page is not quite the one that was typed.")
    found = replace(found, remarks=(*found.remarks, *cautions_from(evidence)))
    if chart and not (found.claim.accession or found.claim.order_number):
        claim = with_printed_order(register, header, chart, found.claim)
        return replace(found, claim=claim, is_order_chosen=claim != found.claim)
    return found


def _with_order(session: Session, config: Config, found: Resolution, receipt: Receipt) -> Resolution:
    claim = found.claim
    patient = found.patient
    recorded_at = _recorded_at(found.dating, receipt)
    own = [order for order in orders_by_number(session, claim) if order.patient is patient]
    if _is_from_another_day(config, found, receipt):
        timely = [order for order in own if recorded_at and is_timely(config, order, recorded_at)]
        # An order that did not fit its arrival either was named on purpose.
        own = timely or [order for order in own if not is_timely(config, order, receipt.received_at)]
        if not own:
            claim = replace(claim, accession="", order_number="", visit="")
            found = replace(found, claim=claim)
    if own:
        return _by_number(config, found, own, recorded_at, receipt.backlog)
    # An archived page says nothing about today's orders, nor does one that names an order of its own.
    if patient and recorded_at and not (receipt.backlog or claim.accession or claim.order_number):
        return _by_patient(found, open_orders(session, config, patient, recorded_at))
    return found


def _is_from_another_day(config: Config, found: Resolution, receipt: Receipt) -> bool:
    """Whether its print, or a person, dates it away from the order or visit that came with it."""
    if found.is_order_chosen or receipt.backlog:
        return False
    if receipt.set_time:
        return receipt.set_time < receipt.received_at - timedelta(days=config.identity.order_days)
    return found.dating.is_old and found.dating.basis != DateBasis.STATED


def _as_the_site_requires(config: Config, found: Resolution, receipt: Receipt) -> Resolution:
    rules = config.identity
    patient = found.patient
    if found.claim.source != PERSON:
        if rules.require_known_patient and not (patient and patient.registered):
            reason = "The hospital's systems have not named a patient with this ID."
            return replace(found, named=None, order=None).held(HoldCode.UNKNOWN_PATIENT, reason)
        if rules.require_order and not found.order and not receipt.backlog:
            return found.held(HoldCode.NO_ORDER, "No single open order fits this ECG.")
    if receipt.backlog and rules.require_backlog_date and found.dating.basis not in DATED:
        return found.held(HoldCode.NO_DATE, "This page is from an archive, and nothing settles its date.")
    return found


def _recorded_at(dating: Dating, receipt: Receipt) -> datetime | None:
    """None if it may be of any age."""
    if dating.basis == DateBasis.UNSETTLED:
        return None
    return dating.acquired_at if receipt.backlog else dating.acquired_at or receipt.received_at


def _check_agreement(claims: Sequence[Claim]) -> None:
    _raise_problems(claim for claim in claims if not claim.lapses_with_own_print)
    for name, title in _MUST_AGREE.items():
        if len({getattr(claim, name) for claim in claims} - {"", None}) > 1:
            raise ConflictError(f"Different {title} came from the {sources_of(claims, name)}.")


def _raise_problems(claims: Iterable[Claim]) -> None:
    for claim in claims:
        if claim.problem:
            raise ConflictError(claim.problem)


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
