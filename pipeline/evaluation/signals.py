"""Scores triage on labelled recordings: as they are, or printed, scanned and digitized."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rich.table import Table

from pipeline.datasets.annotations import ANNOTATIONS
from pipeline.datasets.records import Record, read_records
from pipeline.evaluation.alarm_burden import burden_tables
from pipeline.evaluation.conditions import Outcome, priority_tables, statement_confusions
from pipeline.evaluation.intervals import IntervalScores, score_intervals
from pipeline.evaluation.paper_round_trip import score_st_shifts, through_paper
from pipeline.evaluation.serial import score_serial
from pipeline.evaluation.statistics import Confusion, Errors, Proportion
from pipeline.evaluation.tables import errors_table, figure, findings_table
from pipeline.interpretation import Interpretation
from pipeline.priority import Priority
from pipeline.recording import LEADS
from pipeline.triage import interpret
from pipeline.vocabulary import FINDINGS

J_POINT_TOLERANCE_MV = 0.025


@dataclass(frozen=True)
class SignalScores:
    records: int
    findings: Mapping[str, Confusion]
    stemi_called_routine: Proportion
    outcomes: Sequence[Outcome]
    stemi_labels: Sequence[bool | None]
    intervals: IntervalScores | None = None
    """None unless annotated boundaries lie beside the table."""
    paper_findings: Mapping[str, Confusion] | None = None
    paper_outcomes: Sequence[Outcome] = ()
    st_shift_errors_mv: Errors | None = None
    serial: Mapping[str, Proportion] = field(default_factory=dict)


def evaluate_signals(
    table: Path,
    *,
    split: str | None = "test",
    paper: bool = False,
    st_shifts: int = 0,
    seed: int = 0,
    on_record: Callable[[], None] = lambda: None,
) -> SignalScores:
    """`paper` also sends every record through paper. `st_shifts` is how many get a known ST shift first."""
    records = read_records(table, split)
    direct, printed = [], []
    for index, record in enumerate(records):
        recording = record.load()
        direct.append(interpret(recording, trusted=recording.leads_read == LEADS))
        if paper:
            printed.append(through_paper(recording, seed + index))
        on_record()
    stemis = [found for record, found in zip(records, direct, strict=True) if record.labels["stemi"]]
    annotations = table.parent / ANNOTATIONS
    return SignalScores(
        records=len(records),
        findings=_confusions(records, direct),
        stemi_called_routine=Proportion(
            sum(found.priority == Priority.ROUTINE for found in stemis), len(stemis)
        ),
        outcomes=_outcomes(records, direct),
        stemi_labels=[record.labels["stemi"] for record in records],
        intervals=score_intervals(records, annotations) if annotations.exists() else None,
        paper_findings=_confusions(records, printed) if paper else None,
        paper_outcomes=_outcomes(records, printed) if paper else (),
        st_shift_errors_mv=score_st_shifts(records, st_shifts, seed) if st_shifts else None,
        serial=score_serial(records, direct),
    )


def _confusions(records: list[Record], results: list[Interpretation]) -> dict[str, Confusion]:
    pairs = list(zip(records, results, strict=True))
    return {
        name: Confusion.of((record.labels[name], found.findings[name].state) for record, found in pairs)
        for name in FINDINGS
    }


def _outcomes(records: list[Record], results: list[Interpretation]) -> list[Outcome]:
    return [Outcome.of(record.conditions, found) for record, found in zip(records, results, strict=True)]


def _clinical_tables(
    what: str,
    findings: Mapping[str, Confusion],
    outcomes: Sequence[Outcome],
    stemi_labels: Sequence[bool | None],
) -> list[Table]:
    labelled = {name: each for name, each in findings.items() if each.indeterminate_rate.total}
    scored = {"Findings": labelled, "Statements": statement_confusions(outcomes)}
    tables = [findings_table(f"{kind} on {what}", each) for kind, each in scored.items() if each]
    tables += burden_tables(what, stemi_labels, outcomes)
    return tables + priority_tables(f"Priority against condition on {what}", outcomes)


def signal_tables(scores: SignalScores) -> list[Table]:
    tables = _clinical_tables(
        f"{scores.records} recordings", scores.findings, scores.outcomes, scores.stemi_labels
    )
    checks = Table("Check", "Result")
    checks.add_row("STEMI called routine", str(scores.stemi_called_routine))
    for check, outcome in scores.serial.items():
        checks.add_row(check, str(outcome))
    if scores.paper_findings:
        what = "the same, printed, scanned and digitized"
        tables += _clinical_tables(what, scores.paper_findings, scores.paper_outcomes, scores.stemi_labels)
    if intervals := scores.intervals:
        tables.append(
            errors_table(f"Intervals on {intervals.records} annotated records, ms", intervals.errors_ms)
        )
        checks.add_row("QRS detection F1", figure(intervals.detection.f1, ".4f"))
        checks.add_row("QRS detection sensitivity", str(intervals.detection.sensitivity))
        checks.add_row("QRS detection precision", str(intervals.detection.precision))
    if errors := scores.st_shift_errors_mv:
        tables.append(errors_table("Known ST shifts through paper, mV", {"J point": errors}, ".3f"))
        checks.add_row(f"J point within {J_POINT_TOLERANCE_MV} mV", str(errors.within(J_POINT_TOLERANCE_MV)))
    return [*tables, checks]
