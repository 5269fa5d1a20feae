"""The work queue and the outbox. Both are leased row by row, so that several nodes can share them."""

import secrets
from datetime import datetime, timedelta
from functools import cache
from typing import Any

from sqlalchemy import ColumnElement, ForeignKey, Index, Select, bindparam, exists, or_, select, update
from sqlalchemy.orm import Mapped, aliased, mapped_column, relationship, validates

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now, UtcDateTime, Zero, now
from storage.database import Database
from storage.records import Ecg, Item, Result
from storage.register import Patient
from storage.states import MESSAGE_STEPS, TAKING_BACK, JobKind, MessageKind, MessageState, stepped

CORRECTION_RANK = 0
BURST_RANK = 20
BACKLOG_RANK = 100
_NOW = bindparam("now", type_=UtcDateTime)


class Leased:
    attempts: Mapped[Zero]
    due_at: Mapped[Now]
    lease: Mapped[str | None] = mapped_column(index=True)
    """`node/token`. Only its holder may record the outcome."""
    lease_until: Mapped[datetime | None]


class Job(Leased, Base):
    """Work for a worker process. The row is deleted when its result is committed."""

    __tablename__ = "jobs"
    __table_args__ = (Index(None, "rank", "id"), Index(None, "created_at"), NEVER_REUSE_IDS)

    id: Mapped[Id]
    created_at: Mapped[Now]
    kind: Mapped[JobKind]
    rank: Mapped[int]
    """Lower goes first."""
    item_id: Mapped[int] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), index=True)
    ecg_id: Mapped[int | None] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), index=True)
    actor: Mapped[str]
    comment: Mapped[Blank]
    options: Mapped[dict[str, Any]] = mapped_column(default=dict)
    crashes: Mapped[Zero]

    item: Mapped[Item] = relationship()
    ecg: Mapped[Ecg | None] = relationship()


class Message(Leased, Base):
    """One thing to deliver to one destination."""

    __tablename__ = "outbox"
    __table_args__ = (Index("ix_outbox_next", "state", "destination", "rank", "due_at"), NEVER_REUSE_IDS)

    id: Mapped[Id]
    created_at: Mapped[Now]
    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), index=True)
    result_id: Mapped[int] = mapped_column(ForeignKey("results.id", ondelete="CASCADE"), index=True)
    patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    """The chart that it is for; for a retraction, the one that the report went to."""
    addressee: Mapped[dict[str, Any] | None]
    """In place of the result's, once the patient or the order has changed."""
    destination: Mapped[str]
    kind: Mapped[MessageKind]
    message_id: Mapped[str] = mapped_column(index=True)
    """MSH-10 or the SOP Instance UID."""
    rank: Mapped[int]
    """Lower goes first."""
    state: Mapped[MessageState] = mapped_column(default=MessageState.PENDING)
    payload_key: Mapped[str | None]
    """The bytes in the file store. Set just before they first leave, and never changed by a retry."""
    transaction_uid: Mapped[str | None] = mapped_column(index=True)
    rejections: Mapped[Zero]
    last_error: Mapped[str | None]
    """In our own words, without patient data."""
    peer_text: Mapped[str | None]
    """In the peer's words, which may name the patient."""
    delivered_at: Mapped[datetime | None]

    ecg: Mapped[Ecg] = relationship()
    result: Mapped[Result] = relationship()
    patient: Mapped[Patient | None] = relationship()

    @property
    def sent_to(self) -> dict[str, Any]:
        return self.addressee or self.result.addressee

    @validates("state")
    def _step(self, _column: str, wanted: str) -> MessageState:
        return stepped(MESSAGE_STEPS, self.state, MessageState(wanted))


def lease_job(database: Database, node: str, lease_s: float, *, backlog: bool) -> Job | None:
    return _lease(database, _next_job(backlog), node, lease_s)


def lease_message(database: Database, node: str, lease_s: float, destination: str) -> Message | None:
    """The most urgent message that would not overtake an earlier one about the same ECG.

    A contradicted result waits for a person.
    """
    return _lease(database, _next_message(destination), node, lease_s)


# These two are asked for several times a second, and take longer to build than to run.
@cache
def _next_job(backlog: bool) -> Select[Any]:
    query = select(Job).where(*_available(Job)).order_by(Job.rank, Job.id)
    return (query if backlog else query.where(Job.rank < BACKLOG_RANK)).limit(1)


@cache
def _next_message(destination: str) -> Select[Any]:
    earlier = aliased(Message)
    behind = exists().where(
        earlier.ecg_id == Message.ecg_id,
        earlier.id < Message.id,
        # Written so that no comparison can draw the planner away from the index on the ECG.
        earlier.destination + "" == destination,
        or_(earlier.state + "" == MessageState.PENDING, earlier.lease_until > _NOW),
    )
    in_doubt = exists().where(Ecg.id == Message.ecg_id, (Ecg.contradiction + "").is_not(None))
    return (
        select(Message)
        .where(Message.state == MessageState.PENDING, Message.destination == destination)
        .where(*_available(Message), ~behind, Message.kind.in_(TAKING_BACK) | ~in_doubt)
        .order_by(Message.rank, Message.due_at)
        .limit(1)
    )


def renew_leases(database: Database, leases: list[str], lease_s: float) -> None:
    with database.bookkeeping() as session:
        for table in (Job, Message):
            until = now() + timedelta(seconds=lease_s)
            session.execute(update(table).where(table.lease.in_(leases)).values(lease_until=until))


def release_node(database: Database, node: str) -> None:
    """Frees what a node held when it stopped, so that its restart need not wait for the leases to run out."""
    with database.bookkeeping() as session:
        for table in (Job, Message):
            held = table.lease.is_not(None) & table.lease.startswith(f"{node}/", autoescape=True)
            session.execute(update(table).where(held).values(lease=None, lease_until=None))


def _available(table: type[Job] | type[Message]) -> tuple[ColumnElement[bool], ...]:
    return table.due_at <= _NOW, or_(table.lease_until.is_(None), table.lease_until < _NOW)


def _lease(database: Database, query: Select[Any], node: str, lease_s: float) -> Any:
    # Looking first keeps an idle service from taking SQLite's one write lock.
    with database.reading() as session:
        if session.scalar(query, {"now": now()}) is None:
            return None
    with database.bookkeeping() as session:
        row = session.scalar(query.with_for_update(skip_locked=True), {"now": now()})
        if row is not None:
            row.lease = f"{node}/{secrets.token_hex(8)}"
            row.lease_until = now() + timedelta(seconds=lease_s)
            row.attempts += 1
        return row
