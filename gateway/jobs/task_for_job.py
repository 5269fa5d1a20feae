"""What a worker is told about a job: which file, which pages, and the patient's age and sex."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.identity.claims.claim import from_json
from gateway.identity.resolve import resolve
from gateway.jobs.task_types import Task
from gateway.record.filing.demographics import demographics, demographics_of
from gateway.record.filing.identify import item_receipt
from gateway.record.results.versions import hints_of
from gateway.runtime.installation import Gateway
from storage.jobs import Job
from storage.records import Ecg, Item
from storage.states import HoldCode, JobKind


def task_for(gateway: Gateway, job: Job, item: Item) -> Task:
    """Builds the task of a job whose item has a stored original."""
    with gateway.database.reading() as session:
        if job.ecg_id is None:
            return _first_reading(gateway, session, item)
        ecg = session.get_one(Ecg, job.ecg_id)
        age, sex = demographics_of(ecg)
        if job.kind == JobKind.TRIAGE:
            bundle = gateway.files.path(job.options.get("bundle_key", ecg.current.bundle_key))
            return Task(bundle, triage_only=True, age_years=age, sex=sex)
        return Task(
            gateway.files.path(item.file_key or ""),
            age_years=age,
            sex=sex,
            method=job.options["method"],
            hints=hints_of(job.options["hints"]),
            pages=_pages_of(session, ecg, gateway.config.limits.max_pages),
        )


def _first_reading(gateway: Gateway, session: Session, item: Item) -> Task:
    original = gateway.files.path(item.file_key or "")
    claims = from_json(item.claims)
    found = resolve(session, gateway.config, claims, item_receipt(session, gateway.config, item))
    if found.hold_code == HoldCode.CONFLICT:
        return Task(original, method=item.method)
    age, sex = demographics(found.patient, claims, found.claim.acquired_at or item.received_at)
    return Task(original, age_years=age, sex=sex, method=item.method)


def _pages_of(session: Session, ecg: Ecg, max_pages: int) -> tuple[int, ...] | None:
    """The pages to read again, or None for the whole file."""
    if ecg.pages:
        return tuple(ecg.pages)
    # An ECG without pages stands for the part of its file that could not be decoded.
    others = session.scalars(select(Ecg.pages).where(Ecg.item_id == ecg.item_id, Ecg.id != ecg.id))
    last_read = max((number for pages in others for number in pages), default=0)
    return tuple(range(last_read + 1, max_pages + 1)) if last_read else None
