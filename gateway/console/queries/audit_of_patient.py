"""Which events of the audit trail concern a patient."""

import json
from collections import defaultdict
from collections.abc import Collection
from datetime import datetime
from itertools import pairwise

from sqlalchemy import JSON, ColumnElement, and_, false, or_, select, type_coerce
from sqlalchemy.orm import Session

from gateway.identity.patient_lookup import families
from storage.journal import AuditEvent
from storage.records import Ecg, Result
from storage.register import Alias, IdentityChange, Patient

Filings = list[tuple[datetime, str]]
"""For each version of an ECG, when it was made and the patient's ID. That is empty while it is held."""
_FILED_UNDER = type_coerce(Result.addressee, JSON)["patient", "id"].as_string()
_NAMING_AN_ID = ("patient_id", "retired", "surviving")


def rows_of(session: Session, patient_id: str) -> list[Patient]:
    """The patients with this ID, and all that were merged with them."""
    spellings = {patient_id, patient_id.upper()}
    by_alias = select(Alias.patient_id).where(Alias.identifier.in_(spellings))
    named = select(Patient).where(Patient.identifier.in_(spellings) | Patient.id.in_(by_alias))
    return families(session, session.scalars(named).all())


def ids_of(patient_id: str, rows: list[Patient]) -> set[str]:
    return {patient_id, patient_id.upper(), *(row.identifier for row in rows)}


def concerns(session: Session, ids: set[str], rows: list[Patient]) -> ColumnElement[bool]:
    """Events about their ECGs, lists that showed one, look-ups, messages and changes of identity.

    An ECG that has moved to another patient counts until it moved.
    """
    keys = [row.id for row in rows]
    is_held_for_them = Ecg.patient_id.is_(None) & Ecg.claimed_patient_id.in_(ids)
    theirs = set(session.scalars(select(Ecg.id).where(Ecg.patient_id.in_(keys) | is_held_for_them)))
    once_theirs = set(session.scalars(select(Result.ecg_id).where(_FILED_UNDER.in_(ids))))
    changes = select(IdentityChange.id).where(
        IdentityChange.source_id.in_(keys) | IdentityChange.target_id.in_(keys)
    )
    change_ids = session.scalars(changes).all()
    detail = AuditEvent.detail
    conditions = [
        about_ecgs(theirs),
        _lists_any("ecgs", theirs),
        _lists_any("changes", change_ids),
        detail["change"].as_string().in_([str(each) for each in change_ids]),
        detail["patient_row"].as_string().in_([str(each) for each in keys]),
        *(detail[name].as_string().in_(ids) for name in _NAMING_AN_ID),
        *(detail["patient_ids"].as_string().contains(json.dumps(each), autoescape=True) for each in ids),
    ]
    for ecg_id, filings in filings_of(session, once_theirs - theirs).items():
        left_at = [moved_at for (_, was), (moved_at, _) in pairwise(filings) if was in ids]
        shown = about_ecgs([ecg_id]) | _lists_any("ecgs", [ecg_id])
        conditions.append(shown if filings[-1][1] in ids else shown & (AuditEvent.at < left_at[-1]))
    return or_(*conditions)


def about_ecgs(ecg_ids: Collection[int]) -> ColumnElement[bool]:
    """Their own events, and those of the files that they came in."""
    items = select(Ecg.item_id).where(Ecg.id.in_(ecg_ids))
    return AuditEvent.ecg_id.in_(ecg_ids) | and_(AuditEvent.item_id.in_(items), AuditEvent.ecg_id.is_(None))


def filings_of(session: Session, ecg_ids: Collection[int]) -> dict[int, Filings]:
    versions = select(Result.ecg_id, Result.created_at, _FILED_UNDER).where(Result.ecg_id.in_(ecg_ids))
    filings: dict[int, Filings] = defaultdict(list)
    for ecg_id, created_at, patient_id in session.execute(versions.order_by(Result.version)):
        filings[ecg_id].append((created_at, patient_id or ""))
    return filings


def filed_under(filings: Filings, moment: datetime) -> str:
    earlier = [patient_id for since, patient_id in filings if since <= moment]
    return earlier[-1] if earlier else ""


def _lists_any(name: str, numbers: Collection[int]) -> ColumnElement[bool]:
    """By the list's text, since SQLite and PostgreSQL share no way to look into a JSON list."""
    if not numbers:
        return false()
    any_of_them = "|".join(map(str, numbers))
    return AuditEvent.detail[name].as_string().regexp_match(rf"[\[, ]({any_of_them})[\],]")
