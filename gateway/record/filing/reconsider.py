"""Draws the consequences of news for the ECGs: releases held ones, redirects unsent ones, flags sent ones."""

from collections.abc import Sequence

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import PRINTED, Claim, combined, from_json
from gateway.identity.patient_lookup import families, survivor
from gateway.record.filing.contradictions import against_order, against_patient, against_visit
from gateway.record.filing.release import (
    compare_around,
    hold,
    identify,
    needs_triage,
    publish,
    resolve_ecg,
    retract,
)
from gateway.record.outbox.messages import charts_reached, last_final, readdress
from gateway.record.register.change_set import ChangeSet
from gateway.record.results.versions import add_version, repeated
from gateway.runtime.installation import SYSTEM
from storage.journal import audit
from storage.outbox import Message
from storage.records import Ecg
from storage.register import Alias, Order, Patient, Visit
from storage.states import UNDELIVERED, Change, EcgState, HoldCode

_MOVED = "The account or visit that this ECG belongs to has been moved to another patient."


def reconsider(session: Session, config: Config, changes: ChangeSet) -> list[int]:
    """Returns those of the ECGs concerned that are contradicted."""
    if not (changes.patients or changes.numbers):
        return []
    rows = families(session, changes.patients)
    ecgs = _concerned(session, rows, changes)
    visits = (
        session.scalars(select(Visit).where(Visit.patient_id.in_([row.id for row in rows]))).all()
        if ecgs
        else []
    )
    standing = {ecg: _standing(ecg) for ecg in ecgs}
    # The released go first: one that is taken back may free an order for one that is held.
    for ecg in [ecg for ecg in ecgs if ecg.state == EcgState.RELEASED]:
        _review(session, config, ecg, changes, visits)
    for ecg in ecgs:
        if _awaits_news(session, ecg):
            _try_again(session, config, ecg)
    waiting = select(Message).where(Message.patient_id.in_([row.id for row in rows]))
    undelivered = (message for message in session.scalars(waiting).all() if message.state in UNDELIVERED)
    for ecg in dict.fromkeys(message.ecg for message in undelivered):
        if readdress(session, ecg) and ecg.state == EcgState.RELEASED and needs_triage(ecg):
            publish(session, config, ecg)
    for ecg in ecgs:
        if _standing(ecg) != standing[ecg]:
            compare_around(session, config, ecg)
    return [ecg.id for ecg in ecgs if ecg.contradiction]


def _standing(ecg: Ecg) -> object:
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


def _review(session: Session, config: Config, ecg: Ecg, changes: ChangeSet, visits: Sequence[Visit]) -> None:
    """A merge leaves sent results alone: the EHR that merged the charts has moved them itself."""
    assert ecg.patient and ecg.named_patient
    reached, chart = charts_reached(session, ecg), survivor(ecg.named_patient)
    ecg.patient = reached[-1] if reached else survivor(ecg.patient)
    claims = [claim for claim in _grounds(ecg) if claim.source != PRINTED]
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
        reason = reason or against_order(session, ecg, combined(claims), has_left=bool(reached))
    if reason is None:
        return
    if reached or last_final(ecg):
        if is_displaced or against_visit(ecg, visits):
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
