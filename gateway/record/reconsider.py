"""Draws the consequences of news for the ECGs: releases held ones, redirects unsent ones, flags sent ones."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claim import PRINTED, Claim, combined, from_json
from gateway.identity.identifiers import Identifier
from gateway.identity.orders import orders_by_number, rivals
from gateway.identity.people import disagreement, has_details
from gateway.identity.registry import chain, charts, families, look_up, survivor
from gateway.identity.visits import visit_named
from gateway.record.news import News
from gateway.record.orders import note_answers
from gateway.record.outbox import charts_reached, last_final, readdress
from gateway.record.release import hold, identify, needs_triage, publish, resolve_ecg, retract
from gateway.record.versions import add_version, repeated
from gateway.runtime.installation import SYSTEM
from storage.base import now
from storage.journal import audit
from storage.queues import Message
from storage.records import Ecg
from storage.register import Alias, Order, Patient, Visit
from storage.states import UNDELIVERED, Change, EcgState, HoldCode, OrderState

_LATE_ORDER = timedelta(days=30)
"""After this an order with the ECG's number is more likely a new use of that number."""
_MOVED = "The account or visit that this ECG belongs to has been moved to another patient."


def reconsider(session: Session, config: Config, news: News) -> list[int]:
    """Returns those of the ECGs concerned that are contradicted."""
    if not (news.patients or news.numbers):
        return []
    rows = families(session, news.patients)
    ecgs = _concerned(session, rows, news)
    visits = (
        session.scalars(select(Visit).where(Visit.patient_id.in_([row.id for row in rows]))).all()
        if ecgs
        else []
    )
    # The released go first: one that is taken back may free an order for one that is held.
    for ecg in [ecg for ecg in ecgs if ecg.state == EcgState.RELEASED]:
        _review(session, config, ecg, news, visits)
    for ecg in ecgs:
        if _awaits_news(session, ecg):
            _try_again(session, config, ecg)
    waiting = select(Message).where(Message.patient_id.in_([row.id for row in rows]))
    undelivered = (message for message in session.scalars(waiting).all() if message.state in UNDELIVERED)
    for ecg in dict.fromkeys(message.ecg for message in undelivered):
        if (
            readdress(session, ecg)
            and ecg.state == EcgState.RELEASED
            and needs_triage(ecg)
            and not last_final(ecg)
        ):
            publish(session, config, ecg)
    return [ecg.id for ecg in ecgs if ecg.contradiction]


def _concerned(session: Session, rows: list[Patient], news: News) -> list[Ecg]:
    ids = [row.id for row in rows]
    values = {row.identifier for row in rows}
    values |= {*session.scalars(select(Alias.identifier).where(Alias.patient_id.in_(ids)))}
    ordered = select(Order.accession, Order.placer_number, Order.filler_number).where(
        Order.patient_id.in_(ids)
    )
    numbers = news.numbers | {number for order in session.execute(ordered) for number in order if number}
    tests = (
        Ecg.patient_id.in_(ids),
        Ecg.named_patient_id.in_(ids),
        Ecg.claimed_patient_id.in_(values),
        Ecg.accession.in_(numbers),
        Ecg.placer_number.in_(numbers),
    )
    return sorted(session.scalars(select(Ecg).where(or_(*tests))), key=lambda ecg: ecg.id)


def _awaits_news(session: Session, ecg: Ecg) -> bool:
    if ecg.state == EcgState.DUPLICATE and ecg.named_patient:
        ecg.patient = survivor(ecg.named_patient)
        original = session.get(Ecg, ecg.duplicate_of_id)
        return original is not None and original.patient is not ecg.patient
    return ecg.state == EcgState.HELD and ecg.hold_code != HoldCode.WITHDRAWN


def _try_again(session: Session, config: Config, ecg: Ecg) -> None:
    identify(session, config, ecg, resolve_ecg(session, config, ecg, _grounds(ecg)))
    if ecg.state != EcgState.HELD:
        add_version(session, ecg, repeated(ecg.current), SYSTEM, Change.ASSIGNED)
        publish(session, config, ecg)
    elif ecg.assigned_claims is not None:
        ecg.hold_code = HoldCode.WITHDRAWN


def _grounds(ecg: Ecg) -> list[Claim]:
    """What its identity rests on."""
    return from_json(ecg.claims if ecg.assigned_claims is None else ecg.assigned_claims)


