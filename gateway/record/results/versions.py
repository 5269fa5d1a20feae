"""Adds the versions of an ECG's result. Every change to a result passes through `add_version`."""

from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.identity.identifiers import text_at
from gateway.record.errors import NotFoundError, StaleError
from gateway.record.results import critical_results, overreads, priors
from gateway.record.results.addressee import addressee_of
from gateway.record.results.priors import previous_ecg, recorded_at
from gateway.record.results.reports import confirmation_of, load_result, subject_of
from gateway.record.results.rows import repeated, result_row
from gateway.runtime.installation import Gateway
from pipeline.options import Hints, LeadBox
from pipeline.priority import Priority
from storage.base import now
from storage.jobs import Job
from storage.records import Ecg, Result, urgency_of
from storage.states import SIGNED, Change, ReportStatus

if TYPE_CHECKING:
    from pipeline.result import EcgResult

__all__ = [
    "add_version",
    "confirmation_of",
    "get_ecg",
    "hints_json",
    "hints_of",
    "load_result",
    "pending_job",
    "previous_ecg",
    "recorded_at",
    "repeated",
    "result_row",
    "store_bundle",
    "subject_of",
]


def get_ecg(session: Session, ecg_id: int, expected_version: int | None = None) -> Ecg:
    ecg = session.get(Ecg, ecg_id) if 0 < ecg_id < 2**63 else None
    if ecg is None:
        raise NotFoundError(f"There is no ECG {ecg_id}.")
    if expected_version is not None and ecg.version != expected_version:
        raise StaleError(
            f"ECG {ecg_id} was changed by {ecg.current.created_by} and is now at version {ecg.version}."
            " Look at it again first."
        )
    return ecg


def pending_job(session: Session, ecg: Ecg) -> Job | None:
    """The work that is about to give this ECG a new version."""
    return session.scalars(select(Job).where(Job.ecg_id == ecg.id).limit(1)).first()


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
    """`row` is the machine's, or a repeated one. Only a row with a new overread replaces what was signed."""
    previous = ecg.results[-1] if ecg.results else None
    if previous and previous.overread and row.overread is None:
        overreads.keep_overread(row, previous)
    row.version, row.created_by, row.change, row.comment = ecg.version + 1, actor, change, comment
    row.addressee = addressee_of(ecg)
    if is_retraction:
        row.report_status, row.priority, row.comparison = (
            ReportStatus.RETRACTED,
            priors.priority_alone(row),
            None,
        )
    else:
        row.report_status = _report_status(session, ecg, row)
        _compare(session, ecg, row, previous)
    ecg.version += 1
    ecg.results.append(row)
    _list(ecg, row)
    session.flush()
    critical_results.note_version(session, ecg, row, previous)
    return row


def _report_status(session: Session, ecg: Ecg, row: Result) -> ReportStatus:
    if row.overread is None or not overreads.is_signed_for_its_patient(session, ecg, row.overread):
        return ReportStatus.PRELIMINARY
    previous = ecg.current
    if previous.report_status not in SIGNED:
        return ReportStatus.FINAL
    is_amended = row.overread is not previous.overread or row.change == Change.REDATED
    return ReportStatus.CORRECTED if is_amended else previous.report_status


def _compare(session: Session, ecg: Ecg, row: Result, previous: Result | None) -> None:
    """A signed comparison stays as it was signed, for as long as its prior is one."""
    row.priority = priors.priority_alone(row)
    if row.report_status not in SIGNED:
        row.comparison = priors.comparison_for(session, ecg, row)
        row.priority = priors.priority_with_changes(row)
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


def _list(ecg: Ecg, row: Result) -> None:
    """Repeats in the ECG's own row what the worklist asks for."""
    ecg.status, ecg.priority, ecg.report_status = row.status, row.priority, row.report_status
    ecg.prior_id, ecg.ward = row.prior_id, text_at(row.addressee.get("details", {}).get("location"))
    recheck = overreads.recheck_of(row)
    if recheck != ecg.recheck:
        ecg.recheck, ecg.recheck_at = recheck, now() if recheck else None
    ecg.awaits_reading = row.report_status == ReportStatus.PRELIMINARY or bool(recheck)
    priority = Priority.CRITICAL if overreads.open_criticals(row) else row.priority
    ecg.urgency = urgency_of(priority, backlog=ecg.item.backlog)
