"""Connections and transactions, the same on SQLite and PostgreSQL."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, make_url, text
from sqlalchemy.orm import Session

from storage.files import create_private

UNAVAILABLE = (exc.OperationalError, exc.InterfaceError, exc.InternalError, exc.TimeoutError)
"""The database is down, full or busy: worth trying again."""
_RECORD_LOCK = 0x45434747
_WAIT_S = 30


class Wakeup:
    """Lets threads sleep until something was committed, without missing a commit made while they looked."""

    def __init__(self) -> None:
        self._condition = threading.Condition()
        self.count = 0

    def notify(self) -> None:
        with self._condition:
            self.count += 1
            self._condition.notify_all()

    def wait(self, seen: int, timeout_s: float) -> None:
        with self._condition:
            self._condition.wait_for(lambda: self.count != seen, timeout_s)


class Database:
    def __init__(self, url: str, password: str | None = None) -> None:
        parsed = make_url(url)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.engine = _sqlite(parsed) if self.is_sqlite else _postgresql(parsed, password)
        self.changed = Wakeup()
        self._writer = self.engine.execution_options(writing=True)
        # SQLite makes waiting writers poll, which starves some; a lock hands the turn straight on.
        self._turn: AbstractContextManager[Any] = threading.RLock() if self.is_sqlite else nullcontext()

    @contextmanager
    def reading(self) -> Iterator[Session]:
        with Session(self.engine, expire_on_commit=False) as session:
            yield session

    @contextmanager
    def bookkeeping(self) -> Iterator[Session]:
        """A transaction for leases, sign-ins and the like. On PostgreSQL these run side by side."""
        with self._turn, Session(self._writer, expire_on_commit=False) as session, session.begin():
            yield session

    @contextmanager
    def writing(self) -> Iterator[Session]:
        """A transaction on the clinical record.

        These run one at a time across all nodes, so what one has read still holds when it commits.
        Keep slow work outside.
        """
        with self.bookkeeping() as session:
            if not self.is_sqlite:
                session.execute(text("SELECT pg_advisory_xact_lock(:key)"), {"key": _RECORD_LOCK})
            yield session
        self.changed.notify()

    def close(self) -> None:
        self.engine.dispose()


def _sqlite(url: URL) -> Engine:
    create_private(Path(url.database or ""))
    engine = create_engine(url, hide_parameters=True, max_overflow=-1, connect_args={"timeout": _WAIT_S})

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.isolation_level = None
        for pragma in ("journal_mode=WAL", "synchronous=FULL", "foreign_keys=ON", "secure_delete=ON"):
            connection.execute(f"PRAGMA {pragma}")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        writing = connection.get_execution_options().get("writing")
        connection.exec_driver_sql("BEGIN IMMEDIATE" if writing else "BEGIN")

    return engine


def _postgresql(url: URL, password: str | None) -> Engine:
    patience = {"connect_timeout": "5", "keepalives_idle": "15", "tcp_user_timeout": str(_WAIT_S * 1000)}
    url = url.set(drivername="postgresql+psycopg", password=password, query={**patience, **url.query})
    engine = create_engine(url, hide_parameters=True, pool_pre_ping=True, pool_size=8, max_overflow=24)

    @event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        # A node that freezes in a transaction must not keep the others waiting for its lock.
        connection.execute(f"SET idle_in_transaction_session_timeout = '{2 * _WAIT_S}s'")
        connection.commit()

    return engine
