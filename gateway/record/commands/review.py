"""What a person can do to an ECG.

Each function takes the `actor` to record and the `expected_version` that the person was looking at, and
raises StaleError if the ECG has moved on. None skips that check. `role` is the person's; see `permissions`.
"""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any

from sqlalchemy.orm import Session

from gateway.record import permissions
from gateway.record.errors import RefusedError, StaleError
from gateway.record.filing.dates import checked_time, note_redating, set_date
from gateway.record.filing.reconcile import changing
from gateway.record.receive import check_method
from gateway.record.results import critical_results
from gateway.record.results.corrected_intervals import Corrections
from gateway.record.results.dating import is_undated, recorded_at
from gateway.record.results.hand_edits import with_edits_marked
from gateway.record.results.overreads import applied, critical_codes
from gateway.record.results.priors import previous_ecg
from gateway.record.results.reports import load_machine_result
from gateway.record.results.rows import interpretation_of, repeated, result_row, set_interpretation
from gateway.record.results.versions import (
    add_version,
    get_ecg,
    hints_json,
    pending_job,
    store_bundle,
    version_of,
)
from gateway.record.signing.assessment import Signing
from gateway.record.signing.case import Case
from gateway.record.signing.library import library_of
from gateway.record.signing.overread import overread_of
from gateway.runtime.installation import Gateway
from gateway.text import one_line
from pipeline.interpretation import State
from pipeline.options import Hints
from pipeline.priority import Priority
from storage.jobs import CORRECTION_RANK, Job
from storage.journal import audit
from storage.records import Ecg
from storage.states import Change, EcgState, JobKind

if TYPE_CHECKING:
    from pipeline.result import EcgResult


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
    permissions.permit("reprocess", actor, role)
    comment = permissions.checked_comment(comment)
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
    permissions.permit("correct", actor, role)
    comment = permissions.checked_comment(comment)
    with gateway.database.reading() as session:
        ecg = _idle_ecg(session, ecg_id, expected_version)
        sha256 = ecg.item.sha256
        before = load_machine_result(gateway, ecg.current, with_sheet=False)
    key = store_bundle(gateway, sha256, with_edits_marked(corrected, before))
    with gateway.database.writing() as session:
        _queue(
            session,
            _idle_ecg(session, ecg_id, expected_version),
            JobKind.TRIAGE,
            actor,
            comment,
            {"bundle_key": key},
        )


def restore_version(
    gateway: Gateway,
    ecg_id: int,
    version: int,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
) -> int:
    """Makes an older version's trace and machine result the newest. Returns the new version.

    The patient, the date and any signature stay as they are now.
    """
    permissions.permit("correct", actor, role)
    comment = permissions.checked_comment(comment)
    with gateway.database.reading() as session:
        ecg = _idle_ecg(session, ecg_id, expected_version)
        newest = ecg.current
        old = version_of(ecg, version)
    if old.bundle_key == newest.bundle_key:
        raise RefusedError(f"The newest version has the trace of version {version} already.")
    try:
        machine = load_machine_result(gateway, old, with_sheet=False)
    except FileNotFoundError:
        raise RefusedError(
            f"The stored result of version {version} is missing from the file store."
        ) from None
    with changing(gateway) as session:
        ecg = _idle_ecg(session, ecg_id, newest.version)
        if machine.pages and list(machine.pages) != ecg.pages:
            raise RefusedError(f"Version {version} was read from other pages of the file.")
        add_version(
            session, ecg, result_row(machine, old.bundle_key, old.hints), actor, Change.REVERTED, comment
        )
        audit(session, actor, Change.REVERTED, ecg_id=ecg.id, version=ecg.version, to_version=version)
    return ecg.version


