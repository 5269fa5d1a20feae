"""The ECGs of a cohort as arrays, one for each fact, so that a year of them is counted in a moment."""

import json
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import date, datetime, time, timedelta
from typing import Any

import numpy as np
from sqlalchemy import (
    ColumnElement,
    Double,
    Select,
    SelectBase,
    SQLColumnExpression,
    Text,
    cast,
    extract,
    func,
    select,
)
from sqlalchemy.orm import Session

from gateway.config import Config
from gateway.console.agreement.scores import Pairing, pairings
from gateway.record.outbox.messages import RESULTS
from pipeline.priority import Priority
from storage.critical_results import CriticalResult
from storage.outbox import Message
from storage.outcomes import Outcome
from storage.records import Ecg
from storage.states import EcgState, MessageState

NOT_KNOWN = "unknown"
AGE_BANDS = {"0-17": 0, "18-39": 18, "40-59": 40, "60-79": 60, "80+": 80}
"""Each with its first year. Triage's limits change at 18 and at 40."""
UNSIGNED = -1
_LEVELS = {None: UNSIGNED} | {each.value: each.level for each in Priority}
_JULIAN_DAY_OF_1970 = 2440587.5
_DAY_S = 86400


@dataclass(frozen=True)
class Facts:
    """In no particular order. A time that is not known is NaN."""

    ecg_id: np.ndarray
    received_s: np.ndarray
    month: np.ndarray
    source: np.ndarray
    sex: np.ndarray
    age: np.ndarray
    version: np.ndarray
    is_live: np.ndarray
    was_unreadable: np.ndarray
    was_held: np.ndarray
    was_filed_by_print: np.ndarray
    was_escalated: np.ndarray
    to_ehr_s: np.ndarray
    to_acknowledgement_s: np.ndarray
    to_signature_s: np.ndarray
    machine_level: np.ndarray
    """`Priority.level`."""
    signed_level: np.ndarray
    pairings: np.ndarray
    """A column for each of `scores.titles()`."""

    @property
    def is_signed(self) -> np.ndarray:
        return self.signed_level != UNSIGNED

    def only(self, chosen: np.ndarray) -> "Facts":
        return Facts(**{each.name: getattr(self, each.name)[chosen] for each in fields(self)})


def load_facts(session: Session, config: Config, since: date, until: date) -> Facts:
    start_s = _midnight_s(config, since)
    end_s = _midnight_s(config, until + timedelta(days=1))
    query = _query(session).where(Outcome.received_s >= start_s, Outcome.received_s < end_s)
    column = _columns(session, query)

    ecg_id = column["ecg_id"].astype(np.int64)
    received_s = column["received_s"].astype(float)
    machine_level = _mapped(column["machine_priority"], _LEVELS.__getitem__).astype(int)
    signed_level = _mapped(column["signed_priority"], _LEVELS.__getitem__).astype(int)
    was_escalated, to_acknowledgement_s = _responses(session, ecg_id, start_s)
    return Facts(
        ecg_id=ecg_id,
        received_s=received_s,
        month=_months(config, received_s),
        source=column["source"],
        sex=_mapped(column["sex"], lambda sex: sex or NOT_KNOWN),
        age=_age_bands(column["age_years"].astype(float)),
        version=_mapped(column["software_version"], lambda version: version or NOT_KNOWN),
        is_live=~column["backlog"].astype(bool),
        was_unreadable=column["was_unreadable"].astype(bool),
        was_held=column["was_held"].astype(bool),
        was_filed_by_print=column["was_filed_by_print"].astype(bool),
        was_escalated=was_escalated,
        # The clock may have been set back in between.
        to_ehr_s=np.maximum(column["delivered_s"].astype(float) - received_s, 0),
        to_acknowledgement_s=to_acknowledgement_s,
        to_signature_s=np.maximum(column["signed_s"].astype(float) - received_s, 0),
        machine_level=machine_level,
        signed_level=signed_level,
        pairings=np.where(
            (signed_level == UNSIGNED)[:, None],
            np.int8(Pairing.UNSIGNED),
            pairings(
                machine_level,
                signed_level,
                _readings(column["machine_states"]),
                _readings(column["signed_states"]),
            ),
        ),
    )


