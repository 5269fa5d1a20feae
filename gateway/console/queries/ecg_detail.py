"""One ECG's record, and the audit trail. Whatever shows patient data is audited before it is returned."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from sqlalchemy import or_, select

from gateway.console.auth.sessions import Caller
from gateway.console.queries.criticals import critical_result
from gateway.console.queries.worklist import summaries
from gateway.console.schemas import responses
from gateway.exports.result_json import result_document
from gateway.record.errors import NotFoundError
from gateway.record.outbox.holdings import holdings_of, is_to_remove
from gateway.record.outbox.messages import messages_of
from gateway.record.results import critical_results
from gateway.record.results.overreads import open_criticals
from gateway.record.results.priors import previous_ecg
from gateway.record.results.reports import (
    confirmation_of,
    headline_of,
    load_machine_result,
    load_result,
    subject_of,
)
from gateway.record.results.versions import get_ecg, last_final, pending_job, version_of
from gateway.runtime.installation import Gateway
from gateway.text import one_line
from storage.jobs import Job
from storage.journal import AuditEvent
from storage.outbox import Message
from storage.records import Ecg, Item, Result

_LARGEST_ID = 2**63 - 1
_CORRECTION_EVENTS = ("reprocess_asked", "correction_asked", "reprocess_failed")


class Trail(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    user: Annotated[str, Field(max_length=200), AfterValidator(one_line)] = ""
    """Only what this user did."""
    ecg_id: int | None = Field(default=None, ge=1, le=_LARGEST_ID)
    before: int | None = Field(default=None, ge=1, le=_LARGEST_ID)
    """`next` of the page before."""
    limit: int = Field(default=100, ge=1, le=1000)


def audit_view(who: Caller, row: Result, part: str, *, ahead: bool) -> None:
    who.audit("viewed", row.ecg_id, part=part, version=row.version, **({"ahead": True} if ahead else {}))


def describe_ecg(
    who: Caller, ecg_id: int, version: int | None, *, ahead: bool = False
) -> responses.EcgDetail:
    with who.gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        row = version_of(ecg, version)
        previous = previous_ecg(session, ecg)
        messages = messages_of(session, ecg)
        result = load_result(who.gateway, row, with_sheet=False)
        machine = load_machine_result(who.gateway, row, with_sheet=False) if row.overread else result
        subject = subject_of(who.gateway, row)
        source = {"source": ecg.item.file_name}
        detail = responses.EcgDetail(
            **dict(summaries(who, session, [ecg])[0]),
            shown_version=row.version,
            shown_headline=headline_of(row),
            result=result_document(result, subject, confirmation_of(who.gateway, row)) | source,
            machine_result=result_document(machine) | source,
            overread=responses.Overread.model_validate(row.overread) if row.overread else None,
            comparison=responses.Comparison.model_validate(row.comparison) if row.comparison else None,
            critical_results=[critical_result(each) for each in critical_results.of_ecg(session, ecg_id)],
            unweighed=open_criticals(row),
            is_redated=ecg.is_redated,
            hints=row.hints,
            being_read=pending_job(session, ecg) is not None,
            confirmed_version=final.overread.version
            if (final := last_final(ecg)) and final.overread
            else None,
            duplicate_of_id=ecg.duplicate_of_id,
            previous_id=previous.id if previous else None,
            order_number=ecg.placer_number,
            upload_id=ecg.item_id,
            file_name=ecg.item.file_name,
            origin=ecg.item.origin,
            has_original=ecg.item.file_key is not None,
            claims=ecg.claims,
            cautions=ecg.cautions,
            versions=[_version(each) for each in ecg.results],
            deliveries=[_delivery(each) for each in messages],
            misfiled=[_delivery(each) for each in messages if is_to_remove(each)],
            holdings=list(
                map(responses.Holding.model_validate, holdings_of(session, who.gateway.config, ecg))
            ),
        )
    audit_view(who, row, "record", ahead=ahead)
    return detail


def progress(gateway: Gateway, ecg_id: int) -> responses.Progress:
    """Holds no patient data, so that a page can ask for it every few seconds."""
    with gateway.database.reading() as session:
        ecg = get_ecg(session, ecg_id)
        # Asked first: a job that ends between two queries must not look as if it had made no version.
        being_read = pending_job(session, ecg) is not None
        session.refresh(ecg)
        about = (AuditEvent.ecg_id == ecg.id) & AuditEvent.action.in_(_CORRECTION_EVENTS)
        last = session.scalar(select(AuditEvent).where(about).order_by(AuditEvent.id.desc()).limit(1))
        critical = critical_results.of_ecg(session, ecg_id)
        return responses.Progress(
            id=ecg.id,
            version=ecg.version,
            changed_by=ecg.current.created_by,
            being_read=being_read,
            failure=last.detail.get("reason") if last and last.at > ecg.current.created_at else None,
            acknowledged_by=(critical[-1].acknowledged_by or None) if critical else None,
            deliveries={message.id: message.state for message in messages_of(session, ecg)},
        )


def upload_progress(gateway: Gateway, item_id: int) -> responses.Upload:
    with gateway.database.reading() as session:
        item = session.get(Item, item_id) if 0 < item_id <= _LARGEST_ID else None
        if item is None:
            raise NotFoundError(f"There is no upload {item_id}.")
        items = [item.id, *session.scalars(select(Item.id).where(Item.batch_id == item.id))]
        waiting = session.scalar(select(Job.id).where(Job.item_id.in_(items)).limit(1))
        ecg_ids = sorted(session.scalars(select(Ecg.id).where(Ecg.item_id.in_(items))))
        return responses.Upload(id=item.id, being_read=bool(waiting), ecg_ids=ecg_ids)


def audit_trail(who: Caller, trail: Trail) -> responses.Events:
    query = select(AuditEvent).order_by(AuditEvent.id.desc()).limit(trail.limit + 1)
    if trail.before:
        query = query.where(AuditEvent.id < trail.before)
    if name := trail.user.lower():
        with_full_name = AuditEvent.actor.endswith(f" ({name})", autoescape=True)
        query = query.where(or_(AuditEvent.actor.in_({name, trail.user}), with_full_name))
    with who.gateway.database.reading() as session:
        if trail.ecg_id:
            # The trail outlives the ECG.
            ecg, about = session.get(Ecg, trail.ecg_id), AuditEvent.ecg_id == trail.ecg_id
            if ecg:
                about |= (AuditEvent.item_id == ecg.item_id) & AuditEvent.ecg_id.is_(None)
            query = query.where(about)
        rows = session.scalars(query).all()
    events = [responses.Event.model_validate(row) for row in rows[: trail.limit]]
    return responses.Events(events=events, next=events[-1].id if len(rows) > len(events) else None)


def read_audit_trail(who: Caller, trail: Trail) -> responses.Events:
    events = audit_trail(who, trail)
    who.audit("audit_read", None, filters=trail.model_dump(exclude_defaults=True))
    return events


def _version(row: Result) -> responses.Version:
    patient_id = row.addressee.patient.id if row.addressee else None
    return responses.Version.model_validate(row).model_copy(update={"patient_id": patient_id})


def _delivery(message: Message) -> responses.Delivery:
    details = {name: getattr(message, name) for name in responses.Delivery.model_fields if name != "version"}
    return responses.Delivery(version=message.result.version, **details)
