"""Gives an ECG its patient or holds it, and lets a released one go out."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import PERSON, PRINTED, Claim, combined, from_json
from gateway.identity.identifiers import Identifier, text_at
from gateway.identity.patient_lookup import survivor
from gateway.identity.resolve import Resolution, resolve
from gateway.identity.visit_lookup import encounter_for
from gateway.record.outbox.messages import cancel_stale_comparisons, enqueue, new_number, new_uid, take_back
from gateway.record.register.orders import note_answers, take_filler_number
from gateway.record.register.patients import new_patient, update_patient
from gateway.record.results import critical_results, priors
from gateway.record.results.versions import add_version, pending_job, recorded_at, repeated
from gateway.runtime.installation import SYSTEM
from pipeline.age import age_on
from pipeline.priority import Priority
from pipeline.recording import Sex
from storage.base import now
from storage.jobs import CORRECTION_RANK, Job
from storage.journal import audit
from storage.records import Ecg
from storage.register import Order, Patient, Study
from storage.routing import site_of
from storage.states import SIGNED, Change, EcgState, HoldCode, JobKind, ReportStatus

Demographics = tuple[float | None, Sex | None]
_SAME_MISHAP = timedelta(hours=1)
_RECENT = timedelta(hours=24)
"""After this, a report is not sent again merely because a nearer prior has turned up."""


def resolve_ecg(
    session: Session, config: Config, ecg: Ecg, claims: Sequence[Claim] | None = None
) -> Resolution:
    claims = from_json(ecg.claims) if claims is None else claims
    return resolve(
        session,
        config,
        claims,
        ecg.received_at,
        backlog=ecg.item.backlog,
        acquired_at=ecg.acquired_at,
        issuer=site_of(session, ecg.item.id).issuer,
    )


def identify(
    session: Session, config: Config, ecg: Ecg, found: Resolution, person: str | None = None
) -> None:
    """Sets the state, patient and order. The caller adds the version."""
    claim, order = found.claim, found.order
    actor = person or SYSTEM
    ecg.cautions = list(found.cautions)
    ecg.accession = (order and order.accession) or claim.accession
    ecg.placer_number = order.placer_number if order else claim.order_number
    ecg.visit = claim.visit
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
    patient = found.patient or new_patient(session, config.identity, Identifier.of_claim(claim))
    update_patient(patient, claim, overwrite=claim.source == PERSON and not patient.registered)
    ecg.patient, ecg.named_patient = patient, found.named or patient
    ecg.hold_code = ecg.hold_reason = None
    ecg.duplicate_of_id = same.id if same else None
    if same:
        ecg.state = EcgState.DUPLICATE
        audit(session, actor, "duplicate", ecg_id=ecg.id, of_ecg=same.id)
        return
    _release(session, config, ecg, patient, order)
    audit(session, actor, "released", ecg_id=ecg.id, patient_row=patient.id, order_row=order and order.id)


def _release(session: Session, config: Config, ecg: Ecg, patient: Patient, order: Order | None) -> None:
    # A page that was not read leaves the order's own number and study to the scan that will follow it.
    answered = order if ecg.status != "unreadable" else None
    ecg.report_number = (answered and take_filler_number(session, answered)) or new_number()
    ecg.study_uid = _study_uid(session, ecg, patient, answered)
    live_at = None if ecg.item.backlog else recorded_at(ecg)
    ecg.encounter = encounter_for(session, config.identity, patient, order, ecg.visit, live_at)
    ecg.visit = text_at(ecg.encounter.get("visit"))
    ecg.state, ecg.order = EcgState.RELEASED, order
    if order:
        note_answers(session, order)


def hold(session: Session, ecg: Ecg, code: HoldCode, reason: str, actor: str) -> None:
    if ecg.hold_reason != reason:
        audit(session, actor, "held", ecg_id=ecg.id, reason=reason)
    ecg.state, ecg.hold_code, ecg.hold_reason = EcgState.HELD, code, reason
    ecg.patient = ecg.named_patient = None


def retract(session: Session, config: Config, ecg: Ecg, actor: str, comment: str) -> None:
    """Takes a released ECG away from its patient and order."""
    add_version(session, ecg, repeated(ecg.current), actor, Change.WITHDRAWN, comment, is_retraction=True)
    take_back(session, config, ecg)
    audit(session, actor, "retracted", ecg_id=ecg.id, patient_row=ecg.patient_id, study_uid=ecg.study_uid)
    order = ecg.order
    ecg.state, ecg.contradiction, ecg.encounter = EcgState.HELD, None, None
    ecg.patient = ecg.named_patient = ecg.order = None
    ecg.report_number = ecg.study_uid = ecg.accession = ecg.placer_number = ecg.visit = ""
    if order:
        note_answers(session, order)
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
    """Draws the consequences of a change to an ECG: for its own outputs, and for the ECGs that follow it."""
    critical_results.start_clock(session, config, ecg)
    _send(session, config, ecg)
    _compare_again(session, config, _followers(session, ecg))


def compare_around(session: Session, config: Config, ecg: Ecg) -> None:
    """For an ECG whose chart has changed, or come into doubt, without a new version."""
    _compare_again(session, config, [ecg, *_followers(session, ecg)])


def _followers(session: Session, ecg: Ecg) -> list[Ecg]:
    """The ECGs whose prior it was, or may have become."""
    compared = session.scalars(select(Ecg).where(Ecg.prior_id == ecg.id)).all()
    return list(dict.fromkeys([*compared, *priors.next_ecgs(session, ecg, now() - _RECENT)]))


def _compare_again(session: Session, config: Config, ecgs: list[Ecg]) -> None:
    """A comparison that has lost its prior is always redone. A better one is made only for a recent ECG."""
    for ecg in ecgs:
        if ecg.state != EcgState.RELEASED or ecg.contradiction:
            continue
        before = ecg.current
        if priors.rests_on_a_prior(session, ecg, before):
            if before.report_status in SIGNED or ecg.received_at < now() - _RECENT:
                continue
            anew = priors.comparison_for(session, ecg, before)
            if priors.gist(anew) == priors.gist(before.comparison):
                continue
        row = add_version(session, ecg, repeated(before), SYSTEM, Change.COMPARED)
        audit(session, SYSTEM, Change.COMPARED, ecg_id=ecg.id, version=ecg.version, prior=row.prior_id)
        # That nothing has changed since a prior which turned up late is not worth a message.
        if before.comparison or any(each.priority != Priority.ROUTINE for each in priors.changes_in(row)):
            _send(session, config, ecg)


def _send(session: Session, config: Config, ecg: Ecg) -> None:
    """Queues the outputs, or first the triage that the patient's age and sex call for."""
    if ecg.state != EcgState.RELEASED:
        return
    cancel_stale_comparisons(session, ecg)
    if pending_job(session, ecg):
        return
    if needs_triage(ecg):
        session.add(Job(kind=JobKind.TRIAGE, rank=CORRECTION_RANK, item=ecg.item, ecg=ecg, actor=SYSTEM))
    else:
        enqueue(session, config, ecg)


