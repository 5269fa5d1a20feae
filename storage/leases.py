"""Rows that are leased one by one, so that several nodes can share a queue."""

import secrets
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Select, and_, bindparam, or_
from sqlalchemy.orm import Mapped, mapped_column

from storage.base import Now, UtcDateTime, Zero, now
from storage.database import Database

NOW = bindparam("now", type_=UtcDateTime)
_CLOCKS_DIFFER = timedelta(minutes=1)
"""Between nodes. A lease that was taken further in the future shows that the clock has been set back."""
_BEYOND_NOW = bindparam("beyond_now", type_=UtcDateTime)


class Leased:
    created_at: Mapped[Now]
    attempts: Mapped[Zero]
    due_at: Mapped[Now]
    lease: Mapped[str | None] = mapped_column(index=True)
    """`node/token`. Only its holder may record the outcome."""
    lease_until: Mapped[datetime | None]
    leased_at: Mapped[datetime | None]
    """When the lease was last taken or renewed. None until the row is first tried."""


def clock() -> dict[str, datetime]:
    """The parameters of a query that uses `is_due`, `is_free` or `available`."""
    return {"now": now(), "beyond_now": now() + _CLOCKS_DIFFER}


def is_due(table: type[Leased]) -> ColumnElement[bool]:
    """A wait that was set before the clock went back is over."""
    is_untried = and_(table.leased_at.is_(None), table.created_at > NOW)
    return or_(table.due_at <= NOW, is_untried, table.leased_at > _BEYOND_NOW)


def is_free(table: type[Leased]) -> ColumnElement[bool]:
    """Nobody holds a lease on it that still runs."""
    return or_(table.lease_until.is_(None), table.lease_until < NOW, table.leased_at > _BEYOND_NOW)


def available(table: type[Leased]) -> tuple[ColumnElement[bool], ...]:
    return is_due(table), is_free(table)


def lease_next(database: Database, query: Select[Any], node: str, lease_s: float) -> Any:
    # Looking first keeps an idle service from taking SQLite's one write lock.
    with database.reading() as session:
        if session.scalar(query, clock()) is None:
            return None
    with database.bookkeeping() as session:
        row = session.scalar(query.with_for_update(skip_locked=True), clock())
        if row is not None:
            row.lease = f"{node}/{secrets.token_hex(8)}"
            row.lease_until = now() + timedelta(seconds=lease_s)
            row.leased_at = now()
            row.due_at = min(row.due_at, now())
            row.attempts += 1
        return row
