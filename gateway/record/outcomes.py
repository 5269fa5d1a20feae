"""Keeps each ECG's outcome row in step with its versions.

It follows the record rather than being part of a change to it, so that counting never delays a result.
"""

import itertools
from collections.abc import Mapping
from statistics import mode

from sqlalchemy import Select, delete, func, select
from sqlalchemy.orm import Session, joinedload, selectinload

from gateway.identity.claims.claim import combined, from_json
from gateway.record.results.dating import is_undated, recorded_at
from gateway.record.signing.labels import label_codes, signed_states, states_of
from gateway.runtime.installation import SYSTEM
from pipeline.age import age_on
from storage.database import Database
from storage.outcomes import OTHERS, Outcome
from storage.records import Ecg, Item, Result
from storage.states import SIGNED, Change, Channel

_BATCH = 100
"""Versions to a transaction. New results wait for one, which takes under a tenth of a second."""


def update_outcomes(database: Database, most_batches: int | None = None) -> bool:
    """Takes in the versions that were added since the last call. Returns whether that was all of them."""
    for done in itertools.count():
        with database.reading() as session:
            if session.scalar(_new_results().limit(1)) is None:
                return True
        if done == most_batches:
            break
        # Results are numbered under this same lock, so none can turn up later with a lower number.
        with database.writing() as session:
            _take_batch(session)
    return False


def _new_results() -> Select[int, int]:
    counted = select(func.coalesce(func.max(Outcome.result_id), 0)).scalar_subquery()
    return select(Result.ecg_id, Result.id).where(Result.id > counted).order_by(Result.id)


def _take_batch(session: Session) -> None:
    newest = dict(session.execute(_new_results().limit(_BATCH)).all())
    versions = selectinload(Ecg.results).options(
        selectinload(Result.findings), selectinload(Result.statements)
    )
    ecgs = session.scalars(select(Ecg).where(Ecg.id.in_(newest)).options(joinedload(Ecg.item), versions))
    outcomes = [_outcome_of(ecg, newest[ecg.id]) for ecg in ecgs]
    session.execute(delete(Outcome).where(Outcome.ecg_id.in_(newest)))
    session.add_all(outcomes)


def _outcome_of(ecg: Ecg, result_id: int) -> Outcome:
    first = ecg.results[0]
    outcome = Outcome(
        ecg_id=ecg.id,
        result_id=result_id,
        received_s=ecg.received_at.timestamp(),
        source=_source_of(ecg.item),
        backlog=ecg.item.backlog,
        sex=_sex_of(ecg.current),
        age_years=_age_of(ecg),
        software_version=first.software_version,
        was_unreadable=first.status == "unreadable",
        was_held=first.addressee is None,
        was_filed_by_print=_was_filed_by_print(ecg),
        machine_priority=first.priority,
        machine_states=_briefly(_machine_states(first)),
        signed_states={},
    )
    if ecg.current.report_status in SIGNED:
        outcome.signed_priority = ecg.current.priority
        outcome.signed_states = _briefly(signed_states(ecg.current))
        outcome.signed_s = min(row.overread.signed_at for row in ecg.results if row.overread).timestamp()
    return outcome


def _machine_states(row: Result) -> Mapping[str, str]:
    """An unreadable page makes no statement, and rules none out."""
    if row.status == "unreadable":
        return dict.fromkeys(label_codes(), "indeterminate")
    return states_of(row)


def _source_of(item: Item) -> str:
    """Uploads are one source: their origin is a person, and this is no score of people."""
    if item.channel == Channel.UPLOAD:
        return item.channel
    return f"{item.channel}:{item.origin}"


def _sex_of(row: Result) -> str | None:
    """An unreadable page was not triaged, and has only its patient's."""
    return row.sex or (row.addressee.patient.sex if row.addressee else None)


def _age_of(ecg: Ecg) -> float | None:
    row = ecg.current
    born = row.addressee.patient.birth_date if row.addressee else None
    if row.age_years is None and born and not is_undated(ecg):
        return age_on(born, recorded_at(ecg).date())
    return row.age_years


def _was_filed_by_print(ecg: Ecg) -> bool:
    """Whether it first reached a chart with no person, tag, file name or barcode saying whose it is."""
    filed = next((row for row in ecg.results if row.addressee), None)
    if filed is None or (filed.change == Change.ASSIGNED and filed.created_by != SYSTEM):
        return False
    return not combined(from_json(ecg.claims)).identifies


def _briefly(states: Mapping[str, str]) -> dict[str, str]:
    usual = mode(states.values())
    return {code: state for code, state in states.items() if state != usual} | {OTHERS: usual}