def _review(session: Session, config: Config, ecg: Ecg, news: News, visits: Sequence[Visit]) -> None:
    """A merge leaves sent results alone: the EHR that merged the charts has moved them itself."""
    assert ecg.patient and ecg.named_patient
    reached, chart = charts_reached(session, ecg), survivor(ecg.named_patient)
    ecg.patient = reached[-1] if reached else survivor(ecg.patient)
    claims = [claim for claim in _grounds(ecg) if claim.source != PRINTED]
    is_displaced = ecg.id in news.displaced
    if is_displaced:
        reason: str | None = _MOVED
    elif {*reached, ecg.patient} != {chart}:
        reason = "The merge that put this ECG in this chart has been undone or replaced."
    elif reached and {chart, ecg.named_patient} & news.replaced:
        reason = "The patient with this ID is now said to be someone else."
    else:
        reason = _against_patient(session, config, ecg.named_patient, claims)
        reason = reason or _against_visit(ecg, visits)
        reason = reason or _against_order(session, ecg, combined(claims), has_left=bool(reached))
    if reason is None:
        return
    if reached or last_final(ecg):
        if is_displaced or _against_visit(ecg, visits):
            ecg.encounter, ecg.visit = {}, ""
        if not ecg.contradiction:
            ecg.contradiction = reason
            audit(session, SYSTEM, "contradicted", ecg_id=ecg.id, reason=reason)
        return
    retract(session, config, ecg, SYSTEM, reason)
    # Its ID says one patient, and its account another.
    if is_displaced and any(claim.patient_id for claim in claims):
        hold(session, ecg, HoldCode.WITHDRAWN, reason, SYSTEM)
        add_version(session, ecg, repeated(ecg.current), SYSTEM, Change.WITHDRAWN, reason)
        return
    _try_again(session, config, ecg)
    if ecg.state == EcgState.HELD:
        add_version(session, ecg, repeated(ecg.current), SYSTEM, Change.WITHDRAWN, reason)


def _against_patient(session: Session, config: Config, named: Patient, claims: list[Claim]) -> str | None:
    """Details that fit a retired row are no contradiction: an unknown patient is merged once named."""
    *retired, chart = chain(named)
    for claim in claims:
        detail = disagreement(chart, claim)
        if detail and not any(
            row.registered and has_details(row) and not disagreement(row, claim) for row in retired
        ):
            return f"The {detail} from the {claim.source} is not that of the patient with this ID."
        if claim.patient_id not in ("", named.identifier):
            others = charts(look_up(session, config.identity, Identifier.of_claim(claim)).certain)
            if others and chart not in others:
                return f"The ID from the {claim.source} is now another patient's."
    return None


def _against_visit(ecg: Ecg, visits: Sequence[Visit]) -> str | None:
    own = [visit for visit in visits if survivor(visit.patient) is ecg.patient]
    if visit_named(visits, ecg.encounter or {}) and not visit_named(own, ecg.encounter or {}):
        return "The visit that this ECG was given is now another patient's."
    return None


def _against_order(session: Session, ecg: Ecg, claim: Claim, *, has_left: bool) -> str | None:
    """Also gives the ECG an order that came after it, which must not be left open for the next ECG."""
    assert ecg.patient
    order = ecg.order
    if order and order.patient is not ecg.patient:
        return "The order that this ECG answers is now another patient's."
    if order and order.state == OrderState.CANCELLED and not (has_left and claim.patient_id):
        return "The order that this ECG answers was cancelled."
    if ecg.item.backlog or now() - ecg.received_at > _LATE_ORDER:
        return None
    if order is None:
        claim = Claim(accession=ecg.accession, order_number=ecg.placer_number)
    orders = [each for each in orders_by_number(session, claim) if each.state != OrderState.CANCELLED]
    if rivals(orders, claim, ecg.patient):
        return "The order that this ECG names belongs to another patient."
    own = [each for each in orders if each.patient is ecg.patient and each.state != OrderState.SUSPENDED]
    if order is None and len(own) == 1:
        ecg.order = own[0]
        ecg.accession, ecg.placer_number = own[0].accession or ecg.accession, own[0].placer_number
        note_answers(session, own[0])
    return None
