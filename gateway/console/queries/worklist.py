"""The worklist, and the summary of an ECG that its rows and the ECG view share."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field
from sqlalchemy import select, tuple_
from sqlalchemy.orm import Session, selectinload

from gateway.console.auth.sessions import Caller
from gateway.console.schemas import responses
from gateway.exports.wording import headline
from gateway.identity.identifiers import Authority, Identifier
from gateway.identity.registry import charts, look_up
from gateway.subject import Subject
from gateway.text import one_line
from pipeline.interpretation import Alarm, Finding, Interpretation, Measurements, Statement
from pipeline.result import EcgResult, Reading
from storage import worklist
from storage.queues import Message
from storage.records import Ecg, Result
from storage.register import Patient
from storage.states import WORST_FIRST, EcgState


class Selection(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    show: worklist.Filter = "open"
    """Open means not yet confirmed; critical, needs_review and unreadable are among the open ones."""
    search: Annotated[str, Field(max_length=200), AfterValidator(one_line)] = ""
    """A whole patient ID, accession or order number, the start of "family given", or # and an ECG's id."""
    order: worklist.Order = "urgency"
    after: str | None = Field(default=None, pattern=r"^[0-9]-[0-9]{1,18}$")
    """`next` of the page before."""
    limit: int = Field(default=50, ge=1, le=200)


def list_ecgs(who: Caller, selection: Selection) -> responses.Worklist:
    """Follow it with `audit_listing` if it is shown."""
    urgency, _, last_id = (selection.after or "").partition("-")
    with who.gateway.database.reading() as session:
        found = worklist.find_ecgs(
            session,
            selection.show,
            search=selection.search,
            order=selection.order,
            after=(int(urgency), int(last_id)) if last_id else None,
            limit=selection.limit + 1,
        )
        shown = found[: selection.limit]
        return responses.Worklist(
            ecgs=summaries(session, shown),
            next=f"{shown[-1].urgency}-{shown[-1].id}" if len(found) > len(shown) else None,
            counts={str(name): count for name, count in worklist.count_ecgs(session).items()},
        )


def audit_listing(who: Caller, selection: Selection, listed: responses.Worklist) -> None:
    search = {"search": selection.search} if selection.search else {}
    who.audit("listed", None, show=selection.show, ecgs=[ecg.id for ecg in listed.ecgs], **search)


def look_up_patients(who: Caller, patient_id: str, issuer: str) -> list[responses.Patient]:
    patient_id, issuer = one_line(patient_id), one_line(issuer)
    with who.gateway.database.reading() as session:
        found = look_up(
            session, who.gateway.config.identity, Identifier(patient_id, Authority.written(issuer))
        )
        patients = [patient_of(row) for row in charts(found.certain or found.possible)]
    who.audit("patient_looked_up", patient_id=patient_id)
    return patients


def summaries(session: Session, ecgs: Sequence[Ecg]) -> list[responses.EcgSummary]:
    ids = [ecg.id for ecg in ecgs]
    newest = tuple_(Result.ecg_id, Result.version).in_([(ecg.id, ecg.version) for ecg in ecgs])
    query = (
        select(Result)
        .where(Result.ecg_id.in_(ids), newest)
        .options(selectinload(Result.findings), selectinload(Result.statements))
    )
    results = {row.ecg_id: row for row in session.scalars(query)}
    outlines = {ecg_id: _outline(row) for ecg_id, row in results.items()}
    states = {
        tuple(row)
        for row in session.execute(select(Message.ecg_id, Message.state).where(Message.ecg_id.in_(ids)))
    }
    return [
        responses.EcgSummary(
            id=ecg.id,
            version=ecg.version,
            state=ecg.state,
            hold_reason=ecg.hold_reason,
            status=ecg.status,
            priority=ecg.priority,
            contradiction=ecg.contradiction,
            is_archive=ecg.item.backlog,
            headline=headline(outlines[ecg.id], Subject(is_archive=ecg.item.backlog)),
            statements=list(
                map(responses.Statement.model_validate, outlines[ecg.id].interpretation.statements)
            ),
            heart_rate_bpm=results[ecg.id].heart_rate_bpm,
            report_status=ecg.report_status,
            delivery=next((state for state in WORST_FIRST if (ecg.id, state) in states), None),
            patient=patient_of(ecg.patient) if ecg.patient and ecg.state != EcgState.HELD else None,
            claimed_patient_id=ecg.claimed_patient_id,
            accession=ecg.accession,
            received_at=ecg.received_at,
            acquired_at=ecg.acquired_at,
            channel=ecg.item.channel,
        )
        for ecg in ecgs
    ]


def patient_of(row: Patient) -> responses.Patient:
    details = {name: getattr(row, name) for name in responses.Patient.model_fields if name != "patient_id"}
    return responses.Patient(patient_id=row.identifier, **details)


def _outline(row: Result) -> EcgResult:
    """Enough for the report's own wording, from the rows alone: a list must not open fifty stored signals."""
    findings = {each.name: Finding(each.state, None, "") for each in row.findings}  # type: ignore[arg-type]
    alarms = tuple(
        Alarm(each.name, each.evidence, each.alarm_priority)  # type: ignore[arg-type]
        for each in row.findings
        if each.alarm_priority
    )
    statements = tuple(
        Statement(each.code, each.text, each.priority, each.evidence)  # type: ignore[arg-type]
        for each in row.statements
    )
    measured = Measurements(heart_rate_bpm=row.heart_rate_bpm)
    interpretation = Interpretation(measured, findings, row.priority, alarms, (), statements)  # type: ignore[arg-type]
    return EcgResult("", Reading(row.status), interpretation)  # type: ignore[arg-type]
