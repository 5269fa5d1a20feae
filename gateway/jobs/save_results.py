"""Records what a worker found. The results, their outbox rows and the end of the job are one commit."""

import logging
from collections.abc import Sequence
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import BARCODE, PRINTED, Claim, combined, from_json, to_json
from gateway.jobs.multi_ecg_files import attribute
from gateway.jobs.task_types import FoundEcg
from gateway.record.filing.release import hold, identify, publish, resolve_ecg, retract
from gateway.record.outbox.messages import enqueue
from gateway.record.register.orders import note_answers
from gateway.record.results.versions import add_version, result_row
from gateway.runtime.installation import SYSTEM
from gateway.runtime.node import Runtime
from storage.jobs import Job
from storage.journal import audit
from storage.records import Ecg, Item, urgency_of
from storage.states import Change, EcgState, HoldCode, JobKind, ReportStatus

log = logging.getLogger(__name__)


def record(runtime: Runtime, leased: Job, found: Sequence[FoundEcg]) -> None:
    config = runtime.config
    with runtime.database.reading() as session:
        item = session.get_one(Item, leased.item_id)
    keys = [runtime.gateway.files.put_derived(item.sha256, each.bundle) for each in found]
    with runtime.database.writing() as session:
        job = _finish(session, leased)
        if job is None:
            return
        item, ecgs = job.item, list[Ecg]()
        claims = attribute(from_json(item.claims), found, shared_identity=item.shared_identity)
        for each, key, own in zip(found, keys, claims, strict=True):
            if job.ecg and not ecgs:
                ecgs.append(_renew(session, config, job, job.ecg, each, key, own))
            else:
                ecgs.append(_add_ecg(session, config, item, each, key, own, job.options.get("hints", {})))
            publish(session, config, ecgs[-1])
    for ecg, each in zip(ecgs, found, strict=True):
        log.info(
            "item %d: ECG %d version %d is %s, %s, %s",
            item.id,
            ecg.id,
            ecg.version,
            ecg.status,
            ecg.priority,
            ecg.state,
        )
        if leased.kind != JobKind.TRIAGE:
            runtime.metrics.results.labels(ecg.status, ecg.priority).inc()
            for stage, seconds in each.result.timings_s.items():
                runtime.metrics.stage_seconds.labels(stage).observe(seconds)


def abandon(runtime: Runtime, leased: Job, reason: str) -> None:
    """Gives up a second reading. The result in hand stands, and goes out if it was waiting for this."""
    with runtime.database.writing() as session:
        job = _finish(session, leased)
        if job and job.ecg:
            audit(session, SYSTEM, "reprocess_failed", ecg_id=job.ecg.id, reason=reason)
            if job.ecg.state == EcgState.RELEASED:
                enqueue(session, runtime.config, job.ecg)


def _finish(session: Session, leased: Job) -> Job | None:
    """None if the lease ran out and another worker has the job, or has done it."""
    job = session.scalar(select(Job).where(Job.id == leased.id, Job.lease == leased.lease).with_for_update())
    if job:
        # Loaded now, since a deleted row can no longer fetch them.
        _ = job.item, job.ecg
        session.delete(job)
        session.flush()
    return job


def _add_ecg(
    session: Session,
    config: Config,
    item: Item,
    found: FoundEcg,
    key: str,
    claims: list[Claim],
    hints: dict[str, Any],
) -> Ecg:
    row = result_row(found.result, key, hints)
    ecg = Ecg(
        item=item,
        state=EcgState.HELD,
        received_at=item.received_at,
        status=row.status,
        priority=row.priority,
        urgency=urgency_of(row.priority, backlog=item.backlog),
        report_status=ReportStatus.PRELIMINARY,
    )
    _describe(ecg, item, found, claims)
    session.add(ecg)
    session.flush()
    audit(
        session, SYSTEM, "analyzed", item_id=item.id, ecg_id=ecg.id, status=row.status, priority=row.priority
    )
    identify(session, config, ecg, resolve_ecg(session, config, ecg))
    add_version(session, ecg, row, SYSTEM, Change.ANALYZED)
    return ecg


def _renew(
    session: Session, config: Config, job: Job, ecg: Ecg, found: FoundEcg, key: str, claims: list[Claim]
) -> Ecg:
    row = result_row(found.result, key, job.options.get("hints", ecg.current.hints))
    change = (
        Change.REPROCESSED
        if job.kind == JobKind.REPROCESS
        else Change.CORRECTED
        if job.options
        else Change.RETRIAGED
    )
    if job.kind == JobKind.REPROCESS:
        before = from_json(ecg.claims)
        news = [
            claim
            for claim in claims
            if claim not in before and (claim.source in (BARCODE, PRINTED) or claim.problem)
        ]
        _describe(ecg, job.item, found, before + news)
        was_unread, ecg.status = ecg.status == "unreadable", row.status
        if news or was_unread:
            _identify_again(session, config, ecg, news)
    add_version(session, ecg, row, job.actor, change, job.comment)
    if ecg.order:
        note_answers(session, ecg.order)
    audit(
        session,
        job.actor,
        change,
        ecg_id=ecg.id,
        version=ecg.version,
        status=row.status,
        priority=row.priority,
    )
    return ecg


def _identify_again(session: Session, config: Config, ecg: Ecg, news: list[Claim]) -> None:
    """A page that could not be read the first time may now turn out to name its patient, or another."""
    if ecg.state == EcgState.RELEASED and ecg.patient:
        chart = ecg.patient
        present = Claim(
            "record", chart.identifier, chart.issuer, issuer_oid=chart.issuer_oid, id_type=chart.id_type
        )
        found = resolve_ecg(session, config, ecg, [present, *news])
        if news and found.hold_code == HoldCode.CONFLICT:
            retract(session, config, ecg, SYSTEM, found.hold_reason or "")
            hold(session, ecg, HoldCode.WITHDRAWN, found.hold_reason or "", SYSTEM)
    elif ecg.state == EcgState.DUPLICATE or (
        ecg.state == EcgState.HELD and ecg.hold_code != HoldCode.WITHDRAWN
    ):
        identify(session, config, ecg, resolve_ecg(session, config, ecg))


def _describe(ecg: Ecg, item: Item, found: FoundEcg, claims: list[Claim]) -> None:
    stated = combined(claim for claim in claims if claim.source != PRINTED)
    ecg.pages, ecg.claims = list(found.result.pages), to_json(claims)
    ecg.content_hash = found.content_hash or "-".join([item.sha256, *map(str, ecg.pages)])
    ecg.was_decoded = bool(found.content_hash)
    ecg.claimed_patient_id = stated.patient_id
    if not ecg.is_redated:
        ecg.acquired_at = stated.acquired_at
