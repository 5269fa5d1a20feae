"""Applies a change in the register to its ECGs: releases held ones, moves unsent ones, flags sent ones."""

from collections.abc import Sequence

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import combined
from gateway.identity.patient_lookup import families, survivor
from gateway.record.filing.comparisons import compare_again
from gateway.record.filing.contradictions import against_order, against_patient, against_visit, prints_id
from gateway.record.filing.identify import (
    deciding_claims,
    hold,
    identify,
    may_be_identified_again,
    resolve_ecg,
    retract,
)
from gateway.record.filing.placement import set_visit
from gateway.record.filing.reconcile import reconcile
from gateway.record.outbox.messages import charts_reached
from gateway.record.register.change_set import ChangeSet
from gateway.record.results.rows import repeated
from gateway.record.results.versions import add_version, last_final, touch
from gateway.runtime.installation import SYSTEM
from storage.journal import audit
from storage.outbox import Message
from storage.records import Ecg, PrintedNumber
from storage.register import Alias, Order, Patient, Visit
from storage.states import UNDELIVERED, Change, EcgState, HoldCode

_MOVED = "The account or visit that this ECG belongs to has been moved to another patient."


def reconsider(session: Session, config: Config, changes: ChangeSet) -> list[int]:
    """Ends a transaction on the register, and reconciles. Returns those of its ECGs that are in doubt."""
    if not (changes.patients or changes.numbers):
        return []
    rows = families(session, changes.patients)
    ecgs = _concerned(session, rows, changes)
    visits = (
        session.scalars(select(Visit).where(Visit.patient_id.in_([row.id for row in rows]))).all()
        if ecgs
        else []
    )
    before = {ecg: _chart_membership(ecg) for ecg in ecgs}
    # The released go first: one that is taken back may free an order for one that is held.
    for ecg in [ecg for ecg in ecgs if ecg.state == EcgState.RELEASED]:
        _review(session, config, ecg, changes, visits)
    for ecg in ecgs:
        if _may_be_released(session, ecg):
            _try_again(session, config, ecg)
    for message in session.scalars(select(Message).where(Message.patient_id.in_([row.id for row in rows]))):
        if message.state in UNDELIVERED:
            touch(session, message.ecg)
    for ecg in ecgs:
        if _chart_membership(ecg) != before[ecg]:
            touch(session, ecg)
            compare_again(session, ecg, ecg)
    reconcile(session, config)
    return [ecg.id for ecg in ecgs if ecg.contradiction]


def _chart_membership(ecg: Ecg) -> object:
    """What decides whose prior it can be."""
    return ecg.state, ecg.patient, bool(ecg.contradiction)


def _concerned(session: Session, rows: list[Patient], changes: ChangeSet) -> list[Ecg]:
    ids = [row.id for row in rows]
    values = {row.identifier for row in rows}
    values |= {*session.scalars(select(Alias.identifier).where(Alias.patient_id.in_(ids)))}
    ordered = select(Order.accession, Order.placer_number, Order.filler_number).where(
        Order.patient_id.in_(ids)
    )
    numbers = changes.numbers | {number for order in session.execute(ordered) for number in order if number}
    tests = (
        Ecg.patient_id.in_(ids),
        Ecg.named_patient_id.in_(ids),
        Ecg.claimed_patient_id.in_(values),
        Ecg.accession.in_(numbers),
        Ecg.placer_number.in_(numbers),
    )
    printing = select(Ecg).join(PrintedNumber).where(PrintedNumber.number.in_(values | numbers))
    ecgs = {*session.scalars(select(Ecg).where(or_(*tests))), *session.scalars(printing)}
    return sorted(ecgs, key=lambda ecg: ecg.id)


def _may_be_released(session: Session, ecg: Ecg) -> bool:
    if ecg.state == EcgState.DUPLICATE and ecg.named_patient:
        ecg.patient = survivor(ecg.named_patient)
        original = session.get(Ecg, ecg.duplicate_of_id)
        return original is not None and original.patient is not ecg.patient
    return may_be_identified_again(ecg)


def _try_again(session: Session, config: Config, ecg: Ecg) -> None:
    identify(session, config, ecg, resolve_ecg(session, config, ecg, deciding_claims(ecg)))
    if ecg.state != EcgState.HELD:
        add_version(session, ecg, repeated(ecg.current), SYSTEM, Change.ASSIGNED)
    elif ecg.assigned_claims is not None and ecg.hold_code != HoldCode.NO_DATE:
        ecg.hold_code = HoldCode.WITHDRAWN


def _review(session: Session, config: Config, ecg: Ecg, changes: ChangeSet, visits: Sequence[Visit]) -> None:
    """A merge leaves sent results alone: the EHR that merged the charts has moved them itself."""
    assert ecg.patient and ecg.named_patient
    reached = charts_reached(session, ecg)
    chart = survivor(ecg.named_patient)
    ecg.patient = reached[-1] if reached else survivor(ecg.patient)
    claims = deciding_claims(ecg)
    is_displaced = ecg.id in changes.displaced
    if is_displaced:
        reason: str | None = _MOVED
    elif {*reached, ecg.patient} != {chart}:
        reason = "The merge that put this ECG in this chart has been undone or replaced."
    elif reached and {chart, ecg.named_patient} & changes.replaced:
        reason = "The patient with this ID is now said to be someone else."
    else:
        reason = against_patient(session, config, ecg.named_patient, claims)
        reason = reason or against_visit(ecg, visits)
        has_id = bool(combined(claims).patient_id) or prints_id(claims, ecg.named_patient)
        reason = reason or against_order(
            session, ecg, combined(claims), stands_alone=bool(reached) and has_id
        )
    if reason is None:
        return
    if reached or last_final(ecg):
        if is_displaced or against_visit(ecg, visits):
            set_visit(ecg, {})
        if not ecg.contradiction:
            ecg.contradiction = reason
            audit(session, SYSTEM, "contradicted", ecg_id=ecg.id, reason=reason)
        return
    retract(session, ecg, SYSTEM, reason)
    # Its ID says one patient, and its account another.
    if is_displaced and any(claim.patient_id or claim.header for claim in claims):
        hold(session, ecg, HoldCode.WITHDRAWN, reason, SYSTEM)
        add_version(session, ecg, repeated(ecg.current), SYSTEM, Change.WITHDRAWN, reason)
        return
    _try_again(session, config, ecg)
    if ecg.state == EcgState.HELD:
        add_version(session, ecg, repeated(ecg.current), SYSTEM, Change.WITHDRAWN, reason)
