"""How the queues and the nodes stand.

Plain SQL on a plain connection: importing SQLAlchemy would take most of the time that `status` may take.
"""

import re
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from storage.states import MessageState

SILENT_AFTER = timedelta(seconds=30)
REFUSALS_SHOWN_FOR = timedelta(days=4)
"""Long enough to be seen after a holiday weekend."""
Query = Callable[[str], Sequence[Any]]


class SnapshotError(Exception):
    """The database cannot be read."""


@dataclass(frozen=True)
class Part:
    node: str
    kind: str
    """node, listener, folder, destination, workers, disk or task."""
    name: str
    problem: str
    """Empty if all is well."""
    last_ok_at: datetime | None
    """For a folder its last whole scan; for a destination its last acknowledgement."""


@dataclass(frozen=True)
class Outbox:
    destination: str
    pending: int = 0
    awaiting: int = 0
    parked: int = 0
    oldest_at: datetime | None = None
    """When the oldest pending or awaiting message was queued."""
    rejected: int = 0
    """The parked messages, and the pending ones that the peer has turned down before."""
    last_error: str | None = None
    """Of the newest of those."""
    paused_by: str | None = None
    paused_at: datetime | None = None

    @property
    def undelivered(self) -> int:
        return self.pending + self.awaiting + self.parked


@dataclass(frozen=True)
class Refusal:
    listener: str
    address: str
    caller: str
    reason: str
    cause: str
    count: int
    first_at: datetime
    last_at: datetime


@dataclass(frozen=True)
class OpenAlarm:
    kind: str
    subject: str
    text: str
    raised_at: datetime


@dataclass(frozen=True)
class Snapshot:
    taken_at: datetime
    parts: tuple[Part, ...]
    live_jobs: int
    backlog_jobs: int
    oldest_live_job_at: datetime | None
    held: int
    held_critical: int
    outboxes: tuple[Outbox, ...]
    alarms: tuple[OpenAlarm, ...]
    refusals: tuple[Refusal, ...]


def take_snapshot(query: Query, destinations: Sequence[str]) -> Snapshot:
    taken_at = datetime.now(UTC)
    # 100 is storage.queues.BACKLOG_RANK.
    live_jobs, oldest_job_at = query("SELECT count(*), min(created_at) FROM jobs WHERE rank < 100")[0]
    held = dict(query("SELECT urgency, count(*) FROM ecgs WHERE state = 'held' GROUP BY urgency"))
    alarms = query("SELECT kind, subject, text, raised_at FROM alarms WHERE cleared_at IS NULL ORDER BY id")
    return Snapshot(
        taken_at=taken_at,
        parts=tuple(_parts(query, taken_at)),
        live_jobs=live_jobs,
        backlog_jobs=query("SELECT count(*) FROM jobs WHERE rank >= 100")[0][0],
        oldest_live_job_at=oldest_job_at and _time(oldest_job_at),
        held=sum(held.values()),
        held_critical=held.get(0, 0),
        outboxes=tuple(_outboxes(query, destinations)),
        alarms=tuple(OpenAlarm(kind, subject, text, _time(at)) for kind, subject, text, at in alarms),
        refusals=tuple(_refusals(query, taken_at)),
    )


@contextmanager
def plain_connection(url: str, password: str | None) -> Iterator[Query]:
    driver: Any = sqlite3
    if url.startswith("sqlite"):
        path = Path(url.removeprefix("sqlite:///")).absolute()
        arguments: dict[str, Any] = {"database": f"{path.as_uri()}?mode=rw", "uri": True}
    else:
        import psycopg

        driver = psycopg
        arguments = {"conninfo": re.sub(r"^\w+\+\w+:", "postgresql:", url), "connect_timeout": 5}
        arguments |= {"password": password} if password else {}
    try:
        with closing(driver.connect(**arguments)) as connection:
            yield lambda sql: connection.execute(sql).fetchall()
    except driver.Error as error:
        raise SnapshotError(str(error).partition("\n")[0]) from None


def _parts(query: Query, taken_at: datetime) -> Iterator[Part]:
    rows = query("SELECT node, kind, name, problem, last_ok_at, reported_at FROM components ORDER BY 1, 2, 3")
    for node, kind, name, problem, last_ok_at, reported_at in rows:
        if taken_at - _time(reported_at) < SILENT_AFTER:
            yield Part(node, kind, name, problem, last_ok_at and _time(last_ok_at))
        elif kind == "node":
            yield Part(node, kind, name, "has stopped reporting", _time(reported_at))


def _outboxes(query: Query, destinations: Sequence[str]) -> Iterator[Outbox]:
    rows = query(
        "SELECT destination, state, count(*), min(created_at) FROM outbox"
        " WHERE state IN ('pending', 'awaiting', 'parked') GROUP BY state, destination"
    )
    rejections = query(
        "SELECT destination, count(*), max(id) FROM outbox WHERE state IN ('pending', 'parked')"
        " AND (state = 'parked' OR rejections > 0) GROUP BY destination"
    )
    outboxes = {}
    for name in dict.fromkeys([*destinations, *(row[0] for row in (*rows, *rejections))]):
        counts = {state: count for each, state, count, _ in rows if each == name}
        waiting = [_time(at) for each, state, _, at in rows if each == name and state != MessageState.PARKED]
        outboxes[name] = Outbox(name, oldest_at=min(waiting, default=None), **counts)
    for name, count, newest_id in rejections:
        for (error,) in query(f"SELECT last_error FROM outbox WHERE id = {newest_id:d}"):
            outboxes[name] = replace(outboxes[name], rejected=count, last_error=error or "no cause is known")
    for name, actor, since in query("SELECT destination, actor, since FROM pauses"):
        if name in outboxes:
            outboxes[name] = replace(outboxes[name], paused_by=actor, paused_at=_time(since))
    yield from outboxes.values()


def _refusals(query: Query, taken_at: datetime) -> Iterator[Refusal]:
    rows = query(
        "SELECT listener, address, caller, reason, cause, count, first_at, last_at FROM refusals"
        " ORDER BY first_at DESC"
    )
    for listener, address, caller, reason, cause, count, first_at, last_at in rows:
        if taken_at - _time(last_at) < REFUSALS_SHOWN_FOR:
            yield Refusal(listener, address, caller, reason, cause, count, _time(first_at), _time(last_at))


def _time(value: datetime | str) -> datetime:
    if isinstance(value, str):
        return datetime.fromisoformat(value).replace(tzinfo=UTC)
    return value.astimezone(UTC)
