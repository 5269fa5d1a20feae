"""Retires a patient ID in favour of another, and undoes that."""

from collections.abc import Sequence
from dataclasses import replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config.identity import Identity
from gateway.identity.demographics import corroborates, is_someone_else
from gateway.identity.identifiers import Identifier, Likeness, plain_type
from gateway.identity.patient_lookup import chain, families, open_questions, rows_like, survivor
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.identity_changes import ask, end, merge_in_force, note
from gateway.record.register.patients import PatientNotice, register
from storage.journal import audit
from storage.register import Order, Patient
from storage.states import IdentityChangeKind, OrderState

_UNSURE = "It names an ID that may or may not be this patient's: the issuer or the type cannot be compared."


def merge(
    session: Session,
    rules: Identity,
    kind: IdentityChangeKind,
    retired: Sequence[Identifier],
    surviving: PatientNotice,
    changes: ChangeSet,
) -> Patient:
    """Retires the first of the IDs, and those of the others that are known here. Returns the survivor."""
    sources = []
    for position, identifier in enumerate(retired):
        row = prior_patient(session, rules, identifier, surviving, changes, create=position == 0)
        if row and _is_repeated(session, rules, row, surviving):
            ask(session, changes, "It repeats a change from before this ID was given to someone else.", row)
        elif row:
            sources.append(row)
    target = register(session, rules, surviving, changes, is_fresh=True, absorbing=sources)
    for source in sources:
        if source is not target:
            _retire(session, changes, kind, source, target)
    return target


def prior_patient(
    session: Session,
    rules: Identity,
    named: Identifier,
    present: PatientNotice,
    changes: ChangeSet,
    *,
    create: bool,
) -> Patient | None:
    """The row that an MRG segment names. If that cannot be known, a person is asked and there is none."""
    whole = (
        named if named.authority else replace(named, authority=present.identifier.authority, as_received=[])
    )
    rows = {
        row: grade
        for row, grade in rows_like(session, rules, whole).items()
        if row.registered and not row.reissued_at
    }
    fitting = [row for row, grade in rows.items() if grade == Likeness.SAME] or [
        row
        for row, grade in rows.items()
        if (grade == Likeness.UNSTATED and not named.authority) or corroborates(row, present.details)
    ]
    if len(fitting) > 1:
        wanted_type = plain_type(named.type or present.identifier.type)
        fitting = [row for row in fitting if plain_type(row.id_type) == wanted_type]
    if len(fitting) == 1:
        return fitting[0]
    for row in rows:
        ask(session, changes, _UNSURE, row)
    return register(session, rules, PatientNotice(whole), changes) if create and not rows else None


def unmerge(session: Session, changes: ChangeSet, retired: Patient, comment: str) -> None:
    """The ID is a chart again, and the orders that named it return to it."""
    former = survivor(retired)
    _end_merge(session, changes, retired, comment)
    # A merge from before the history overwrote whom these orders named.
    unknown = select(Order).where(Order.patient_id == former.id, Order.named_patient_id.is_(None))
    for order in session.scalars(unknown).all():
        order.is_ended = True
        if order.state == OrderState.OPEN:
            order.state = OrderState.SUSPENDED
    _refile_orders(session, retired)


def unlink(session: Session, changes: ChangeSet, first: Patient, second: Patient) -> None:
    """The hospital says that these are two people."""
    for retired, other in ((first, second), (second, first)):
        if other in chain(retired)[1:]:
            unmerge(session, changes, retired, f"Unlinked by {changes.event}.")
            return
    if first is not second and survivor(first) is survivor(second):
        for row in (first, second):
            ask(session, changes, "It parts two IDs that were both merged into a third.", row, survivor(row))


def _retire(
    session: Session, changes: ChangeSet, kind: IdentityChangeKind, source: Patient, target: Patient
) -> None:
    for question in open_questions(session, [source]):
        if question.target is target:
            end(session, changes, question, f"Settled by {changes.event}.")
    if source.merged_into is target:
        return
    # The newest message counts: its survivor is a chart again, and its retired ID leaves any earlier one.
    for row in (target, source) if source in chain(target) else (source,):
        if row.merged_into:
            unmerge(session, changes, row, f"Replaced by {changes.event}.")
    source.merged_into = target
    change = note(session, changes, kind, source, target)
    audit(
        session,
        changes.actor,
        "patients_merged",
        change=change.id,
        retired=source.identifier,
        surviving=target.identifier,
    )
    _refile_orders(session, target)


def _end_merge(session: Session, changes: ChangeSet, retired: Patient, comment: str) -> None:
    for change in (merge_in_force(session, retired), *open_questions(session, [retired])):
        if change and change.target:
            end(session, changes, change, comment)
    retired.merged_into = None
    session.flush()


def _refile_orders(session: Session, chart: Patient) -> None:
    rows = [row.id for row in families(session, [chart])]
    for order in session.scalars(
        select(Order).where(Order.named_patient_id.in_(rows) | Order.patient_id.in_(rows))
    ).all():
        order.patient = survivor(order.named_patient or order.patient)


def _is_repeated(session: Session, rules: Identity, row: Patient, surviving: PatientNotice) -> bool:
    """A change that is sent again after the ID was given to someone else may not be about that person."""
    if not is_someone_else(row, surviving.details):
        return False
    former = (each for each in rows_like(session, rules, Identifier.of_row(row)) if each.reissued_at)
    return any(
        each.merged_into and each.merged_into.identifier == surviving.identifier.value for each in former
    )
