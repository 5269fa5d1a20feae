"""Searches and exports the audit trail. Each is itself audited."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, tzinfo

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from gateway.console.auth.sessions import Caller
from gateway.console.queries import audit_of_patient
from gateway.console.queries.patients import name_parts
from gateway.console.queries.worklist import patient_of
from gateway.console.schemas.audit import AuditSearch, Event, Events, Trail
from gateway.console.schemas.responses import Patient
from gateway.record.errors import RefusedError
from gateway.runtime.installation import Gateway
from gateway.text import inert
from storage.journal import AuditEvent

_COLUMNS = ("id", "at", "actor", "action", "patient_id", "ecg_id", "address", "detail")
_EXPORTED_AT_ONCE = 1000
_WITH_FULL_NAME = re.compile(r".* \((\S+)\)")


@dataclass
class _Filter:
    conditions: list[ColumnElement[bool]] = field(default_factory=list)
    patients: list[Patient] = field(default_factory=list)
    patient_ids: set[str] = field(default_factory=set)


def audit_trail(who: Caller, trail: Trail) -> Events:
    with who.gateway.database.reading() as session:
        wanted = _filter(session, who.gateway, trail)
        events = _events(session, wanted, trail.before, trail.limit + 1)
    shown = events[: trail.limit]
    older = shown[-1].id if len(events) > len(shown) else None
    return Events(events=shown, next=older, patients=wanted.patients)


def read_audit_trail(who: Caller, trail: Trail) -> Events:
    events = audit_trail(who, trail)
    who.audit("audit_read", None, filters=trail.model_dump(mode="json", exclude_defaults=True))
    return events


def export_audit_trail(who: Caller, search: AuditSearch) -> Iterator[bytes]:
    """All that fits, as CSV in pieces. The export is recorded before the first of them."""
    with who.gateway.database.reading() as session:
        wanted = _filter(session, who.gateway, search)
    who.audit("audit_exported", None, filters=search.model_dump(mode="json", exclude_defaults=True))
    return _csv_pieces(who.gateway, wanted)


def _csv_pieces(gateway: Gateway, wanted: _Filter) -> Iterator[bytes]:
    # Excel reads UTF-8 only behind a byte order mark.
    yield _csv([_COLUMNS]).encode("utf-8-sig")
    before = None
    while True:
        with gateway.database.reading() as session:
            events = _events(session, wanted, before, _EXPORTED_AT_ONCE)
        if not events:
            return
        yield _csv(_cells(event, gateway.config.zone) for event in events).encode(errors="replace")
        before = events[-1].id


def _cells(event: Event, zone: tzinfo | None) -> list[object]:
    detail = {name: value for name, value in event.detail.items() if name not in _COLUMNS}
    cells = dict(event) | {
        "at": event.at.astimezone(zone).isoformat(timespec="seconds"),
        "address": event.detail.get("address", ""),
        "detail": json.dumps(detail, ensure_ascii=False) if detail else "",
    }
    return [inert(cells[name]) for name in _COLUMNS]


def _csv(rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _events(session: Session, wanted: _Filter, before: int | None, limit: int) -> list[Event]:
    query = select(AuditEvent).where(*wanted.conditions).order_by(AuditEvent.id.desc()).limit(limit)
    rows = session.scalars(query.where(AuditEvent.id < before) if before else query).all()
    filings = audit_of_patient.filings_of(session, {row.ecg_id for row in rows if row.ecg_id})
    events = [Event.model_validate(row) for row in rows]
    for event in events:
        at_the_time = audit_of_patient.filed_under(filings.get(event.ecg_id or 0, []), event.at)
        event.patient_id = event.detail.get("patient_id") or at_the_time
        if wanted.patient_ids and "patient_ids" in event.detail:
            # One patient's trail may be handed to that patient, so it leaves out who else was on a list.
            theirs = sorted(wanted.patient_ids.intersection(event.detail["patient_ids"]))
            event.detail = event.detail | {"patient_ids": theirs}
    return events


def _filter(session: Session, gateway: Gateway, search: AuditSearch) -> _Filter:
    if search.since and search.until and search.since > search.until:
        raise RefusedError("The first day is after the last.")
    zone = gateway.config.zone
    wanted = _Filter()
    if search.since:
        wanted.conditions.append(AuditEvent.at >= _start_of(search.since, zone))
    if search.until:
        wanted.conditions.append(AuditEvent.at < _start_of(search.until + timedelta(days=1), zone))
    if search.user:
        wanted.conditions.append(AuditEvent.actor.in_(_actors_named(session, search.user)))
    if search.ecg_id:
        wanted.conditions.append(audit_of_patient.about_ecgs([search.ecg_id]))
    if search.patient_id:
        rows = audit_of_patient.rows_of(session, search.patient_id)
        wanted.patients = [patient_of(row) for row in rows]
        wanted.patient_ids = audit_of_patient.ids_of(search.patient_id, rows)
        wanted.conditions.append(audit_of_patient.concerns(session, wanted.patient_ids, rows))
    return wanted


def _start_of(day: date, zone: tzinfo | None) -> datetime:
    return datetime.combine(day, time(), zone).astimezone(zone)


def _actors_named(session: Session, typed: str) -> list[str]:
    """A user name means that user alone. A user who is found is found under every name that they had."""
    actors = session.scalars(select(AuditEvent.actor).distinct()).all()
    users = {_user_of(actor) for actor in actors} & {typed.lower()}
    if not users and (wanted := name_parts(typed)):
        for actor in actors:
            parts = name_parts(actor)
            if all(any(part.startswith(each) for part in parts) for each in wanted):
                users.add(_user_of(actor))
    return [actor for actor in actors if _user_of(actor) in users]


def _user_of(actor: str) -> str:
    with_full_name = _WITH_FULL_NAME.fullmatch(actor)
    return (with_full_name[1] if with_full_name else actor).lower()
