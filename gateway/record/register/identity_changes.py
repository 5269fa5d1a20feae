"""Writes the history of identity changes. An entry is ended, never overwritten."""

from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.identity.patient_lookup import open_questions
from gateway.record.register.change_set import ChangeSet
from storage.base import now
from storage.journal import audit
from storage.register import IdentityChange, Patient
from storage.states import IdentityChangeKind

RETIRING = (IdentityChangeKind.MERGE, IdentityChangeKind.ID_CHANGE)


def note(
    session: Session,
    changes: ChangeSet,
    kind: IdentityChangeKind,
    source: Patient | None,
    target: Patient | None,
    **more: Any,
) -> IdentityChange:
    change = IdentityChange(
        kind=kind, event=changes.event, message_id=changes.message_id, source=source, target=target, **more
    )
    session.add(change)
    session.flush()
    changes.patients |= {row for row in (source, target) if row}
    return change


def end(session: Session, changes: ChangeSet, change: IdentityChange, comment: str) -> None:
    change.ended_at = now()
    change.ended_by = changes.actor
    change.comment = comment
    changes.patients |= {row for row in (change.source, change.target) if row}
    audit(session, changes.actor, "identity_change_ended", change=change.id, kind=change.kind)


def ask(
    session: Session,
    changes: ChangeSet,
    question: str,
    about: Patient | None = None,
    other: Patient | None = None,
) -> None:
    """Raises an alarm, and holds the new ECGs of `about`, until a person has looked into the message."""
    if about and any(each.question == question for each in open_questions(session, [about])):
        return
    change = note(session, changes, IdentityChangeKind.QUESTION, about, other, question=question)
    audit(session, changes.actor, "identity_question", change=change.id)


def merge_in_force(session: Session, retired: Patient) -> IdentityChange | None:
    about = select(IdentityChange).where(
        IdentityChange.source_id == retired.id, IdentityChange.ended_at.is_(None)
    )
    return next((change for change in session.scalars(about) if change.kind in RETIRING), None)
