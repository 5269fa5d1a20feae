"""What a person can do about the history of identity changes."""

from collections.abc import Sequence

from sqlalchemy import or_, select
from sqlalchemy.orm import Session, selectinload

from gateway.identity.claims.claim import Claim
from gateway.identity.identifiers import Identifier
from gateway.identity.patient_lookup import rows_like
from gateway.record import permissions
from gateway.record.errors import NotFoundError, RefusedError, StaleError
from gateway.record.filing.reconsider import reconsider
from gateway.record.register import merges
from gateway.record.register.account_moves import move_back
from gateway.record.register.change_set import ChangeSet
from gateway.record.register.identity_changes import end, merge_in_force
from gateway.runtime.installation import Gateway
from storage.lookup import row_with_id
from storage.register import IdentityChange, Patient
from storage.states import IdentityChangeKind


def list_changes(
    gateway: Gateway, patient_id: str = "", *, before: int | None = None, limit: int = 100
) -> tuple[Sequence[IdentityChange], Sequence[IdentityChange]]:
    """The open questions, unless this is a later page, and the other changes. Both are newest first."""
    query = select(IdentityChange).options(
        selectinload(IdentityChange.source), selectinload(IdentityChange.target)
    )
    if patient_id:
        rows = select(Patient.id).where(Patient.identifier == patient_id)
        query = query.where(or_(IdentityChange.source_id.in_(rows), IdentityChange.target_id.in_(rows)))
    query = query.order_by(IdentityChange.id.desc())
    is_asked = (IdentityChange.kind == IdentityChangeKind.QUESTION) & IdentityChange.ended_at.is_(None)
    with gateway.database.reading() as session:
        asked = [] if before else session.scalars(query.where(is_asked)).all()
        if before:
            query = query.where(IdentityChange.id < before)
        return asked, session.scalars(query.where(~is_asked).limit(limit)).all()


def merge_of(gateway: Gateway, patient: Claim) -> int:
    """The change that retired this ID."""
    with gateway.database.reading() as session:
        rows = rows_like(session, gateway.config.identity, Identifier.of_claim(patient.cleaned()))
        changes = [change for row in rows if (change := merge_in_force(session, row))]
    if not changes:
        raise NotFoundError("No merge has retired this patient ID. Give the ID that was merged away.")
    if len(changes) > 1:
        raise RefusedError(
            f"Changes {', '.join(str(each.id) for each in changes)} fit this ID. Name one of them."
        )
    return changes[0].id


def undo(
    gateway: Gateway, change_id: int, *, actor: str, role: str | None = None, comment: str = ""
) -> list[int]:
    """Undoes a merge, a change of ID or a move. Returns the sent ECGs that this contradicts."""
    permissions.permit("unmerge", actor, role)
    comment = permissions.checked_reason(comment, role)
    with gateway.database.writing() as session:
        change = _in_force(session, change_id)
        changes = ChangeSet(actor, "unmerge")
        if change.kind == IdentityChangeKind.QUESTION or change.source is None:
            raise RefusedError(f"Change {change_id} is a question, and changed nothing. Dismiss it.")
        if change.kind == IdentityChangeKind.MOVE:
            move_back(session, changes, change, comment)
        elif change.source.reissued_at:
            raise RefusedError("That ID has been given to another patient since. Assign the ECGs one by one.")
        else:
            merges.unmerge(session, changes, change.source, comment)
        return reconsider(session, gateway.config, changes)


def dismiss(
    gateway: Gateway, change_id: int, *, actor: str, role: str | None = None, comment: str = ""
) -> None:
    """Closes a question and leaves the register as it is. The ECGs that it held go on."""
    permissions.permit("unmerge", actor, role)
    comment = permissions.checked_reason(comment, role)
    with gateway.database.writing() as session:
        change = _in_force(session, change_id)
        changes = ChangeSet(actor)
        if change.kind != IdentityChangeKind.QUESTION:
            raise RefusedError(f"Change {change_id} is not a question. It can be undone with unmerge.")
        end(session, changes, change, comment)
        reconsider(session, gateway.config, changes)


def _in_force(session: Session, change_id: int) -> IdentityChange:
    change = row_with_id(session, IdentityChange, change_id)
    if change is None:
        raise NotFoundError(f"There is no identity change {change_id}.")
    if change.ended_at:
        raise StaleError(f"Change {change_id} has been ended already, by {change.ended_by}.")
    return change
