"""How a clinician's reading stands beside the machine's, from one version to the next."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sqlalchemy.orm import Session

from gateway.identity.patient_lookup import survivor
from gateway.record.results.corrected_intervals import without_stale_figures
from gateway.record.results.rows import interpretation_of, set_interpretation, statement_of
from pipeline.interpretation import Finding, Interpretation
from pipeline.priority import Priority
from pipeline.vocabulary import FINDINGS, term
from storage.overreads import Overread
from storage.records import Ecg, Result
from storage.register import Patient
from storage.states import SIGNED, EcgState, ReportStatus

_MOVED = "It was moved to another patient after it was signed, and is preliminary until it is signed again."
_UNWEIGHED = "The machine finds something critical that the signed reading does not hold."
_PRIOR_GONE = "It was signed beside a prior ECG that is no longer this patient's prior."


def applied(overread: Overread, machine: Interpretation) -> Interpretation:
    """The signed interpretation. `machine` is that of the overread's own bundle."""
    stored: Any = overread
    findings = {name: _signed_finding(overread, name, found) for name, found in machine.findings.items()}
    statements = machine.statements if overread.statements is None else map(statement_of, overread.statements)
    return replace(
        machine.revised(findings, statements, trusted=True),
        measurements=replace(machine.measurements, **overread.measurements),
        priority=stored.priority,
    )


def _signed_finding(overread: Overread, name: str, found: Finding) -> Finding:
    """The machine's evidence stays only where it speaks for what was signed."""
    state = overread.findings.get(name, found.state)
    line = line_about(overread, name)
    is_reworded = line is not None and not line["is_machines"] and state != "absent"
    territory = line["territory"] if line and is_reworded else found.territory
    if state == found.state and (not is_reworded or (territory and territory == found.territory)):
        evidence = without_stale_figures(found.evidence, overread.measurements)
        return replace(found, evidence=evidence, leads=() if name in overread.unstated else found.leads)
    if name in overread.unstated:
        return Finding(state, None, "See the signed statement")
    if line and line["is_written"]:
        return Finding(state, None, "", territory=territory if is_reworded else "")
    return Finding(state, None, f"Set by {overread.signer}")


def line_about(overread: Overread, finding: str) -> dict[str, Any] | None:
    """The signed line that gives this finding its state."""
    state = overread.findings.get(finding)
    return next((line for line in overread.lines or () if line["findings"].get(finding, "") == state), None)


def keep_overread(row: Result, previous: Result) -> None:
    """Puts what was signed in place of what the machine has now found, and notes what that hides."""
    row.machine_critical = critical_codes(interpretation_of(row))
    set_interpretation(row, interpretation_of(previous))
    row.overread = previous.overread


def is_signed_for_its_patient(session: Session, ecg: Ecg, overread: Overread) -> bool:
    """Asked as a version is added. A signature is for one person's chart, under whatever ID or order."""
    if ecg.state != EcgState.RELEASED:
        return False
    return ecg.current.report_status in SIGNED or is_in_chart(session, ecg, overread.patient_id)


def is_in_chart(session: Session, ecg: Ecg, patient_row: int | None) -> bool:
    patient = session.get(Patient, patient_row) if patient_row else None
    return bool(patient and ecg.patient and survivor(patient) is survivor(ecg.patient))


def signed_version(row: Result) -> Result:
    """The version whose trace the report shows: for what is not signed, the row itself."""
    version = row.overread.version if row.overread else row.version
    return next(each for each in row.ecg.results if each.version == version)


def critical_codes(interpretation: Interpretation) -> list[str]:
    present = (name for name, each in interpretation.findings.items() if each.state == "present")
    return [
        *(name for name in present if name in FINDINGS and FINDINGS[name].priority == Priority.CRITICAL),
        *(each.code for each in interpretation.statements if each.priority == Priority.CRITICAL),
    ]


def is_moved(row: Result) -> bool:
    """Whether it is in a chart with a reading that was signed in another."""
    return bool(row.overread and row.addressee and row.report_status == ReportStatus.PRELIMINARY)


def open_criticals(row: Result) -> list[str]:
    """What the machine finds critical, and no signer has weighed for this patient."""
    if row.overread is None:
        return []
    # What was set aside, perhaps as old news, was set aside for the other patient.
    weighed = critical_codes(interpretation_of(row)) if is_moved(row) else row.overread.seen
    return [code for code in row.machine_critical if code not in weighed]


def titles(codes: Iterable[str]) -> str:
    return "; ".join(term(code).title for code in codes)


def recheck_of(row: Result) -> str | None:
    """Why the signer must look again, if they must."""
    if row.overread is None or not row.addressee or row.report_status == ReportStatus.RETRACTED:
        return None
    reasons = [_MOVED] if is_moved(row) else []
    if open_criticals(row):
        reasons.append(_UNWEIGHED)
    prior_id = row.overread.prior_id
    if prior_id and not is_moved(row) and prior_id != row.prior_id:
        reasons.append(_PRIOR_GONE)
    return " ".join(reasons) or None
