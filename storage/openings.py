"""Who has an ECG open in the console."""

from collections import defaultdict
from collections.abc import Collection
from datetime import timedelta

from sqlalchemy import ForeignKey, Select, delete, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Mapped, Session, mapped_column

from storage.base import Base, Now, now

LASTS = timedelta(seconds=75)
"""A page reports every 20 seconds, and a browser lets a tab in the background do so once a minute."""


class Opening(Base):
    __tablename__ = "openings"

    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), primary_key=True)
    actor: Mapped[str] = mapped_column(primary_key=True)
    seen_at: Mapped[Now] = mapped_column(index=True)


def note_open(session: Session, ecg_id: int, actor: str) -> None:
    session.execute(delete(Opening).where(Opening.seen_at < now() - LASTS))
    insert = sqlite.insert if session.get_bind().dialect.name == "sqlite" else postgresql.insert
    row = insert(Opening).values(ecg_id=ecg_id, actor=actor, seen_at=now())
    session.execute(row.on_conflict_do_update(index_elements=["ecg_id", "actor"], set_={"seen_at": now()}))


def note_closed(session: Session, ecg_id: int, actor: str) -> None:
    session.execute(delete(Opening).where(Opening.ecg_id == ecg_id, Opening.actor == actor))


def open_elsewhere(reader: str) -> Select[int]:
    """The ECGs that anyone but the reader has open."""
    return select(Opening.ecg_id).where(Opening.actor != reader, Opening.seen_at >= now() - LASTS)


def other_readers(session: Session, ecg_ids: Collection[int], reader: str) -> dict[int, list[str]]:
    query = open_elsewhere(reader).add_columns(Opening.actor).where(Opening.ecg_id.in_(ecg_ids))
    readers = defaultdict(list)
    for ecg_id, actor in session.execute(query.order_by(Opening.actor)):
        readers[ecg_id].append(actor)
    return readers
