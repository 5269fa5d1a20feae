"""Raises an alarm when something needs a person, and clears it when that has ended."""

import logging
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from datetime import timedelta

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from gateway.runtime.deadline import OverdueError, within
from gateway.runtime.installation import STORAGE_TROUBLE
from gateway.runtime.node import Runtime
from gateway.runtime.status import snapshot
from gateway.service.alarms.conditions import Condition, waiting
from gateway.service.alarms.critical_conditions import CRITICAL_KINDS, CriticalConditions, note_told, ward_of
from gateway.service.alarms.in_memory import STORAGE_KINDS, AlarmsInMemory, Key, alarm_about
from gateway.service.alarms.notifications import Owed, owed_to_everybody
from gateway.service.alarms.stopwatch import Stopwatch
from storage.base import now
from storage.journal import Alarm, Component
from storage.snapshot import SILENT_AFTER, OpenAlarm, Part

log = logging.getLogger(__name__)
_FORGET_NODE_AFTER = timedelta(days=1)
_WRITE_S = 5
"""After this long a wait for the database, the notices are sent from memory."""
_PATIENCE_S = 30
"""A share that drops out for a moment, or a worker being replaced, should wake nobody."""
_MORE_PATIENCE = {"worklist": 10, "alarm channel": 10}
"""These are other people's servers, and results go on without them."""


class Watch(ABC):
    """Any node may raise or clear any alarm: all work from what the database holds."""

    def __init__(self, runtime: Runtime, kinds: ColumnElement[bool]) -> None:
        self._runtime = runtime
        self._open = select(Alarm).where(Alarm.cleared_at.is_(None), kinds)
        self._writes = threading.BoundedSemaphore(2)
        """The last write may still be leaving its place. No more pile up behind a lock."""
        self.unwritten = AlarmsInMemory(runtime)
        """Stands in for the table of alarms while that cannot be written."""

    @abstractmethod
    def _conditions(self, session: Session, raised: Collection[Key]) -> Iterable[Condition]:
        """What should be an alarm now."""

    def review(self) -> None:
        """Makes the open alarms match the conditions."""
        with self._runtime.database.reading() as session:
            wanted, raised = self._compare(session)
        texts = {key: alarm.text for key, alarm in raised.items()}
        # A database that is full or locked can still be read, and so still show who needs telling.
        if self._runtime.health.has_problem("database"):
            self._stand_in(wanted, raised)
        elif wanted != texts or self.unwritten.unsent():
            try:
                within(_WRITE_S, self._write, self._writes)
            except OverdueError:
                self._stand_in(wanted, raised)
            except STORAGE_TROUBLE:
                self._stand_in(wanted, raised)
                raise
            else:
                self.unwritten.replace([])

    def _compare(self, session: Session) -> tuple[dict[Key, str], dict[Key, Alarm]]:
        """The texts of the alarms that should be open, and the alarms that are."""
        raised = {(alarm.kind, alarm.subject): alarm for alarm in session.scalars(self._open)}
        wanted = {(kind, subject): text for kind, subject, text in self._conditions(session, raised)}
        return wanted, raised

    def _write(self) -> None:
        with self._runtime.database.writing() as session:
            wanted, raised = self._compare(session)
            unsent = self.unwritten.unsent()
            for key in raised.keys() - wanted.keys():
                _clear(raised.pop(key))
            for (kind, subject), text in wanted.items():
                if (kind, subject) in raised:
                    raised[kind, subject].text = text
                    continue
                owed = self._owed(session, OpenAlarm(kind, subject, text, now()))
                raised[kind, subject] = Alarm(kind=kind, subject=subject, text=text, unsent=[])
                session.add(raised[kind, subject])
                # The node whose storage it is has told everybody itself.
                if kind not in STORAGE_KINDS:
                    unsent.setdefault((kind, subject), list(owed.unsent))
                    if unsent[kind, subject] != owed.unsent:
                        note_told(session, kind, subject)
                log.critical("ALARM %s: %s", kind, text)
            for key in unsent.keys() & raised.keys():
                raised[key].unsent = unsent[key]
                raised[key].notify_at = now() if unsent[key] else None

    def _stand_in(self, wanted: dict[Key, str], raised: dict[Key, Alarm]) -> None:
        alarms = []
        with self._runtime.database.reading() as session:
            for (kind, subject), text in wanted.items():
                if kind in STORAGE_KINDS:
                    continue
                alarm = OpenAlarm(kind, subject, text, now())
                owed = self._owed(session, alarm)
                if stored := raised.get((kind, subject)):
                    owed = Owed(owed.notice, stored.unsent)
                alarms.append((alarm, owed))
        self.unwritten.replace(alarms)

    def _owed(self, session: Session, alarm: OpenAlarm) -> Owed:
        return owed_to_everybody(self._runtime.config, alarm, ward_of(session, alarm.kind, alarm.subject))


def _clear(alarm: Alarm) -> None:
    alarm.cleared_at = now()
    # Other alarms still get the try that is due, so that a short fault does not go unheard of.
    if alarm.kind in CRITICAL_KINDS:
        alarm.notify_at = None
    log.info("alarm cleared: %s", alarm.text)


class CriticalWatch(Watch):
    """Watches the critical results alone, so that no other condition can hold them up."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, Alarm.kind.in_(CRITICAL_KINDS))
        self._critical = CriticalConditions(runtime.config)

    def _conditions(self, session: Session, raised: Collection[Key]) -> Iterable[Condition]:
        return self._critical.find(session, raised)


class AlarmWatch(Watch):
    """Watches everything else: the record, the queues and the parts of each node."""

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime, Alarm.kind.not_in(CRITICAL_KINDS))
        self._first_seen: dict[Key, float] = {}
        self._stopwatch = Stopwatch()
        # Messages for a destination that was renamed or removed have no sender, and must not go unnoticed.
        self._destinations = [outbox.destination for outbox in snapshot(runtime.gateway).outboxes]

    def _conditions(self, session: Session, raised: Collection[Key]) -> Iterator[Condition]:
        clock = time.monotonic()
        faults = {(each.kind, each.subject): each.text for each in self._faults(session)}
        first_seen = {key: self._first_seen.get(key, clock) for key in faults}
        self._first_seen = first_seen
        for (kind, subject), since in first_seen.items():
            if clock - since >= _PATIENCE_S * _MORE_PATIENCE.get(kind, 1) or (kind, subject) in raised:
                yield kind, subject, faults[kind, subject]
        yield from waiting(session, self._runtime.config, self._destinations, self._stopwatch)

    def _faults(self, session: Session) -> Iterator[OpenAlarm]:
        parts: list[Part] = []
        for row in session.scalars(select(Component)):
            # A report that lies ahead was made before the clock was set back.
            silence = abs(now() - row.reported_at)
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
