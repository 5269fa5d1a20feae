"""A result as rows, and rows as an interpretation."""

from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from sqlalchemy import inspect

from gateway.exports.result_json import statement_json
from gateway.runtime.installation import software_version
from pipeline import interpretation as said
from pipeline.interpretation import Interpretation, Measurements
from storage.base import Base
from storage.records import Finding, LeadMeasurement, Result, Statement

if TYPE_CHECKING:
    from pipeline.result import EcgResult

PER_LEAD = ("st_j_mv", "st_j60_mv", "p_mv", "q_mv", "r_mv", "s_mv", "t_mv")
OVERALL = tuple(each.name for each in fields(Measurements) if each.name in Result.__table__.columns)
_OWN_TO_A_ROW = ("id", "ecg_id", "result_id", "created_at")


def result_row(result: "EcgResult", bundle_key: str, hints: dict[str, Any]) -> Result:
    """The part of a version that the pipeline decides."""
    reading = result.reading
    measured = result.interpretation.measurements
    recording = reading.recording
    leads = [
        LeadMeasurement(
            lead=lead,
            quality=_plain(reading.lead_quality.get(lead)),
            **{name: _plain(getattr(measured, name).get(lead)) for name in PER_LEAD},
        )
        for lead in ((*recording.leads_read, *recording.added_mv) if recording else ())
    ]
    row = Result(
        bundle_key=bundle_key,
        hints=hints,
        method=result.method,
        software_version=software_version(),
        status=reading.status,
        reason=reading.reason,
        layout=reading.layout,
        speed_mm_s=_plain(reading.speed_mm_s),
        limb_gain_mm_mv=_plain(reading.limb_gain_mm_mv),
        chest_gain_mm_mv=_plain(reading.chest_gain_mm_mv),
        assumptions=list(reading.assumptions),
        age_years=_plain(recording.age_years) if recording else None,
        sex=recording.sex if recording else None,
        leads=leads,
        beat_times_s=[_plain(each.qrs_onset_s) for each in result.interpretation.beats],
        machine_critical=[],
    )
    set_interpretation(row, result.interpretation)
    return row


def set_interpretation(row: Result, interpretation: Interpretation) -> None:
    """For a row that is not stored yet. The amplitudes belong to its trace, and stay."""
    row.priority = interpretation.priority
    for name in OVERALL:
        setattr(row, name, _plain(getattr(interpretation.measurements, name)))
    row.findings = [
        Finding(
            name=name,
            state=each.state,
            score=_plain(each.score),
            evidence=each.evidence,
            territory=each.territory or None,
        )
        for name, each in interpretation.findings.items()
    ] + [
        Finding(name=alarm.code, state="present", evidence=alarm.evidence, alarm_priority=alarm.priority)
        for alarm in interpretation.alarms
    ]
    row.statements = [Statement(**statement_json(each)) for each in interpretation.statements]


def interpretation_of(row: Result, *, with_leads: bool = False) -> Interpretation:
    """Without opening the bundle, and so without the beats and the leads that decided a finding."""
    stored: Any = row
    measured = {name: getattr(row, name) for name in OVERALL}
    if with_leads:
        measured |= {name: {each.lead: getattr(each, name) for each in row.leads} for name in PER_LEAD}
    return Interpretation(
        Measurements(**measured),
        {
            each.name: said.Finding(each.state, each.score, each.evidence, territory=each.territory or "")
            for each in stored.findings
            if not each.alarm_priority
        },
        stored.priority,
        statements=tuple(statement_of(_columns(each)) for each in row.statements),
    )


def statement_of(stored: dict[str, Any]) -> said.Statement:
    return replace(said.Statement(**stored), leads=tuple(stored["leads"]))


def repeated(result: Result) -> Result:
    """A copy, for a version in which the machine has not read the ECG again."""
    return Result(
        **_columns(result),
        overread=result.overread,
        findings=[Finding(**_columns(row)) for row in result.findings],
        statements=[Statement(**_columns(row)) for row in result.statements],
        leads=[LeadMeasurement(**_columns(row)) for row in result.leads],
    )


def _columns(row: Base) -> dict[str, Any]:
    names = inspect(type(row)).columns.keys()
    return {name: getattr(row, name) for name in names if name not in _OWN_TO_A_ROW}


def _plain(number: float | None) -> float | None:
    """NumPy's numbers are not ones that a database driver takes."""
    return None if number is None or number != number else round(float(number), 4)
