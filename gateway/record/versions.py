"""Writes and reads the versions of an ECG's result."""

from dataclasses import asdict, fields, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any

from sqlalchemy import inspect, select, tuple_
from sqlalchemy.orm import Session

from gateway.identity.claim import TAGS
from gateway.identity.identifiers import Components, text_at
from gateway.record.addressee import Addressee, addressee_of, patient_in
from gateway.record.errors import NotFoundError, StaleError
from gateway.runtime.installation import Gateway
from gateway.subject import Subject
from pipeline.options import Hints, LeadBox
from storage.base import Base
from storage.queues import Job
from storage.records import RECORDED_AT, Ecg, Finding, LeadMeasurement, Result, Statement, urgency_of
from storage.states import SIGNED, Change, EcgState, ReportStatus

if TYPE_CHECKING:
    from gateway.exports.wording import Confirmation
    from pipeline.result import EcgResult

_PER_LEAD = ("st_j_mv", "st_j60_mv", "p_mv", "q_mv", "r_mv", "s_mv", "t_mv")
_RESULT_COLUMNS = frozenset(Result.__table__.columns.keys())
_OWN_TO_A_ROW = ("id", "ecg_id", "result_id", "created_at")


def get_ecg(session: Session, ecg_id: int, expected_version: int | None = None) -> Ecg:
    ecg = session.get(Ecg, ecg_id) if 0 < ecg_id < 2**63 else None
    if ecg is None:
        raise NotFoundError(f"There is no ECG {ecg_id}.")
    if expected_version is not None and ecg.version != expected_version:
        raise StaleError(
            f"ECG {ecg_id} was changed by {ecg.current.created_by} and is now at version {ecg.version}."
            " Look at it again first."
        )
    return ecg


def pending_job(session: Session, ecg: Ecg) -> Job | None:
    """The work that is about to give this ECG a new version."""
    return session.scalars(select(Job).where(Job.ecg_id == ecg.id).limit(1)).first()


def previous_ecg(session: Session, ecg: Ecg) -> Ecg | None:
    """The same patient's last readable ECG before this one."""
    if ecg.patient_id is None:
        return None
    moment = ecg.acquired_at or ecg.received_at
    earlier = tuple_(RECORDED_AT, Ecg.id) < (moment, ecg.id)
    same_patient = select(Ecg).where(Ecg.patient_id == ecg.patient_id, earlier)
    rows = session.scalars(same_patient.order_by(RECORDED_AT.desc(), Ecg.id.desc()))
    return next(
        (row for row in rows.all() if row.state == EcgState.RELEASED and row.status != "unreadable"), None
    )


def load_result(gateway: Gateway, result: Result, *, with_sheet: bool = True) -> "EcgResult":
    from gateway.exports.bundle import unpack

    return unpack(gateway.files.read(result.bundle_key), with_sheet=with_sheet)


def store_bundle(gateway: Gateway, sha256: str, result: "EcgResult") -> str:
    from gateway.exports.bundle import pack

    return gateway.files.put_derived(sha256, pack(result))


def confirmation_of(gateway: Gateway, result: Result) -> "Confirmation | None":
    from gateway.exports.wording import Confirmation

    if result.report_status not in SIGNED:
        return None
    return Confirmation(result.created_by, result.created_at.astimezone(gateway.config.zone), result.comment)


def hints_of(stored: dict[str, Any]) -> Hints:
    """Reads `Result.hints`."""
    return replace(Hints(**stored), lead_boxes=tuple(LeadBox(**box) for box in stored.get("lead_boxes", ())))


