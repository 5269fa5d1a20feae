"""What a person can do to an ECG.

Each function takes the `actor` to record and the `expected_version` that the person was looking at, and
raises StaleError if the ECG has moved on. None skips that check. `role` is the person's; see `rules`.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from sqlalchemy.orm import Session

from gateway.identity.claim import PERSON, PRINTED, Claim, from_json
from gateway.identity.registry import update_patient
from gateway.identity.resolve import Resolution
from gateway.record import rules
from gateway.record.errors import RefusedError, StaleError
from gateway.record.outbox import enqueue, last_final
from gateway.record.overrides import overruled
from gateway.record.receive import check_method
from gateway.record.release import hold, identify, publish, resolve_ecg, retract
from gateway.record.versions import add_version, get_ecg, hints_json, pending_job, repeated, store_bundle
from gateway.runtime.installation import Gateway
from pipeline.interpretation import State
from pipeline.options import Hints
from storage.journal import audit
from storage.queues import CORRECTION_RANK, Job
from storage.records import Ecg
from storage.states import Change, EcgState, HoldCode, JobKind, ReportStatus

if TYPE_CHECKING:
    from pipeline.result import EcgResult


def assign(
    gateway: Gateway,
    ecg_id: int,
    patient: Claim,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
) -> int:
    """Releases a held ECG, or moves a released one and retracts what was sent. Returns the new version.

    `patient` needs a patient ID, or the number of a known order.
    """
    rules.permit("assign", actor, role)
    comment = rules.checked_comment(comment)
    claim = replace(patient, source=PERSON).cleaned()
    if not claim.identifies:
        raise RefusedError(claim.problem or "Give a patient ID, an accession number or an order number.")
    with gateway.database.writing() as session:
        ecg = get_ecg(session, ecg_id, expected_version)
        found = _resolve_assignment(session, gateway, ecg, claim)
        names_other_order = (claim.accession or claim.order_number) and (
            found.order is not ecg.order or (not found.order and claim.accession != ecg.accession)
        )
        if (
            ecg.state == EcgState.RELEASED
            and found.patient
            and found.patient is ecg.patient
            and not names_other_order
        ):
            update_patient(found.patient, claim, overwrite=not found.patient.registered)
            if not session.is_modified(found.patient):
                raise RefusedError(f"ECG {ecg_id} is already assigned to this patient.")
        else:
            if ecg.state == EcgState.RELEASED:
                retract(session, gateway.config, ecg, actor, comment)
            identify(session, ecg, found, actor)
        add_version(session, ecg, repeated(ecg.current), actor, Change.ASSIGNED, comment)
        audit(session, actor, "assigned", ecg_id=ecg.id, version=ecg.version, patient_row=ecg.patient_id)
        publish(session, gateway.config, ecg)
        return ecg.version


def withdraw(
    gateway: Gateway,
    ecg_id: int,
    *,
    actor: str,
    role: str | None = None,
    expected_version: int | None,
    comment: str = "",
    discard: bool = False,
) -> int:
    """Retracts the ECG from its patient and holds it; with `discard`, takes it off the held list as well.

    Nothing is deleted, and `assign` undoes either. Returns the new version.
    """
    rules.permit("withdraw", actor, role)
    comment = rules.checked_reason(comment, role)
    with gateway.database.writing() as session:
        ecg = get_ecg(session, ecg_id, expected_version)
        if discard:
            rules.permit_discarding(ecg.priority, role)
        if ecg.state == EcgState.RELEASED:
            retract(session, gateway.config, ecg, actor, comment)
        hold(session, ecg, HoldCode.WITHDRAWN, "A person took this ECG back.", actor)
        if discard:
            ecg.state, ecg.hold_code, ecg.hold_reason = EcgState.DISCARDED, None, None
            audit(session, actor, "discarded", ecg_id=ecg.id)
        add_version(session, ecg, repeated(ecg.current), actor, Change.WITHDRAWN, comment)
        return ecg.version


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


def _resolve_assignment(session: Session, gateway: Gateway, ecg: Ecg, claim: Claim) -> Resolution:
    """The person's word decides. The file's name and order are kept as far as they agree with it."""
    alone = resolve_ecg(session, gateway.config, ecg, [claim])
    if alone.hold_code:
        raise RefusedError(
            "No such order has arrived." if alone.hold_code == HoldCode.NO_ORDER else alone.hold_reason
        )
    identifier = alone.patient.identifier if alone.patient else claim.patient_id
    # Details that came without an ID may be those of the patient from whom the ECG is being taken.
    fitting = (identifier,) if any(row.addressee for row in ecg.results) else (identifier, "")
    support = [
        each for each in from_json(ecg.claims) if each.source != PRINTED and each.patient_id in fitting
    ]
    together = resolve_ecg(session, gateway.config, ecg, [claim, *support])
    return alone if together.hold_code else together


def _idle_ecg(session: Session, ecg_id: int, expected_version: int | None) -> Ecg:
    ecg = get_ecg(session, ecg_id, expected_version)
    if pending_job(session, ecg):
        raise StaleError(f"ECG {ecg_id} is being read again. Wait for its new version.")
    return ecg


def _signable(session: Session, ecg_id: int, expected_version: int) -> Ecg:
    ecg = _idle_ecg(session, ecg_id, expected_version)
    if ecg.state != EcgState.RELEASED:
        raise RefusedError(f"ECG {ecg_id} is {ecg.state}. Only one that has been released can be confirmed.")
    return ecg


def _queue(
    session: Session, ecg: Ecg, kind: JobKind, actor: str, comment: str, options: dict[str, Any]
) -> None:
    job = Job(
        kind=kind, rank=CORRECTION_RANK, item=ecg.item, ecg=ecg, actor=actor, comment=comment, options=options
    )
    session.add(job)
    audit(session, actor, "reprocess_asked" if kind == "reprocess" else "correction_asked", ecg_id=ecg.id)