def distinct(values: Iterable[Any]) -> tuple[list[Any], np.ndarray]:
    """The different values, and each value's place among them. Quicker than np.unique, which sorts."""
    places: dict[Any, int] = {}
    index = [places.setdefault(value, len(places)) for value in values]
    return list(places), np.array(index, dtype=int)


def _query(session: Session) -> Select[Any]:
    delivered_s = select(_epoch_s(session, func.min(Message.delivered_at))).where(
        Message.ecg_id == Outcome.ecg_id,
        Message.kind.in_(RESULTS),
        # The sum keeps the planner to the index on the ECG.
        Message.state + "" == MessageState.DELIVERED,
    )
    void = select(Ecg.id).where(Ecg.state.in_((EcgState.DUPLICATE, EcgState.DISCARDED)))
    readings = ("machine_states", "signed_states")
    stored = Outcome.__table__.columns
    return select(
        *(each for each in stored if each.name not in readings),
        # As text, so that only the different ones are parsed.
        *(cast(stored[name], Text).label(name) for name in readings),
        delivered_s.scalar_subquery().label("delivered_s"),
    ).where(Outcome.ecg_id.not_in(void))


def _columns(session: Session, query: SelectBase) -> dict[str, np.ndarray]:
    """Each comes as one JSON array. Row by row, the driver would wait for busy threads at every row."""
    gather = func.json_group_array if _is_sqlite(session) else func.json_agg
    columns = query.subquery().columns
    arrays = session.execute(select(*(cast(gather(each), Text) for each in columns))).one()
    return {
        each.name: np.array(json.loads(array or "[]"), dtype=object)
        for each, array in zip(columns, arrays, strict=True)
    }


def _is_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


def _epoch_s(session: Session, moment: SQLColumnExpression[Any]) -> ColumnElement[Any]:
    """SQLite's own epoch has only whole seconds."""
    if _is_sqlite(session):
        return (func.julianday(moment) - _JULIAN_DAY_OF_1970) * _DAY_S
    return cast(extract("epoch", moment), Double)


def _responses(session: Session, ecg_id: np.ndarray, start_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Whether any of an ECG's critical results was escalated, and how long its first one waited."""
    since = datetime.fromtimestamp(start_s).astimezone()
    waited = _epoch_s(session, CriticalResult.acknowledged_at) - _epoch_s(session, CriticalResult.received_at)
    query = select(
        CriticalResult.id,
        CriticalResult.ecg_id,
        CriticalResult.escalated_at.is_not(None).label("was_escalated"),
        waited.label("waited_s"),
    )
    column = _columns(session, query.where(CriticalResult.received_at >= since))
    escalated = column["ecg_id"][column["was_escalated"].astype(bool)].astype(np.int64)
    newest_first = np.argsort(-column["id"])
    waited_s = dict(zip(column["ecg_id"][newest_first], column["waited_s"][newest_first], strict=True))
    times_s = np.array([waited_s.get(number) for number in ecg_id.tolist()], dtype=float)
    return np.isin(ecg_id, escalated), np.maximum(times_s, 0)


def _mapped(values: np.ndarray, change: Callable[[Any], Any]) -> np.ndarray:
    different, index = distinct(values)
    return np.array([change(each) for each in different], dtype=object)[index]


def _readings(texts: np.ndarray) -> tuple[Sequence[dict[str, str]], np.ndarray]:
    different, index = distinct(texts)
    return [json.loads(each) for each in different], index


def _midnight_s(config: Config, day: date) -> float:
    return datetime.combine(day, time(), config.zone).timestamp()


def _months(config: Config, received_s: np.ndarray) -> np.ndarray:
    """Such as 2027-01, in the site's time zone."""
    if not len(received_s):
        return np.array([], dtype=object)
    first = np.datetime64(datetime.fromtimestamp(received_s.min(), config.zone).date(), "M")
    last = np.datetime64(datetime.fromtimestamp(received_s.max(), config.zone).date(), "M")
    months = np.arange(first, last + 1)
    starts_s = [_midnight_s(config, month.item()) for month in months]
    return months.astype(str).astype(object)[np.searchsorted(starts_s, received_s, side="right") - 1]


def _age_bands(age_years: np.ndarray) -> np.ndarray:
    band = np.searchsorted(list(AGE_BANDS.values()), age_years, side="right") - 1
    names = np.array([*AGE_BANDS, NOT_KNOWN], dtype=object)
    return names[np.where(np.isnan(age_years), len(AGE_BANDS), band)]
