"""What a worker is told about a job: which file, which pages, and the patient's age and sex."""

from dataclasses import replace

from sqlalchemy import select
from sqlalchemy.orm import Session

from gateway.identity.claims.claim import from_json
from gateway.identity.resolve import resolve
from gateway.jobs.task_types import Task
from gateway.record.contents import left_out_of, pages_of
from gateway.record.filing.demographics import demographics, demographics_of
from gateway.record.filing.identify import item_receipt
from gateway.record.results.versions import hints_of
from gateway.runtime.installation import Gateway
from pipeline.contents import Grouping
from storage.jobs import Job
from storage.records import Ecg, Item
from storage.states import WITHOUT_TRACE, HoldCode, JobKind


def task_for(gateway: Gateway, job: Job, item: Item) -> Task:
    """Builds the task of a job whose item has a stored original."""
    with gateway.database.reading() as session:
        if job.kind == JobKind.TRIAGE:
            ecg = session.get_one(Ecg, job.ecg_id)
            age, sex = demographics_of(ecg)
            bundle = gateway.files.path(job.options.get("bundle_key", ecg.current.bundle_key))
            return Task(bundle, triage_only=True, age_years=age, sex=sex)
        item = session.get_one(Item, item.id)
        if "act" in job.options:
            task = _regrouping(gateway, job, item)
        elif job.ecg_id is None:
            task = _first_reading(gateway, session, item)
        else:
            task = _second_reading(gateway, session, job, session.get_one(Ecg, job.ecg_id))
        others = (each for each in left_out_of(session, item) if each.page not in (task.pages or ()))
        return replace(task, left_out=tuple(others))


def _regrouping(gateway: Gateway, job: Job, item: Item) -> Task:
    """For nobody's age and sex, since whose the pages are is open again."""
    pages = tuple(job.options["pages"])
    grouping = Grouping(joined=job.options["act"] == "join", ecg_pages=pages)
    return Task(gateway.files.path(item.file_key or ""), method=item.method, pages=pages, grouping=grouping)


def _second_reading(gateway: Gateway, session: Session, job: Job, ecg: Ecg) -> Task:
    age, sex = demographics_of(ecg)
    traced = [row.number for row in pages_of(session, ecg.item).values() if row.kind not in WITHOUT_TRACE]
    return Task(
        gateway.files.path(ecg.item.file_key or ""),
        age_years=age,
        sex=sex,
        method=job.options["method"],
        hints=hints_of(job.options["hints"]),
        pages=_pages_of(session, ecg, gateway.config.limits.max_pages),
        grouping=Grouping(joined=True if ecg.pages else None, ecg_pages=tuple(traced)),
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
