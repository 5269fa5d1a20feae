"""The messages that are owed to each destination, and those that were sent."""

from datetime import datetime
from functools import cache
from typing import Any

from sqlalchemy import ForeignKey, Index, Select, exists, or_, select
from sqlalchemy.orm import Mapped, aliased, mapped_column, relationship, validates

from storage.addressee import Addressee, AddresseeJson
from storage.base import NEVER_REUSE_IDS, Base, Id, Zero
from storage.database import Database
from storage.leases import Leased, available, is_free, lease_next
from storage.records import Ecg, Result
from storage.register import Patient
from storage.states import MESSAGE_STEPS, TAKING_BACK, MessageKind, MessageState, Removal, stepped


class Message(Leased, Base):
    """One thing to deliver to one destination."""

    __tablename__ = "outbox"
    __table_args__ = (Index("ix_outbox_next", "state", "destination", "rank", "due_at"), NEVER_REUSE_IDS)

    id: Mapped[Id]
    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), index=True)
    result_id: Mapped[int] = mapped_column(ForeignKey("results.id", ondelete="CASCADE"), index=True)
    patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    """The chart that it is for; for a retraction, the one that the report went to."""
    addressee: Mapped[Addressee | None] = mapped_column(AddresseeJson)
    """In place of the result's, once the patient or the order has changed."""
    prior_id: Mapped[int | None] = mapped_column(index=True)
    """The ECG that it tells of as the prior."""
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
    removal: Mapped[Removal | None] = mapped_column(index=True)

    ecg: Mapped[Ecg] = relationship()
    result: Mapped[Result] = relationship()
    patient: Mapped[Patient | None] = relationship()

    @property
    def sent_to(self) -> Addressee:
        addressee = self.addressee or self.result.addressee
        assert addressee
        return addressee

    @validates("state")
    def _step(self, _column: str, wanted: str) -> MessageState:
        return stepped(MESSAGE_STEPS, self.state, MessageState(wanted))


def lease_message(database: Database, node: str, lease_s: float, destination: str) -> Message | None:
    """The most urgent message that would not overtake an earlier one about the same ECG.

    A contradicted result waits for a person.
    """
    return lease_next(database, _next_message(destination), node, lease_s)


# It is asked for several times a second, and takes longer to build than to run.
@cache
def _next_message(destination: str) -> Select[Any]:
    earlier = aliased(Message)
    behind = exists().where(
        earlier.ecg_id == Message.ecg_id,
        earlier.id < Message.id,
        # Written so that no comparison can draw the planner away from the index on the ECG.
        earlier.destination + "" == destination,
        or_(earlier.state + "" == MessageState.PENDING, ~is_free(earlier)),
    )
    in_doubt = exists().where(Ecg.id == Message.ecg_id, (Ecg.contradiction + "").is_not(None))
    return (
        select(Message)
        .where(Message.state == MessageState.PENDING, Message.destination == destination)
        .where(*available(Message), ~behind, Message.kind.in_(TAKING_BACK) | ~in_doubt)
        .order_by(Message.rank, Message.due_at)
        .limit(1)
    )
