"""Gives an ECG its patient or holds it, and lets a released one go out."""

from collections.abc import Collection, Sequence
from datetime import datetime, timedelta

from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claim import PERSON, PRINTED, Claim, combined, from_json
from gateway.identity.registry import new_patient, update_patient
from gateway.identity.resolve import Resolution, resolve
from gateway.record.outbox import enqueue, new_number, new_uid, take_back
from gateway.record.versions import add_version, pending_job, recorded_at, repeated
from gateway.runtime.installation import SYSTEM
from pipeline.age import age_on
from pipeline.recording import Sex
from storage.journal import audit
from storage.queues import CORRECTION_RANK, Job
from storage.records import Ecg, Patient
from storage.states import Change, EcgState, HoldCode, JobKind, OrderState, ReportStatus

Demographics = tuple[float | None, Sex | None]
_SAME_MISHAP = timedelta(hours=1)


def resolve_ecg(
    session: Session, config: Config, ecg: Ecg, claims: Sequence[Claim] | None = None
) -> Resolution:
    claims = from_json(ecg.claims) if claims is None else claims
    return resolve(session, config.identity, claims, recorded_at(ecg), backlog=ecg.item.backlog)


def identify(session: Session, ecg: Ecg, found: Resolution, person: str | None = None) -> None:
    """Sets the state, patient and order. The caller adds the version."""
    claim, order = found.claim, found.order
    actor = person or SYSTEM
    ecg.cautions = list(found.cautions)
    ecg.accession = (order and order.accession) or claim.accession
    ecg.placer_number = order.placer_number if order else claim.order_number
    ecg.visit = (order and order.visit) or claim.visit
    if found.hold_code:
        hold(session, ecg, found.hold_code, found.hold_reason or "", actor)
        ecg.patient = found.patient
        return
    twins = _twins(session, ecg)
    same = next((twin for twin in twins if twin.patient is found.patient), None)
    if twins and not same and not person and ecg.status != "unreadable":
        reason = f"The same ECG has been reported for another patient, as ECG {twins[0].id}."
        hold(session, ecg, HoldCode.CONFLICT, reason, actor)
        audit(session, actor, "claimed_for_another_patient", ecg_id=twins[0].id, by_ecg=ecg.id)
        return
    patient = found.patient or new_patient(session, claim.patient_id, claim.issuer)
    update_patient(patient, claim, overwrite=claim.source == PERSON and not patient.registered)
    ecg.patient, ecg.hold_code, ecg.hold_reason = patient, None, None
    ecg.duplicate_of_id = same.id if same else None
    if same:
        ecg.state = EcgState.DUPLICATE
        audit(session, actor, "duplicate", ecg_id=ecg.id, of_ecg=same.id)
        return
    # Two results under one filler number would overwrite each other in the EHR.
    first_for_order = order and not session.scalar(select(Ecg.id).where(Ecg.order_id == order.id).limit(1))
    ecg.report_number = (order.filler_number if order and first_for_order else "") or new_number()
    ecg.study_uid = _own_study_uid(ecg, patient) or (order and order.study_uid) or new_uid()
    ecg.state, ecg.order = EcgState.RELEASED, order
    if order:
        order.state = OrderState.COMPLETED
    audit(session, actor, "released", ecg_id=ecg.id, patient_row=patient.id, order_row=order and order.id)


def hold(session: Session, ecg: Ecg, code: HoldCode, reason: str, actor: str) -> None:
    if ecg.hold_reason != reason:
        audit(session, actor, "held", ecg_id=ecg.id, reason=reason)
    ecg.state, ecg.hold_code, ecg.hold_reason, ecg.patient = EcgState.HELD, code, reason, None


def retract(session: Session, config: Config, ecg: Ecg, actor: str, comment: str) -> None:
    """Takes a released ECG away from its patient and order."""
    add_version(session, ecg, repeated(ecg.current), actor, Change.WITHDRAWN, comment, ReportStatus.RETRACTED)
    take_back(session, config, ecg)
    audit(session, actor, "retracted", ecg_id=ecg.id, patient_row=ecg.patient_id, study_uid=ecg.study_uid)
    order = ecg.order
    ecg.state, ecg.patient, ecg.order = EcgState.HELD, None, None
    ecg.report_number = ecg.study_uid = ecg.accession = ecg.placer_number = ecg.visit = ""
    session.flush()
    unanswered = order and not session.scalar(select(Ecg.id).where(Ecg.order_id == order.id).limit(1))
    if order and unanswered and order.state == OrderState.COMPLETED:
        order.state = OrderState.OPEN
    # A copy that was kept back as a duplicate of this one is not one any more.
    for copy in session.scalars(select(Ecg).where(Ecg.content_hash == ecg.content_hash, Ecg.id != ecg.id)):
        if copy.duplicate_of_id == ecg.id:
            copy.duplicate_of_id = None
            hold(
                session,
                copy,
                HoldCode.WITHDRAWN,
                f"It repeats ECG {ecg.id}, which was taken from this patient.",
                actor,
            )


