"""Records what a worker found. The results, their outbox rows and the end of the job are one commit."""

import logging
from collections.abc import Sequence

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import BARCODE, PRINTED, Claim, from_json, print_among
from gateway.identity.dating import dating_of
from gateway.jobs.ecg_rows import describe, new_ecg
from gateway.jobs.multi_ecg_files import attribute
from gateway.jobs.save_regrouped import save_regrouped, why_not_regrouped
from gateway.jobs.task_types import FoundEcg
from gateway.record.filing.dates import set_date
from gateway.record.filing.identify import (
    deciding_claims,
    hold,
    identify,
    item_receipt,
    may_be_identified_again,
    receipt_of,
    resolve_ecg,
    retract,
    take_dating,
)
from gateway.record.filing.reconcile import changing
from gateway.record.results.rows import result_row
from gateway.record.results.versions import add_version, touch
from gateway.runtime.installation import SYSTEM
from gateway.runtime.node import Runtime
from storage.contents import ItemPage
from storage.jobs import Job
from storage.journal import audit
from storage.records import Ecg, Item, Result
from storage.states import DATED, Change, EcgState, HoldCode, JobKind

log = logging.getLogger(__name__)


def record(runtime: Runtime, leased: Job, found: Sequence[FoundEcg]) -> None:
    config = runtime.config
    with runtime.database.reading() as session:
        item = session.get_one(Item, leased.item_id)
    keys = [runtime.gateway.files.put_derived(item.sha256, each.bundle) for each in found]
    pages = [
        ItemPage(
            item_id=item.id,
            number=page.number,
            kind=page.kind,
            thumbnail_key=runtime.gateway.files.put_derived(item.sha256, page.thumbnail),
        )
        for each in found
        for page in each.pages
    ]
    with changing(runtime.gateway) as session:
        job = _finish(session, leased)
        if job is None:
            return
        if failure := _failure(session, job, found):
            _give_up(session, job, failure)
            return
        for page in pages:
            session.merge(page)
        save = save_regrouped if "act" in job.options else _save
        ecgs = save(session, config, job, found, keys)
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


def _failure(session: Session, job: Job, found: Sequence[FoundEcg]) -> str | None:
    """Why a second reading must not replace the first."""
    if "act" in job.options:
        return why_not_regrouped(session, job, found)
    reading = found[0].result.reading
    if job.ecg and job.ecg.status != "unreadable" and reading.status == "unreadable":
        return reading.reason or "The ECG could not be read."
    return None


def _save(
    session: Session, config: Config, job: Job, found: Sequence[FoundEcg], keys: Sequence[str]
) -> list[Ecg]:
    item = job.item
    receipt = item_receipt(session, config, item)
    claims = attribute(
        session, config, from_json(item.claims), found, receipt, is_shared=item.shared_identity
    )
    ecgs: list[Ecg] = []
    for each, key, own in zip(found, keys, claims, strict=True):
        if job.ecg and not ecgs:
            ecgs.append(_renew(session, config, job, job.ecg, each, key, own))
        else:
            row = result_row(each.result, key, job.options.get("hints", {}))
            ecgs.append(_add_ecg(session, config, item, row, each, own))
    return ecgs


def abandon(runtime: Runtime, leased: Job, reason: str) -> None:
    """Gives up a second reading. The result in hand stands, and goes out if it was waiting for this."""
    with changing(runtime.gateway) as session:
        if job := _finish(session, leased):
            _give_up(session, job, reason)


def _give_up(session: Session, job: Job, reason: str) -> None:
    if ecg := job.ecg:
        audit(session, SYSTEM, "reprocess_failed", ecg_id=ecg.id, reason=reason)
        ecg.triage_failed |= _change_of(job) == Change.RETRIAGED
        touch(session, ecg)


def _change_of(job: Job) -> Change:
    if job.kind == JobKind.REPROCESS:
        return Change.REPROCESSED
    return Change.CORRECTED if job.options else Change.RETRIAGED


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
    session: Session, config: Config, item: Item, row: Result, found: FoundEcg, claims: list[Claim]
) -> Ecg:
    ecg = new_ecg(session, item, row, found, claims)
    identify(session, config, ecg, resolve_ecg(session, config, ecg), row=row)
    add_version(session, ecg, row, SYSTEM, Change.ANALYZED)
    return ecg


def _renew(
    session: Session, config: Config, job: Job, ecg: Ecg, found: FoundEcg, key: str, claims: list[Claim]
) -> Ecg:
    row = result_row(found.result, key, job.options.get("hints", ecg.current.hints))
    change = _change_of(job)
    if job.kind == JobKind.REPROCESS:
        before = from_json(ecg.claims)
        fresh = [claim for claim in claims if claim.source in (BARCODE, PRINTED) or claim.problem]
        new_claims = [claim for claim in fresh if claim not in before]
        kept = [claim for claim in before if not (claim.header and print_among(new_claims))]
        describe(ecg, job.item, found, kept + new_claims)
        if ecg.assigned_claims is not None and print_among(before):
            # Whoever assigned it had this print before them.
            new_claims = [claim for claim in new_claims if not claim.header]
        was_unread = ecg.status == "unreadable"
        ecg.status = row.status
        if new_claims or was_unread or ecg.state == EcgState.DUPLICATE:
            _identify_again(session, config, ecg, row, new_claims)
        _date_again(session, config, ecg)
    add_version(session, ecg, row, job.actor, change, job.comment)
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


def _date_again(session: Session, config: Config, ecg: Ecg) -> None:
    """A second reading may find the page's date."""
    dating = dating_of(session, config, (), receipt_of(session, config, ecg), ecg.patient)
    if dating.basis in DATED and dating.acquired_at != ecg.acquired_at:
        set_date(session, config, ecg, dating.acquired_at, SYSTEM)
        take_dating(ecg, dating)


def _identify_again(session: Session, config: Config, ecg: Ecg, row: Result, new_claims: list[Claim]) -> None:
    """A page that could not be read the first time may now turn out to name its patient, or another."""
    if ecg.state == EcgState.RELEASED and ecg.patient:
        chart = ecg.patient
        present = Claim(
            "record", chart.identifier, chart.issuer, issuer_oid=chart.issuer_oid, id_type=chart.id_type
        )
        found = resolve_ecg(session, config, ecg, [present, *new_claims])
        if new_claims and found.hold_code == HoldCode.CONFLICT:
            retract(session, ecg, SYSTEM, found.hold_reason or "")
            hold(session, ecg, HoldCode.WITHDRAWN, found.hold_reason or "", SYSTEM)
    elif ecg.state == EcgState.DUPLICATE or may_be_identified_again(ecg):
        identify(session, config, ecg, resolve_ecg(session, config, ecg, deciding_claims(ecg)), row=row)