def subject_of(gateway: Gateway, result: Result, addressee: Addressee | None = None) -> Subject:
    """The patient and order that this version, or one message of it, is for. Blank while the ECG is held."""
    addressee, ecg = addressee or result.addressee, result.ecg
    details = addressee.get("details", {})
    provider = details.get("ordering_provider", [])
    # The tags of a DICOM image tell when the paper was scanned.
    timed = any("acquired_at" in claim and (claim["source"] != TAGS or not ecg.pages) for claim in ecg.claims)
    return Subject(
        patient=patient_in(addressee),
        accession=addressee.get("accession", ""),
        placer_number=addressee.get("placer_number", ""),
        filler_number=addressee.get("report_number", ""),
        visit_number=addressee.get("visit", ""),
        ordering_provider="^".join(provider[1:4]).rstrip("^"),
        study_uid=addressee.get("study_uid", ""),
        acquired_at=recorded_at(ecg).astimezone(gateway.config.zone),
        is_scan_time=not timed,
        is_archive=ecg.item.backlog,
        placer_namespace=_namespace(details.get("placer"), addressee.get("placer_number")),
        filler_namespace=_namespace(details.get("filler"), addressee.get("report_number")),
    )


def _namespace(as_ordered: Components | None, number: str | None) -> str:
    return text_at(as_ordered, 1) if text_at(as_ordered) == number else ""


def recorded_at(ecg: Ecg) -> datetime:
    return ecg.acquired_at or ecg.received_at


def result_row(result: "EcgResult", bundle_key: str, hints: dict[str, Any]) -> Result:
    """The part of a version that the pipeline decides."""
    reading, interpretation = result.reading, result.interpretation
    measured, recording = interpretation.measurements, reading.recording
    overall = {
        each.name: _plain(getattr(measured, each.name))
        for each in fields(measured)
        if each.name in _RESULT_COLUMNS
    }
    findings = [
        Finding(name=name, state=each.state, score=_plain(each.score), evidence=each.evidence)
        for name, each in interpretation.findings.items()
    ]
    findings += [
        Finding(name=alarm.code, state="present", evidence=alarm.evidence, alarm_priority=alarm.priority)
        for alarm in interpretation.alarms
    ]
    leads = [
        LeadMeasurement(
            lead=lead,
            quality=_plain(reading.lead_quality.get(lead)),
            **{name: _plain(getattr(measured, name).get(lead)) for name in _PER_LEAD},
        )
        for lead in (recording.leads_read if recording else ())
    ]
    return Result(
        bundle_key=bundle_key,
        hints=hints,
        method=result.method,
        status=reading.status,
        reason=reading.reason,
        priority=interpretation.priority,
        layout=reading.layout,
        speed_mm_s=_plain(reading.speed_mm_s),
        limb_gain_mm_mv=_plain(reading.limb_gain_mm_mv),
        chest_gain_mm_mv=_plain(reading.chest_gain_mm_mv),
        assumptions=list(reading.assumptions),
        age_years=_plain(recording.age_years) if recording else None,
        sex=recording.sex if recording else None,
        findings=findings,
        statements=[
            Statement(**asdict(each) | {"leads": list(each.leads)}) for each in interpretation.statements
        ],
        leads=leads,
        **overall,
    )


def repeated(result: Result) -> Result:
    """A copy of the pipeline's part, for a version that only changes the patient or the report status."""
    return Result(
        **_columns(result),
        findings=[Finding(**_columns(row)) for row in result.findings],
        statements=[Statement(**_columns(row)) for row in result.statements],
        leads=[LeadMeasurement(**_columns(row)) for row in result.leads],
    )


def add_version(
    session: Session,
    ecg: Ecg,
    row: Result,
    actor: str,
    change: Change,
    comment: str = "",
    report_status: ReportStatus = ReportStatus.PRELIMINARY,
) -> Result:
    ecg.version += 1
    row.version, row.created_by, row.change, row.comment = ecg.version, actor, change, comment
    row.report_status, row.addressee = report_status, addressee_of(ecg)
    ecg.results.append(row)
    ecg.status, ecg.priority, ecg.report_status = row.status, row.priority, report_status
    ecg.urgency = urgency_of(row.priority, backlog=ecg.item.backlog)
    session.flush()
    return row


def hints_json(hints: Hints) -> dict[str, Any]:
    return {name: value for name, value in asdict(hints).items() if value not in (None, ())}


def _columns(row: Base) -> dict[str, Any]:
    names = inspect(type(row)).columns.keys()
    return {name: getattr(row, name) for name in names if name not in _OWN_TO_A_ROW}


def _plain(number: float | None) -> float | None:
    """NumPy's numbers are not ones that a database driver takes."""
    return None if number is None or number != number else round(float(number), 4)
