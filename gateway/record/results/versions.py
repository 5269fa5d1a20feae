"""Adds the versions of an ECG's result. Every change to a result passes through `add_version`."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.identity.identifiers import text_at
from gateway.record.errors import NotFoundError, StaleError
from gateway.record.results import critical_results, overreads, priors
from gateway.record.results.addressee import addressee_of
from gateway.runtime.installation import Gateway
from pipeline.options import Hints, LeadBox
from pipeline.priority import Priority
from pipeline.serial import raised_priority
from storage.base import now
from storage.jobs import Job
from storage.journal import AuditEvent
from storage.lookup import row_with_id
from storage.records import Ecg, Result, urgency_of
from storage.states import SIGNED, Change, ReportStatus

if TYPE_CHECKING:
    from pipeline.result import EcgResult

_CORRECTION_EVENTS = ("reprocess_asked", "correction_asked", "reprocess_failed")


def get_ecg(session: Session, ecg_id: int, expected_version: int | None = None) -> Ecg:
    ecg = row_with_id(session, Ecg, ecg_id)
    if ecg is None:
        raise NotFoundError(f"There is no ECG {ecg_id}.")
    if expected_version is not None and ecg.version != expected_version:
        raise StaleError(
            f"ECG {ecg_id} was changed by {ecg.current.created_by} and is now at version {ecg.version}."
            " Look at it again first."
        )
    return ecg


def version_of(ecg: Ecg, version: int | None) -> Result:
    """None stands for the newest."""
    if version is None:
        return ecg.current
    if not 1 <= version <= ecg.version:
        raise NotFoundError(f"ECG {ecg.id} has no version {version}.")
    return ecg.results[version - 1]


def pending_job(session: Session, ecg: Ecg) -> Job | None:
    """The work that is about to give this ECG a new version."""
    return session.scalars(select(Job).where(Job.ecg_id == ecg.id).limit(1)).first()


def correction_failure(session: Session, ecg: Ecg) -> str | None:
    """Why the last correction since the newest version could not be made, if that is so."""
    events = select(AuditEvent).where(AuditEvent.ecg_id == ecg.id, AuditEvent.action.in_(_CORRECTION_EVENTS))
    last = session.scalar(events.order_by(AuditEvent.id.desc()).limit(1))
    return last.detail.get("reason") if last and last.at > ecg.current.created_at else None


def changed_ecgs(session: Session) -> dict[Ecg, None]:
    """The ECGs that this transaction has yet to reconcile, in the order of their first change."""
    changed: dict[Ecg, None] = session.info.setdefault("changed_ecgs", {})
    return changed


def touch(session: Session, ecg: Ecg) -> None:
    """Has the ECG reconciled at the end of the transaction, though it gets no version."""
    changed_ecgs(session)[ecg] = None


def last_final(ecg: Ecg) -> Result | None:
    """The last version that stood as signed for the present patient and order."""
    signed = (row for row in reversed(ecg.results) if row.report_status in SIGNED)
    return next((row for row in signed if row.report_number == ecg.report_number), None)


def store_bundle(gateway: Gateway, sha256: str, result: "EcgResult") -> str:
    from gateway.exports.bundle import pack

    return gateway.files.put_derived(sha256, pack(result))


def hints_of(stored: dict[str, Any]) -> Hints:
    """Reads `Result.hints`."""
    return replace(Hints(**stored), lead_boxes=tuple(LeadBox(**box) for box in stored.get("lead_boxes", ())))


def hints_json(hints: Hints) -> dict[str, Any]:
    return {name: value for name, value in asdict(hints).items() if value not in (None, ())}


def add_version(
    session: Session,
    ecg: Ecg,
    row: Result,
    actor: str,
    change: Change,
    comment: str = "",
    *,
    is_retraction: bool = False,
) -> Result:
    """Records the ECG as it is now, with the machine's new row or a repeated one.

    Only a row with a new overread replaces what was signed.
    """
    previous = ecg.results[-1] if ecg.results else None
    if previous and previous.overread and row.overread is None:
        overreads.keep_overread(row, previous)
    row.version = ecg.version + 1
    row.created_by = actor
    row.change = change
    row.comment = comment
    row.addressee = addressee_of(ecg)
    if is_retraction:
        # It repeats the report that it ends, with the date that that had.
        row.report_status = ReportStatus.RETRACTED
        row.priority = priors.priority_alone(row)
        row.comparison = None
    else:
        row.acquired_at = ecg.acquired_at
        row.report_status = _report_status(session, ecg, row)
        _compare(session, ecg, row, previous)
    ecg.version += 1
    ecg.results.append(row)
    ecg.awaits_sending = True
    ecg.triage_failed = False
    _copy_for_worklist(ecg, row)
    session.flush()
    critical_results.note_version(session, ecg, row, previous)
    touch(session, ecg)
    return row


def _report_status(session: Session, ecg: Ecg, row: Result) -> ReportStatus:
    if row.overread is None or not overreads.is_signed_for_its_patient(session, ecg, row.overread):
        return ReportStatus.PRELIMINARY
    previous = ecg.current
    if previous.report_status not in SIGNED:
        return ReportStatus.FINAL
    is_amended = row.overread is not previous.overread or row.acquired_at != previous.acquired_at
    return ReportStatus.CORRECTED if is_amended else previous.report_status


def _compare(session: Session, ecg: Ecg, row: Result, previous: Result | None) -> None:
    """A signed comparison stays as it was signed, for as long as its prior is one."""
    row.priority = priors.priority_alone(row)
    if row.report_status not in SIGNED:
        row.comparison = priors.comparison_for(session, ecg, row)
        row.priority = raised_priority(Priority(row.priority), priors.changes_in(row))
        if overreads.is_moved(row) and overreads.open_criticals(row) and row.priority != Priority.CRITICAL:
            row.priority = Priority.NEEDS_REVIEW
        return
    assert previous and row.overread
    if row.overread is not previous.overread:
        row.comparison = priors.comparison_for(session, ecg, row)
        row.overread.prior_id = row.prior_id
        return
    signed = next(each for each in reversed(ecg.results) if each.report_status in SIGNED)
    row.comparison = signed.comparison
    if not priors.rests_on_a_prior(session, ecg, row):
        row.comparison = priors.comparison_for(session, ecg, row)
        if previous is signed:
            row.report_status = ReportStatus.CORRECTED


def _copy_for_worklist(ecg: Ecg, row: Result) -> None:
    ecg.status = row.status
    ecg.priority = row.priority
    ecg.report_status = row.report_status
    ecg.prior_id = row.prior_id
    ecg.ward = text_at(row.addressee.details.get("location")) if row.addressee else ""
    recheck = overreads.recheck_of(row)
    if recheck != ecg.recheck:
        ecg.recheck = recheck
        ecg.recheck_at = now() if recheck else None
    ecg.awaits_reading = row.report_status == ReportStatus.PRELIMINARY or bool(recheck)
    priority = Priority.CRITICAL if overreads.open_criticals(row) else row.priority
    ecg.urgency = urgency_of(priority, backlog=ecg.item.backlog)
