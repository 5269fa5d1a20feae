"""Records the ECGs that come of joining or splitting pages, or of reading one that was left out."""

from collections.abc import Sequence

from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.identity.claims.claim import from_json
from gateway.identity.dating import dating_of
from gateway.jobs.ecg_rows import describe, new_ecg
from gateway.jobs.task_types import FoundEcg
from gateway.record.commands.regrouping import NOT_HALVES
from gateway.record.filing.identify import hold, receipt_of, retract, take_dating
from gateway.record.results.rows import repeated, result_row
from gateway.record.results.versions import add_version
from storage.jobs import Job
from storage.journal import audit
from storage.records import Ecg, urgency_of
from storage.states import Change, EcgState, HoldCode

_DONE = {
    "join": "A person joined its pages.",
    "split": "A person took its page apart from another.",
    "read": "A person said that this page is an ECG.",
}


def why_not_regrouped(session: Session, job: Job, found: Sequence[FoundEcg]) -> str | None:
    if any(session.get_one(Ecg, ecg_id).version != version for ecg_id, version in job.options["versions"]):
        return "One of the ECGs was changed in the meantime."
    pages = [list(each.result.pages) for each in found]
    if job.options["act"] == "join":
        return None if pages == [job.options["pages"]] else NOT_HALVES
    if pages != [[number] for number in job.options["pages"]]:
        return found[-1].result.reading.reason or "The pages could not be read."
    return None


def save_regrouped(
    session: Session, config: Config, job: Job, found: Sequence[FoundEcg], keys: Sequence[str]
) -> list[Ecg]:
    """All are held. The file's name, or the page beside them, may be what misled the gateway."""
    reason = _DONE[job.options["act"]]
    for ecg_id, _ in job.options["versions"]:
        _take_back(session, session.get_one(Ecg, ecg_id), job, reason)
    # A critical result that waits must follow the page that shows it, and so that page's patient.
    heir = min(found, key=lambda each: urgency_of(each.result.interpretation.priority, backlog=False))
    ecgs: list[Ecg] = []
    for each, key in zip(found, keys, strict=True):
        row = result_row(each.result, key, {})
        claims = [*from_json(job.item.claims), *each.claims]
        if job.ecg and each is heir:
            ecg = job.ecg
            describe(ecg, job.item, each, claims)
        else:
            ecg = new_ecg(session, job.item, row, each, claims)
        take_dating(ecg, dating_of(session, config, claims, receipt_of(session, config, ecg), None))
        hold(session, ecg, HoldCode.REGROUPED, f"{reason} Say whose it is.", job.actor)
        add_version(
            session, ecg, row, job.actor, Change.REPROCESSED if ecg.version else Change.ANALYZED, reason
        )
        audit(session, job.actor, "regrouped", ecg_id=ecg.id, act=job.options["act"], pages=ecg.pages)
        ecgs.append(ecg)
    return ecgs


def _take_back(session: Session, ecg: Ecg, job: Job, reason: str) -> None:
    if ecg.state == EcgState.RELEASED:
        retract(session, ecg, job.actor, reason)
    ecg.state = EcgState.HELD
    ecg.patient = ecg.named_patient = None
    ecg.assigned_claims = ecg.duplicate_of_id = ecg.hold_code = ecg.hold_reason = None
    ecg.cautions = []
    if job.ecg and ecg is not job.ecg:
        ecg.state = EcgState.DISCARDED
        add_version(
            session, ecg, repeated(ecg.current), job.actor, Change.WITHDRAWN, f"Joined to ECG {job.ecg.id}."
        )
        audit(session, job.actor, "discarded", ecg_id=ecg.id, joined_to=job.ecg.id)
