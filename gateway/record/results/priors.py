"""Which ECG is an ECG's prior, and what has changed since it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Select, select, tuple_
from sqlalchemy.orm import Session, contains_eager, joinedload

from gateway.exports.result_json import statement_json
from gateway.record.results.dating import is_scan_time, is_undated, recorded_at
from gateway.record.results.rescans import may_be_same_paper
from gateway.record.results.rows import interpretation_of, statement_of
from pipeline.interpretation import Statement
from pipeline.priority import Priority
from pipeline.result import MOST_STRIP_ROWS
from pipeline.serial import compare
from storage.overreads import Overread
from storage.records import RECORDED_AT, Ecg, Item, Result
from storage.register import Patient
from storage.states import SIGNED, EcgState

_NEAREST = 6
"""How many ECGs are tried in either direction: the very next may be a second scan of the same sheet."""
_PRESUMING = ("no_change", "no_longer_seen", "not_stated_before")
"""These speak of what a reading lacks, and a clinician's own words may hold it."""


def ecgs_of(session: Session, patient: Patient) -> list[Ecg]:
    """The ECGs in a chart, newest first. Backlog pages without a date come last."""
    query = select(Ecg).where(Ecg.patient_id == patient.id).options(joinedload(Ecg.item))
    released = (ecg for ecg in session.scalars(query) if ecg.state == EcgState.RELEASED)
    return sorted(released, key=_place, reverse=True)


def previous_ecg(session: Session, ecg: Ecg, row: Result | None = None) -> Ecg | None:
    """The same patient's last readable ECG before this one. `row` stands in for its newest version."""
    if ecg.patient is None or ecg.state != EcgState.RELEASED or is_undated(ecg):
        return None
    nearest = _readable_in_chart(ecg).order_by(RECORDED_AT.desc(), Ecg.id.desc())
    earlier = tuple_(RECORDED_AT, Ecg.id) < (recorded_at(ecg), ecg.id)
    dated = nearest.where(earlier, Ecg.acquired_at.is_not(None) | ~Item.backlog)
    for query, wants_undated in ((dated, False), (nearest.where(Item.backlog), True)):
        # Against a rhythm strip a new block or ST shift could not be seen.
        for each in sorted(session.scalars(query), key=_has_few_leads):
            if is_undated(each) == wants_undated and _may_be_prior(each, ecg, row or ecg.current):
                return each
    return None


def next_ecgs(session: Session, ecg: Ecg, received_after: datetime) -> Sequence[Ecg]:
    """Those whose prior it may have become."""
    if ecg.patient is None or ecg.state != EcgState.RELEASED:
        return []
    query = _readable_in_chart(ecg).where(Ecg.received_at > received_after).order_by(RECORDED_AT, Ecg.id)
    if is_undated(ecg):
        return session.scalars(query.where(~Item.backlog)).all()
    return session.scalars(query.where(tuple_(RECORDED_AT, Ecg.id) > (recorded_at(ecg), ecg.id))).all()


def changes_between(current: Result, prior: Result) -> tuple[Statement, ...]:
    """Of any two versions, by the findings and intervals that stand in each."""
    return compare(interpretation_of(current, with_leads=True), interpretation_of(prior, with_leads=True))


def comparison_for(session: Session, ecg: Ecg, row: Result) -> dict[str, Any] | None:
    """For `Result.comparison`."""
    prior = previous_ecg(session, ecg, row) if row.status != "unreadable" else None
    if prior is None:
        return None
    changes: Sequence[Statement] = changes_between(row, prior.current)
    if row.overread and row.report_status in SIGNED:
        changes = list(_agreeing_with(row.overread, changes))
    return {
        **_naming(prior),
        "changes": [statement_json(each) for each in changes],
        "priority_alone": priority_alone(row),
    }


def rests_on_a_prior(session: Session, ecg: Ecg, row: Result) -> bool:
    """Whether the ECG that this comparison names can still be its prior, with the date that it gives."""
    prior = session.get(Ecg, row.prior_id) if row.prior_id else None
    if prior is None or row.comparison is None:
        # Retention may have removed it, which makes nothing that was said of it untrue.
        return True
    return _may_be_prior(prior, ecg, row) and _naming(prior).items() <= row.comparison.items()


def changes_in(row: Result) -> tuple[Statement, ...]:
    return tuple(map(statement_of, row.comparison["changes"])) if row.comparison else ()


def priority_alone(row: Result) -> str:
    if row.overread:
        return row.overread.priority
    return row.comparison["priority_alone"] if row.comparison else row.priority


def pressing_changes(row: Result) -> set[str]:
    """The codes of the changes that call for as much haste as the ECG does by itself, or for more."""
    least = max(Priority(priority_alone(row)), Priority.ABNORMAL)
    return {each.code for each in changes_in(row) if each.priority >= least}


def _readable_in_chart(ecg: Ecg) -> Select[Ecg]:
    # The sums keep the planner to the index on the patient.
    return (
        select(Ecg)
        .join(Item)
        .options(contains_eager(Ecg.item))
        .where(Ecg.patient == ecg.patient, Ecg.state + "" == EcgState.RELEASED)
        .where(Ecg.status + "" != "unreadable", (Ecg.contradiction + "").is_(None))
        .limit(_NEAREST)
    )


def _has_few_leads(ecg: Ecg) -> bool:
    return ecg.status == "partial" and len(ecg.current.leads) <= MOST_STRIP_ROWS


def _naming(prior: Ecg) -> dict[str, Any]:
    moment = None if is_undated(prior) else recorded_at(prior).astimezone(UTC).isoformat(timespec="seconds")
    return {"prior_id": prior.id, "prior_at": moment, "is_scan_time": is_scan_time(prior)}


def _place(ecg: Ecg) -> tuple[bool, datetime, int]:
    return not is_undated(ecg), recorded_at(ecg), ecg.id


def _may_be_prior(other: Ecg, ecg: Ecg, row: Result) -> bool:
    if other.state != EcgState.RELEASED or other.patient is not ecg.patient or other.contradiction:
        return False
    if other.status == "unreadable" or is_undated(ecg) or _place(other) >= _place(ecg):
        return False
    # That a live ECG is newer than an undated backlog page is safe to assume. Of another such page it is not.
    if is_undated(other) and ecg.item.backlog:
        return False
    return not may_be_same_paper(other, ecg, row)


def _agreeing_with(overread: Overread, changes: Sequence[Statement]) -> Iterator[Statement]:
    """What a final report may say of them: nothing that its signer dismissed, outranked or may contradict."""
    is_machines = overread.lines and all(line["is_machines"] for line in overread.lines)
    has_own_words = overread.statement and (overread.unstated or not is_machines)
    for each in changes:
        is_outranked = overread.priority == Priority.ROUTINE and each.priority != Priority.ROUTINE
        if not (
            is_outranked or each.code in overread.dismissed or (has_own_words and each.code in _PRESUMING)
        ):
            yield (
                replace(each, priority=Priority.ABNORMAL) if each.priority == Priority.NEEDS_REVIEW else each
            )
