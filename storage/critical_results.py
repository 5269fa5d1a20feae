"""Live critical ECGs, and who acknowledged each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from statistics import median
from typing import Any

from sqlalchemy import ForeignKey, select
from sqlalchemy.orm import Mapped, Session, mapped_column, relationship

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
    """None if it was raised while nobody could be told. Then it raises no alarm."""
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
        if self.acknowledged_at is None:
            return None
        # The clock may have been set back in between.
        return max(0.0, (self.acknowledged_at - self.received_at).total_seconds())


@dataclass(frozen=True)
class ResponseTimes:
    """The times are from receipt to acknowledgement, of those that were acknowledged."""

    results: Sequence[CriticalResult]
    acknowledged: int
    waiting: int
    escalated: int
    median_s: float | None
    p90_s: float | None
    longest_s: float | None


def unacknowledged(session: Session, limit: int | None = 50) -> Sequence[CriticalResult]:
    """The longest-waiting first."""
    waiting = select(CriticalResult).where(CriticalResult.closed_at.is_(None))
    return session.scalars(waiting.order_by(CriticalResult.id).limit(limit)).all()


def response_times(session: Session, since: datetime, until: datetime) -> ResponseTimes:
    """Of the critical results received in that period."""
    period = (CriticalResult.received_at >= since, CriticalResult.received_at < until)
    results = session.scalars(
        select(CriticalResult).where(*period).order_by(CriticalResult.received_at)
    ).all()
    times_s = sorted(each.response_s for each in results if each.response_s is not None)
    return ResponseTimes(
        results,
        acknowledged=len(times_s),
        waiting=sum(each.closed_at is None for each in results),
        escalated=sum(each.escalated_at is not None for each in results),
        median_s=median(times_s) if times_s else None,
        p90_s=times_s[math.ceil(0.9 * len(times_s)) - 1] if times_s else None,
        longest_s=times_s[-1] if times_s else None,
    )
