"""Raises an alarm when something needs a person, and clears it when that has ended."""

import logging
import time
from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.record.outbox import LIVE_RANK
from gateway.runtime.node import Runtime
from gateway.runtime.status import snapshot
from gateway.service.notifications import channels
from storage.base import now
from storage.journal import Alarm, Component
from storage.queues import BURST_RANK, Job, Message
from storage.records import URGENCY, Ecg
from storage.snapshot import SILENT_AFTER
from storage.states import UNDELIVERED

log = logging.getLogger(__name__)
Condition = tuple[str, str, str]
"""Kind, subject and text."""
_FORGET_NODE_AFTER = timedelta(days=1)
_PATIENCE_S = 30


class AlarmWatch:
    """Any node may raise or clear any alarm: all work from what the database holds."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._first_seen: dict[Condition, float] = {}
        # Messages for a destination that was renamed or removed have no sender, and must not go unnoticed.
        self._destinations = [outbox.destination for outbox in snapshot(runtime.gateway).outboxes]

    def review(self) -> None:
        with self._runtime.database.reading() as session:
            wanted, raised = self._compare(session)
        if wanted.keys() == raised.keys():
            return
        told = list(channels(self._runtime.config))
        with self._runtime.database.writing() as session:
            wanted, raised = self._compare(session)
            for key in raised.keys() - wanted.keys():
                raised[key].cleared_at = now()
                log.info("alarm cleared: %s", raised[key].text)
            for kind, subject in wanted.keys() - raised.keys():
                text = wanted[kind, subject]
                session.add(
                    Alarm(
                        kind=kind, subject=subject, text=text, unsent=told, notify_at=now() if told else None
                    )
                )
                log.critical("ALARM %s: %s", kind, text)

    def _compare(self, session: Session) -> tuple[dict[tuple[str, str], str], dict[tuple[str, str], Alarm]]:
        alarms = session.scalars(select(Alarm).where(Alarm.cleared_at.is_(None)))
        raised = {(alarm.kind, alarm.subject): alarm for alarm in alarms}
        # A share that drops out for a moment, or a worker being replaced, should wake nobody.
        clock = time.monotonic()
        self._first_seen = {each: self._first_seen.get(each, clock) for each in _faulty_parts(session)}
        lasting = [
            each
            for each, since in self._first_seen.items()
            if clock - since >= _PATIENCE_S or each[:2] in raised
        ]
        conditions = [*_stuck_results(session, self._runtime.config, self._destinations), *lasting]
        return {(kind, subject): text for kind, subject, text in conditions}, raised


def _stuck_results(session: Session, config: Config, destinations: list[str]) -> Iterator[Condition]:
    held = select(Ecg.id).where(Ecg.state == "held", Ecg.urgency == URGENCY["critical"])
    for ecg_id in session.scalars(held):
        yield "critical_held", str(ecg_id), f"ECG {ecg_id} is critical and is held until it has a patient."
    # The tail of a burst is expected to wait.
    unread = select(Job.id).where(Job.rank < BURST_RANK)
    if session.scalar(
        unread.where(Job.created_at < now() - timedelta(seconds=config.alarms.unread_s)).limit(1)
    ):
        yield "unread", "queue", "Live ECGs have been waiting too long to be read."
    overdue = now() - timedelta(seconds=config.alarms.critical_undelivered_s)
    for destination in destinations:
        ours = select(Message.ecg_id).where(Message.destination == destination)
        critical = ours.join(Ecg).where(Message.rank < LIVE_RANK, Ecg.priority == "critical")
        late = critical.where(Message.state.in_(("pending", "awaiting")), Message.created_at < overdue)
        for ecg_id in {*session.scalars(late), *session.scalars(critical.where(Message.state == "parked"))}:
            text = f"ECG {ecg_id} is critical and has not reached {destination}."
            yield "critical_undelivered", f"{ecg_id} {destination}", text
        stale = Message.created_at < now() - timedelta(seconds=config.alarms.undelivered_s)
        if session.scalar(ours.where(Message.state == "pending", Message.rank == LIVE_RANK, stale).limit(1)):
            yield "undelivered", destination, f"Results for {destination} have been waiting for too long."
        has_sender = any(each.name == destination for each in config.destinations)
        if session.scalar(ours.where(Message.state.in_(["parked"] if has_sender else UNDELIVERED)).limit(1)):
            trouble = "are parked and need a retry" if has_sender else "wait, but it is no longer configured"
            yield "parked", destination, f"Messages for {destination} {trouble}."


def _faulty_parts(session: Session) -> Iterator[Condition]:
    for part in session.scalars(select(Component)):
        silence = now() - part.reported_at
        if part.kind == "node" and SILENT_AFTER < silence < _FORGET_NODE_AFTER:
            yield "node", part.node, f"Node {part.node} has stopped reporting."
        elif part.problem and part.kind in ("folder", "disk", "worker") and silence < SILENT_AFTER:
            yield (
                part.kind,
                f"{part.node} {part.name}",
                f"On {part.node}, {part.kind} {part.name}: {part.problem}.",
            )
