"""Where an item came from, which ECGs have nowhere to go, and which destinations are paused."""

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, Session, mapped_column

from storage.base import Base, Blank, Now


class ItemSite(Base):
    """The settings of an item's folder or caller when it came, if that had any."""

    __tablename__ = "item_sites"

    item_id: Mapped[int] = mapped_column(ForeignKey("items.id", ondelete="CASCADE"), primary_key=True)
    issuer: Mapped[Blank]
    facility: Mapped[Blank]


class Unrouted(Base):
    """A released ECG whose newest version no route took."""

    __tablename__ = "unrouted"

    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), primary_key=True)


class Pause(Base):
    __tablename__ = "pauses"

    destination: Mapped[str] = mapped_column(primary_key=True)
    actor: Mapped[str]
    since: Mapped[Now]


def site_of(session: Session, item_id: int) -> ItemSite:
    return session.get(ItemSite, item_id) or ItemSite(issuer="", facility="")
