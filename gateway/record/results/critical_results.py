"""Raises a critical result for each live critical ECG, and keeps it until a named person acknowledges it."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.record.results.overreads import critical_codes, is_in_chart, open_criticals
from gateway.record.results.rows import interpretation_of
from pipeline.priority import Priority
from storage.base import now
from storage.critical_results import CriticalResult, response_times, unacknowledged
from storage.journal import audit
from storage.records import Ecg, Result
from storage.states import SIGNED, EcgState

__all__ = [
    "acknowledge_waiting",
    "is_waiting",
    "note_version",
    "of_ecg",
    "response_times",
    "start_clock",
    "unacknowledged",
]
_SIGNED_AS_CRITICAL = "overread"
"""The code of a result that is critical by its signer's word alone."""
_STILL_NEWS = timedelta(hours=24)
"""A result that was raised while nobody could be told is notified when its ECG changes within this time."""


def of_ecg(session: Session, ecg_id: int) -> Sequence[CriticalResult]:
    query = select(CriticalResult).where(CriticalResult.ecg_id == ecg_id).order_by(CriticalResult.id)
    return session.scalars(query).all()


def is_waiting(session: Session, ecg: Ecg) -> bool:
    return any(each.closed_at is None for each in of_ecg(session, ecg.id))


def note_version(session: Session, ecg: Ecg, row: Result, previous: Result | None) -> None:
    """Called for each version. One that has been raised waits for a person, even if the machine recants."""
    if ecg.item.backlog:
        return
    codes = _codes(row)
    is_void = ecg.state in (EcgState.DUPLICATE, EcgState.DISCARDED)
    raised = of_ecg(session, ecg.id) if previous else []
    waiting = next((each for each in raised if each.closed_at is None), None)
    patient_row = ecg.patient.id if ecg.patient and ecg.state == EcgState.RELEASED else None
    for each in raised:
        each.patient_id = patient_row if each is waiting else each.patient_id or patient_row
    if waiting:
        waiting.codes = sorted({*waiting.codes, *codes})
        waiting.closed_at = now() if is_void else None
    elif codes and not is_void and _is_news(session, ecg, row, previous, raised):
        received_at = now() if raised or row.overread else ecg.received_at
        session.add(
            CriticalResult(ecg=ecg, patient_id=patient_row, codes=sorted(codes), received_at=received_at)
        )


def start_clock(session: Session, config: Config, ecg: Ecg) -> None:
    """Has the ECG's waiting critical result notified and escalated, if the site has any channel."""
    if not config.alarms.notifies_critical_results:
        return
    for each in of_ecg(session, ecg.id):
        if not (each.closed_at or each.escalate_at) and each.raised_at > now() - _STILL_NEWS:
            each.escalate_at = now() + timedelta(seconds=config.alarms.critical.acknowledge_s)


def acknowledge_waiting(session: Session, ecg: Ecg, actor: str, comment: str = "") -> None:
    for each in of_ecg(session, ecg.id):
        if each.closed_at is None:
            each.closed_at = each.acknowledged_at = now()
            each.acknowledged_by = actor
            each.comment = comment
            audit(session, actor, "acknowledged", ecg_id=ecg.id, critical_result=each.id)


def _codes(row: Result) -> set[str]:
    codes = set(open_criticals(row))
    if row.priority == Priority.CRITICAL:
        codes.update(critical_codes(interpretation_of(row)) or [_SIGNED_AS_CRITICAL])
    return codes


def _is_news(
    session: Session, ecg: Ecg, row: Result, previous: Result | None, raised: Sequence[CriticalResult]
) -> bool:
    if previous is None:
        return True
    if row.overread and row.overread is not previous.overread:
        # The signature acknowledges what was raised. What only the signer has seen, the ward has yet to hear.
        return not _codes(previous)
    is_released = ecg.state == EcgState.RELEASED
    known = {
        code
        for each in raised
        if each.acknowledged_at and (not is_released or is_in_chart(session, ecg, each.patient_id))
        for code in each.codes
    }
    if row.report_status in SIGNED:
        known |= _codes(row) - set(open_criticals(row))
    # This also keeps quiet an ECG that was critical before there were critical results.
    if not is_released or previous.report_number == ecg.report_number:
        known |= _codes(previous)
    return bool(_codes(row) - known)
