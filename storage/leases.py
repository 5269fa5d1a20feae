"""Rows that are leased one by one, so that several nodes can share a queue."""

import secrets
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Select, bindparam, or_
from sqlalchemy.orm import Mapped, mapped_column

from storage.base import Now, UtcDateTime, Zero, now
from storage.database import Database

NOW = bindparam("now", type_=UtcDateTime)


class Leased:
    attempts: Mapped[Zero]
    due_at: Mapped[Now]
    lease: Mapped[str | None] = mapped_column(index=True)
    """`node/token`. Only its holder may record the outcome."""
    lease_until: Mapped[datetime | None]


def available(table: type[Leased]) -> tuple[ColumnElement[bool], ...]:
    return table.due_at <= NOW, or_(table.lease_until.is_(None), table.lease_until < NOW)


def lease_next(database: Database, query: Select[Any], node: str, lease_s: float) -> Any:
    # Looking first keeps an idle service from taking SQLite's one write lock.
    with database.reading() as session:
        if session.scalar(query, {"now": now()}) is None:
            return None
    with database.bookkeeping() as session:
        row = session.scalar(query.with_for_update(skip_locked=True), {"now": now()})
        if row is not None:
            row.lease = f"{node}/{secrets.token_hex(8)}"
            row.lease_until = now() + timedelta(seconds=lease_s)
            row.attempts += 1
        return row
