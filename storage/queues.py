"""What a node does to all its leases at once, in the work queue and the outbox alike."""

from datetime import timedelta

from sqlalchemy import update

from storage.base import now
from storage.database import Database
from storage.jobs import Job
from storage.outbox import Message


def renew_leases(database: Database, leases: list[str], lease_s: float) -> None:
    with database.bookkeeping() as session:
        for table in (Job, Message):
            until = now() + timedelta(seconds=lease_s)
            held = update(table).where(table.lease.in_(leases))
            session.execute(held.values(lease_until=until, leased_at=now()))


def release_node(database: Database, node: str) -> None:
    """Frees what a node held when it stopped, so that its restart need not wait for the leases to run out."""
    with database.bookkeeping() as session:
        for table in (Job, Message):
            held = table.lease.is_not(None) & table.lease.startswith(f"{node}/", autoescape=True)
            session.execute(update(table).where(held).values(lease=None, lease_until=None))
