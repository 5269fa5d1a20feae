"""The message log: what came in and what went out, with its answer."""

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now


class Exchange(Base):
    """One message and its answer. It goes with the item or ECG that it is about, if that expires first."""

    __tablename__ = "exchanges"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    at: Mapped[Now] = mapped_column(index=True)
    """Of its first try."""
    direction: Mapped[str]
    protocol: Mapped[str]
    peer: Mapped[str]
    """The destination, or the sender's address, title, folder or name."""
    kind: Mapped[Blank]
    message_id: Mapped[Blank]
    patient_id: Mapped[Blank]
    item_id: Mapped[int | None] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), index=True)
    ecg_id: Mapped[int | None] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), index=True)
    outcome: Mapped[str]
    problem: Mapped[Blank]
    tries: Mapped[int] = mapped_column(default=1)
    """How often in a row it met this outcome."""
    text: Mapped[Blank]
    """The message as a person can read and search it, without samples or attachments."""
    answer: Mapped[Blank]
    payload_key: Mapped[str | None]
    """The very bytes that went out, in the file store."""
