"""Gives an account or a visit a new number, or moves it from one patient to another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.identity.identifiers import Components, text_at
from gateway.identity.patient_lookup import survivor
from gateway.identity.visit_lookup import same_number, visit_named, visits_of
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.identity_changes import ask, end, note
from storage.journal import audit
from storage.records import Ecg
from storage.register import IdentityChange, Order, Patient, Visit
from storage.states import EcgState, IdentityChangeKind, OrderState


@dataclass(frozen=True)
class _Holdings:
    visits: Sequence[Visit]
    orders: Sequence[Order]
    ecgs: Sequence[Ecg]


def renumber(
    session: Session, changes: ChangeSet, patient: Patient, field: str, old: Components, new: Components
) -> None:
    """`field` is account or visit. A visit that is merged into another leaves that one as it is."""
    held = _holdings(session, survivor(patient))
    taken = field == "visit" and visit_named(held.visits, {field: new})
    for visit in held.visits:
        if same_number(visit.details.get(field), old) and visit is not taken:
            if taken:
                session.delete(visit)
            else:
                visit.details = visit.details | {field: new}
    for order in held.orders:
        if same_number(order.details.get(field), old):
            order.details = order.details | {field: new}
            order.visit = text_at(order.details.get("visit")) or order.visit
    for ecg in held.ecgs:
        if ecg.encounter and same_number(ecg.encounter.get(field), old):
            ecg.encounter = ecg.encounter | {field: new}
            ecg.visit = text_at(ecg.encounter.get("visit"))
    changes.patients.add(patient)


def move(
    session: Session, changes: ChangeSet, source: Patient, target: Patient, field: str, number: Components
) -> None:
    held = _holdings(session, survivor(source))
    visits = [visit for visit in held.visits if same_number(visit.details.get(field), number)]

    def belongs(details: Mapping[str, Any]) -> bool:
        if text_at(details.get(field)):
            return same_number(details[field], number)
        return visit_named(visits, details) is not None

    orders = [order for order in held.orders if belongs(order.details)]
    moved = {
        "visits": [[visit.id, visit.patient_id] for visit in visits],
        "orders": [[order.id, order.named_patient_id or order.patient_id] for order in orders],
    }
    change = note(session, changes, IdentityChangeKind.MOVE, source, target, moved=moved)
    audit(session, changes.actor, "account_moved", change=change.id)
    for visit in visits:
        visit.patient = target
    for order in orders:
        order.named_patient = target
        order.patient = survivor(target)
    for ecg in held.ecgs:
        if ecg.order in orders or belongs(ecg.encounter or {}):
            changes.displaced.add(ecg.id)
    unplaced = (
        order for order in held.orders if order not in orders and not _is_placed(order, field, held.visits)
    )
    if any(order.state == OrderState.OPEN for order in unplaced):
        ask(
            session,
            changes,
            f"It moves a patient's {field}, and an open order of theirs may belong to it.",
            source,
        )


def move_back(session: Session, changes: ChangeSet, change: IdentityChange, comment: str) -> None:
    """What has been moved on since stays where it is."""
    for visit_id, patient_id in change.moved["visits"]:
        if (visit := session.get(Visit, visit_id)) and visit.patient_id == change.target_id:
            visit.patient = session.get_one(Patient, patient_id)
    for order_id, patient_id in change.moved["orders"]:
        if (order := session.get(Order, order_id)) and order.named_patient_id == change.target_id:
            order.named_patient = session.get_one(Patient, patient_id)
            order.patient = survivor(order.named_patient)
    end(session, changes, change, comment)


def _is_placed(order: Order, field: str, visits: Sequence[Visit]) -> bool:
    return bool(text_at(order.details.get(field)) or visit_named(visits, order.details))


def _holdings(session: Session, chart: Patient) -> _Holdings:
    ecgs = session.scalars(select(Ecg).where(Ecg.patient_id == chart.id))
    return _Holdings(
        visits_of(session, chart),
        session.scalars(select(Order).where(Order.patient_id == chart.id)).all(),
        [ecg for ecg in ecgs if ecg.state == EcgState.RELEASED],
    )
