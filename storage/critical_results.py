"""Live critical ECGs, and who acknowledged each."""

from datetime import datetime
from typing import Any

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now
from storage.records import Ecg


class CriticalResult(Base):
    """An ECG has another if it moves to another patient, or if a further critical finding turns up."""

    __tablename__ = "critical_results"
    __table_args__ = (NEVER_REUSE_IDS,)

    id: Mapped[Id]
    ecg_id: Mapped[int] = mapped_column(ForeignKey("ecgs.id", ondelete="CASCADE"), index=True)
    patient_id: Mapped[int | None]
    """None while the ECG is held."""
    codes: Mapped[list[Any]]
    """The critical findings and statements."""
    received_at: Mapped[datetime] = mapped_column(index=True)
    """When the ECG was received; for a further critical result of it, when that was raised."""
    raised_at: Mapped[Now]
    escalate_at: Mapped[datetime | None]
    """None where the site notifies nobody."""
    notified_at: Mapped[datetime | None]
    escalated_at: Mapped[datetime | None]
    """When a channel first took the escalation, as `notified_at` is for the first notice."""
    acknowledged_at: Mapped[datetime | None]
    acknowledged_by: Mapped[Blank]
    comment: Mapped[Blank]
    closed_at: Mapped[datetime | None] = mapped_column(index=True)
    """None while it waits. It also closes unacknowledged, if the ECG is discarded or proves a duplicate."""

    ecg: Mapped[Ecg] = relationship()

    @property
    def response_s(self) -> float | None:
        return (self.acknowledged_at - self.received_at).total_seconds() if self.acknowledged_at else None