def publish(session: Session, config: Config, ecg: Ecg) -> None:
    """Queues the outputs, or first the triage that the patient's age and sex call for."""
    if ecg.state != EcgState.RELEASED or pending_job(session, ecg):
        return
    result = ecg.current
    if result.status != "unreadable" and (result.age_years, result.sex) != demographics_of(ecg):
        session.add(Job(kind=JobKind.TRIAGE, rank=CORRECTION_RANK, item=ecg.item, ecg=ecg, actor=SYSTEM))
    else:
        enqueue(session, config, ecg)


def reconsider(
    session: Session, config: Config, patient_ids: Collection[str], numbers: Collection[str]
) -> None:
    """Tries again the held ECGs that news of these patients or orders could release."""
    concerned = or_(
        Ecg.claimed_patient_id.in_(patient_ids), Ecg.accession.in_(numbers), Ecg.placer_number.in_(numbers)
    )
    for ecg in session.scalars(select(Ecg).where(concerned).order_by(Ecg.id)).all():
        if ecg.state == EcgState.HELD and ecg.hold_code != HoldCode.WITHDRAWN:
            identify(session, ecg, resolve_ecg(session, config, ecg))
            if ecg.state != EcgState.HELD:
                add_version(session, ecg, repeated(ecg.current), SYSTEM, Change.ASSIGNED)
                publish(session, config, ecg)
        elif ecg.state == EcgState.RELEASED and not ecg.order and (ecg.accession or ecg.placer_number):
            _close_late_order(session, config, ecg)


def demographics_of(ecg: Ecg) -> Demographics:
    if ecg.hold_code == HoldCode.CONFLICT:
        return None, None
    return demographics(ecg.patient, from_json(ecg.claims), recorded_at(ecg))


def demographics(patient: Patient | None, claims: Sequence[Claim], at: datetime) -> Demographics:
    """Age and sex for triage. The file's own count only if the file does not name somebody else."""
    claim = combined(claims_about(patient, claims))
    born = (patient and patient.birth_date) or claim.birth_date
    age_years = age_on(born, at.date()) if born and born <= at.date() else claim.age_years
    sex: Sex | None = (patient and patient.sex) or claim.sex  # type: ignore[assignment]
    return age_years, sex


def claims_about(patient: Patient | None, claims: Sequence[Claim]) -> list[Claim]:
    fitting = ("", patient.identifier) if patient else None
    return [each for each in claims if each.source != PRINTED and (not fitting or each.patient_id in fitting)]


def _close_late_order(session: Session, config: Config, ecg: Ecg) -> None:
    """The result went out before its order came. The order must not be left open for the next ECG."""
    order = resolve_ecg(
        session, config, ecg, [Claim(accession=ecg.accession, order_number=ecg.placer_number)]
    ).order
    if order and order.patient is ecg.patient:
        ecg.order, order.state = order, OrderState.COMPLETED
    elif order:
        audit(session, SYSTEM, "order_names_another_patient", ecg_id=ecg.id, order_row=order.id)


def _own_study_uid(ecg: Ecg, patient: Patient) -> str:
    """The source's study, unless that lies under another patient or was retracted."""
    if any(row.report_status == ReportStatus.RETRACTED for row in ecg.results):
        return ""
    return next(
        (c.study_uid for c in from_json(ecg.claims) if c.study_uid and c.patient_id == patient.identifier), ""
    )


def _twins(session: Session, ecg: Ecg) -> list[Ecg]:
    """Reported ECGs with the same content. Blank pages are all alike, so they count only briefly."""
    same = session.scalars(select(Ecg).where(Ecg.content_hash == ecg.content_hash, Ecg.id != ecg.id))
    released = [twin for twin in same if twin.state == EcgState.RELEASED]
    if ecg.status == "unreadable":
        return [twin for twin in released if abs(twin.received_at - ecg.received_at) < _SAME_MISHAP]
    return [twin for twin in released if twin.status != "unreadable"]
