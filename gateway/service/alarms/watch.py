"""Raises an alarm when something needs a person, and clears it when that has ended."""

import logging
import time
from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.node import Runtime
from gateway.runtime.status import snapshot
from gateway.service.alarms.channels import everybody
from gateway.service.alarms.conditions import waiting
from gateway.service.alarms.in_memory import STORAGE_KINDS, Key, LocalAlarms, alarm_about
from storage.base import now
from storage.journal import Alarm, Component
from storage.snapshot import SILENT_AFTER, OpenAlarm, Part

log = logging.getLogger(__name__)
_FORGET_NODE_AFTER = timedelta(days=1)
_PATIENCE_S = 30
"""A share that drops out for a moment, or a worker being replaced, should wake nobody."""
_MORE_PATIENCE = {"worklist": 10, "alarm channel": 10}
"""These are other people's servers, and results go on without them."""


class AlarmWatch:
    """Any node may raise or clear any alarm: all work from what the database holds."""

    def __init__(self, runtime: Runtime, local: LocalAlarms | None = None) -> None:
        self._runtime, self._local = runtime, local or LocalAlarms(runtime)
        self._first_seen: dict[Key, float] = {}
        # Messages for a destination that was renamed or removed have no sender, and must not go unnoticed.
        self._destinations = [outbox.destination for outbox in snapshot(runtime.gateway).outboxes]

    def review(self) -> None:
        with self._runtime.database.reading() as session:
            wanted, raised = self._compare(session)
        # A database that is full or locked can still be read, and so still show who needs telling.
        if self._runtime.health.has_problem("database"):
            self._stand_in(wanted, raised)
        elif wanted.keys() != raised.keys() or self._local.unsent():
            try:
                self._write()
            except STORAGE_TROUBLE:
                self._stand_in(wanted, raised)
                raise
            self._local.stand_in([])

    def _write(self) -> None:
        with self._runtime.database.writing() as session:
            wanted, raised = self._compare(session)
            unsent = self._local.unsent()
            for key in raised.keys() - wanted.keys():
                raised[key].cleared_at = now()
                log.info("alarm cleared: %s", raised[key].text)
            for kind, subject in wanted.keys() - raised.keys():
                raised[kind, subject] = Alarm(kind=kind, subject=subject, text=wanted[kind, subject])
                session.add(raised[kind, subject])
                recipients = everybody(self._runtime.config, kind)
                # The node whose storage it is has told everybody itself.
                unsent.setdefault((kind, subject), [] if kind in STORAGE_KINDS else recipients)
                log.critical("ALARM %s: %s", kind, wanted[kind, subject])
            for key in unsent.keys() & raised.keys():
                raised[key].unsent, raised[key].notify_at = unsent[key], now() if unsent[key] else None

    def _stand_in(self, wanted: dict[Key, str], raised: dict[Key, Alarm]) -> None:
        config = self._runtime.config
        self._local.stand_in(
            (OpenAlarm(*key, text, now()), raised[key].unsent if key in raised else everybody(config, key[0]))
            for key, text in wanted.items()
            if key[0] not in STORAGE_KINDS
        )

    def _compare(self, session: Session) -> tuple[dict[Key, str], dict[Key, Alarm]]:
        alarms = session.scalars(select(Alarm).where(Alarm.cleared_at.is_(None)))
        raised = {(alarm.kind, alarm.subject): alarm for alarm in alarms}
        clock, faults = (
            time.monotonic(),
            {(each.kind, each.subject): each.text for each in self._faults(session)},
        )
        self._first_seen = {key: self._first_seen.get(key, clock) for key in faults}
        wanted = {
            key: faults[key]
            for key, since in self._first_seen.items()
            if clock - since >= _PATIENCE_S * _MORE_PATIENCE.get(key[0], 1) or key in raised
        }
        conditions = waiting(session, self._runtime.config, self._destinations)
        return wanted | {(kind, subject): text for kind, subject, text in conditions}, raised

    def _faults(self, session: Session) -> Iterator[OpenAlarm]:
        parts: list[Part] = []
        for row in session.scalars(select(Component)):
            silence = now() - row.reported_at
            if silence < SILENT_AFTER:
                parts.append(Part(row.node, row.kind, row.name, row.problem, row.last_ok_at))
            elif (row.kind, row.node) == ("node", self._runtime.node):
                parts += self._runtime.health.parts()
            elif row.kind == "node" and silence < _FORGET_NODE_AFTER:
                yield OpenAlarm("node", row.node, f"Node {row.node} has stopped reporting.", now())
        # A destination that is away matters only when something waits for it.
        yield from (
            alarm_about(part)
            for part in parts
            if part.problem and part.kind not in ("destination", "database")
        )
