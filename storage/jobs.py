"""The work queue."""

from functools import cache
from typing import Any

from sqlalchemy import ForeignKey, Index, Select, select
from sqlalchemy.orm import Mapped, mapped_column, relationship

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Now, Zero
from storage.database import Database
from storage.leases import Leased, available, lease_next
from storage.records import Ecg, Item
from storage.states import JobKind

CORRECTION_RANK = 0
BURST_RANK = 20
BACKLOG_RANK = 100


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


def lease_job(database: Database, node: str, lease_s: float, *, backlog: bool) -> Job | None:
    return lease_next(database, _next_job(backlog), node, lease_s)


# It is asked for several times a second, and takes longer to build than to run.
@cache
def _next_job(backlog: bool) -> Select[Any]:
    query = select(Job).where(*available(Job)).order_by(Job.rank, Job.id)
    return (query if backlog else query.where(Job.rank < BACKLOG_RANK)).limit(1)