def confirm(
    gateway: Gateway,
    ecg_id: int,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int,
    overrule: Mapping[str, State] | None = None,
    dismiss_alarms: Collection[str] = (),
    comment: str | None = None,
    statement: str | None = None,
    priority: Priority | None = None,
    measurements: Corrections | None = None,
    provider_id: str = "",
) -> int:
    """Signs the result in `actor`'s name and sends it as final, or as corrected after a final one.

    What is not given stays as it was last signed, or as the machine has it. A `statement` with a free line
    needs a `priority`. The caller vouches that `actor` is a signed-in person. Returns the new version.
    """
    permissions.permit_clinician(gateway.config, "sign a result", actor, role)
    comment = None if comment is None else permissions.checked_comment(comment)
    statement = None if statement is None else permissions.checked_comment(statement, "statement")
    signing = Signing(overrule or {}, dismiss_alarms, measurements or {}, statement, priority, comment)
    with gateway.database.reading() as session:
        case = case_of(gateway, session, _signable(session, ecg_id, expected_version))
        current = case.current
        overread, is_overruled = overread_of(signing, case)
        stood = interpretation_of(current).findings
    with changing(gateway) as session:
        ecg = _signable(session, ecg_id, current.version)
        overread.ecg_id = ecg.id
        overread.version = ecg.version + 1
        overread.patient_id = ecg.patient_id
        overread.signer = actor
        overread.provider_id = one_line(provider_id)
        row = repeated(ecg.current)
        set_interpretation(row, applied(overread, case.machine.interpretation))
        row.overread = overread
        if current.overread is None:
            row.machine_critical = critical_codes(case.machine.interpretation)
        change = Change.OVERRULED if is_overruled else Change.CONFIRMED
        changed = {name: state for name, state in overread.findings.items() if state != stood[name].state}
        critical_results.acknowledge_waiting(session, ecg, actor)
        add_version(session, ecg, row, actor, change, comment or "")
        audit(session, actor, change, ecg_id=ecg.id, version=ecg.version, findings=changed)
    return ecg.version


def case_of(gateway: Gateway, session: Session, ecg: Ecg) -> Case:
    """What a signer has before them in the ECG's newest version."""
    current = ecg.current
    prior = previous_ecg(session, ecg) if current.leads else None
    machine = load_machine_result(gateway, current, with_sheet=False)
    return Case(current, machine, prior.current if prior else None, library_of(gateway.config))


def acknowledge(
    gateway: Gateway, ecg_id: int, *, actor: str, role: str | None = None, comment: str = ""
) -> None:
    """Takes on a critical result in `actor`'s name. If somebody else was quicker, their name stays."""
    permissions.permit_clinician(gateway.config, "acknowledge a critical ECG", actor, role)
    comment = permissions.checked_comment(comment)
    with gateway.database.writing() as session:
        ecg = get_ecg(session, ecg_id)
        if not critical_results.of_ecg(session, ecg.id):
            raise RefusedError(f"ECG {ecg_id} has no critical result to acknowledge.")
        critical_results.acknowledge_waiting(session, ecg, actor, comment)


def redate(
    gateway: Gateway,
    ecg_id: int,
    acquired_at: datetime,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
) -> int:
    """Sets when the ECG was recorded, and sends it again. A time without a zone is the site's.

    Returns the new version.
    """
    permissions.permit("redate", actor, role)
    comment = permissions.checked_reason(comment, role)
    with changing(gateway) as session:
        ecg = _idle_ecg(session, ecg_id, expected_version)
        acquired_at = checked_time(gateway.config, ecg, acquired_at)
        born = ecg.patient and ecg.patient.birth_date
        if born and acquired_at.astimezone(gateway.config.zone).date() < born:
            raise RefusedError("That is before the patient was born.")
        if acquired_at == recorded_at(ecg) and not (is_undated(ecg) or ecg.is_date_in_question):
            raise RefusedError(f"ECG {ecg_id} has that time already.")
        note_redating(session, ecg, acquired_at, actor)
        set_date(session, gateway.config, ecg, acquired_at, actor)
        add_version(session, ecg, repeated(ecg.current), actor, Change.REDATED, comment)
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
