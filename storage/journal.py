"""What happened and how things stand: the audit trail, alarms and the health of each node's parts."""

from datetime import datetime
from typing import Any

from sqlalchemy.orm import Mapped, Session, mapped_column

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now


class AuditEvent(Base):
    """Has no foreign keys, so that it outlives what it speaks of."""

    __tablename__ = "audit"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    at: Mapped[Now] = mapped_column(index=True)
    actor: Mapped[str]
    action: Mapped[str]
    item_id: Mapped[int | None] = mapped_column(index=True)
    ecg_id: Mapped[int | None] = mapped_column(index=True)
    detail: Mapped[dict[str, Any]]


class Alarm(Base):
    __tablename__ = "alarms"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    kind: Mapped[str]
    subject: Mapped[str]
    """The ECG's number, or the name of a destination or folder."""
    text: Mapped[str]
    """Never holds patient data."""
    raised_at: Mapped[Now]
    cleared_at: Mapped[datetime | None] = mapped_column(index=True)
    unsent: Mapped[list[Any]]
    """The channels that have yet to be told."""
    notify_at: Mapped[datetime | None] = mapped_column(index=True)


class Component(Base):
    """A listener, folder, destination or other part of one node, as that node last reported it."""

    __tablename__ = "components"

    node: Mapped[str] = mapped_column(primary_key=True)
    kind: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str] = mapped_column(primary_key=True)
    problem: Mapped[Blank]
    last_ok_at: Mapped[datetime | None]
    reported_at: Mapped[Now]


def audit(
    session: Session,
    actor: str,
    action: str,
    *,
    item_id: int | None = None,
    ecg_id: int | None = None,
    **detail: Any,
) -> None:
    session.add(AuditEvent(actor=actor, action=action, item_id=item_id, ecg_id=ecg_id, detail=detail))
