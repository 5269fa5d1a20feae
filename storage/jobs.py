"""The work queue."""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ForeignKey, Index, select
from sqlalchemy.orm import Mapped, Session, mapped_column, relationship

from storage.base import NEVER_REUSE_IDS, Base, Blank, Id, Zero
from storage.database import Database
from storage.leases import Leased, available, clock, lease_next
from storage.records import Ecg, Item
from storage.states import JobKind

CORRECTION_RANK = 0
SINGLE_RANK = 1
BURST_RANK = 20
LONG_RANK = 50
"""A file that turned out to have many pages."""
BACKLOG_RANK = 100
_BURST = timedelta(seconds=10)
_BURST_FILES = 3
"""More from one source within `_BURST` are a burst."""
_HEAP_JOBS = 8
"""Two workers read so many in about five seconds. The last of more would wait too long for its turn."""
_OLDEST_EVERY = 3


class Job(Leased, Base):
    """Work for a worker process. The row is deleted when its result is committed.

    A first reading's `created_at` is when its file arrived.
    """

    __tablename__ = "jobs"
    __table_args__ = (Index(None, "rank", "id"), Index(None, "created_at"), NEVER_REUSE_IDS)

    id: Mapped[Id]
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


def rank_live_job(session: Session, origin: str, received_at: datetime) -> int:
    """Returns a new job's rank. A burst ranks behind a single ECG from anywhere else.

    Once it shows to be one, its second and third files join it.
    """
    close_by = Job.created_at.between(received_at - _BURST, received_at + _BURST)
    others = select(Job.id).join(Item).where(close_by, Item.origin == origin)
    count = len(session.scalars(others.limit(_BURST_FILES)).all())
    if count < _BURST_FILES:
        return SINGLE_RANK + count
    is_early = Job.rank.between(SINGLE_RANK + 1, BURST_RANK - 1)
    early = select(Job).join(Item).where(is_early, Item.origin == origin)
    for job in session.scalars(early):
        job.rank = BURST_RANK
    return BURST_RANK


def lease_job(database: Database, node: str, lease_s: float, *, backlog: bool, turn: int = 1) -> Job | None:
    """Leases the next job. `turn` counts the node's calls, from 1.

    In a heap the newest goes first, and on every third turn the oldest, so that none waits for ever.
    """
    with database.reading() as session:
        live_jobs = len(session.scalars(_SOME_LIVE, clock()).all())
    if not live_jobs:
        if not backlog:
            return None
        query = _BY_RANK
    elif turn % _OLDEST_EVERY == 0:
        query = _OLDEST_LIVE
    elif live_jobs > _HEAP_JOBS:
        query = _NEWEST_LIVE
    else:
        query = _LIVE_BY_RANK
    job: Job | None = lease_next(database, query, node, lease_s)
    return job


def lease_newer_job(database: Database, node: str, lease_s: float, *, than: Job) -> Job | None:
    """Leases a live job that came after that one, and is known neither to be long nor to end its worker."""
    query = _NEWEST_LIVE.where(Job.created_at > than.created_at, Job.rank < LONG_RANK, Job.crashes == 0)
    job: Job | None = lease_next(database, query, node, lease_s)
    return job


# These are asked several times a second, and take longer to build than to run.
_BY_RANK = select(Job).where(*available(Job)).order_by(Job.rank, Job.id).limit(1)
_LIVE = select(Job).where(*available(Job), Job.rank < BACKLOG_RANK).limit(1)
_SOME_LIVE = _LIVE.with_only_columns(Job.id).limit(_HEAP_JOBS + 1)
_LIVE_BY_RANK = _LIVE.order_by(Job.rank, Job.id)
_NEWEST_LIVE = _LIVE.order_by(Job.rank, Job.created_at.desc(), Job.id.desc())
_OLDEST_LIVE = _LIVE.order_by(Job.rank > CORRECTION_RANK, Job.created_at, Job.id)