def needs_triage(ecg: Ecg) -> bool:
    result = ecg.current
    return result.status != "unreadable" and (result.age_years, result.sex) != demographics_of(ecg)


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


def _study_uid(session: Session, ecg: Ecg, patient: Patient, order: Order | None) -> str:
    """The source's study or else the order's, unless that lies under another patient or was retracted."""
    retracted = any(row.report_status == ReportStatus.RETRACTED for row in ecg.results)
    own = (
        []
        if retracted
        else [each.study_uid for each in from_json(ecg.claims) if each.patient_id == patient.identifier]
    )
    for uid in filter(None, [*own, order.study_uid if order else ""]):
        study = session.get(Study, uid)
        if study is None:
            session.add(Study(uid=uid, patient=patient))
        if study is None or survivor(study.patient) is patient:
            return uid
    return new_uid()


def _twins(session: Session, ecg: Ecg) -> list[Ecg]:
    """Reported ECGs with the same content. Blank pages are all alike, so they count only briefly."""
    same = session.scalars(select(Ecg).where(Ecg.content_hash == ecg.content_hash, Ecg.id != ecg.id))
    released = [twin for twin in same if twin.state == EcgState.RELEASED]
    if ecg.status == "unreadable":
        return [twin for twin in released if abs(twin.received_at - ecg.received_at) < _SAME_MISHAP]
    return [twin for twin in released if twin.status != "unreadable"]
