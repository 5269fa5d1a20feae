"""What a person can do to an ECG.

Each function takes the `actor` to record and the `expected_version` that the person was looking at, and
raises StaleError if the ECG has moved on. None skips that check. `role` is the person's; see `rules`.
"""

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from sqlalchemy.orm import Session

from gateway.record import rules
from gateway.record.assignment import assign, keep, withdraw
from gateway.record.errors import RefusedError, StaleError
from gateway.record.outbox import enqueue, last_final
from gateway.record.overrides import overruled
from gateway.record.receive import check_method
from gateway.record.versions import add_version, get_ecg, hints_json, pending_job, repeated, store_bundle
from gateway.runtime.installation import Gateway
from pipeline.interpretation import State
from pipeline.options import Hints
from storage.journal import audit
from storage.queues import CORRECTION_RANK, Job
from storage.records import Ecg
from storage.states import Change, EcgState, JobKind, ReportStatus

if TYPE_CHECKING:
    from pipeline.result import EcgResult

__all__ = ["assign", "confirm", "correct", "keep", "reprocess", "withdraw"]


def reprocess(
    gateway: Gateway,
    ecg_id: int,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    hints: Hints | None = None,
    method: str | None = None,
    comment: str = "",
) -> None:
    """Has a worker read the original again. None keeps the hints or method of the newest version."""
    rules.permit("reprocess", actor, role)
    comment = rules.checked_comment(comment)
    check_method(method or "default")
    with gateway.database.writing() as session:
        ecg = _idle_ecg(session, ecg_id, expected_version)
        if ecg.item.file_key is None:
            raise RefusedError("The original was too large to keep. Drop it again once the limit allows it.")
        if hints and hints.lead_boxes and len(ecg.pages) > 1:
            raise RefusedError("Lead boxes cannot be set on an ECG that is printed over two pages.")
        options = {
            "hints": ecg.current.hints if hints is None else hints_json(hints),
            "method": method or ecg.current.method,
        }
        _queue(session, ecg, JobKind.REPROCESS, actor, comment, options)


def correct(
    gateway: Gateway,
    ecg_id: int,
    corrected: "EcgResult",
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
) -> None:
    """Has a worker triage a result whose reading was corrected by hand, and add it as the next version."""
    rules.permit("correct", actor, role)
    comment = rules.checked_comment(comment)
    with gateway.database.reading() as session:
        sha256 = _idle_ecg(session, ecg_id, expected_version).item.sha256
    key = store_bundle(gateway, sha256, corrected)
    with gateway.database.writing() as session:
        _queue(
            session,
            _idle_ecg(session, ecg_id, expected_version),
            JobKind.TRIAGE,
            actor,
            comment,
            {"bundle_key": key},
        )


def confirm(
    gateway: Gateway,
    ecg_id: int,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int,
    overrule: Mapping[str, State] | None = None,
    dismiss_alarms: Collection[str] = (),
    comment: str = "",
) -> int:
    """Signs the result in `actor`'s name and sends it as final, or as corrected after a final one.

    The caller vouches that `actor` is a signed-in person. Returns the new version.
    """
    rules.permit_confirming(gateway.config, actor, role)
    comment = rules.checked_comment(comment)
    with gateway.database.reading() as session:
        current = _signable(session, ecg_id, expected_version).current
        stated = {each.name: each.state for each in current.findings}
        overrule = {name: state for name, state in (overrule or {}).items() if stated.get(name) != state}
        row = overruled(gateway, current, overrule, dismiss_alarms, actor)
    if row and not comment:
        raise RefusedError("Say in the comment why you overrule the result.")
    with gateway.database.writing() as session:
        ecg = _signable(session, ecg_id, expected_version)
        change = Change.OVERRULED if row else Change.CONFIRMED
        if not row and not comment and ecg.report_status != ReportStatus.PRELIMINARY:
            raise RefusedError(f"ECG {ecg_id} is already confirmed. Change a finding or add a comment.")
        add_version(
            session,
            ecg,
            row or repeated(ecg.current),
            actor,
            change,
            comment,
            ReportStatus.CORRECTED if last_final(ecg) else ReportStatus.FINAL,
        )
        audit(session, actor, change, ecg_id=ecg.id, version=ecg.version, findings=overrule)
        enqueue(session, gateway.config, ecg)
        return ecg.version


def _idle_ecg(session: Session, ecg_id: int, expected_version: int | None) -> Ecg:
    ecg = get_ecg(session, ecg_id, expected_version)
    if pending_job(session, ecg):
        raise StaleError(f"ECG {ecg_id} is being read again. Wait for its new version.")
    return ecg


def _signable(session: Session, ecg_id: int, expected_version: int) -> Ecg:
    ecg = _idle_ecg(session, ecg_id, expected_version)
    if ecg.state != EcgState.RELEASED:
        raise RefusedError(f"ECG {ecg_id} is {ecg.state}. Only one that has been released can be confirmed.")
    if ecg.contradiction:
        raise RefusedError(f"ECG {ecg_id} cannot be signed until its patient is decided. {ecg.contradiction}")
    return ecg


def _queue(
    session: Session, ecg: Ecg, kind: JobKind, actor: str, comment: str, options: dict[str, Any]
) -> None:
    job = Job(
        kind=kind, rank=CORRECTION_RANK, item=ecg.item, ecg=ecg, actor=actor, comment=comment, options=options
    )
    session.add(job)
    audit(session, actor, "reprocess_asked" if kind == "reprocess" else "correction_asked", ecg_id=ecg.id)
