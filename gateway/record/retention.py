"""Removes what is older than the site wants to keep. What still waits for someone is never removed."""

import logging
import threading
from datetime import datetime, timedelta

from sqlalchemy import Select, delete, exists, select
from sqlalchemy.orm import Session

from gateway.config.root import MessageLog
from gateway.runtime.installation import SYSTEM, Gateway
from storage.base import now
from storage.jobs import Job
from storage.journal import Alarm, AuditEvent, Component, audit
from storage.message_log import Exchange
from storage.outbox import Message
from storage.records import Ecg, Item, Result
from storage.register import HeardMessage, IdentityChange, Order, Patient, Visit
from storage.routing import Unrouted
from storage.states import UNDELIVERED, EcgState, VisitState

log = logging.getLogger(__name__)
_BATCH = 20
_KEEP_SILENT_NODE = timedelta(days=1)
_KEEP_HEARD_MESSAGE = timedelta(days=30)
_NAMING_A_PATIENT = (
    IdentityChange.source_id,
    IdentityChange.target_id,
    Ecg.patient_id,
    Ecg.named_patient_id,
    Order.patient_id,
    Order.named_patient_id,
    Message.patient_id,
)


def remove_expired(gateway: Gateway, stopping: threading.Event | None = None) -> int:
    """Returns how many items went. Works in small transactions, so that intake never waits long."""
    settings, removed = gateway.config.retention, 0
    if settings.days:
        cutoff, after_id = now() - timedelta(days=settings.days), 0
        while not (stopping and stopping.is_set()):
            with gateway.database.reading() as session:
                batch = session.scalars(
                    _expired(cutoff).where(Item.id > after_id).order_by(Item.id).limit(_BATCH)
                ).all()
            if not batch:
                break
            after_id = batch[-1].id
            with gateway.database.writing() as session:
                for item in session.scalars(
                    _expired(cutoff).where(Item.id.in_([each.id for each in batch]))
                ).all():
                    _remove(gateway, session, item)
                    removed += 1
        with gateway.database.writing() as session:
            _forget_unused(session, cutoff)
    with gateway.database.bookkeeping() as session:
        session.execute(delete(Component).where(Component.reported_at < now() - _KEEP_SILENT_NODE))
        session.execute(delete(HeardMessage).where(HeardMessage.at < now() - _KEEP_HEARD_MESSAGE))
        log_days = (gateway.config.message_log or MessageLog()).days
        session.execute(delete(Exchange).where(Exchange.at < now() - timedelta(days=log_days)))
        if settings.audit_days:
            session.execute(
                delete(AuditEvent).where(AuditEvent.at < now() - timedelta(days=settings.audit_days))
            )
    if removed:
        log.info("retention removed %d items", removed)
    return removed


def _expired(cutoff: datetime) -> Select[Item]:
    of_item = Ecg.item_id == Item.id
    return select(Item).where(
        Item.received_at < cutoff,
        ~exists().where(Job.item_id == Item.id),
        ~exists().where(of_item, (Ecg.state == EcgState.HELD) | Ecg.contradiction.is_not(None)),
        ~exists().where(of_item, Ecg.recheck_at.is_not(None)),
        ~exists().where(of_item, Message.ecg_id == Ecg.id, Message.state.in_(UNDELIVERED)),
        ~exists().where(of_item, Unrouted.ecg_id == Ecg.id),
        ~exists().where(of_item, Result.ecg_id == Ecg.id, Result.created_at >= cutoff),
    )


def _remove(gateway: Gateway, session: Session, item: Item) -> None:
    session.execute(delete(Item).where(Item.id == item.id))
    audit(session, SYSTEM, "expired", item_id=item.id)
    # Files go before the commit: rows without files are found by the next pass, files without rows never.
    if not session.scalar(select(Item.id).where(Item.sha256 == item.sha256).limit(1)):
        gateway.files.remove(item.sha256)


def _forget_unused(session: Session, cutoff: datetime) -> None:
    """A merge is kept for good, since old paper keeps turning up under the retired ID."""
    unsynchronized = {"synchronize_session": False}
    for statement in (
        delete(Order).where(Order.ordered_at < cutoff, ~exists().where(Ecg.order_id == Order.id)),
        delete(Visit).where(Visit.updated_at < cutoff, Visit.state != VisitState.ACTIVE),
        delete(Patient).where(
            Patient.updated_at < cutoff,
            *(~exists().where(column == Patient.id) for column in _NAMING_A_PATIENT),
        ),
        delete(Alarm).where(Alarm.cleared_at < cutoff),
    ):
        session.execute(statement, execution_options=unsynchronized)
