"""Who has an ECG open in the console."""

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from storage.base import Base, Now


class Opening(Base):
    __tablename__ = "openings"

    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), primary_key=True)
    actor: Mapped[str] = mapped_column(primary_key=True)
    seen_at: Mapped[Now] = mapped_column(index=True)
